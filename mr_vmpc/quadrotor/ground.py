"""When to suspect the ground under a multirotor that is flying by plans, and when to leave it.

A hover and a stand on the ground give the same states, so nothing here concludes that it has
landed. A suspicion only starts the test that does: the thrust is lowered, and no descent follows.
"""

import math
from collections import deque
from enum import Enum, auto

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.heights import Heights
from mr_vmpc.runtime.goal import Goal

PUSH = 1.0
"""m/s^2. Plans that ask for this much acceleration downwards, and get none, are being held up."""
_NEARBY = 0.3  # m: within this of where it started, or of a fence below
_FIRST_LOOK, _MEAN_TIME = 0.25, 0.15  # s
_MOST_CREEPS = 3


class Hunch(Enum):
    """The ground is right underneath, or may be between the vehicle and the fence just below."""

    TOUCHING = auto()
    NEAR = auto()


class Feeler:
    """Watches a vehicle that is flying by plans.

    One that starts still is sounded: its plans aim just low enough to show through the noise. In
    the air it follows them, and that is the end of it.

    Attributes:
        depth: the metres by which plans are to aim below the reference.
        stood: the height at which it last stood, or zero, where estimators put the ground.
    """

    def __init__(self, heights: Heights, lag: float) -> None:
        self._heights = heights
        self._patience, self._sounding_time = 0.3 + lag, min(0.9 + 4 * lag, 2.5)
        self._pushes: deque[tuple[float, float]] = deque()
        self.stood = 0.0
        self.begin(None)

    def begin(self, position: Array | None) -> None:
        """Plans take over. With a position, it is unknown whether it flies there."""
        self._origin, self._since = position, math.nan
        self._first: float | None = None
        self._tolerated, self._creeps, self.depth = 0.0, 0, 0.0
        self._pushes.clear()

    @property
    def sounding(self) -> bool:
        """Whether it has not been seen to fly yet."""
        return self._origin is not None

    def mistaken(self) -> None:
        """The last hunch was wrong: whatever holds it up here is no reason for another."""
        self._tolerated = max([self._tolerated, *(push for _, push in self._pushes)])
        self._origin, self.depth = None, 0.0
        self._pushes.clear()

    def note_push(self, now: float, push: float) -> None:
        """The downward acceleration that the plan in force expects, in m/s^2."""
        self._pushes.append((now, push))
        while self._pushes[0][0] < now - self._patience:
            self._pushes.popleft()

    def hunch(
        self, now: float, x: Array, asked: Array, floor: float, *, landing: bool
    ) -> Hunch | None:
        """From the state, the (3,) position that is asked for, and the height of the fence."""
        heights, noise = self._heights, self._heights.noise
        if self._origin is not None and (hunch := self._sound(now, x, asked, floor)):
            return hunch
        if x[2] - asked[2] < noise.margin or math.hypot(x[6], x[7]) > 1.0:
            return None
        if not self._pushes or not heights.still(self._patience, slack=0.01):
            return None
        push = sum(push for _, push in self._pushes) / len(self._pushes)
        push += heights.acceleration(self._patience)  # as far as it follows, nothing holds it up
        waited = self._pushes[-1][0] - self._pushes[0][0] > self._patience / 2
        if waited and push > PUSH + (0.0 if landing else self._tolerated):
            return Hunch.TOUCHING
        # Plans keep clear of a fence, which may have been put at the height of the ground.
        fenced = landing and asked[2] < floor and x[2] - floor < _NEARBY + 2 * noise.margin
        fenced = fenced and abs(floor - self.stood) < _NEARBY
        if fenced and waited and self._creeps < _MOST_CREEPS:
            self._creeps += 1
            return Hunch.NEAR
        return None

    def fenced_off(self) -> None:
        """There is no ground above the fence."""
        self._creeps = _MOST_CREEPS

    def new_landing(self) -> None:
        self._creeps = 0

    def _sound(self, now: float, x: Array, asked: Array, floor: float) -> Hunch | None:
        assert self._origin is not None
        heights, noise = self._heights, self._heights.noise
        if math.isnan(self._since):
            self._since = now
        start = self._origin[2] if self._first is None else self._first
        # Light on its feet, it may slide in a wind. So only its height shows that it flies.
        away = max(abs(x[2] - self._origin[2]), np.abs(asked - self._origin)[:2].max())
        known = heights.covers(0.0)
        if away > _NEARBY or asked[2] > start + (noise.margin if known else _NEARBY):
            self._origin, self.depth = None, 0.0
            return None
        if not known:
            return None
        if self._first is None:
            start = heights.height(_FIRST_LOOK)
            self._first = start if heights.covers(_FIRST_LOOK) else None
        elif heights.height(_MEAN_TIME) < start - noise.doubt or heights.sinking(0.25, 0.04):
            self._origin, self.depth = None, 0.0
            return None
        aim = start - 2.5 * noise.doubt
        self.depth = max(asked[2] - aim, 0.0)
        if aim - noise.margin < floor:  # no plan would go down there, and some would lift it off
            return Hunch.TOUCHING if abs(heights.climb(_MEAN_TIME)) < 0.2 else None
        waited = now - self._since > self._sounding_time
        return Hunch.TOUCHING if waited and heights.still(self._sounding_time / 2) else None


class Summons:
    """Whether a vehicle on the ground is asked to rise.

    Only a reference that goes up counts, so an estimate that drifts or jumps starts no take-off.
    """

    def __init__(self, goal: Goal, lookahead: float) -> None:
        self._goal, self._lookahead = goal, lookahead
        self._last: tuple[int, float] = (-1, math.inf)

    def asked(self, now: float) -> Array:
        """(3,): the position that is asked for by the time that it could have left the ground."""
        return self._goal.reference.sample(np.array([now + self._lookahead]))[0, 0, :3]

    def dismiss(self, now: float) -> None:
        """The reference as it stands is no call to rise."""
        self._last = self._goal.asked, self.asked(now)[2]

    def calls(self, now: float, above: float) -> bool:
        """Whether the reference has gone up, to over this height."""
        count, height = self._goal.asked, self.asked(now)[2]
        if height <= above:
            self._last = count, height
            return False
        changed = count != self._last[0] or self._goal.reference.moves_after(now)
        return changed and height > self._last[1] + 1e-9
