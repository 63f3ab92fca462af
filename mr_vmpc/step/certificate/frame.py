"""The directions along which a macro step's forces are bounded.

A rotor's remainders lie along its own axes. Boxed along the world's, each would leak into the
others as it leans. So the framed channels are the r' in  r = r' F,  for any frame F that has an
inverse, and the disturbance, the bias and the curvature are all taken into those terms.
"""

import math

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, multiply
from mr_vmpc.codegen.matrices import invert
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.linearise import linearise
from mr_vmpc.step.records.problem import Disturbance, Linearisation, Model, Path, Sensitivity
from mr_vmpc.step.sizes import BY_CHANNEL, FRAME, FRAMED, HAS_FRAME, SIGNALS, P

_INVERTED = 1e-13


@kernel
def _invert(frame: Floats, inverse: Floats) -> None:
    """It is NaN unless it is right to rounding."""
    product = matrix(FRAME, FRAME)
    invert(inverse, frame, FRAME)
    multiply(product, inverse, frame)
    for k in range(FRAME.size):
        product[k, k] -= 1.0
        if not at_most(abs(product[k]), _INVERTED):
            inverse[...] = math.nan


@kernel
def linearise_in_frame(
    model: Model,
    disturbance: Disturbance,
    path: Path,
    lean: Floats,
    linear: Linearisation,
    found: Sensitivity,
) -> None:
    """``linearise``, with the channels in the frame 1 + lean.

    It also writes ``found``'s ``to_frame``, ``bound`` and ``centre``.
    """
    if HAS_FRAME:  # the model's routine takes its zeros to be there already
        for m in range(P):
            linear.local[m, BY_CHANNEL][FRAMED] = 0.0
    linearise(model, path, linear)
    found.bound, found.centre = disturbance.bound, model.centre
    if HAS_FRAME:
        frame, turned, bound = (
            matrix(FRAME, FRAME),
            matrix(FRAME, SIGNALS),
            disturbance.bound[FRAMED],
        )
        frame[...] = lean
        for k in range(FRAME.size):
            frame[k, k] += 1.0
        _invert(frame, found.to_frame)
        for m in range(P):
            multiply(turned, frame, linear.local[m, BY_CHANNEL][FRAMED])
            linear.local[m, BY_CHANNEL][FRAMED] = turned
        found.centre[FRAMED], found.bound[FRAMED] = model.centre[FRAMED] @ found.to_frame, 0.0
        for k in range(FRAME.size):
            found.bound[FRAMED] += bound[k] * abs(found.to_frame[k])
