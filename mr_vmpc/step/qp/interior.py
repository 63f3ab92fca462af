"""A primal-dual interior-point method for ``program``, with Mehrotra's corrector.

A row reads  slope'y - excess + slack = limit,  with slack, excess >= 0. Their multipliers,
``multiplier`` and ``spare``, add up to the row's penalty. Each Newton system is solved by one
Riccati recursion, so the work is linear in the number of stages. With no rows, one step is exact.
"""

import math

from mr_vmpc.codegen.algebra import eliminate, kernel, total
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.qp.riccati import riccati_step
from mr_vmpc.step.records import Cost, Program, Solver, Stage
from mr_vmpc.step.sizes import N_X, N_Y, U, X

_EAGERNESS = 3.0  # the first products add up to this many times the cost at stake
_TO_BOUNDARY = 0.995


@kernel
def hessian_of(cost: Cost, stages: Stage, i: int) -> Floats:
    """Stage i's own Hessian, or its part's."""
    return stages[i].program.hessian if stages[i].program.own else cost.hessians[stages[i].part]


@kernel
def _start(solver: Solver, stages: Stage, n: int) -> int:
    """Start from the seed, with equal products of slack and multiplier. Returns the row count."""
    count, stakes = 0, 0.5 * solver.attainable + 1e-6 * solver.floor
    for i in range(n + 1):
        program = stages[i].program
        program.point[...] = 0.0
        count += program.count
        for r in range(program.count):
            stakes += max(-program.rows[r].limit, 0.0) * program.rows[r].penalty * solver.worth
    product = _EAGERNESS * stakes / max(count, 1)
    for i in range(n + 1):
        program = stages[i].program
        for r in range(program.count):
            row = program.rows[r]
            row.slack = max(row.limit, row.size)
            row.multiplier = min(product / row.slack, 0.5 * row.penalty)
            row.spare = row.penalty - row.multiplier
            row.excess = product / row.spare
    return count


@kernel
def set_tangent(solver: Solver, last: Program) -> None:
    """Make the last stage's row the tangent, at its point, of a designed set's ellipsoid."""
    offset = solver.offset + last.point[X]
    pull, row = offset @ solver.ellipsoid, last.rows[0]
    row.slope[X] = 2.0 * pull
    row.limit = solver.radius - total(pull * offset) + 2.0 * total(pull * last.point[X])


@kernel
def _evaluate(cost: Cost, stages: Stage, n: int) -> tuple[float, float, bool]:
    """Write the residuals and gradients at the present point.

    Returns the sum of the products, the size of the gain so far, and whether each row holds.
    """
    gap = objective = left = relieved = 0.0
    feasible = True
    for i in range(n + 1):
        program = stages[i].program
        pull = program.point @ hessian_of(cost, stages, i)
        program.gradient[...] = program.linear + pull
        objective += total((program.linear + 0.5 * pull) * program.point)
        for r in range(program.count):
            row = program.rows[r]
            row.residual = total(row.slope * program.point) - row.limit - row.excess + row.slack
            gap += row.slack * row.multiplier + row.excess * row.spare
            excess = row.excess if row.multiplier > row.spare else 0.0
            left += row.penalty * excess
            relieved += row.penalty * (max(-row.limit, 0.0) - excess)
            hidden = row.excess if row.multiplier < 0.1 * row.spare else 0.0
            feasible &= row.residual + hidden <= row.slack + 1e-6 * row.size
    return gap, abs(objective) + min(left, max(relieved, 0.0)), feasible


@kernel
def _factorise(solver: Solver, cost: Cost, stages: Stage, n: int) -> None:
    """Write each stage's ``factor``, last first, with each row's stiffness in its Hessian."""
    for i in range(n, -1, -1):
        program, hessian = stages[i].program, hessian_of(cost, stages, i)
        for r in range(program.count):
            row = program.rows[r]
            row.stiffness = 1.0 / (row.slack / row.multiplier + row.excess / row.spare)
        for k in range(N_Y):
            line = +hessian[k]
            for r in range(program.count):
                row = program.rows[r]
                line += (row.stiffness * row.slope[k]) * row.slope
            program.factor[k] = line
        if i < n:
            riccati_step(program.factor, stages[i].linear, stages[i + 1].program.factor[X, X])
            continue
        if program.count:
            for k in range(N_X):
                program.factor[k, X] += (2.0 * program.rows[0].multiplier) * solver.ellipsoid[k]
        eliminate(program.factor, X, U)


@kernel
def _backward(stages: Stage, n: int, target: float, second_order: float) -> float:
    """Write the feedforward of the Newton step towards products equal to ``target``.

    ``second_order`` is the weight given to the last direction's products. Returns twice the
    decrease that the step predicts.
    """
    decrement, costate = 0.0, 0.0 * stages[0].program.point[X]
    for i in range(n, -1, -1):
        program = stages[i].program
        slope = +program.gradient
        for r in range(program.count):
            row = program.rows[r]
            cross = second_order * row.d_multiplier if second_order > 0 else 0.0
            row.d_slack = (target - cross * row.d_slack) / row.multiplier - row.slack
            row.d_excess = (target + cross * row.d_excess) / row.spare - row.excess
            row.offset = row.residual + row.d_slack - row.d_excess
            slope += (row.multiplier + row.stiffness * row.offset) * row.slope
        if i < n:
            slope += costate @ stages[i].linear.AB
        direction, factor = program.direction, program.factor
        direction[...] = slope
        costate = direction[X] - direction[U] @ factor[U, X]
        feedforward = direction[U] @ factor[U, U]
        decrement -= total(feedforward * direction[U])
        direction[U] = feedforward
    return decrement


@kernel
def _forward(stages: Stage, n: int, reach: float) -> tuple[float, float, float]:
    """Complete the Newton step.

    Returns the primal and dual lengths that go this share of the way to the boundary, and the
    change that they make to the sum of the products.
    """
    primal = dual = 1e-3
    by_primal = by_dual = by_both = 0.0
    stages[0].program.direction[X] = 0.0
    for i in range(n + 1):
        program = stages[i].program
        direction = program.direction
        direction[U] -= direction[X] @ program.factor[X, U]
        for r in range(program.count):
            row = program.rows[r]
            change = row.stiffness * (total(row.slope * direction) + row.offset)
            of_multiplier, of_spare = change / row.multiplier, change / row.spare
            row.d_multiplier = change
            row.d_slack -= row.slack * of_multiplier
            row.d_excess += row.excess * of_spare
            primal = max(primal, -row.d_slack / row.slack, -row.d_excess / row.excess)
            dual = max(dual, -of_multiplier, of_spare)
            by_primal += row.d_slack * row.multiplier + row.d_excess * row.spare
            by_dual += change * (row.slack - row.excess)
            by_both += change * (row.d_slack - row.d_excess)
        if i < n:
            stages[i + 1].program.direction[X] = direction @ stages[i].linear.AB_t
    primal, dual = min(reach / primal, 1.0), min(reach / dual, 1.0)
    return primal, dual, primal * by_primal + dual * (by_dual + primal * by_both)


@kernel
def _move(stages: Stage, n: int, primal: float, dual: float) -> None:
    for i in range(n + 1):
        program = stages[i].program
        program.point[...] += primal * program.direction
        for r in range(program.count):
            row = program.rows[r]
            row.slack += primal * row.d_slack
            row.excess += primal * row.d_excess
            row.multiplier += dual * row.d_multiplier
            row.spare -= dual * row.d_multiplier


@kernel
def solve(solver: Solver, cost: Cost, stages: Stage, n: int) -> None:
    """Leave the solution, or the last iterate, in each stage's ``point``.

    With no rows it also writes ``solver.attainable``.
    """
    count, last, unsettled = _start(solver, stages, n), stages[n].program, math.inf
    while solver.steps < solver.most_steps:
        if last.count:
            set_tangent(solver, last)
        gap, size, feasible = _evaluate(cost, stages, n)
        enough = solver.tolerance * (size + solver.floor)
        if (feasible and gap + unsettled <= enough) or not gap < 1e300:
            return
        solver.steps += count > 0
        _factorise(solver, cost, stages, n)
        decrement = _backward(stages, n, 0.0, 0.0)
        primal, dual, change = _forward(stages, n, 1.0)
        if count == 0:
            solver.attainable = decrement
            _move(stages, n, 1.0, 1.0)
            return
        centring = max(1.0 + change / gap, 0.0) ** 3
        target = max(centring * gap, 0.1 * min(enough, gap)) / (2 * count)
        decrement = _backward(stages, n, target, min(primal, dual))
        primal, dual, _ = _forward(stages, n, _TO_BOUNDARY)
        _move(stages, n, primal, dual)
        unsettled = (1.0 - min(primal, dual)) ** 2 * decrement
