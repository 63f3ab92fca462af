"""What a vehicle is asked to follow. Each starts from rest at ``START``, and keeps its height."""

from typing import NamedTuple

import numpy as np

START = np.array([0.0, 0.0, 1.5])
RAMP = 4.0
"""Seconds from rest to full speed."""
_TIMES = np.linspace(0.0, 40.0, 2001)  # well past the end of any flight and its last plan


class Path(NamedTuple):
    """(k,) times, and (k, 3) for the others. A single point is a target."""

    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    accelerations: np.ndarray

    def at(self, time):
        """(3, 3): position, velocity and acceleration, by linear interpolation."""
        place = np.interp(time, self.times, np.arange(len(self.times)))
        before, after = int(place), int(np.ceil(place))
        return np.array([a[before] + (place - before) * (a[after] - a[before]) for a in self[1:]])


def _progress(rate):
    """Three (k, 1) columns: a quantity whose rate rises smoothly to this, and its derivatives."""
    r = np.minimum(_TIMES / RAMP, 1.0)
    value = RAMP * (r**3 - r**4 / 2) + np.maximum(_TIMES - RAMP, 0.0)
    return rate * np.array([value, 3 * r**2 - 2 * r**3, 6 * r * (1 - r) / RAMP])[..., None]


def eight(size, top_speed):
    """x = size sin s and y = size / 2 sin 2s, which is fastest where it crosses itself."""
    s, rate, change = _progress(top_speed / (size * np.sqrt(2)))
    sizes, turns = size * np.array([1.0, 0.5, 0.0]), np.array([1.0, 2.0, 0.0])
    offset, tangent = sizes * np.sin(turns * s), sizes * turns * np.cos(turns * s)
    bending = -(turns**2) * offset
    return Path(_TIMES, START + offset, tangent * rate, tangent * change + bending * rate**2)


def dash(speed):
    """Straight along x."""
    offset, velocity, acceleration = _progress(speed) * [1.0, 0.0, 0.0]
    return Path(_TIMES, START + offset, velocity, acceleration)


def target(distance):
    """A point this far along x."""
    return Path(np.zeros(1), START + np.array([[distance, 0.0, 0.0]]), *np.zeros((2, 1, 3)))
