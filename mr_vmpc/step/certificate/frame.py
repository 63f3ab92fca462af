"""The directions along which a macro step's forces are bounded.

A rotor's remainders lie along its own axes. Boxed along the world's, each would leak into the
others as it leans. So the framed channels are the r' in  r = r' F,  for any frame F that has an
inverse, and the disturbance, the bias and the curvature are all taken into those terms.
"""

import math

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, multiply, vector
from mr_vmpc.codegen.matrices import invert
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.linearise import linearise
from mr_vmpc.step.dynamics.spread import follow_channels
from mr_vmpc.step.records.problem import (
    Disturbance,
    Linearisation,
    Model,
    Path,
    Scratch,
    Sensitivity,
)
from mr_vmpc.step.records.proof import Section
from mr_vmpc.step.sizes import FRAME, FRAMED, HAS_FRAME, N_CHANNELS, P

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
    scratch: Scratch,
    path: Path,
    tube: Section,
    linear: Linearisation,
    found: Sensitivity,
) -> None:
    """``linearise``, and write all of ``found`` but the curvature, for this section's frame."""
    linearise(model, scratch, path, linear)
    found.bound[...] = disturbance.bound + abs(tube.force_play) @ disturbance.to_channels
    found.centre, found.effect = model.centre, linear.effect
    if HAS_FRAME:
        found.frame[FRAMED, FRAMED] = tube.lean
    for k in range(N_CHANNELS):
        found.frame[k, k] = 1.0 + (found.frame[k, k] if FRAMED.start <= k < FRAMED.stop else 0.0)
    if HAS_FRAME:
        frame, bound = found.frame[FRAMED, FRAMED], vector(FRAME)
        bound[...] = found.bound[FRAMED]
        _invert(frame, found.to_frame)
        found.centre[FRAMED], found.bound[FRAMED] = model.centre[FRAMED] @ found.to_frame, 0.0
        for k in range(FRAME.size):
            found.bound[FRAMED] += bound[k] * abs(found.to_frame[k])
        for first in range(FRAMED.start, P * N_CHANNELS, N_CHANNELS):
            for k in range(FRAME.size):
                found.effect[first + k] = 0.0
                for j in range(FRAME.size):
                    found.effect[first + k] += frame[k, j] * linear.effect[first + j]
    follow_channels(model, scratch, linear, found)
