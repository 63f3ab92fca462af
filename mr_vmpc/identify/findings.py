"""Fit on the first part of a log, and check on the rest."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.identify import residuals
from mr_vmpc.identify.evidence import EDGE, Evidence, Stretch, ages, stretches
from mr_vmpc.identify.fitting import Estimate, fit, problem_of
from mr_vmpc.identify.knobs import knobs_for
from mr_vmpc.identify.motion import Motion
from mr_vmpc.identify.residuals import Disturbances, Sizes
from mr_vmpc.identify.smoother import Smoother
from mr_vmpc.problem import Problem
from mr_vmpc.settings import Settings

HELD_OUT = 0.3
"""The share of the usable time, at its end, that nothing is fitted to."""
USUAL_AGE = 0.999
"""The share of the ticks whose states are to be young enough. The runtime checks each by itself."""
_LEAST_PLANS = 20  # in either part
_ROUNDING = 1e-6  # of an entry's typical size: anything under this is the smoother's own


class Bound(NamedTuple):
    """One parameter's entries.

    Attributes:
        fitted: the largest in the first part, with the allowance.
        final: the same for the whole log in each entry that the held-out part passed.
        breaches, checked: how many of the held-out samples passed ``fitted``, and of how many.
        worst: the time of each entry's largest.
    """

    fitted: Array
    final: Array
    breaches: int
    checked: int
    worst: Array


class Findings(NamedTuple):
    """``changes`` has every parameter to set, and ``problem`` is the config's with the fit.

    Attributes:
        seconds: those fitted to, and those held out.
        kept: the seconds for which a plan is taken to be followed.
        lasting: the `disturbance_bound` for a plan that is never replaced.
        force: the largest on each coordinate.
        hidden: the size of a force, drawn evenly anew at each state, that the noise may hide.
        unseen: marks the entries of (q, v) that the log lacks.
    """

    problem: Problem
    changes: dict[str, Any]
    estimates: list[Estimate]
    bounds: dict[str, Bound]
    seconds: tuple[float, float]
    kept: float
    lasting: Array
    force: Array
    hidden: Array
    unseen: Any


def identify(
    evidence: Evidence,
    problem: Problem,
    asked: Sequence[str] = (),
    allowance: float = 0.1,
    kept: float | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Findings:
    """``asked`` names the model's parameters to fit. Each bound has ``allowance`` of it added.

    Unless ``kept`` is given, a plan is followed for as long as any in the log was.
    """
    knobs, whole = knobs_for(problem, asked, evidence), stretches(evidence, problem)
    before, macro_dt = problem.settings, problem.grid.macro_dt
    spans = np.array([stretch.stamps[[0, -1]] for stretch in whole]).reshape(-1, 2)
    usable = float(np.diff(spans).sum())
    cut = _cut(spans, (1 - HELD_OUT) * usable) if whole else 0.0
    early = [s.part(0, int(np.searchsorted(s.stamps, cut))) for s in whole]
    early = [stretch for stretch in early if len(stretch.stamps) > 2 * EDGE]
    if not early or HELD_OUT * usable < _LEAST_PLANS * macro_dt:
        raise _too_short(usable)
    progress(f"fitting {', '.join(knob.name for knob in knobs)}")
    found = fit(before, early, knobs)
    if not any(estimate.fitted for estimate in found.estimates):
        raise ConfigError(
            f"it has too little excitation to fit {' or '.join(knob.name for knob in knobs)}, or "
            "the config's model does not explain it; log brisker moves, and check --config"
        )
    settings = found.settings
    if not evidence.whole_loop and found.delay < before.state_delay + before.command_delay:
        settings = settings.replace(
            state_delay=before.state_delay, command_delay=before.command_delay
        )
    names = [e.knob.parameter for e in found.estimates if e.fitted]
    names += ["state_delay"] * (settings.state_delay != before.state_delay)
    changes = {name: _plain(settings[name]) for name in names}

    progress("smoothing the whole log")
    problem = problem_of(settings)
    smoother = Smoother(Motion(problem), early)
    smoother.variances = found.variances
    kept = macro_dt + evidence.tail if kept is None else max(kept, macro_dt)
    errors, forces, hidden = _residuals(smoother, whole, found.delay, cut, kept)
    if min(np.sum(forces.times < cut), np.sum(forces.times >= cut)) < _LEAST_PLANS / 2:
        raise _too_short(usable)
    bounds = {"disturbance_bound": _bound(Sizes(forces.times, forces.kept), cut, allowance)}
    unseen = np.isnan(errors.values).all(axis=0)
    if evidence.measured:
        bounds["estimate_error"] = _with_declared(_bound(errors, cut, allowance), unseen, before)
    if evidence.arrivals is not None:
        bounds["state_age"] = _age(evidence, whole, cut, allowance)
    changes |= {name: bound.final.tolist() for name, bound in bounds.items()}
    if "state_age" in changes:
        (changes["state_age"],) = changes["state_age"]
    if problem.settings.observer_time:
        changes["steady_force"] = _rounded_up(forces.estimate.max(axis=0)).tolist()
    return Findings(
        problem,
        changes,
        found.estimates,
        bounds,
        seconds=((1 - HELD_OUT) * usable, HELD_OUT * usable),
        kept=kept,
        lasting=_rounded_up((1 + allowance) * forces.lasting.max(axis=0)),
        force=_rounded_up(forces.force.max(axis=0)),
        hidden=_rounded_up(hidden),
        unseen=unseen,
    )


def _with_declared(bound: Bound, unseen: Any, settings: Settings) -> Bound:
    """The entries that the log lacks, and those for measured first-order states, stay."""
    count = len(unseen)
    declared = np.array(settings.estimate_error or np.zeros(count))
    final = np.append(np.where(unseen, declared[:count], bound.final), declared[count:])
    return bound._replace(final=final)


def _plain(value: Any) -> Any:
    """Without the digits that arithmetic on rounded numbers leaves."""
    return [*map(_plain, value)] if isinstance(value, tuple) else float(f"{value:.6g}")


def _too_short(usable: float) -> ConfigError:
    return ConfigError(
        f"only {usable:.3g} s can be used, in which states and commands come with no gap and the "
        "system moves freely under those commands; that is too little, so log a longer run"
    )


def _cut(spans: Array, seconds: float) -> float:
    """The time by which the spans add up to this."""
    done = np.cumsum(np.diff(spans)[:, 0])
    k = int(np.searchsorted(done, seconds))
    return float(spans[k, 1] - (done[k] - seconds))


def _residuals(
    smoother: Smoother, whole: Sequence[Stretch], delay: float, cut: float, kept: float
) -> tuple[Sizes, Disturbances, Array]:
    motion = smoother.motion
    truths = [residuals.smoothed(smoother, stretch, delay) for stretch in whole]
    parts = [
        residuals.disturbances(motion, stretch, truth, delay, kept)
        for stretch, truth in zip(whole, truths, strict=True)
    ]
    errors = residuals.errors(whole, truths, cut)
    forces = Disturbances(*map(np.concatenate, zip(*parts, strict=True)))
    errors.values[errors.values < _ROUNDING * smoother.unit[: motion.n_x]] = 0.0
    hidden = 3**0.5 * np.median(np.vstack([truth.unresolved for truth in truths]), axis=0)
    for values in (*forces[1:], hidden):
        values[values < _ROUNDING * smoother.unit[motion.n_whole :]] = 0.0
    return errors, forces, hidden


def _bound(sizes: Sizes, cut: float, allowance: float) -> Bound:
    values, held = np.nan_to_num(sizes.values), sizes.times >= cut
    fitted = _rounded_up((1 + allowance) * values[~held].max(axis=0, initial=0.0))
    past = values[held] > fitted
    final = np.where(past.any(axis=0), _rounded_up((1 + allowance) * values.max(axis=0)), fitted)
    worst = sizes.times[values.argmax(axis=0)]
    return Bound(fitted, final, int(past.any(axis=1).sum()), len(past), worst)


def _age(evidence: Evidence, whole: Sequence[Stretch], cut: float, allowance: float) -> Bound:
    """At each command, since a solve starts on a micro tick too."""
    sent = evidence.commands.times
    times = np.concatenate([sent[(sent > s.stamps[EDGE]) & (sent < s.stamps[-1])] for s in whole])
    found = np.round(np.clip(ages(evidence, times), 0.0, 5.0), 9)
    fitted, final = (
        _rounded_up((1 + allowance) * np.quantile(part, [USUAL_AGE], method="higher"))
        for part in (found[times < cut], found)
    )
    past = found[times >= cut] > fitted
    return Bound(
        fitted, np.maximum(fitted, final), int(past.sum()), len(past), times[[found.argmax()]]
    )


def _rounded_up(values: Array) -> Array:
    """To three significant figures."""

    def one(value: float) -> float:
        unit = 10.0 ** (math.floor(math.log10(value)) - 2)
        return float(f"{math.ceil(value / unit - 1e-9) * unit:.3g}")

    return np.array([one(value) if value > 0 else 0.0 for value in values.tolist()])
