"""More rows for a nonlinear limit that curves upwards, as a round one does.

Its tangent at the seed then promises too much room, and at the centre of a disc it says nothing. So
h itself is evaluated at each point of the solver. Where it is past its room, the tangent at which
the way there leaves that room becomes a row: a *cut*, as in Kelley's method.
"""

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, matrix, maximum, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.nonlinear import pair_of
from mr_vmpc.step.qp.interior import add_row
from mr_vmpc.step.qp.slopes import signal_slopes
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.search import Cost
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import (
    BEFORE,
    COLUMNS,
    HAS_BEFORE,
    HELD_Y,
    INPUT,
    LAYOUT,
    LIMITS,
    N_ROWS,
    NODE_VELOCITY,
    NONLINEAR,
    PAIR,
    RATE,
    S_INPUT,
    SIGNALS,
    STATE,
    P,
    S,
    X,
    Y,
)

_MOST_CUTS, _AT_END = LAYOUT.n_cuts, LAYOUT.n_nonlinear - LAYOUT.n_at_start
_TOLERATED = 0.5  # of the back-off: a point may use this much of it before it is cut off
_NEWTON_STEPS = 4


@kernel
def begin_cuts(stage: Stage) -> None:
    """Note the room of the nonlinear limits, before any of it is given to a row."""
    program = stage.program
    program.n_cuts = 0
    for m in range(P):
        program.cut_room[m] = program.room.upper[m, NONLINEAR]


@kernel
def within_limits(model: Model, stage: Stage) -> bool:
    """Raise each ``change`` of a limit to its true one. Returns whether no cut is needed."""
    program, pair, value, fits = stage.program, matrix(PAIR, S), vector(LIMITS), True
    moved = vector(SIGNALS)
    for m in range(P):
        change = program.change[m, NONLINEAR]
        moved[...] = stage.seed.signals[m] + program.change[m]
        pair_of(moved, pair)
        invoke(model.limit, (pair, model.data, value))
        rise = value - stage.seed.signals[m, NONLINEAR]
        program.bend[m], change[...] = rise - change, maximum(change, rise)
        fits &= at_most(rise, program.cut_room[m] + _TOLERATED * stage.back_off[NONLINEAR])
    return fits


@kernel
def _tangent(model: Model, stage: Stage, m: int, k: int, weights: Floats) -> float:
    """Write the slopes of the cut by the signals. Returns how far it lies below h at the seed."""
    program, seed, j = stage.program, stage.seed.signals[m], NONLINEAR.start + k
    pair, value, slopes = matrix(PAIR, S), vector(LIMITS), matrix(S, LIMITS)
    moved, slope, share, below = vector(SIGNALS), vector(S), 1.0, -1.0
    for _ in range(_NEWTON_STEPS):
        moved[...] = seed + share * program.change[m]
        pair_of(moved, pair)
        invoke(model.limit_slopes, (pair, model.data, value, slopes))
        slope[...], weights[...] = slopes.T[k], 0.0
        weights[INPUT] = slope[S_INPUT]
        if HAS_BEFORE and k >= _AT_END:
            weights[BEFORE] = slope[X]
        else:
            weights[NODE_VELOCITY] = slope[RATE]
            slope[RATE] = 0.0
            weights[STATE] = slope[X]
        along, rise = total(weights * program.change[m]), value[k] - seed[j]
        below, excess = share * along - rise, rise - program.cut_room[m, k]
        if not 0.1 * stage.back_off[j] < excess < 0.9 * share * along:
            break
        share -= excess / along
    return below


@kernel
def gather_cuts(model: Model, cost: Cost, stage: Stage, penalty: float) -> None:
    """Cut the point off wherever the seed's tangent misses by enough to matter."""
    program, slopes, weights, done = stage.program, matrix(SIGNALS, COLUMNS), vector(SIGNALS), 0
    for m in range(P):
        for k in range(LIMITS.size):
            j = NONLINEAR.start + k
            tolerated, change = _TOLERATED * stage.back_off[j], program.change[m, j]
            if not min(change - program.cut_room[m, k], program.bend[m, k]) > tolerated:
                continue
            if program.n_cuts == _MOST_CUTS or program.count == N_ROWS:
                return
            below = _tangent(model, stage, m, k, weights)
            if not below > -tolerated:  # it is not convex along the way, or has no value there
                continue
            while done <= m:
                signal_slopes(model, stage.linear, program.held, done, slopes)
                done += 1
            size = 0.3 * (min(abs(change), cost.unit[j]) + 0.02 * cost.unit[j])
            row = add_row(program, 2 * j, penalty * cost.importance[j], size)
            row.limit, program.n_cuts = program.cut_room[m, k] + below, program.n_cuts + 1
            if program.held:
                row.slope[HELD_Y] = weights @ slopes[SIGNALS, HELD_Y]
            else:
                row.slope[...] = weights @ slopes[SIGNALS, Y]
