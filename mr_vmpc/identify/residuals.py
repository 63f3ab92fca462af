"""What the declared bounds must cover, at each state and each plan of a stretch.

The true motion and force are the smoother's. The observer is run again on the measured states, as
the controller would run it with the fitted model.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.identify.evidence import EDGE, Stretch, interpolated
from mr_vmpc.identify.motion import Motion, exponentials
from mr_vmpc.identify.noise import error_sizes
from mr_vmpc.identify.smoother import Smoother
from mr_vmpc.problem import vector

_WINDOW, _OVERLAP = 1500, 60  # states that are smoothed together, and more on either side
_PASSES = 2
_SETTLING = 2.0  # of the observer's time constants


class Sizes(NamedTuple):
    """(k,) times, and (k, n) magnitudes. NaN is not known."""

    times: Array
    values: Array


class Smoothed(NamedTuple):
    """The first parts of a ``Pass``, for a whole stretch."""

    points: Array
    forces: Array
    unresolved: Array
    surprises: Array
    doubts: Array


def smoothed(smoother: Smoother, stretch: Stretch, delay: float) -> Smoothed:
    """A window at a time, which bounds the memory."""
    count, guess, parts = len(stretch.stamps), smoother.guess(stretch), []
    for rows in np.array_split(np.arange(count), math.ceil(count / _WINDOW)):
        start, end = max(rows[0] - _OVERLAP, 0), rows[-1] + 1 + _OVERLAP
        points = guess[start:end]
        for _ in range(_PASSES):
            found = smoother.smooth(stretch.part(start, end), points, delay)
            points = found.points
        own = slice(rows[0] - start, rows[-1] + 1 - start)
        parts.append([part[own] for part in found[: len(Smoothed._fields)]])
    return Smoothed(*map(np.vstack, zip(*parts, strict=True)))


def errors(whole: Sequence[Stretch], truths: Sequence[Smoothed], cut: float) -> Sizes:
    """Of each measured entry. Those before the cut and those after it owe each other nothing."""
    parts = [
        (s.stamps, s.states - t.points[:, : s.states.shape[1]], t.surprises, t.doubts)
        for s, t in zip(whole, truths, strict=True)
    ]
    times, *columns = (
        np.concatenate([array[EDGE:-EDGE] for array in arrays])
        for arrays in zip(*parts, strict=True)
    )
    sizes = np.empty_like(columns[0])
    for rows, k in product((times < cut, times >= cut), range(sizes.shape[1])):
        sizes[rows, k] = error_sizes(*(column[rows, k] for column in columns))
    return Sizes(times, sizes)


class Plans(NamedTuple):
    """For each: the row of its state, its start on the commands' clock, and the estimate."""

    rows: Array
    starts: Array
    estimates: Array


def plans(motion: Motion, stretch: Stretch, truth: Smoothed, delay: float) -> Plans:
    """One for each macro step, from the newest state that had arrived."""
    problem, times = motion.problem, stretch.stamps - delay
    grid, lead = problem.grid, problem.settings.plan_lead * problem.grid.micro_dt
    starts = np.arange(stretch.commands.times[0], stretch.stamps[-EDGE], grid.macro_dt)
    starts = starts[starts - lead >= stretch.arrivals[EDGE]]
    arrived = np.minimum.accumulate(stretch.arrivals[::-1])[::-1]
    rows = np.searchsorted(arrived, starts - lead + 1e-9, side="right") - 1
    if not problem.settings.observer_time or not len(rows):
        return Plans(rows, starts, np.zeros((len(rows), motion.n_q)))
    # An entry that a message lacks is as wrong as it was in the messages around it.
    wrong = interpolated(times, times, stretch.states - truth.points[:, : motion.n_x])
    points = truth.points[rows]
    points[:, : motion.n_x] += np.nan_to_num(wrong[rows])
    return Plans(rows, starts, _observed(motion, points, times[rows], starts, stretch))


def _observed(
    motion: Motion, points: Array, times: Array, starts: Array, stretch: Stretch
) -> Array:
    """The estimate at each plan. Predictions are linear in it, about the smoother's slow force."""
    problem, force = motion.problem, slice(motion.n_whole, motion.size)
    settings, seconds = problem.settings, problem.grid.macro_dt
    share = -math.expm1(-seconds / settings.observer_time)
    limit = vector(settings, "observer_limit", motion.n_q, np.inf)
    gain, to_canonical = _gain(motion)
    slope, terms = gain @ to_canonical, []
    for rows in np.array_split(np.arange(len(points)), math.ceil(len(points) / _WINDOW)):
        start = starts[rows]
        now, first = motion.moved(points[rows], times[rows], start, stretch.commands)
        after, second = motion.moved(now, start, start + seconds, stretch.commands)
        first = first[:, : motion.n_whole, force]
        carried = slope @ second[:, : motion.n_x, : motion.n_whole] @ first
        ends = [motion.canonical(x) @ gain.T for x in (now, after)]
        pushed = slope @ second[:, : motion.n_x, force]
        terms.append((*ends, slope @ first[:, : motion.n_x], carried, pushed))
    seen, expected, predicted, carried, pushed = map(np.concatenate, zip(*terms, strict=True))
    slow, estimates = points[:, force], np.empty((len(points), motion.n_q))
    before = estimates[0] = estimate = np.clip(slow[0], -limit, limit)
    for k in range(len(points) - 1):
        surprise = seen[k + 1] + predicted[k + 1] @ (estimate - slow[k + 1]) - expected[k]
        surprise -= carried[k] @ (before - slow[k]) + pushed[k] @ (estimate - slow[k])
        before, estimate = estimate, np.clip(estimate + share * surprise, -limit, limit)
        estimates[k + 1] = estimate
    return estimates


def _gain(motion: Motion) -> tuple[Array, Array]:
    """The observer's, on (q, p), and the slope of (q, p) by (q, v), both at the target."""
    problem, n_q, n_x = motion.problem, motion.n_q, motion.n_x
    slopes = problem.model.jacobian(problem.operating_point)
    to_canonical = np.vstack([np.eye(n_q, n_x), slopes[n_q:n_x, :n_x]])
    rest = np.append(problem.operating_point[: motion.n_whole], np.zeros(n_q))
    step = motion.slopes(rest[None], problem.steady_input[None]) * problem.grid.macro_dt
    effect = to_canonical @ exponentials(step)[0, :n_x, motion.n_whole :]
    weighted = effect.T * np.concatenate(
        [np.abs(np.diag(slopes[:n_q])), 1 / np.diag(slopes)[n_q:n_x]]
    )
    shares = vector(problem.settings, "observer_shares", n_q, 1.0)
    return shares[:, None] * np.linalg.pinv(weighted @ effect) @ weighted, to_canonical


class Disturbances(NamedTuple):
    """For each plan, once the observer has settled: (k,) starts, and (k, n_q) magnitudes.

    Attributes:
        kept: the most that the force strays from its estimate, for as long as it is kept.
        lasting: the same, were it kept to the end of the stretch.
        estimate, force: the estimate, and the most of the whole force while the plan is kept.
    """

    times: Array
    kept: Array
    lasting: Array
    estimate: Array
    force: Array


def disturbances(
    motion: Motion, stretch: Stretch, truth: Smoothed, delay: float, kept: float
) -> Disturbances:
    """A plan assumes its bound from when its state was true until ``kept`` seconds after its start.

    Its start was predicted with the estimate before its own, so that one counts too until then.
    """
    problem, times, forces = motion.problem, stretch.stamps - delay, truth.forces[:-EDGE]
    rows, starts, estimates = plans(motion, stretch, truth, delay)
    began, ends = (np.searchsorted(times, starts + later - 1e-9) for later in (0.0, kept))
    settled = starts > starts[:1] + _SETTLING * problem.settings.observer_time
    chosen = np.flatnonzero(settled & (starts + problem.grid.macro_dt < times[-EDGE - 1]))
    highest, lowest = (way.accumulate(forces[::-1])[::-1] for way in (np.maximum, np.minimum))
    found = np.empty((4, len(chosen), motion.n_q))
    for place, k in enumerate(chosen):
        row, estimate = rows[k], estimates[k]
        acting = forces[row : max(ends[k], row + 1)]
        early = np.abs(acting[: max(began[k] - row, 1)] - estimates[k - 1]).max(axis=0)
        found[:, place] = (
            np.maximum(early, np.abs(acting - estimate).max(axis=0)),
            np.maximum(early, np.maximum(highest[row] - estimate, estimate - lowest[row])),
            np.abs(estimate),
            np.abs(acting).max(axis=0),
        )
    return Disturbances(starts[chosen], *found)
