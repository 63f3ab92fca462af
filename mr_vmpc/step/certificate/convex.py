"""The checks that make a plan certified. They trust nothing that a solver reports.

``trace`` recomputes z from the step's inputs. ``certify`` then grows the least tube that holds the
nonlinear model, radius_{i+1} = radius_i + sum of |effect|_V |remainder|, and checks that all of it
keeps every limit and ends in the terminal set. ``judge`` checks a nonlinear rollout directly.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    at_most,
    kernel,
    maximum,
    total,
)
from mr_vmpc.step.certificate.remainders import bound_remainders
from mr_vmpc.step.certificate.terminal import depth_in_set
from mr_vmpc.step.dynamics.linearise import (
    signal_change,
)
from mr_vmpc.step.records import Stage, Workspace
from mr_vmpc.step.sizes import COST_SPLIT, CURVED, DISTURBANCE_SPLIT, TOLERANCE, P, U, X


@kernel
def remainder_factor(w: Workspace) -> float:
    """The factor on the step's remainder, when a disturbance shares the curvature with it."""
    return 1 + 1 / DISTURBANCE_SPLIT if w.channels.disturbed else 1.0


@kernel
def trace(w: Workspace, unconstrained: bool) -> None:
    """z and the change of every signal, from each stage's v or else from the Riccati step."""
    n = w.horizon
    w.stages[0].convex.step[X] = 0.0
    w.search.step_slope = w.search.step_square = 0.0
    for i in range(n):
        stage = w.stages[i]
        step = stage.convex.step
        if unconstrained:
            step[U] = stage.convex.feedforward * (1 / (1 + COST_SPLIT)) + step[X] @ stage.gain
        w.stages[i + 1].convex.step[X] = step @ stage.linear.AB_t
        for m in range(P):
            stage.convex.change[m] = signal_change(stage.linear, m, step)
        w.search.step_slope += 2 * total(stage.convex.gradient * step)
        w.search.step_square += total((step @ w.cost.weight) * step)
    last = w.stages[n]
    w.search.step_slope += 2 * total(last.convex.gradient[X] * last.convex.step[X])
    w.search.step_square += total((last.convex.step[X] @ w.terminal.P) * last.convex.step[X])


@kernel
def _grow(w: Workspace, stage: Stage, scale: float, factor: float) -> tuple[float, bool]:
    """The tube's growth over one stage, and whether the bounds behind it hold."""
    peak = spread = 0.0 * w.search.step_box
    for m in range(P):
        stage.convex.margin[m] = stage.convex.radius * stage.convex.leverage[m]
        peak = maximum(
            peak, scale * abs(stage.convex.change[m, CURVED]) + stage.convex.margin[m, CURVED]
        )
        spread = maximum(spread, stage.tube.width[m, CURVED])
    remainder, allowance, valid = bound_remainders(stage.sensitivity, peak, factor)
    moved = remainder @ stage.sensitivity.coupling
    growth = 0.0 * stage.sensitivity.effect_norm[0]
    for m in range(P):
        reach = (
            scale * abs(stage.convex.change[m, CURVED]) + stage.convex.margin[m, CURVED] + allowance
        )
        growth += ((reach * reach) @ stage.sensitivity.curvature) * stage.sensitivity.effect_norm[m]
        stage.convex.margin[m] += moved + stage.tube.width[m]
    return factor * total(growth), valid and at_most(
        peak + allowance + spread, stage.sensitivity.box
    )


@kernel
def certify(w: Workspace, scale: float) -> bool:
    """Check this share of the traced step. Sets each stage's radius, and the bound on the cost."""
    n = w.horizon
    passed = w.search.tube_valid
    bound = (
        w.seed.cost
        + scale * w.search.step_slope
        + (1 + COST_SPLIT) * scale**2 * w.search.step_square
    )
    for i in range(n):
        stage = w.stages[i]
        growth, valid = _grow(w, stage, scale, remainder_factor(w))
        w.stages[i + 1].convex.radius = stage.convex.radius + growth
        bound += stage.convex.price * growth
        passed &= valid
        for m in range(P):
            centre = stage.seed.signals[m] + scale * stage.convex.change[m]
            passed &= at_most(centre + stage.convex.margin[m], stage.limits.upper[m] + TOLERANCE)
            passed &= at_most(stage.limits.lower[m] - TOLERANCE, centre - stage.convex.margin[m])
    last = w.stages[n]
    w.search.bound = bound + (1 + 1 / COST_SPLIT) * last.convex.radius**2
    w.trial.place[...] = w.seed.place + scale * w.search.place_step
    depth = depth_in_set(
        w.terminal, w.rest, last.seed.y[X] + scale * last.convex.step[X], w.trial.place
    )
    return (
        passed
        and depth + TOLERANCE >= w.terminal.stretch * last.convex.radius + w.search.tube_level
    )


@kernel
def judge(w: Workspace, verdict: Any, of_trial: bool) -> None:
    """The cost of the seed or the trial, and how far it breaks the limits, disturbance included."""
    n = w.horizon
    cost, excess, feasible = 0.0, 0.0 * w.cost.unit, w.search.tube_valid
    for i in range(n):
        stage = w.stages[i]
        path = stage.trial if of_trial else stage.seed
        error = path.y - stage.reference
        cost += total((error @ w.cost.weight) * error)
        for m in range(P):
            signals = path.signals[m]
            beyond = (
                maximum(signals - stage.limits.upper[m], stage.limits.lower[m] - signals)
                + stage.tube.width[m]
            )
            feasible &= at_most(beyond, TOLERANCE)
            excess += maximum(beyond, 0.0)
    last = w.stages[n]
    end = (last.trial if of_trial else last.seed).y[X]
    miss = end - last.reference[X]
    outside = w.search.tube_level - depth_in_set(w.terminal, w.rest, +end, verdict.place)
    verdict.cost = cost + total((miss @ w.terminal.P) * miss)
    verdict.violation = total(excess * w.cost.importance) + max(outside, 0.0)
    verdict.feasible = feasible and outside <= TOLERANCE
