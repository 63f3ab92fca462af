"""Newton's step for the program, by the Riccati recursion. ``interior`` says what a row holds.

The work is linear in the stages. Those after the last with a row keep the factors of the program
without rows, and take no part: ``reach`` counts the others. Each kernel for one stage takes the
spans of that stage's variables and inputs.
"""

from typing import Any

from mr_vmpc.codegen.algebra import eliminate, kernel, total, with_lane
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.qp.riccati import riccati_within
from mr_vmpc.step.records.search import Cost, Program, Slopes, Solver
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import HELD_U, HELD_Y, N_X, U, X, Y


@kernel
def hessian_of(cost: Cost, stages: Stage, i: int) -> Floats:
    """Stage i's own Hessian, or its part's."""
    return stages[i].program.hessian if stages[i].program.own else cost.hessians[stages[i].part]


@kernel
def _stiffen(program: Program, hessian: Floats, tether: float, y: Any) -> None:
    """Start ``factor`` as the Hessian, with the tether and each row's stiffness in it."""
    for k in range(y.stop):
        line = with_lane(hessian[k, y], k, hessian[k, k] + tether * program.metric[k])
        for r in range(program.count):
            row = program.rows[r]
            line += (row.stiffness * row.slope[k]) * row.slope[y]
        program.factor[k, y] = line


@kernel
def factorise(solver: Solver, cost: Cost, stages: Stage, reach: int, n: int, tether: float) -> None:
    """Write each stage's ``factor``, last first."""
    for i in range(reach - 1, -1, -1):
        program, hessian, linear = stages[i].program, hessian_of(cost, stages, i), stages[i].linear
        if program.held:
            _stiffen(program, hessian, tether, HELD_Y)
            after = stages[i + 1].program.factor[X, X]
            riccati_within(program.factor, linear, after, HELD_Y, HELD_U)
            continue
        _stiffen(program, hessian, tether, Y)
        if i < n:
            riccati_within(program.factor, linear, stages[i + 1].program.factor[X, X], Y, U)
            continue
        if program.count:
            for k in range(N_X):
                program.factor[k, X] += (2.0 * program.rows[0].multiplier) * solver.ellipsoid[k]
        eliminate(program.factor, X, U)


@kernel
def _back(program: Program, linear: Slopes, costate: Floats, y: Any, u: Any) -> float:
    """Write the costate and the feedforward into ``direction``. Returns twice their gain."""
    direction, factor = program.direction, program.factor
    slope = program.gradient[y] + costate @ linear.AB[X, y]
    for r in range(program.count):
        row = program.rows[r]
        slope += (row.multiplier + row.stiffness * row.offset) * row.slope[y]
    direction[y] = slope
    feedforward = direction[u] @ factor[u, u]
    gain: float = -total(feedforward * direction[u])
    direction[X] -= direction[u] @ factor[u, X]
    direction[u] = feedforward
    return gain


@kernel
def backward(stages: Stage, reach: int, n: int) -> float:
    """Begin the step, from each ``gradient``. Returns twice the decrease that it predicts."""
    decrement, costate = 0.0, 0.0 * stages[n].program.free[X]
    if reach <= n:
        beyond = stages[reach].program
        costate = beyond.free[X] + beyond.point[X] @ beyond.factor[X, X]
    for i in range(reach - 1, -1, -1):
        program, linear = stages[i].program, stages[i].linear
        if program.held:
            decrement += _back(program, linear, costate, HELD_Y, HELD_U)
        else:
            decrement += _back(program, linear, costate, Y, U)
        costate, program.gained = +program.direction[X], decrement
    return decrement


@kernel
def _ahead(program: Program, linear: Slopes, change: Floats, y: Any, u: Any) -> Floats:
    change[u] -= change[X] @ program.factor[X, u]
    return change[y] @ linear.AB_t[y]


@kernel
def follow(stage: Stage, change: Floats) -> Floats:
    """Add the feedback to a state and a feedforward in ``change``. Returns the next state."""
    if stage.program.held:
        return _ahead(stage.program, stage.linear, change, HELD_Y, HELD_U)
    return _ahead(stage.program, stage.linear, change, Y, U)


@kernel
def complete(stages: Stage, reach: int, n: int) -> None:
    """Write the point of the stages that took no part."""
    if reach <= n:
        state = +stages[reach].program.point[X]
        for i in range(reach, n + 1):
            point = stages[i].program.point
            point[...] = stages[i].program.free
            point[X] = state
            state = follow(stages[i], point)


@kernel
def solve_without_rows(solver: Solver, cost: Cost, stages: Stage, n: int) -> None:
    """Write each stage's ``point`` and ``free``, and ``solver.attainable``."""
    for i in range(n + 1):
        program = stages[i].program
        program.gradient, program.direction[...] = program.linear, 0.0
    factorise(solver, cost, stages, n + 1, n, 0.0)
    solver.attainable = backward(stages, n + 1, n)
    for i in range(n + 1):
        stages[i].program.free = stages[i].program.direction
    stages[0].program.point[X] = 0.0
    complete(stages, 0, n)
