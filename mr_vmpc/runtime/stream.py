"""Whether trajectory messages make up a stream, and how its motion goes on past the newest."""

from collections import deque

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.control.reference import Reference
from mr_vmpc.model.angles import whole_turns
from mr_vmpc.runtime.splice import point_of

MISSED = 3
"""The messages that a stream may miss before it counts as stopped."""
LEAST_PATIENCE = 0.1
"""Seconds for which even the fastest stream may pause."""
SLOPES = 3
"""A rate of change is the median of so many, so that a step is not taken for one."""


class Stream:
    """The recent messages. Attributes: ``lapses``, the time by which another must come."""

    def __init__(self) -> None:
        self.lapses = self._arrival = -np.inf
        self._period, self._end = 0.0, np.empty(0)
        self._ends: deque[tuple[float, Array]] = deque(maxlen=SLOPES + 1)

    def continues(
        self,
        path: Reference,
        now: float,
        timeout: float,
        *,
        given: Indices,
        periodic: list[int],
        has_velocities: bool,
    ) -> bool:
        """Take a message. True if it came soon after the last, and its end is on the move."""
        gap, last, end = now - self._arrival, self._end, path.positions[-1]
        self._arrival, self._end = now, end
        soon = 0 <= gap <= timeout
        self._period = max(gap, 0.9 * self._period) if soon else 0.0
        self.lapses = now + min(max((MISSED + 0.5) * self._period, LEAST_PATIENCE), timeout)
        if not soon:
            self._ends.clear()
            return False
        moved = end - last
        moved[periodic] -= whole_turns(moved[periodic])
        if has_velocities:
            pushed = path.accelerations is not None and path.accelerations[-1].any()
            going = moved[given].any() and (path.velocities[-1].any() or pushed)
        else:
            going = len(path.times) > 1 and moved[given] @ (end - path.positions[-2])[given] > 0
        if not going:
            self._ends.clear()
        return bool(going)

    def motion(self, path: Reference, mass: Array, most_bend: float) -> tuple[Array, float]:
        """For ``coasting`` from the end of a message that continues. Ask once for each.

        One derivative more than the messages give is found from the ends of the last few. Failing
        a jerk, the motion keeps turning. Coordinates are compared through the mass matrix.
        """
        end = point_of(path, -1)
        self._ends.append((path.times[-1], end))
        motion = np.vstack([end, 0 * end[0]])
        has_jerk = False
        steps = np.diff([time for time, _ in self._ends])
        if len(steps) == SLOPES and np.median(steps) > 0:
            changes = np.diff([state for _, state in self._ends], axis=0)
            # Messages that come in a burst must not look like a violent change.
            steps = np.maximum(steps, max(np.median(steps), self._period) / 2)
            slopes = np.median(changes / steps[:, None, None], axis=0)
            if path.accelerations is not None:
                motion[3], has_jerk = slopes[2], True
            elif len(path.times) == 1:
                motion[2] = slopes[1]
        _, v, a, jerk = motion
        if not (energy := v @ mass @ v) > 0:
            return motion, 0.0
        across = a - v * (v @ mass @ a) / energy
        squared = -(jerk @ mass @ v) if has_jerk else across @ mass @ across
        bend = min(float(np.sqrt(max(squared, 0.0) / energy)), most_bend)
        if not has_jerk:
            motion[3] = -(bend**2) * v
        return motion, bend
