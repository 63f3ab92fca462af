"""Fit the delay and the model's numbers, with the variances, to the liveliest parts of a log."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from mr_vmpc.arrays import Array
from mr_vmpc.identify.evidence import Stretch
from mr_vmpc.identify.knobs import Knob
from mr_vmpc.identify.motion import Motion
from mr_vmpc.identify.smoother import Pass, Smoother, Variances
from mr_vmpc.problem import Problem, pose, with_parameters
from mr_vmpc.settings import Settings
from mr_vmpc.systems import find_system

PRECISION = 0.1
"""A number is fitted if its standard error is under this share of it, or under its resolution."""
_WINDOW, _WINDOWS = 700, 6  # states in a window, and the windows that are fitted to
_PASSES = 25
_DELAYS = 9  # first guesses
_NUDGE = 1e-5


class Estimate(NamedTuple):
    """A knob's value and standard error. One that is not ``fitted`` keeps the config's value."""

    knob: Knob
    value: float
    error: float
    fitted: bool


class Fit(NamedTuple):
    """``settings`` are the config's with the fitted numbers, and ``delay`` is that of the log."""

    settings: Settings
    delay: float
    estimates: list[Estimate]
    variances: Variances


def problem_of(settings: Settings) -> Problem:
    """With the system and the defaults that these settings give."""
    system = find_system(settings)
    return pose(settings.with_defaults(system.defaults), system)


def fit(settings: Settings, stretches: Sequence[Stretch], knobs: Sequence[Knob]) -> Fit:
    """The first knob is the delay. Those that the log does not settle are given up, worst first."""
    windows, free = _liveliest(stretches), list(knobs)
    values, given_up = [knob.start for knob in knobs], {}
    variances = None
    while True:
        search = _Search(settings, stretches, windows, free, values, knobs[0], variances)
        errors = search.run()
        values, variances = search.values.tolist(), search.smoother.variances
        enough = [max(PRECISION * abs(v), k.resolution) for k, v in zip(free, values, strict=True)]
        doubts = errors / np.maximum(enough, 1e-300)
        if not (doubts > 1).any():
            break
        # One that is nearly settled may be so once a worse one is held.
        for k in np.flatnonzero(doubts >= min(doubts.max(), 3.0))[::-1]:
            knob = free.pop(k)
            given_up[knob] = Estimate(knob, values.pop(k), errors[k], False)
    found = {
        knob: Estimate(knob, _rounded(knob, value, error), error, True)
        for knob, value, error in zip(free, values, errors, strict=True)
    }
    for estimate in found.values():
        settings = settings.replace(**estimate.knob.changes(settings, estimate.value))
    delay = found[knobs[0]].value if knobs[0] in found else knobs[0].start
    return Fit(settings, delay, [(found | given_up)[knob] for knob in knobs], variances)


def _rounded(knob: Knob, value: float, error: float) -> float:
    """To four figures and a hundredth of its resolution, or zero if it cannot be told from that."""
    if knob.low <= 0 <= knob.high and abs(value) < 2 * error:
        return 0.0
    if knob.resolution:
        value = round(value, 1 - math.floor(math.log10(knob.resolution)))
    return min(max(float(f"{value:.4g}"), knob.low), knob.high)


def _liveliest(stretches: Sequence[Stretch]) -> list[Stretch]:
    """For each input in turn, the window in which it varies most."""
    windows, spreads = [], []
    for stretch in stretches:
        count, (times, inputs) = len(stretch.stamps), stretch.commands
        for rows in np.array_split(np.arange(count), math.ceil(count / _WINDOW)):
            windows.append(stretch.part(rows[0], rows[-1] + 1))
            first, last = np.searchsorted(times, stretch.stamps[rows[[0, -1]]])
            spreads.append(len(rows) * inputs[max(first - 1, 0) : last + 1].var(axis=0))
    left, chosen = np.array(spreads), []
    for turn in range(min(_WINDOWS, len(windows))):
        best = int(left[:, turn % left.shape[1]].argmax())
        chosen.append(windows[best])
        left[best] = -1.0
    return chosen


class _Search:
    """Gauss-Newton steps on the knobs, each with a pass of the smoother."""

    def __init__(
        self,
        settings: Settings,
        stretches: Sequence[Stretch],
        windows: Sequence[Stretch],
        knobs: Sequence[Knob],
        values: Sequence[float],
        delay: Knob,
        variances: Variances | None,
    ) -> None:
        self._settings, self._windows, self._knobs = settings, windows, list(knobs)
        self._delay, self._fresh = delay, variances is None
        self.values = np.array(values, dtype=float)
        self._motion = Motion(problem_of(self._with(self.values)))
        self.smoother = Smoother(self._motion, stretches)
        self.smoother.variances = variances or self.smoother.variances
        self._points = [self.smoother.guess(window) for window in windows]
        self._scales = np.array([knob.scale for knob in knobs])

    def _with(self, values: Array) -> Settings:
        settings = self._settings
        for knob, value in zip(self._knobs, values.tolist(), strict=True):
            settings = settings.replace(**knob.changes(settings, value))
        return settings

    def _model(self, values: Array) -> tuple[float, Array]:
        """The delay, and the model's parameters."""
        system = self._motion.problem.system
        named = self._with(values).with_defaults(system.defaults).model or {}
        delay = values[0] if self._delay in self._knobs else self._delay.start
        return delay, np.array([*with_parameters(system, named).parameters.values()])

    def run(self) -> Array:
        """Returns the standard errors."""
        delay, self._motion.values = self._model(self.values)
        for k, window in enumerate(self._windows):
            self._points[k] = self.smoother.smooth(window, self._points[k], delay).points
        if self._fresh:
            self._scan()
        for _ in range(_PASSES):
            passes = self._passes()
            gained = self.smoother.learn(passes)
            step, errors = self._step(np.concatenate([p.blocks for p in passes]))
            self.values += step
            small = np.maximum(0.3 * errors, 1e-4 * self._scales)
            if gained < 1e-3 * sum(map(len, self._points)) and (np.abs(step) <= small).all():
                break
        return errors

    def _scan(self) -> None:
        """Start from the best of a few delays, since a wrong one can be the best nearby."""
        window, points, smoother = self._windows[0], self._points[0], self.smoother
        for _ in range(4):
            found = smoother.smooth(window, points, self._delay.start)
            points = found.points
            smoother.learn([found])
        delays = [self._delay.start, *self._delay.high * np.linspace(0, 0.95, _DELAYS) ** 1.5]
        costs = [smoother.smooth(window, points, delay).blocks.sum() for delay in delays]
        self.values[0] = delays[int(np.argmin(costs))]

    def _passes(self) -> list[Pass]:
        motion, passes = self._motion, []
        highs = np.array([knob.high for knob in self._knobs])
        nudges = _NUDGE * np.where(self.values + _NUDGE * self._scales < highs, 1.0, -1.0)
        models = [self._model(self.values + d) for d in (0, *np.diag(nudges * self._scales))]
        for k, (window, points) in enumerate(zip(self._windows, self._points, strict=True)):
            ends = []
            for delay, motion.values in models:
                times = window.stamps - delay
                with np.errstate(all="ignore"):
                    ends.append(motion.flow(points[:-1], times[:-1], times[1:], window.commands))
                    stacked = np.dstack(ends)
            changes = np.nan_to_num((stacked[..., 1:] - stacked[..., :1]) / nudges)
            delay, motion.values = models[0]
            passes.append(self.smoother.smooth(window, points, delay, changes))
            self._points[k] = passes[-1].points
        return passes

    def _step(self, blocks: Array) -> tuple[Array, Array]:
        """The change of the knobs, and their standard errors.

        Each error is the greater of what the noise's model says and what the blocks' scatter does.
        """
        if not self._knobs:
            return np.zeros(0), np.zeros(0)
        start, low, high = np.array([(k.start, k.low, k.high) for k in self._knobs]).T
        values, scales, total = self.values, self._scales, blocks.sum(axis=0)
        curvature = total[1:, 1:] + np.eye(len(values))  # the first guess counts a little
        curvature += 1e-12 * np.diag(np.diag(curvature))
        slope, root = total[1:, 0] + (values - start) / scales, np.linalg.cholesky(curvature)
        # No step takes more than half of a positive value, or adds more than it has or its scale.
        down = np.maximum(low - values, -np.where(values > 0, values / 2, scales))
        up = np.minimum(high - values, np.maximum(np.abs(values), scales))
        if self._knobs[0] is self._delay:
            down[0] = -values[0]
        bounds = down / scales, np.maximum(up / scales, down / scales + 1e-12)
        step = lsq_linear(root.T, -np.linalg.solve(root, slope), bounds, method="bvls").x
        covariance = np.linalg.inv(curvature)
        shifts = (blocks[:, 1:, 0] + blocks[:, 1:, 1:] @ step) @ covariance
        scatter = ((shifts - shifts.mean(axis=0)) ** 2).sum(axis=0)
        errors = scales * np.sqrt(np.maximum(np.diag(covariance), scatter))
        return np.clip(values + scales * step, low, high) - values, errors
