"""A primal-dual interior-point method for ``program``, with Mehrotra's corrector.

A row reads  slope'y - excess + slack = limit,  with slack, excess >= 0. Their multipliers,
``multiplier`` and ``spare``, add up to the row's penalty. Rows may join between any two steps, and
the method goes on from where it was.

Only the limits that are near are rows, so their barrier pushes from one side. It would drive the
stop, which costs little, into other limits, and each late row takes many steps. So a *tether* to
the seed stands in for the barrier of the rest. Like that, it fades with the gap.
"""

import math

from mr_vmpc.codegen.algebra import kernel, total
from mr_vmpc.step.qp.newton import backward, factorise, follow, hessian_of
from mr_vmpc.step.records.search import Cost, Program, Row, Solver
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import HELD_Y, X

# The first products add up to these shares of the gain without limits, and of what mending the
# seed's violations should cost. More would push the stop, which costs little, far from the seed.
_OF_GAIN, _OF_MENDING = 0.6, 0.02
_FEASIBLE = 0.01  # times step_tolerance, of a row's size: far less than the least back-off
# Of the gap that is allowed. A solution that hugs its limits leaves its rollout no room for error.
_LEAST_GAP = 0.4
_TO_BOUNDARY = 0.995
_TETHER = 0.3  # of the gap, for a move of one unit in every variable


@kernel
def add_row(program: Program, obstacle: int, penalty: float, size: float) -> Row:
    """A new row, which still needs its slope and its limit."""
    row = program.rows[program.count]
    program.count += 1
    row.obstacle, row.penalty, row.size, row.multiplier = obstacle, penalty, size, 0.0
    row.slope[...], row.grace = 0.0, 0.0
    return row


@kernel
def start(solver: Solver, stages: Stage, n: int) -> None:
    """Go back to the seed, and choose the product with which the first rows begin."""
    count, stakes = 0, _OF_GAIN * solver.attainable + 1e-6 * solver.floor
    for i in range(n + 1):
        program = stages[i].program
        program.point[...] = 0.0
        count += program.count
        for r in range(program.count):
            row = program.rows[r]
            stakes += _OF_MENDING * max(-row.limit, 0.0) * row.penalty * solver.worth
    solver.product = stakes / max(count, 1)


@kernel
def admit(solver: Solver, stages: Stage, n: int) -> None:
    """Give each row that has no multiplier yet the mean product of the others."""
    solver.count, solver.unsettled = 0, math.inf
    for i in range(n + 1):
        program = stages[i].program
        solver.count += program.count
        for r in range(program.count):
            row, solver.reach = program.rows[r], i + 1
            if row.multiplier == 0.0:
                row.slack = max(row.limit - total(row.slope * program.point), row.size)
                row.multiplier = min(solver.product / row.slack, 0.5 * row.penalty)
                row.spare = row.penalty - row.multiplier
                row.excess = solver.product / row.spare


@kernel
def set_tangent(solver: Solver, last: Program) -> None:
    """Make the last stage's row the tangent, at its point, of a designed set's ellipsoid."""
    offset = solver.offset + last.point[X]
    pull, row = offset @ solver.ellipsoid, last.rows[0]
    row.slope[X] = 2.0 * pull
    row.limit = solver.radius - total(pull * offset) + 2.0 * total(pull * last.point[X])


@kernel
def _evaluate(solver: Solver, cost: Cost, stages: Stage, n: int) -> tuple[float, float, bool]:
    """Write the residuals, stiffnesses and gradients at the present point.

    Returns the sum of the products, the size of the gain so far, and whether each row holds.
    """
    gap = objective = left = relieved = 0.0
    feasible, reach, allowed = True, solver.reach, _FEASIBLE * min(solver.tolerance, 0.1)
    for i in range(reach):
        program, hessian = stages[i].program, hessian_of(cost, stages, i)
        if program.held:
            program.gradient[HELD_Y] = program.point[HELD_Y] @ hessian[HELD_Y, HELD_Y]
        else:
            program.gradient[...] = program.point @ hessian
        objective += total((program.linear + 0.5 * program.gradient) * program.point)
        program.gradient[...] += program.linear
        for r in range(program.count):
            row = program.rows[r]
            row.residual = total(row.slope * program.point) - row.limit - row.excess + row.slack
            both = row.multiplier * row.spare
            row.stiffness = both / (row.slack * row.spare + row.excess * row.multiplier)
            gap += row.slack * row.multiplier + row.excess * row.spare
            excess = row.excess if row.multiplier > row.spare else 0.0
            left += row.penalty * excess
            relieved += row.penalty * (max(-row.limit, 0.0) - excess)
            hidden = row.excess if row.multiplier < 0.1 * row.spare else 0.0
            feasible &= row.residual + hidden <= row.slack + allowed * row.size + row.grace
    if reach <= n:
        beyond = stages[reach].program
        pull = beyond.free[X] + 0.5 * (beyond.point[X] @ beyond.factor[X, X])
        objective += total(pull * beyond.point[X]) - 0.5 * beyond.gained
    return gap, abs(objective) + min(left, max(relieved, 0.0)), feasible


@kernel
def _aim_rows(stages: Stage, reach: int, target: float, second_order: float) -> None:
    """Write each row's part of the Newton step towards products equal to ``target``.

    ``second_order`` is the weight given to the last direction's products.
    """
    for i in range(reach):
        program = stages[i].program
        for r in range(program.count):
            row = program.rows[r]
            if second_order > 0:
                cross = second_order * row.d_multiplier
                row.d_slack = (target - cross * row.d_slack) / row.multiplier - row.slack
                row.d_excess = (target + cross * row.d_excess) / row.spare - row.excess
            else:
                row.d_slack, row.d_excess = -row.slack, -row.excess
            row.offset = row.residual + row.d_slack - row.d_excess


@kernel
def _forward(stages: Stage, reach: int, n: int, share: float) -> tuple[float, float, float]:
    """Complete the Newton step.

    Returns the primal and dual lengths that go this share of the way to the boundary, and the
    change that they make to the sum of the products.
    """
    primal = dual = 1e-3
    by_primal = by_dual = by_both = 0.0
    state = 0.0 * stages[n].program.free[X]
    for i in range(reach):
        program = stages[i].program
        direction = program.direction
        direction[X] = state
        state = follow(stages[i], direction)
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
    if reach <= n:
        stages[reach].program.direction[X] = state
    primal, dual = min(share / primal, 1.0), min(share / dual, 1.0)
    return primal, dual, primal * by_primal + dual * (by_dual + primal * by_both)


@kernel
def _move(stages: Stage, reach: int, n: int, primal: float, dual: float) -> None:
    for i in range(min(reach, n) + 1):
        program = stages[i].program
        program.point[...] += primal * program.direction
        for r in range(program.count):
            row = program.rows[r]
            row.slack += primal * row.d_slack
            row.excess += primal * row.d_excess
            row.multiplier += dual * row.d_multiplier
            row.spare -= dual * row.d_multiplier


@kernel
def _strayed(stages: Stage, reach: int) -> float:
    """The squared distance of the point from the seed."""
    squares = 0.0 * stages[0].program.metric
    for i in range(reach):
        program = stages[i].program
        squares += program.metric * program.point * program.point
    return total(squares)  # type: ignore[no-any-return]


@kernel
def improve(solver: Solver, cost: Cost, stages: Stage, n: int) -> bool:
    """Take one step, and write the ``point`` within its reach. False if that is the solution."""
    reach, pairs, last = solver.reach, 2 * solver.count, stages[n].program
    if last.count:
        set_tangent(solver, last)
    gap, size, feasible = _evaluate(solver, cost, stages, n)
    enough = solver.tolerance * (size + solver.floor)
    if (feasible and gap + solver.unsettled <= enough) or not gap < 1e300:
        return False
    tether = gap / (reach / _TETHER + _strayed(stages, reach))  # it never costs more than the gap
    for i in range(reach):
        program = stages[i].program
        program.gradient[...] += tether * program.metric * program.point
    factorise(solver, cost, stages, reach, n, tether)
    target = second_order = decrement = primal = dual = change = 0.0
    for share in (1.0, _TO_BOUNDARY):  # the predictor, and the corrector
        _aim_rows(stages, reach, target, second_order)
        decrement = backward(stages, reach, n)
        primal, dual, change = _forward(stages, reach, n, share)
        centring = max(1.0 + change / gap, 0.0) ** 3
        target = max(centring * gap, _LEAST_GAP * enough) / pairs
        second_order = max(min(primal, dual), 1e-9)
    _move(stages, reach, n, primal, dual)
    solver.unsettled = (1.0 - min(primal, dual)) ** 2 * decrement + tether * _strayed(stages, reach)
    solver.product = max(gap + change, 1e-3 * gap) / pairs
    solver.steps += 1
    return True
