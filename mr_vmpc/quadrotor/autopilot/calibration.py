"""Fit the hover throttle to a flight, and the thrust curve too if the flight shows it.

In the air, an accelerometer's reading along the thrust axis is thrust over mass, at any tilt:

    a = c1 s + c2 s^2,    c1, c2 >= 0,

where s is the throttle after the motors' first-order lag. Then f = c2 / (c1 + c2), and the hover
throttle is where a = g. Both signals are averaged over short blocks, which removes vibration and
leaves errors that are nearly independent.

Steady flight shows one point of that curve, which is the hover throttle itself. On the ground the
reading is g at any throttle, so there the danger is to take the ground for a hover.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.stats import median_abs_deviation

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.airframe import GRAVITY

Mask = NDArray[np.bool_]

_STEP = 0.005
_BLOCK = 40
_BLOCK_SECONDS = _STEP * _BLOCK
_MAX_SECONDS = 7200
_MIN_SECONDS = 5.0
_MIN_GAP = 0.25
_SLOWEST_SAMPLES = 1.1
_SLOWEST_FOR_A_CURVE = 0.125
_LAGS = np.arange(0.0, 0.2001, 0.005)
_USUAL_LAG = 0.05
_IDLE_THROTTLE = 0.05
_MIN_SPAN = 0.2
_MIN_EXPLAINED = 0.8
_MAX_CURVE_ERROR = 0.1

_WINDOW = 5  # blocks: a second
_STEADY = 0.1  # of g
_GROUND = 0.7  # of the highest steady throttle
_MAX_SPREAD = 0.2  # between the quartiles, of the median; half as much if it may be the ground
_LEAST_CHANGE = 0.01  # of the hover throttle, below which its response cannot be judged
_MIN_RESPONSE = 0.3  # d log a / d log s, which is 1 to 2 in the air and 0 on the ground


class Signal(NamedTuple):
    """Samples at their own times, in seconds."""

    time: Array
    values: Array


@dataclass(frozen=True)
class Flight:
    """``landed`` holds from each of its samples to the next. It is None if the log does not say."""

    throttle: Signal
    acceleration: Signal
    landed: Signal | None


class Curve(NamedTuple):
    """``thrust_curve`` with its standard error, and the lag of thrust behind throttle."""

    factor: float
    error: float
    lag: float


@dataclass(frozen=True)
class Calibration:
    """The fit, and the data that it rests on.

    Attributes:
        curve: None if the flight does not show it, and then ``no_curve`` says why.
        airborne: False if nothing in the log tells this flight from a run on the ground.
    """

    hover_throttle: float
    seconds: float
    throttle_range: tuple[float, float]
    curve: Curve | None = None
    no_curve: str = ""
    airborne: bool = True


class _NoCurve(Exception):
    """The text says why."""


def calibrate(flight: Flight) -> Calibration:
    """Raises ConfigError if the flight cannot determine even the hover throttle."""
    throttle, measured, flown, interval = _resample(flight)
    if flown.sum() * _BLOCK_SECONDS < _MIN_SECONDS:
        raise ConfigError(
            f"there are under {_MIN_SECONDS:g} s of flight, without what is marked as landed or is "
            f"under {_IDLE_THROTTLE:.0%} throttle: check the marks, or log a hover of 30 s"
        )
    # Thrust has one sign, so an axis that points down is known by its readings.
    measured = measured * np.sign(np.median(measured[flown]))
    if not 0.7 < np.median(measured[flown]) / GRAVITY < 1.4:
        raise ConfigError(
            f"the acceleration is typically {np.median(measured[flown]):.3g}, not about 9.8: "
            "give the accelerometer's reading in m/s^2, with gravity left in"
        )
    try:
        if interval > _SLOWEST_FOR_A_CURVE:
            raise _NoCurve(f"the log has only {1 / interval:.2g} samples a second")
        return _fit_curve(throttle, measured, flown)
    except _NoCurve as cause:
        lagged = _lagged_powers(throttle, _USUAL_LAG)[:, 0]
        return _fit_hover(lagged, measured, flown, flight.landed is not None, str(cause))


def _resample(flight: Flight) -> tuple[Array, Array, Mask, float]:
    """Throttle on an even grid; the mean acceleration of each block of it; which blocks were flown
    and logged; and the slower signal's interval."""
    throttle, acceleration = _checked(flight.throttle), _checked(flight.acceleration)
    least, most = throttle.values.min(), throttle.values.max()
    if not -0.01 <= least <= most <= 1.01:
        raise ConfigError(f"throttle runs from {least:g} to {most:g}: scale it to 0..1")
    start = max(throttle.time[0], acceleration.time[0])
    span = min(throttle.time[-1], acceleration.time[-1]) - start
    if span <= 0:
        raise ConfigError("throttle and acceleration share no time: put them on one clock")
    grid = start + _STEP * np.arange(int(span / _BLOCK_SECONDS) * _BLOCK)
    commanded = np.interp(grid, *throttle)
    flown = (commanded > _IDLE_THROTTLE) & _logged(throttle, grid) & _logged(acceleration, grid)
    if flight.landed is not None:
        latest = np.searchsorted(flight.landed.time, grid, side="right") - 1
        flown &= flight.landed.values[np.maximum(latest, 0)] <= 0
    # Difference the integral, so that vibration in a fast log is averaged and not aliased.
    time, values = acceleration
    integral = np.append(0, np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2))
    gained = np.interp(grid + _STEP, time, integral) - np.interp(grid, time, integral)
    interval = max(_interval(throttle), _interval(acceleration))
    return commanded, _blocks(gained / _STEP), _blocks(flown) == 1, interval


def _checked(signal: Signal) -> Signal:
    """The finite samples, one for each time."""
    finite = (np.abs(signal) < 1e30).all(axis=0)
    time, values = signal.time[finite], signal.values[finite]
    if len(time) < 2:
        raise ConfigError("there are no samples: log a hover of 30 s")
    if (back := np.diff(time) < 0).any():
        raise ConfigError(f"time goes back after {time[np.argmax(back)]:g}: give one flight")
    time, first, counts = np.unique(time, return_index=True, return_counts=True)
    signal = Signal(time, np.add.reduceat(values, first) / counts)
    if not 0 < _interval(signal) <= _SLOWEST_SAMPLES:
        raise ConfigError(
            f"samples are {_interval(signal):g} apart: give time in seconds, at 1 Hz or more"
        )
    if time[-1] - time[0] > _MAX_SECONDS:
        raise ConfigError(f"the log spans over {_MAX_SECONDS} s: cut it down to one flight")
    return signal


def _interval(signal: Signal) -> float:
    return float(np.median(np.diff(signal.time))) if len(signal.time) > 1 else 0.0


def _logged(signal: Signal, grid: Array) -> Mask:
    """False in a gap between samples."""
    gaps = np.diff(signal.time)[np.searchsorted(signal.time, grid, side="right") - 1]
    return gaps <= max(_MIN_GAP, 2.5 * _interval(signal))


def _blocks(signal: Array | Mask) -> Array:
    return signal.reshape(-1, _BLOCK).mean(axis=1)


def _lagged_powers(throttle: Array, lag: float) -> Array:
    """(blocks, 2): the means of s and s^2."""
    keep = math.exp(-_STEP / lag) if lag else 0.0
    lagged = throttle[0] + lfilter([1 - keep], [1, -keep], throttle - throttle[0])
    return np.column_stack([_blocks(lagged), _blocks(lagged**2)])


def _fit_curve(throttle: Array, measured: Array, flown: Mask) -> Calibration:
    measured = measured[flown]
    powers = {lag: _lagged_powers(throttle, lag)[flown] for lag in _LAGS}
    kept = _consensus(_lagged_powers(throttle, _USUAL_LAG)[flown], measured)
    lag = min(_LAGS, key=lambda lag: nnls(powers[lag][kept], measured[kept])[1])
    kept = _consensus(powers[lag], measured)
    return _judge(powers[lag][kept], measured[kept], float(lag))


def _consensus(powers: Array, measured: Array) -> Mask:
    """The blocks that agree on one curve. On the ground the reading is g at any throttle."""
    # Start from the blocks farthest from g, which the ground cannot have produced.
    away = np.abs(measured - GRAVITY)
    kept = away >= np.quantile(away, 0.7)
    for _ in range(10):
        errors = np.abs(powers @ nnls(powers[kept], measured[kept])[0] - measured)
        kept = errors <= max(4 * np.median(errors[kept]), 0.01 * GRAVITY)
    return kept


def _judge(powers: Array, measured: Array, lag: float) -> Calibration:
    low, middle, high = np.quantile(powers[:, 0], [0.02, 0.5, 0.98])
    seconds = len(measured) * _BLOCK_SECONDS
    if high - low < _MIN_SPAN * middle or seconds < _MIN_SECONDS:
        raise _NoCurve(f"the throttle does not vary by {_MIN_SPAN:.0%} for long enough")
    (linear, square), residual = nnls(powers, measured)
    if residual**2 >= (1 - _MIN_EXPLAINED) * len(measured) * measured.var():
        raise _NoCurve("the acceleration follows the throttle too loosely")
    total = linear + square
    gradient = np.array([-square, linear]) / total**2
    variance = gradient @ np.linalg.solve(powers.T @ powers, gradient) / (len(measured) - 2)
    error = float(residual * math.sqrt(variance))
    if error > _MAX_CURVE_ERROR:
        raise _NoCurve(f"its standard error would be {error:.2f}")
    hover = 2 * GRAVITY / (linear + math.sqrt(linear**2 + 4 * square * GRAVITY))
    if not low <= hover <= high:
        raise _NoCurve("the throttle never passes through hover")
    curve = Curve(float(square / total), error, lag)
    return Calibration(float(hover), seconds, (float(low), float(high)), curve)


def _fit_hover(
    throttle: Array, measured: Array, flown: Mask, marked: bool, no_curve: str
) -> Calibration:
    """The median throttle over every second in which the reading is near g. All are by blocks."""
    s, a, whole = (
        sliding_window_view(signal, _WINDOW).mean(axis=1)
        for signal in (throttle, measured / GRAVITY, flown)
    )
    steady = (whole == 1) & (np.abs(a - 1) < _STEADY)
    # Thrust goes as a power of throttle between 1 and 2. This one is at most 4% off at the edge.
    hover = np.divide(s, np.where(steady, a, 1.0) ** 0.75)
    # A vehicle stays on the ground only below its hover throttle, and idles there at a fixed one.
    grounded = _GROUND * np.sort(hover * steady)[-_WINDOW]
    steady &= (hover > grounded) | (np.ptp(sliding_window_view(throttle, _WINDOW), axis=1) > 1e-4)
    used = np.convolve(steady, np.ones(_WINDOW)) > 0
    seconds = used.sum() * _BLOCK_SECONDS
    if seconds < _MIN_SECONDS:
        raise ConfigError(
            f"there are under {_MIN_SECONDS:g} s of steady flight: log a hover of 30 s"
        )
    low, middle, high = np.quantile(hover[steady], [0.25, 0.5, 0.75])
    responses = [_response(throttle / middle, measured / GRAVITY, part) for part in (used, flown)]
    if any(slope + doubt < _MIN_RESPONSE for slope, doubt in responses):
        raise ConfigError(
            "the acceleration does not follow the throttle: check that it is the body's z axis, "
            "and cut out the time on the ground"
        )
    slope, doubt = responses[0]
    airborne = marked or slope - doubt > _MIN_RESPONSE
    if not airborne and middle < grounded:
        raise ConfigError(
            f"the acceleration is g at throttle {middle:.2f} and at {grounded / _GROUND:.2f}: "
            "mark the time on the ground in a column `landed`, or cut it out"
        )
    if high - low > _MAX_SPREAD * middle * (1 if airborne else 0.5):
        raise ConfigError(
            f"the acceleration does not follow the throttle, being g from {low:.2f} to {high:.2f}: "
            "check that it is the body's z axis, cut out the time on the ground, and fly calmly"
        )
    least, most = np.quantile(s[steady], [0.02, 0.98]).tolist()
    return Calibration(float(middle), float(seconds), (least, most), None, no_curve, airborne)


def _response(throttle: Array, measured: Array, used: Mask) -> tuple[float, float]:
    """The slope of the acceleration against the throttle, and three of its standard errors.

    It compares changes over a second, which the slow drag of a climb hardly enters. It is the
    median over the larger half of them, so that a touchdown does not decide it.
    """
    pairs = sliding_window_view(used, _WINDOW + 1).all(axis=1)
    s, a = ((signal[_WINDOW:] - signal[:-_WINDOW])[pairs] for signal in (throttle, measured))
    if len(s) < 2 * _WINDOW or (usual := np.median(np.abs(s))) < _LEAST_CHANGE:
        return 0.0, math.inf
    large = np.abs(s) >= usual
    slopes = a[large] / s[large]
    # The pairs overlap, so only one in each window counts as independent.
    error = 1.25 * median_abs_deviation(slopes, scale="normal") * math.sqrt(_WINDOW / len(slopes))
    return float(np.median(slopes)), 3 * float(error)
