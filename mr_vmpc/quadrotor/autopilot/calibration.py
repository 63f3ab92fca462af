"""Fit the hover throttle and the thrust curve to a flight.

In the air, an accelerometer's reading along the thrust axis is thrust over mass, at any tilt:

    a = c1 s + c2 s^2,    c1, c2 >= 0,

where s is the throttle after the motors' first-order lag. Then f = c2 / (c1 + c2), and the hover
throttle is where a = g. Both signals are averaged over short blocks, which removes vibration and
leaves errors that are nearly independent.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.signal import lfilter

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.airframe import GRAVITY

MAX_GAP = 0.25
"""Seconds between samples beyond which a stretch of a log counts as missing."""

_STEP = 0.005
_BLOCK = 40
_MAX_SECONDS = 7200
_MIN_SECONDS = 5.0
_LAGS = np.arange(0.0, 0.2001, 0.005)
_IDLE_THROTTLE = 0.05
_MIN_SPAN = 0.2
_MIN_EXPLAINED = 0.8
_MAX_CURVE_ERROR = 0.1
_MORE = "fly 30 s of brisk climbs and descents"


@dataclass(frozen=True)
class Flight:
    """Samples at increasing times in seconds. ``landed`` is False where it is not known."""

    time: Array
    throttle: Array
    acceleration: Array
    landed: NDArray[np.bool_]


@dataclass(frozen=True)
class Calibration:
    """The fit, the standard error of its curve, and the data that it rests on."""

    hover_throttle: float
    thrust_curve: float
    curve_error: float
    lag: float
    seconds: float
    throttle_range: tuple[float, float]


def calibrate(flight: Flight) -> Calibration:
    """Raises ConfigError if the flight cannot determine the curve."""
    throttle, acceleration, usable = _resample(flight)
    if usable.sum() * _STEP * _BLOCK < _MIN_SECONDS:
        raise ConfigError(f"there are under {_MIN_SECONDS:g} s of flight: {_MORE}")
    measured = _blocks(acceleration)[usable]
    # Thrust has one sign, so an axis that points down is known by its readings.
    measured = measured * np.sign(np.median(measured))
    if not 0.7 < np.median(measured) / GRAVITY < 1.4:
        raise ConfigError(
            f"the acceleration is typically {np.median(measured):.3g}, not about 9.8: "
            "give the accelerometer's reading in m/s^2, with gravity left in"
        )
    powers = {lag: _lagged_powers(throttle, lag)[usable] for lag in _LAGS}
    kept = _consensus(powers[_LAGS[len(_LAGS) // 4]], measured)
    lag = min(_LAGS, key=lambda lag: nnls(powers[lag][kept], measured[kept])[1])
    kept = _consensus(powers[lag], measured)
    return _judge(powers[lag][kept], measured[kept], float(lag))


def _resample(flight: Flight) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Throttle and acceleration on an even grid, and which blocks of it were flown and logged."""
    finite = (np.abs([flight.time, flight.throttle, flight.acceleration]) < 1e30).all(axis=0)
    time, throttle = flight.time[finite], flight.throttle[finite]
    if len(time) < 2:
        raise ConfigError(f"there are no samples: {_MORE}")
    steps = np.diff(time)
    if (steps < 0).any():
        raise ConfigError(f"time goes back after {time[np.argmax(steps < 0)]:g}: give one flight")
    if not 0 < np.median(steps) <= MAX_GAP / 2:
        raise ConfigError(
            f"samples are {np.median(steps):g} apart: give time in seconds, at 10 Hz or more"
        )
    if time[-1] - time[0] > _MAX_SECONDS:
        raise ConfigError(f"the log spans over {_MAX_SECONDS} s: cut it down to one flight")
    if not -0.01 <= throttle.min() <= throttle.max() <= 1.01:
        raise ConfigError(
            f"throttle runs from {throttle.min():g} to {throttle.max():g}: scale it to 0..1"
        )
    count = int((time[-1] - time[0]) / (_STEP * _BLOCK)) * _BLOCK
    grid = time[0] + _STEP * np.arange(count)
    before = np.searchsorted(time, grid, side="right") - 1
    flown = ~flight.landed[finite] & (throttle > _IDLE_THROTTLE)
    usable = _blocks((flown[before] & (steps[before] <= MAX_GAP)).astype(float)) == 1
    # Difference the integral, so that vibration in a fast log is averaged and not aliased.
    acceleration = flight.acceleration[finite]
    integral = np.append(0, np.cumsum(steps * (acceleration[1:] + acceleration[:-1]) / 2))
    gained = np.interp(grid + _STEP, time, integral) - np.interp(grid, time, integral)
    return np.interp(grid, time, throttle), gained / _STEP, usable


def _blocks(signal: Array) -> Array:
    return signal.reshape(-1, _BLOCK).mean(axis=1)


def _lagged_powers(throttle: Array, lag: float) -> Array:
    """(blocks, 2): the means of s and s^2."""
    keep = math.exp(-_STEP / lag) if lag else 0.0
    lagged = throttle[0] + lfilter([1 - keep], [1, -keep], throttle - throttle[0])
    return np.column_stack([_blocks(lagged), _blocks(lagged**2)])


def _consensus(powers: Array, measured: Array) -> NDArray[np.bool_]:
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
    seconds = len(measured) * _STEP * _BLOCK
    if high - low < _MIN_SPAN * middle or seconds < _MIN_SECONDS:
        raise ConfigError(
            f"too little excitation: throttle stays within {low:.2f} to {high:.2f} over "
            f"{seconds:.0f} s, and must vary by {_MIN_SPAN:.0%} of its middle; {_MORE}"
        )
    (linear, square), residual = nnls(powers, measured)
    if residual**2 >= (1 - _MIN_EXPLAINED) * len(measured) * measured.var():
        raise ConfigError(
            "the acceleration does not follow the throttle: check that it is the body's z axis, "
            "and cut out the time on the ground"
        )
    total = linear + square
    gradient = np.array([-square, linear]) / total**2
    variance = gradient @ np.linalg.solve(powers.T @ powers, gradient) / (len(measured) - 2)
    error = float(residual * math.sqrt(variance))
    if error > _MAX_CURVE_ERROR:
        raise ConfigError(
            f"too little excitation for this noise: thrust_curve is unsure by {error:.2f}; {_MORE}"
        )
    hover = 2 * GRAVITY / (linear + math.sqrt(linear**2 + 4 * square * GRAVITY))
    if not low <= hover <= high:
        raise ConfigError(f"the throttle never passes through hover, about {hover:.2f}: {_MORE}")
    return Calibration(
        float(hover), float(square / total), error, lag, seconds, (float(low), float(high))
    )
