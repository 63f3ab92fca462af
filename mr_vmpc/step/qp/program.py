"""The convex step, as a stagewise program in y_i = (radius_i, z_i, v_i).

    minimise    sum of  g'(z, v) + (1 + eta) |(z, v)|^2_H / 2 + price growth / 2,
                and at the end  (1 + 1 / eta) radius^2 / 2
    subject to  z' = A z + B v,    radius' = radius + growth,    growth = |(z, v)|^2_curvature,
                signal + change + leverage radius + share growth + spread <= limit,
                |x + z - centre|_V^2 <= 2 t (level - stretch radius - cloud) - t^2.

The objective is half the bound on the cost, less the seed's. The last row is the tangent, at the
seed's t = level - cloud, of the square that it implies. Every row may be broken at an exact
penalty, so the program always has a solution. It holds only the rows that look likely to bind.

The radius also feeds its own growth. Only the certificate works that out: here it would cost the
solver several times the iterations. ``inflation``, learnt from the last step, leaves room for it.
"""

from typing import Any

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
from mr_vmpc.step.certificate.convex import remainder_factor
from mr_vmpc.step.certificate.terminal import level_at
from mr_vmpc.step.dynamics.linearise import (
    signal_slope,
)
from mr_vmpc.step.records import Stage, Workspace
from mr_vmpc.step.sizes import (
    CAUSES,
    CHANNELS,
    COST_SPLIT,
    CURVED,
    LEVEL,
    N_CHANNELS,
    N_ROWS,
    N_SIGNALS,
    N_X,
    PLACE,
    PROGRAM,
    PROGRAM_INPUT,
    RADIUS,
    REST_ROWS,
    SIGNALS,
    STEP,
    P,
    X,
    Y,
    Z,
)

_NEAR = 0.1  # rows this many units from their limit join the program from the start
_PROXIMAL = 1e-6  # a weight that makes the terminal set's place and level unique
_INFINITY = float("inf")


@kernel
def _add_row(program: Any, limit: float, penalty: float, size: float) -> Any:
    """A blank row. ``size`` is how far it can be expected to move."""
    row = program.rows[program.count]
    program.count += 1
    row.linear[...] = 0.0
    row.share, row.limit, row.penalty, row.size = 0.0, limit, penalty, size
    return row


@kernel
def _pose_stage(w: Workspace, stage: Stage) -> None:
    program = stage.program
    program.count, program.price = 0, 0.5 * stage.convex.price
    program.linear[STEP] = stage.convex.gradient
    program.dynamics[Z, STEP] = stage.linear.AB
    program.dynamics_t[STEP, Z] = stage.linear.AB_t
    program.curvature[STEP, STEP] = 0.0
    factor = w.search.caution * w.search.inflation * remainder_factor(w)
    rows, weighted, weights = matrix(Y, CURVED), matrix(CURVED, Y), vector(CURVED)
    least_norm = +stage.sensitivity.effect_norm[0]
    for m in range(P):
        weights[...] = factor * (stage.sensitivity.effect_norm[m] @ stage.sensitivity.curvature.T)
        multiply(rows, stage.linear.causes[m, Y], stage.linear.local[m, CAUSES, CURVED])
        for a in range(CURVED.size):
            weighted[a] = weights[a] * rows.T[a]
        accumulate(program.curvature[STEP, STEP], rows, weighted)
        least_norm = minimum(least_norm, stage.sensitivity.effect_norm[m])
    values = vector(CHANNELS)
    values[...] = w.channels.is_curved / least_norm
    stage.convex.share[...] = 0.0
    for k in range(N_CHANNELS):
        stage.convex.share[...] = maximum(
            stage.convex.share, values[k] * stage.sensitivity.coupling[k]
        )
    stage.convex.open.lower, stage.convex.open.upper = stage.limits.lower, stage.limits.upper


@kernel
def _pose_end(w: Workspace, last: Stage) -> None:
    program, terminal = last.program, w.terminal
    program.count = 0
    program.linear[Z] = last.convex.gradient[X]
    program.weight[RADIUS, RADIUS] = 1 + 1 / COST_SPLIT
    for row in range(N_X):
        program.weight[Z.start + row, Z] = (1 + COST_SPLIT) * terminal.P[row]
    for row in range(PROGRAM_INPUT.start, PROGRAM_INPUT.stop):
        program.weight[row, row] = _PROXIMAL * w.cost.scale

    values = vector(REST_ROWS)
    values[...] = w.rest.values + w.seed.place @ terminal.slide_rows
    level = max(level_at(w.terminal, w.rest, +w.seed.place), terminal.least_level)
    _add_row(program, 1.0 - level, 100 * w.search.penalty, 0.1).linear[LEVEL] = 1.0
    _add_row(program, level - terminal.least_level, 100 * w.search.penalty, 0.1).linear[
        LEVEL
    ] = -1.0
    for r in range(len(values)):
        support = terminal.support[r]
        for side in (1.0, -1.0):
            room = terminal.upper[r] - values[r] if side > 0 else values[r] - terminal.lower[r]
            slides = not at_most(abs(terminal.slide_rows.T[r]), 0.0)
            if room < (_INFINITY if slides else support):
                row = _add_row(program, room / support - level, w.search.penalty, 0.1)
                row.linear[PLACE], row.linear[LEVEL] = (
                    side / support * terminal.slide_rows.T[r],
                    1.0,
                )

    # The set's row is divided by twice the larger radius, so that it is measured in levels.
    # The offset from the centre is  offset + y' moves.
    moves, weighted = matrix(PROGRAM, X), matrix(X, PROGRAM)
    moves[...] = 0.0
    for row_index in range(N_X):
        moves[Z.start + row_index, row_index] = 1.0
    for row_index in range(PLACE.size):
        moves[PLACE.start + row_index] = -terminal.slide[row_index]
    offset = last.seed.y[X] - w.rest.y[X] - w.seed.place @ terminal.slide
    pull = offset @ terminal.V
    square = total(pull * offset)
    tangent = max(level - w.search.tube_level, 0.1 * level)
    unit = 0.5 / max(tangent, abs(square) ** 0.5)
    multiply(weighted, terminal.V, moves.T)
    multiply(program.curvature, moves, weighted)
    limit = 2 * tangent * (level - w.search.tube_level) - tangent**2 - square
    row = _add_row(program, unit * limit, w.search.penalty, 0.1)
    row.share = unit
    row.linear[...] = (2 * unit) * (pull @ moves.T)
    row.linear[RADIUS] = 2 * unit * tangent * terminal.stretch
    row.linear[LEVEL] = -2 * unit * tangent


@kernel
def pose(w: Workspace) -> None:
    """Set the program up about the seed, with no rows yet but the terminal ones."""
    n = w.horizon
    for i in range(n):
        _pose_stage(w, w.stages[i])
    _pose_end(w, w.stages[n])


@kernel
def _add_limit(w: Workspace, stage: Stage, m: int, j: int, side: float) -> None:
    signal = stage.seed.signals[m, j]
    room = stage.limits.upper[m, j] - signal if side > 0 else signal - stage.limits.lower[m, j]
    size = 0.3 * (min(abs(stage.convex.change[m, j]), w.cost.unit[j]) + 0.02 * w.cost.unit[j])
    row = _add_row(
        stage.program, room - stage.tube.width[m, j], w.search.penalty * w.cost.importance[j], size
    )
    row.linear[RADIUS] = stage.convex.leverage[m, j]
    row.linear[STEP] = side * signal_slope(stage.linear, m, j)
    row.share = stage.convex.share[j]
    (stage.convex.open.upper if side > 0 else stage.convex.open.lower)[m, j] = side * _INFINITY


@kernel
def gather_rows(w: Workspace, solved: bool) -> int:
    """Add the limits that the seed or the traced step comes near, with its tube once solved."""
    added = 0
    for i in range(w.horizon):
        stage = w.stages[i]
        for m in range(P):
            width = stage.tube.width[m] + _NEAR * w.cost.unit
            if solved:
                width += stage.program.point[RADIUS] * stage.convex.leverage[m]
            high, low = vector(SIGNALS), vector(SIGNALS)
            high[...] = stage.seed.signals[m] + maximum(stage.convex.change[m], 0.0) + width
            low[...] = stage.seed.signals[m] + minimum(stage.convex.change[m], 0.0) - width
            if at_most(high, stage.convex.open.upper[m]) and at_most(
                stage.convex.open.lower[m], low
            ):
                continue
            for j in range(N_SIGNALS):
                for side in (1.0, -1.0):
                    past = (
                        high[j] - stage.convex.open.upper[m, j]
                        if side > 0
                        else stage.convex.open.lower[m, j] - low[j]
                    )
                    if past > 0 and stage.program.count < N_ROWS:
                        _add_limit(w, stage, m, j, side)
                        added += 1
    return added
