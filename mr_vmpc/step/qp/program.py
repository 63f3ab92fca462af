"""The quadratic program of one iteration, in each stage's change y_i = (z_i, v_i) from the seed.

    minimise    sum of  g'y + y'Hy / 2,    which is half the change of the objective and the unrest
    subject to  z_0 = 0,    z' = A z + B v,    room.lower <= change of each signal <= room.upper,
                and, for a designed terminal set,  |offset + z_N|^2_V <= radius.

Every row may be broken at an exact penalty, so there is always a solution. The program starts with
no rows: see ``rows``.
"""

from typing import Any

from mr_vmpc.codegen.algebra import accumulate, kernel, matrix, multiply, total, unfilled, vector
from mr_vmpc.codegen.matrices import blend
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.qp.slopes import signal_slopes
from mr_vmpc.step.records.kinds import Part
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.search import Cost, Solver
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import (
    COLUMNS,
    HELD_Y,
    N_Q,
    NODE_VELOCITY,
    POSITION,
    RATE,
    SIGNALS,
    STATE,
    P,
    X,
    Y,
)

_SETTLED = 0.3  # of the floor, to move the stop by a unit: no slight gain may throw it about


@kernel
def _add_unrest(model: Model, factor: float, weight: Floats, stage: Stage, y: Any) -> None:
    """Add the cost of the velocity at each micro node to the stage's Hessian and gradient."""
    program, slopes, weighted = stage.program, unfilled(SIGNALS, COLUMNS), unfilled(POSITION, y)
    velocity = slopes[NODE_VELOCITY, y]
    for m in range(P):
        signal_slopes(model, stage.linear, program.held, m, slopes)
        for k in range(N_Q):
            weighted[k] = factor * weight[k] * velocity[k]
        accumulate(program.hessian[y, y], velocity.T, weighted)
        program.linear[y] += stage.seed.signals[m, NODE_VELOCITY] @ weighted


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
def _add_state_cost(model: Model, cost: Cost, stage: Stage, after: Stage, is_last: bool) -> None:
    """Add the cost of those errors to the stage's Hessian and gradient."""
    program, slopes = stage.program, unfilled(SIGNALS, COLUMNS)
    state, weighted = unfilled(X, Y), unfilled(X, Y)
    for m in range(P):
        signal_slopes(model, stage.linear, False, m, slopes)
        state[...] = slopes[STATE, Y]
        state[RATE] = slopes[NODE_VELOCITY, Y]
        multiply(weighted, state_weight(cost, m, is_last), state)
        accumulate(program.hessian, state.T, weighted)
        program.linear[...] += state_error(stage.seed.signals, stage, after, m) @ weighted


@kernel
def pose(model: Model, cost: Cost, stages: Stage, horizon: int, n: int, floor: float) -> None:
    """Write each stage's objective about the seed, and no rows. ``floor`` is the solver's."""
    stopping = cost.hessians[Part.STOPPING.value]
    blend(stopping, 1 + cost.damping, cost.stopping, 0.0, cost.stopping)
    for k in range(len(stopping)):
        stopping[k, k] += _SETTLED * floor / n * stages[n - 1].program.metric[k]
    by_held = matrix(Y, HELD_Y)
    by_held[...] = model.hold.T
    for i in range(n + 1):
        stage, program = stages[i], stages[i].program
        resting, tracked = cost.first_resting <= i < n, cost.on_velocity and i < horizon
        program.count, program.own = 0, resting or tracked
        program.pull[...] = (stage.seed.y - stage.reference) @ cost.weights[stage.part]
        if program.held:
            program.linear[...] = 0.0
            program.linear[HELD_Y] = program.pull @ by_held
        else:
            program.linear = program.pull
        if program.own:
            program.hessian = cost.hessians[stage.part]
        if resting and program.held:
            _add_unrest(model, cost.stiffening, cost.unrest, stage, HELD_Y)
        elif resting:
            _add_unrest(model, cost.stiffening, cost.unrest, stage, Y)
        if tracked:
            _add_state_cost(model, cost, stage, stages[i + 1], i == horizon - 1)


@kernel
def aim_for_set(solver: Solver, V: Floats, offset: Floats, radius: float) -> None:
    """Ask that |offset + z_N|_V <= radius. The row is scaled to be measured in levels."""
    unit = 0.5 / max(radius, abs(total((offset @ V) * offset)) ** 0.5)
    blend(solver.ellipsoid, unit, V, 0.0, V)
    solver.offset[...], solver.radius = offset, unit * radius * radius
