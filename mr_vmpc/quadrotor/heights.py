"""A vehicle's recent vertical motion and the noise on it: the evidence that it is on the ground."""

import math
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array

MEMORY = 3.0
"""Seconds."""
_NOISE_SPAN = 1.0  # s
_FEWEST = 4  # states from which anything is concluded


class Noise(NamedTuple):
    """Standard deviations of the height and of the climb rate."""

    height: float
    climb: float

    @property
    def doubt(self) -> float:
        """Metres by which a mean height must change to show motion.

        An estimate wanders further than it jitters. Only one with no noise at all does neither.
        """
        return max(min(1e-3 + 50 * self.height, 0.025), 1.75 * self.height)

    @property
    def margin(self) -> float:
        """Metres by which two single heights must differ to be taken as different."""
        return 0.02 + 4 * self.height


class Heights:
    """Each state is added once, in order."""

    def __init__(self) -> None:
        self._rows: deque[tuple[float, float, float]] = deque()
        self.noise = Noise(0.0, 0.0)
        self._count = 0

    def forget(self) -> None:
        """The heights so far cannot be compared with those to come. Their noise stays."""
        self._rows.clear()

    def add(self, time: float, height: float, climb: float) -> None:
        rows = self._rows
        rows.append((time, height, climb))
        while rows[0][0] < time - MEMORY:
            rows.popleft()
        if len(rows) > 2:
            # Second differences leave out steady motion. One wild state is not let count for much.
            (_, z0, v0), (before, z1, v1) = rows[-3], rows[-2]
            self._count += 1
            share = max(1 / self._count, min((time - before) / _NOISE_SPAN, 0.05))
            bends, sizes = (height - 2 * z1 + z0, climb - 2 * v1 + v0), []
            for size, bend, most in zip(self.noise, bends, (0.3, 0.5), strict=True):
                sizes.append(math.sqrt(size**2 + share * (min(bend**2 / 6, most**2) - size**2)))
            self.noise = Noise(*sizes)

    def covers(self, seconds: float) -> bool:
        """Whether the states go back this far."""
        rows = self._rows
        return len(rows) >= _FEWEST and rows[-1][0] - rows[0][0] >= seconds - 1e-9

    def height(self, seconds: float) -> float:
        """The mean over the last seconds."""
        return float(self._last(seconds)[:, 1].mean())

    def climb(self, seconds: float) -> float:
        """Likewise."""
        return float(self._last(seconds)[:, 2].mean())

    def acceleration(self, seconds: float) -> float:
        """The slope of the climb rate over the last seconds, which must hold several states."""
        times, _, climbs = self._last(seconds).T
        times = times - times.mean()
        return float(times @ climbs / max(times @ times, 1e-12))

    def still(self, seconds: float, slack: float = 0.0) -> bool:
        """Whether it has kept its height for this long, to within the doubt and ``slack``."""
        if not self.covers(seconds) or len(rows := self._last(seconds)) < 3:
            return False
        thirds = np.array([part.mean(axis=0) for part in np.array_split(rows[:, 1:], 3)])
        heights, climbs = np.array(self.noise) * math.sqrt(3 / len(rows))
        level = np.ptp(thirds[:, 0]) <= slack + max(self.noise.doubt / 2, 3.5 * heights)
        return bool(level and np.abs(thirds[:, 1]).max() <= 0.08 + 2.5 * climbs)

    def sinking(self, seconds: float, speed: float) -> bool:
        """Whether it has been going down faster than this, by more than noise can show."""
        rows = self._last(seconds)
        wander, jitter = min(0.03 + 50 * self.noise.climb, speed), self.noise.climb
        return bool(rows[:, 2].mean() < -wander - 3 * jitter / math.sqrt(len(rows)))

    def falling(self) -> bool:
        """Whether it is gathering speed downwards, as it does not on a lift or a ship's deck."""
        climbs, enough = self._last(0.15)[:, 2], 0.3 + 5 * self.noise.climb
        return bool(climbs[-1] < min(-enough, max(climbs.max() - enough, -1.5)))

    def _last(self, seconds: float) -> Array:
        since = self._rows[-1][0] - seconds - 1e-9
        return np.array(list(takewhile(lambda row: row[0] >= since, reversed(self._rows)))[::-1])
