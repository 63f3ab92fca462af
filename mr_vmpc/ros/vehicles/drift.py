"""Whether the velocity on `odom` adds up to the change in its position.

It does not when a publisher puts the velocity in another frame than `odom_twist_frame` says.
"""

import numpy as np

from mr_vmpc.arrays import Array

WINDOW = 0.5
"""Seconds over which the two are compared."""
LEAST_ERROR, LEAST_SHARE = 0.05, 0.25
"""They disagree if they differ by so many metres, and by this share of the larger."""


class DriftCheck:
    """Warns after two windows in a row that disagree: one alone may hold an estimator reset."""

    def __init__(self, twist_frame: str) -> None:
        self._warning = (
            "the velocity on odom disagrees with the change in position; check that its twist is "
            f"in the {twist_frame} frame, as odom_twist_frame says"
        )
        self._start: tuple[float, Array] | None = None
        self._velocity: Array = np.zeros(3)
        self._time, self._travel = 0.0, np.zeros(3)
        self._disagreed = 0

    def add(self, time: float, position: Array, velocity: Array) -> str | None:
        """Take a sample in the world frame, and return the warning if it stands."""
        step = time - self._time
        if self._start is None or abs(step) > WINDOW:
            self._start, self._travel = (time, position), np.zeros(3)
        else:
            self._travel += step * (velocity + self._velocity) / 2
        self._time, self._velocity = time, velocity
        if time - self._start[0] >= WINDOW:
            moved = position - self._start[1]
            error, *sizes = np.linalg.norm([moved - self._travel, moved, self._travel], axis=1)
            wrong = error > max(LEAST_ERROR, LEAST_SHARE * max(sizes))
            self._disagreed = self._disagreed + 1 if wrong else 0
            self._start, self._travel = (time, position), np.zeros(3)
        return self._warning if self._disagreed >= 2 else None
