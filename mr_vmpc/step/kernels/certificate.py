"""The checks that make a plan certified. They trust nothing that a solver reports.

``trace`` recomputes z from the step's inputs. ``certify`` then grows the least tube that holds the
nonlinear model, radius_{i+1} = radius_i + sum of |effect|_V |remainder|, and checks that all of it
keeps every limit and ends in the terminal set. ``judge`` checks a nonlinear rollout directly.
"""

from typing import Any

from mr_vmpc.codegen.algebra import at_most, kernel, maximum, total
from mr_vmpc.step.kernels.disturbance import bound_remainders
from mr_vmpc.step.kernels.resting import depth_in_terminal_set
from mr_vmpc.step.kernels.sizes import (
    CAUSES,
    COST_SPLIT,
    CURVED,
    DISTURBANCE_SPLIT,
    TOLERANCE,
    P,
    U,
    X,
    Y,
)


@kernel
def remainder_factor(w: Any) -> float:
    """The factor on the step's remainder, when a disturbance shares the curvature with it."""
    return 1 + 1 / DISTURBANCE_SPLIT if w.robust else 1.0


@kernel
def trace(w: Any, unconstrained: bool) -> None:
    """z and the change of every signal, from each stage's v or else from the Riccati step."""
    n = int(w.horizon)
    w.stages[0].step[X] = 0.0
    w.step_slope = w.step_square = 0.0
    for i in range(n):
        stage = w.stages[i]
        step = stage.step
        if unconstrained:
            step[U] = stage.feedforward * (1 / (1 + COST_SPLIT)) + step[X] @ stage.gain
        w.stages[i + 1].step[X] = step @ stage.AB_t
        for m in range(P):
            stage.change[m] = (step @ stage.causes[m, Y]) @ stage.local[m, CAUSES]
        w.step_slope += 2 * total(stage.gradient * step)
        w.step_square += total((step @ w.weight) * step)
    last = w.stages[n]
    w.step_slope += 2 * total(last.gradient[X] * last.step[X])
    w.step_square += total((last.step[X] @ w.terminal.P) * last.step[X])


@kernel
def _grow(w: Any, stage: Any, scale: float, factor: float) -> tuple[float, bool]:
    """The tube's growth over one stage, and whether the bounds behind it hold."""
    peak = spread = 0.0 * w.step_box
    for m in range(P):
        stage.margin[m] = stage.radius * stage.leverage[m]
        peak = maximum(peak, scale * abs(stage.change[m, CURVED]) + stage.margin[m, CURVED])
        spread = maximum(spread, stage.spread[m, CURVED])
    valid = bound_remainders(w, stage, peak, factor)
    growth = 0.0 * stage.effect_norm[0]
    for m in range(P):
        reach = scale * abs(stage.change[m, CURVED]) + stage.margin[m, CURVED] + w.allowance
        growth += ((reach * reach) @ stage.curvature) * stage.effect_norm[m]
        stage.margin[m] += w.echo + stage.spread[m]
    return factor * total(growth), valid and at_most(peak + w.allowance + spread, stage.box)


@kernel
def certify(w: Any, scale: float) -> bool:
    """Check this share of the traced step. Sets each stage's radius, and the bound on the cost."""
    n = int(w.horizon)
    passed = w.cloud_valid > 0
    bound = w.seed.cost + scale * w.step_slope + (1 + COST_SPLIT) * scale**2 * w.step_square
    for i in range(n):
        stage = w.stages[i]
        growth, valid = _grow(w, stage, scale, remainder_factor(w))
        w.stages[i + 1].radius = stage.radius + growth
        bound += stage.price * growth
        passed &= valid
        for m in range(P):
            centre = stage.seed.signals[m] + scale * stage.change[m]
            passed &= at_most(centre + stage.margin[m], stage.upper[m] + TOLERANCE)
            passed &= at_most(stage.lower[m] - TOLERANCE, centre - stage.margin[m])
    last = w.stages[n]
    w.bound = bound + (1 + 1 / COST_SPLIT) * last.radius**2
    w.trial.place[...] = w.seed.place + scale * w.place_step
    depth = depth_in_terminal_set(w, last.seed.y[X] + scale * last.step[X], w.trial.place)
    return passed and depth + TOLERANCE >= w.terminal.stretch * last.radius + w.cloud_level


@kernel
def judge(w: Any, verdict: Any, of_trial: bool) -> None:
    """The cost of the seed or the trial, and how far it breaks the limits, disturbance included."""
    n = int(w.horizon)
    cost, excess, feasible = 0.0, 0.0 * w.unit, w.cloud_valid > 0
    for i in range(n):
        stage = w.stages[i]
        path = stage.trial if of_trial else stage.seed
        error = path.y - stage.reference
        cost += total((error @ w.weight) * error)
        for m in range(P):
            signals = path.signals[m]
            beyond = maximum(signals - stage.upper[m], stage.lower[m] - signals) + stage.spread[m]
            feasible &= at_most(beyond, TOLERANCE)
            excess += maximum(beyond, 0.0)
    last = w.stages[n]
    end = (last.trial if of_trial else last.seed).y[X]
    miss = end - last.reference[X]
    outside = w.cloud_level - depth_in_terminal_set(w, +end, verdict.place)
    verdict.cost = cost + total((miss @ w.terminal.P) * miss)
    verdict.violation = total(excess * w.importance) + max(outside, 0.0)
    verdict.feasible = feasible and outside <= TOLERANCE
