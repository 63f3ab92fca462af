"""A macro step to first order, for the search. The certificate has a linearisation of its own.

Only the few slopes of each micro step that vary are kept, and generated routines multiply by them
(see ``tangents``). So a long plan stays in the processor's cache.

A *held* stage changes each fast input by the same amount at every micro step. Its variables are
just the first entries of y, and its kernels are given the spans ``HELD_Y`` and ``HELD_U``.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    invoke,
    kernel,
    total,
    unfilled,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.linearise import answer_slow
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.problem import Columns, Model, Path
from mr_vmpc.step.records.search import Slopes
from mr_vmpc.step.sizes import (
    CARRY,
    COLUMNS,
    EVERY_SLOW,
    HAS_SLOW,
    HELD_SLOW,
    HELD_U,
    HELD_Y,
    INPUT,
    SIGNALS,
    SLOW_VELOCITY,
    STATE,
    P,
    U,
    X,
    Y,
)


@kernel
def _chain(model: Model, given: Columns, linear: Slopes, y: Any, slow: Any) -> None:
    """Write the slopes by y, once the slow velocities have answered to it."""
    tangent, runs = unfilled(CARRY, COLUMNS), -(-slow.stop // LANES)
    before = given.start
    for m in range(P):
        invoke(model.chain, (linear.values[m], before, given.slow, given.inputs[m], tangent, runs))
        before = tangent
    answer_slow(tangent, slow, y, linear.response)
    linear.AB[X, y] = tangent[STATE, y]
    linear.AB_t[y] = tangent[STATE, y].T


@kernel
def find_slopes(model: Model, path: Path, linear: Slopes, held: bool) -> None:
    """Write ``linear``."""
    before = vector(CARRY)
    before[STATE] = path.y[X]
    for m in range(P):
        invoke(model.slope, (before, path.signals[m], model.force, model.data, linear.values[m]))
        before = path.signals[m, CARRY]
    if held:
        _chain(model, model.columns[1], linear, HELD_Y, HELD_SLOW)
    else:
        _chain(model, model.columns[0], linear, Y, SLOW_VELOCITY)


@kernel
def signal_slopes(model: Model, linear: Slopes, held: bool, m: int, slopes: Floats) -> None:
    """Turn the (signals, columns) slopes by y of micro step m - 1 into those of m, from m = 0."""
    given, runs = model.columns[int(held)], -(-(HELD_Y.stop if held else Y.stop) // LANES)
    before = slopes[CARRY] if m else given.start
    invoke(
        model.tangent, (linear.values[m], before, linear.response, given.inputs[m], slopes, runs)
    )


@kernel
def signal_changes(model: Model, linear: Slopes, held: bool, step: Floats, change: Floats) -> None:
    """Write the change of each micro step's signals, to first order, for a change of all of y."""
    start, slow = vector(SIGNALS), vector(EVERY_SLOW)
    start[STATE] = step[X]
    if HAS_SLOW:
        for k in range(EVERY_SLOW.stop):
            parts = linear.response[k]
            slow[k] = total(parts[HELD_Y] * step[HELD_Y]) if held else total(parts[Y] * step)
    before, given = start[CARRY], start[INPUT]
    for m in range(P):
        for j in range(INPUT.size):
            given[j] = step[U.start + model.input_index[m, j]]
        invoke(model.change, (linear.values[m], before, slow, given, change[m], 1))
        before = change[m, CARRY]


@kernel
def repeat_inputs(model: Model, held: Floats) -> Floats:
    """The change of U for which a held stage's inputs stand."""
    return held @ model.hold[HELD_U, U]
