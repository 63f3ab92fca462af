"""A primal-dual interior-point method for ``program``, with Mehrotra's corrector.

A row reads  linear'y + share growth(y) - excess + slack = limit,  with slack, excess >= 0. Their
multipliers, ``multiplier`` and ``spare``, add up to the row's penalty. The radius keeps its own
variables, and the defect of its recursion closes as the method converges. Each Newton system is
solved by one Riccati recursion, so the work is linear in the horizon.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    accumulate,
    eliminate,
    kernel,
    matrix,
    multiply,
    total,
)
from mr_vmpc.step.records import Workspace
from mr_vmpc.step.sizes import PROGRAM, PROGRAM_INPUT, PROGRAM_STATE, RADIUS

_NEGLIGIBLE = 2e-3  # the share of the cost that counts as at stake however small the step
_EAGERNESS = 3.0  # the first products add up to this many times the cost at stake
_TO_BOUNDARY = 0.995


@kernel
def _weight(w: Workspace, i: int) -> Any:
    return w.stages[i].program.weight if i == w.horizon else w.cost.program_weight


@kernel
def _start(w: Workspace) -> int:
    """Start from the seed, with equal products of slack and multiplier. Returns the row count."""
    n, count, stakes = w.horizon, 0, 0.5 * w.search.attainable
    worth = (w.cost.scale * (w.cost.scale + w.seed.cost)) ** 0.5 / w.search.penalty
    for i in range(n + 1):
        program = w.stages[i].program
        program.point[...] = 0.0
        count += program.count
        for r in range(program.count):
            row = program.rows[r]
            stakes += max(-row.limit, 0.0) * min(row.penalty * worth, row.penalty)
    product = _EAGERNESS * stakes / count + 1e-14 * w.cost.scale
    for i in range(n + 1):
        program = w.stages[i].program
        for r in range(program.count):
            row = program.rows[r]
            row.slack = max(row.limit, row.size)
            row.multiplier = min(product / row.slack, 0.5 * row.penalty)
            row.spare = row.penalty - row.multiplier
            row.excess = product / row.spare
    return count


@kernel
def _evaluate(w: Workspace) -> tuple[float, float, float, bool]:
    """Residuals and gradients at the current point.

    Returns the sum of the products, the size of the gain so far, the radius recursion's total
    defect, and whether each row would still hold with that defect closed.
    """
    n = w.horizon
    gap = objective = left = relieved = lag = 0.0
    feasible, slip = True, min(w.search.step_tolerance, 0.05)
    for i in range(n + 1):
        program = w.stages[i].program
        y = program.point
        half_slope = y @ program.curvature
        growth = total(half_slope * y)
        pull = y @ _weight(w, i)
        program.gradient[...] = program.linear + pull + (2 * program.price) * half_slope
        objective += total((program.linear + 0.5 * pull) * y) + program.price * growth
        for r in range(program.count):
            row = program.rows[r]
            row.gradient[...] = row.linear + (2 * row.share) * half_slope
            value = total(row.linear * y) + row.share * growth
            row.residual = value - row.limit - row.excess + row.slack
            gap += row.slack * row.multiplier + row.excess * row.spare
            excess = row.excess if row.multiplier > row.spare else 0.0
            left += row.penalty * excess
            relieved += row.penalty * (max(-row.limit, 0.0) - excess)
            hidden = row.excess if row.multiplier < 0.1 * row.spare else 0.0
            worst = row.residual + hidden + max(lag - slip * y[RADIUS], 0.0) * row.linear[RADIUS]
            feasible &= worst <= row.slack + 1e-11
        if i < n:
            program.dynamics[RADIUS] = 2.0 * half_slope
            program.dynamics[RADIUS, RADIUS] += 1.0
            program.dynamics_t.T[RADIUS] = program.dynamics[RADIUS]
            program.defect = y[RADIUS] + growth - w.stages[i + 1].program.point[RADIUS]
            lag += abs(program.defect)
    return gap, abs(objective) + min(left, max(relieved, 0.0)), lag, feasible


@kernel
def _factorise(w: Workspace) -> float:
    """Eliminate each stage's inputs, last first. Returns what a unit of radius costs at most."""
    n = w.horizon
    radius_price, half = 0.0, matrix(PROGRAM_STATE, PROGRAM)
    for i in range(n, -1, -1):
        program = w.stages[i].program
        M, weight = program.factor, _weight(w, i)
        growth_price = program.price + radius_price
        for r in range(program.count):
            row = program.rows[r]
            growth_price += row.multiplier * row.share
            radius_price += row.multiplier * row.linear[RADIUS]
        radius_price += weight[RADIUS, RADIUS] * max(program.point[RADIUS], 0.0)
        for r in range(program.count):
            row = program.rows[r]
            row.stiffness = 1.0 / (row.slack / row.multiplier + row.excess / row.spare)
        for k in range(len(M)):
            line = weight[k] + (2 * growth_price) * program.curvature[k]
            for r in range(program.count):
                row = program.rows[r]
                line += (row.stiffness * row.gradient[k]) * row.gradient
            M[k] = line
        if i < n:
            after = w.stages[i + 1].program.factor[PROGRAM_STATE, PROGRAM_STATE]
            multiply(half, after, program.dynamics)
            accumulate(M, program.dynamics_t, half)
        eliminate(M, PROGRAM_STATE, PROGRAM_INPUT)
    return radius_price


@kernel
def _backward(w: Workspace, target: float, second_order: float) -> float:
    """The feedforward of the Newton step towards products equal to ``target``.

    ``second_order`` is the weight given to the last direction's nonlinear terms. Returns the
    decrease that the step predicts.
    """
    n = w.horizon
    decrement = 0.0
    costate = 0.0 * w.stages[0].program.point[PROGRAM_STATE]
    for i in range(n, -1, -1):
        program = w.stages[i].program
        bend = 0.0
        if second_order > 0:
            bend = second_order * total((program.direction @ program.curvature) * program.direction)
        slope = +program.gradient
        for r in range(program.count):
            row = program.rows[r]
            cross = second_order * row.d_multiplier if second_order > 0 else 0.0
            row.d_slack = (target - cross * row.d_slack) / row.multiplier - row.slack
            row.d_excess = (target + cross * row.d_excess) / row.spare - row.excess
            row.offset = row.residual + row.share * bend + row.d_slack - row.d_excess
            slope += (row.multiplier + row.stiffness * row.offset) * row.gradient
        if i < n:
            program.bend = program.defect + bend
            after = w.stages[i + 1].program.factor
            slope += (costate + program.bend * after[RADIUS, PROGRAM_STATE]) @ program.dynamics
        direction, M = program.direction, program.factor
        direction[...] = slope
        costate = (
            direction[PROGRAM_STATE] - direction[PROGRAM_INPUT] @ M[PROGRAM_INPUT, PROGRAM_STATE]
        )
        feedforward = direction[PROGRAM_INPUT] @ M[PROGRAM_INPUT, PROGRAM_INPUT]
        decrement -= total(feedforward * direction[PROGRAM_INPUT])
        direction[PROGRAM_INPUT] = feedforward
    return decrement


@kernel
def _forward(w: Workspace, reach: float) -> tuple[float, float, float]:
    """Complete the Newton step.

    Returns the primal and dual lengths that go this share of the way to the boundary, and the
    change that they make to the sum of the products.
    """
    n = w.horizon
    primal = dual = 1e-3
    by_primal = by_dual = by_both = 0.0
    w.stages[0].program.direction[PROGRAM_STATE] = 0.0
    for i in range(n + 1):
        program = w.stages[i].program
        direction = program.direction
        direction[PROGRAM_INPUT] -= (
            direction[PROGRAM_STATE] @ program.factor[PROGRAM_STATE, PROGRAM_INPUT]
        )
        for r in range(program.count):
            row = program.rows[r]
            change = row.stiffness * (total(row.gradient * direction) + row.offset)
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
            after = w.stages[i + 1].program.direction
            after[PROGRAM_STATE] = direction @ program.dynamics_t
            after[RADIUS] += program.bend
    primal, dual = min(reach / primal, 1.0), min(reach / dual, 1.0)
    return primal, dual, primal * by_primal + dual * (by_dual + primal * by_both)


@kernel
def _move(w: Workspace, primal: float, dual: float) -> None:
    for i in range(w.horizon + 1):
        program = w.stages[i].program
        program.point[...] += primal * program.direction
        for r in range(program.count):
            row = program.rows[r]
            row.slack += primal * row.d_slack
            row.excess += primal * row.d_excess
            row.multiplier += dual * row.d_multiplier
            row.spare -= dual * row.d_multiplier


@kernel
def solve(w: Workspace) -> None:
    """Leave the solution, or the last iterate, in each stage's ``point``."""
    count = _start(w)
    unsettled, radius_price = float("inf"), 0.0
    while w.search.solver_steps < w.search.solver_limit:
        gap, size, lag, feasible = _evaluate(w)
        enough = w.search.step_tolerance * (size + _NEGLIGIBLE * w.seed.cost) + 1e-14 * w.cost.scale
        if (feasible and gap + unsettled + radius_price * lag <= enough) or not gap < 1e300:
            return
        w.search.solver_steps += 1
        radius_price = _factorise(w)
        _backward(w, 0.0, 0.0)
        primal, dual, change = _forward(w, 1.0)
        shrink = max(1.0 + change / gap, 0.0)
        target = max(shrink**3 * gap, 0.1 * min(enough, gap)) / (2 * count)
        decrement = _backward(w, target, min(primal, dual))
        primal, dual, _ = _forward(w, _TO_BOUNDARY)
        _move(w, primal, dual)
        unsettled = (1.0 - min(primal, dual)) ** 2 * decrement
