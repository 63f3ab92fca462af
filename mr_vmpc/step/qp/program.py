"""The quadratic program of one iteration, in each stage's change y_i = (z_i, v_i) from the seed.

    minimise    sum of  g'y + y'Hy / 2,    which is half the change of the objective and the unrest
    subject to  z_0 = 0,    z' = A z + B v,    room.lower <= change of each signal <= room.upper,
                and, for a designed terminal set,  |offset + z_N|^2_V <= radius.

Every row may be broken at an exact penalty, so there is always a solution. The program starts with
no rows, and gains those that the seed or a solution comes near.
"""

import math

from mr_vmpc.codegen.algebra import (
    accumulate,
    at_most,
    kernel,
    matrix,
    maximum,
    minimum,
    multiply,
    total,
    vector,
)
from mr_vmpc.codegen.matrices import blend
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.linearise import signal_change, signal_slope
from mr_vmpc.step.qp.interior import set_tangent
from mr_vmpc.step.records import THE_END, Cost, Part, Program, Row, Solver, Stage
from mr_vmpc.step.sizes import (
    BOTH_SIDES,
    CAUSES,
    LOWER_SIDE,
    MICRO,
    N_Q,
    N_ROWS,
    N_SIGNALS,
    NODE_VELOCITY,
    POSITION,
    RATE,
    SIGNALS,
    STATE,
    P,
    X,
    Y,
)

_NEAR = 0.05  # rows within this many units of their limit join those that are broken


@kernel
def _add_unrest(factor: float, weight: Floats, stage: Stage) -> None:
    """Add the cost of the velocity at each micro node to the stage's Hessian and gradient."""
    program, linear = stage.program, stage.linear
    slopes, weighted = matrix(Y, POSITION), matrix(POSITION, Y)
    for m in range(P):
        multiply(slopes, linear.causes[m, Y], linear.local[m, CAUSES, NODE_VELOCITY])
        for k in range(N_Q):
            weighted[k] = factor * weight[k] * slopes.T[k]
        accumulate(program.hessian, slopes, weighted)
        program.linear[...] += stage.seed.signals[m, NODE_VELOCITY] @ weighted


@kernel
def state_error(signals: Floats, stage: Stage, after: Stage, m: int) -> Floats:
    """How far the (q, v, z) after micro step m is from the line between two stages' references."""
    error, share = vector(X), (m + 1) / P
    error[...] = signals[m, STATE] - (1 - share) * stage.reference[X] - share * after.reference[X]
    rate = (1 - share) * stage.reference_rate + share * after.reference_rate
    error[RATE] = signals[m, NODE_VELOCITY] - rate
    return +error


@kernel
def state_weight(cost: Cost, m: int, is_last: bool) -> Floats:
    """The weight on that error. The horizon's last node has the cost to go."""
    return cost.last_state if is_last and m == P - 1 else cost.state


@kernel
def _add_state_cost(cost: Cost, stage: Stage, after: Stage, is_last: bool) -> None:
    """Add the cost of those errors to the stage's Hessian and gradient."""
    program, linear = stage.program, stage.linear
    slopes, weighted = matrix(Y, X), matrix(X, Y)
    for m in range(P):
        multiply(slopes, linear.causes[m, Y], linear.local[m, CAUSES, STATE])
        multiply(slopes[Y, RATE], linear.causes[m, Y], linear.local[m, CAUSES, NODE_VELOCITY])
        multiply(weighted, state_weight(cost, m, is_last), slopes.T)
        accumulate(program.hessian, slopes, weighted)
        program.linear[...] += state_error(stage.seed.signals, stage, after, m) @ weighted


@kernel
def pose(cost: Cost, stages: Stage, horizon: int, n: int) -> None:
    """Write each stage's objective about the seed, and no rows."""
    stopping = cost.weights[Part.STOPPING.value]
    blend(cost.hessians[Part.STOPPING.value], 1 + cost.damping, stopping, 0.0, stopping)
    for i in range(n + 1):
        stage, program = stages[i], stages[i].program
        resting, tracked = cost.first_resting <= i < n, cost.on_velocity and i < horizon
        program.count, program.own = 0, resting or tracked
        program.linear[...] = (stage.seed.y - stage.reference) @ cost.weights[stage.part]
        if program.own:
            program.hessian = cost.hessians[stage.part]
        if resting:
            _add_unrest(cost.stiffening, cost.unrest, stage)
        if tracked:
            _add_state_cost(cost, stage, stages[i + 1], i == horizon - 1)


@kernel
def _add_row(program: Program, obstacle: int, penalty: float, size: float) -> Row:
    row = program.rows[program.count]
    program.count += 1
    row.obstacle, row.penalty, row.size = obstacle, penalty, size
    return row


@kernel
def aim_for_set(solver: Solver, V: Floats, offset: Floats, radius: float) -> None:
    """Ask that |offset + z_N|_V <= radius. The row is scaled to be measured in levels."""
    unit = 0.5 / max(radius, abs(total((offset @ V) * offset)) ** 0.5)
    blend(solver.ellipsoid, unit, V, 0.0, V)
    solver.offset[...], solver.radius = offset, unit * radius * radius


@kernel
def trace_signals(solver: Solver, stages: Stage, n: int, has_set: bool) -> bool:
    """Write each signal's change at the point. Returns whether all that is no row yet has room."""
    fits = True
    for i in range(n):
        program = stages[i].program
        for m in range(P):
            change = signal_change(stages[i].linear, m, program.point)
            program.change[m] = change
            fits &= at_most(change, program.room.upper[m]) & at_most(program.room.lower[m], change)
    if has_set and stages[n].program.count == 0:
        end = solver.offset + stages[n].program.point[X]
        fits &= total((end @ solver.ellipsoid) * end) <= solver.radius
    return fits


@kernel
def _add_limit(cost: Cost, stage: Stage, m: int, obstacle: int, penalty: float) -> None:
    program, j, side = stage.program, obstacle // 2, 1.0 - 2.0 * (obstacle % 2)
    room = program.room.upper if side > 0 else program.room.lower
    size = 0.3 * (min(abs(program.change[m, j]), cost.unit[j]) + 0.02 * cost.unit[j])
    row = _add_row(program, obstacle, penalty * cost.importance[j], size)
    row.slope[...], row.limit = side * signal_slope(stage.linear, m, j), side * room[m, j]
    room[m, j] = side * math.inf


@kernel
def _gather_stage(cost: Cost, stage: Stage, near: float, penalty: float) -> None:
    """Make rows of the limits that the point or the seed comes this near.

    The stop keeps so far from its limits that, of a limit on the state, the micro step that comes
    nearest stands for the others until they are broken.
    """
    program, past, worst = stage.program, matrix(MICRO, BOTH_SIDES), vector(BOTH_SIDES)
    worst[...] = 0.0
    for m in range(P):
        change, band = program.change[m], near * cost.unit
        past[m, SIGNALS] = maximum(change, 0.0) + band - program.room.upper[m]
        past[m, LOWER_SIDE] = program.room.lower[m] - minimum(change, 0.0) + band
        worst[...] = maximum(worst, past[m])
    if at_most(worst, 0.0):
        return
    for k in range(2 * N_SIGNALS):
        j = k % N_SIGNALS
        least = worst[k] if stage.part != Part.TRACKING and cost.is_state[j] else 0.0
        for m in range(P if worst[k] > 0 else 0):
            if past[m, k] > 0 and past[m, k] >= least and program.count < N_ROWS:
                _add_limit(cost, stage, m, 2 * j + k // N_SIGNALS, penalty)
                if least > 0:
                    _ease(stage, k // N_SIGNALS, j)
                    break


@kernel
def _ease(stage: Stage, side: int, j: int) -> None:
    """Let the micro steps for which a row stands use half of the back-off."""
    room = stage.program.room.lower if side else stage.program.room.upper
    for m in range(P):
        room[m, j] += (0.5 - side) * stage.back_off[j]


@kernel
def gather_rows(
    solver: Solver, cost: Cost, stages: Stage, n: int, has_set: bool, penalty: float
) -> int:
    """Make rows of the limits that the point breaks, or that it or the seed comes near."""
    added = 0
    for i in range(n):
        added -= stages[i].program.count
        _gather_stage(cost, stages[i], _NEAR, penalty)
        added += stages[i].program.count
    last = stages[n].program
    if has_set:
        if last.count == 0:
            _add_row(last, THE_END, penalty, 0.1).slope[...] = 0.0
            added += 1
        last.point[...] = 0.0
        set_tangent(solver, last)
    return added
