"""Telemetry that comes in separate streams: joining them, and doubting their health flags."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array

MAX_SKEW = 0.03
"""The most seconds between two samples that are taken for one instant."""
# Seconds for which an estimator may complain before it is believed, and between its reports.
_PATIENCE, _REPORT_PERIOD = 0.5, 0.25


class Joined(NamedTuple):
    """The parts of an estimate in the streams' own frames, with the velocity in the world's."""

    time: float
    position: Array
    orientation: ArrayLike
    velocity: Array
    rates: ArrayLike


class Joiner:
    """Makes at most one estimate of each attitude, as soon as there is a position close in time.

    The attitude, which bears delay least, dates the estimate. The position is carried to it.
    """

    def __init__(self) -> None:
        self._attitude: tuple[float, ArrayLike, ArrayLike] | None = None
        self._position: tuple[float, Array, Array] | None = None

    def add_attitude(self, time: float, orientation: ArrayLike, rates: ArrayLike) -> Joined | None:
        self._attitude = time, orientation, rates
        return self._join()

    def add_position(self, time: float, position: ArrayLike, velocity: ArrayLike) -> Joined | None:
        self._position = time, np.asarray(position, dtype=float), np.asarray(velocity, dtype=float)
        return self._join()

    def _join(self) -> Joined | None:
        if self._attitude is None or self._position is None:
            return None
        (time, orientation, rates), (located, position, velocity) = self._attitude, self._position
        if abs(time - located) > MAX_SKEW + 1e-6:
            return None
        self._attitude = None
        with np.errstate(all="ignore"):
            position = position + (time - located) * velocity
        return Joined(time, position, orientation, velocity, rates)


class Debounce:
    """Believes a complaint once it has outweighed the good reports by half a second.

    A failure is over when the good reports have made up for it. The first report is believed.
    """

    def __init__(self) -> None:
        self._time: float | None = None
        self._doubt = 0.0
        self._good = True

    def report(self, now: float, good: bool) -> bool:
        """Returns whether to carry on."""
        # However long the silence before it, one report is not enough.
        weight = _PATIENCE if self._time is None else min(abs(now - self._time), _REPORT_PERIOD)
        self._time = now
        self._doubt = min(max(self._doubt + (-weight if good else weight), 0.0), _PATIENCE)
        if self._doubt in (0.0, _PATIENCE):
            self._good = not self._doubt
        return self._good
