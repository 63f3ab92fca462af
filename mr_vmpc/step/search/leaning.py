"""A fixed gain and a frame that turn as the vehicle leans, so that its loop is as it is upright.

Row k of the frame is the force that comes, here, of the change of attitude and thrust that gives a
unit of force k at the target. The gain acts on the errors of position and momentum in those terms.
"""

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, largest, matrix, multiply, vector
from mr_vmpc.codegen.matrices import invert
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.tube import node_of
from mr_vmpc.step.records.problem import Balance, Model, Path
from mr_vmpc.step.records.proof import Section
from mr_vmpc.step.records.search import StopDesign
from mr_vmpc.step.search.tuning import STEEPEST_FRAME
from mr_vmpc.step.sizes import (
    ACCELERATION,
    FRAME,
    HAS_FRAME,
    INPUT,
    MOTION,
    N_Q,
    S_INPUT,
    P,
    S,
    U,
    X,
)

_NUDGE = 1e-6  # of a unit of each entry of s, at most


@kernel
def _find_frame(
    model: Model, balance: Balance, design: StopDesign, path: Path, frame: Floats
) -> None:
    motion, here, nudged = vector(MOTION), vector(X), vector(X)
    motion[X], motion[S_INPUT] = node_of(path.signals[P // 2]), path.signals[P // 2, INPUT]
    motion[ACCELERATION], s = 0.0, +motion[S]
    invoke(model.balance, (motion, model.force, model.data, here))
    for k in range(FRAME.size):
        change = balance.response[design.framed[k]]
        step = _NUDGE / (1e-100 + largest(abs(change) / balance.unit))
        motion[S] = s + step * change
        invoke(model.balance, (motion, model.force, model.data, nudged))
        for j in range(FRAME.size):
            frame[k, j] = (nudged[design.framed[j]] - here[design.framed[j]]) / step


@kernel
def lean_with(
    model: Model, balance: Balance, design: StopDesign, path: Path, tube: Section
) -> None:
    """Write the gain and the lean of a tube about a path. In an upset they are the upright ones."""
    tube.gain, tube.lean[...] = design.fixed, 0.0
    if HAS_FRAME:
        frame, inverse, lean = matrix(FRAME, FRAME), matrix(FRAME, FRAME), matrix(FRAME, FRAME)
        _find_frame(model, balance, design, path, frame)
        lean[...] = frame
        for k in range(FRAME.size):
            lean[k, k] -= 1.0
            if not at_most(abs(lean[k]), STEEPEST_FRAME):
                return
        tube.lean = lean
        invert(inverse, frame, FRAME)
        upright, turned = matrix(FRAME, U), matrix(FRAME, U)
        for first in (0, N_Q):
            for k in range(FRAME.size):
                upright[k] = design.fixed[first + design.framed[k]]
            multiply(turned, inverse, upright)
            for k in range(FRAME.size):
                tube.gain[first + design.framed[k]] = turned[k]
