"""Which limits become rows of the program: those that the seed or a solution comes near."""

import math

from mr_vmpc.codegen.algebra import (
    at_most,
    kernel,
    maximum,
    minimum,
    total,
    unfilled,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.qp.cuts import gather_cuts, within_limits
from mr_vmpc.step.qp.interior import add_row, set_tangent
from mr_vmpc.step.qp.planes import beyond_planes, gather_planes
from mr_vmpc.step.qp.slopes import repeat_inputs, signal_changes, signal_slopes
from mr_vmpc.step.records.kinds import THE_END, Part
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.search import Cost, Solver
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import (
    BOTH_SIDES,
    COLUMNS,
    HAS_NONLINEAR,
    HAS_SCENE,
    HELD_U,
    HELD_Y,
    LOWER_SIDE,
    MICRO,
    N_ROWS,
    N_SIGNALS,
    SIGNALS,
    P,
    U,
    X,
    Y,
)

_NEAR = 0.05  # rows within this many units of their limit join those that are broken
_GRACE = 0.25  # of the back-off: it is not worth a step of the solver to give up less


@kernel
def trace_signals(model: Model, solver: Solver, stages: Stage, n: int, has_set: bool) -> bool:
    """Write each ``step`` and ``change``. Returns whether all that is no row yet has room."""
    fits = True
    for i in range(n + 1):
        program = stages[i].program
        program.step = program.point
        if program.held:
            program.step[U] = repeat_inputs(model, program.point[HELD_U])
        if i == n:
            break
        signal_changes(model, stages[i].linear, program.held, program.step, program.change)
        grace = _GRACE * stages[i].recovery * stages[i].back_off
        for m in range(P):
            fits &= at_most(program.change[m] - grace, program.room.upper[m])
            fits &= at_most(program.room.lower[m], program.change[m] + grace)
        if HAS_SCENE:
            fits &= beyond_planes(program)
        if HAS_NONLINEAR:
            fits &= within_limits(model, stages[i])
    if has_set and stages[n].program.count == 0:
        end = solver.offset + stages[n].program.point[X]
        fits &= total((end @ solver.ellipsoid) * end) <= solver.radius
    return fits


@kernel
def _add_limit(
    cost: Cost, stage: Stage, slope: Floats, m: int, obstacle: int, penalty: float
) -> None:
    program, j, side = stage.program, obstacle // 2, 1.0 - 2.0 * (obstacle % 2)
    room = program.room.upper if side > 0 else program.room.lower
    size = 0.3 * (min(abs(program.change[m, j]), cost.unit[j]) + 0.02 * cost.unit[j])
    row = add_row(program, obstacle, penalty * cost.importance[j], size)
    row.grace = _GRACE * stage.recovery * stage.back_off[j]
    if program.held:
        row.slope[HELD_Y] = side * slope[HELD_Y]
    else:
        row.slope[...] = side * slope[Y]
    row.limit, room[m, j] = side * room[m, j], side * math.inf


@kernel
def _ease(stage: Stage, side: int, j: int) -> None:
    """Let the micro steps for which a row stands use half of the back-off."""
    room = stage.program.room.lower if side else stage.program.room.upper
    for m in range(P):
        room[m, j] += (0.5 - side) * stage.back_off[j]


@kernel
def _gather_stage(model: Model, cost: Cost, stage: Stage, penalty: float) -> None:
    """Make rows of the limits that the point or the seed comes near.

    The stop keeps so far from its limits that, of a limit on the state or on held inputs, the micro
    step that comes nearest stands for the others until they are broken.
    """
    program, past, worst = stage.program, unfilled(MICRO, BOTH_SIDES), vector(BOTH_SIDES)
    for m in range(P):
        change, band = program.change[m], _NEAR * cost.unit
        past[m, SIGNALS] = maximum(change, 0.0) + band - program.room.upper[m]
        past[m, LOWER_SIDE] = program.room.lower[m] - minimum(change, 0.0) + band
        worst[...] = maximum(worst, past[m])
    if at_most(worst, 0.0):
        return
    slopes, sides, count = unfilled(SIGNALS, COLUMNS), vector(BOTH_SIDES), 0
    for k in range(2 * N_SIGNALS):
        sides[count] = k
        count += worst[k] > 0
    for m in range(P):
        signal_slopes(model, stage.linear, program.held, m, slopes)
        for place in range(count):
            k = int(sides[place])
            side, j = int(k >= N_SIGNALS), k - N_SIGNALS * int(k >= N_SIGNALS)
            one = stage.part != Part.TRACKING and (program.held or cost.is_state[j] > 0)
            if (past[m, k] >= worst[k] if one else past[m, k] > 0) and program.count < N_ROWS:
                _add_limit(cost, stage, slopes[j], m, 2 * j + side, penalty)
                if one:
                    _ease(stage, side, j)
                    worst[k] = math.inf


@kernel
def gather_rows(
    model: Model, solver: Solver, cost: Cost, stages: Stage, n: int, has_set: bool, penalty: float
) -> int:
    """Make rows of the limits that the point breaks, or that it or the seed comes near."""
    added = 0
    for i in range(n):
        added -= stages[i].program.count
        if HAS_SCENE:
            gather_planes(model, stages[i], _NEAR, penalty)
        _gather_stage(model, cost, stages[i], penalty)
        if HAS_NONLINEAR:
            gather_cuts(model, cost, stages[i], penalty)
        added += stages[i].program.count
    last = stages[n].program
    if has_set and last.count == 0:
        add_row(last, THE_END, penalty, 0.1)
        last.point[...] = 0.0
        set_tangent(solver, last)
        added += 1
    return added
