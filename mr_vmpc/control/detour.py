"""A reference that is bent round the obstacles in its way, where the solver alone would stick."""

import math
from collections.abc import Callable

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.reference import Reference
from mr_vmpc.control.routes import find_route, longest
from mr_vmpc.control.space import Space
from mr_vmpc.control.survey.records import MOST_SHUNNED
from mr_vmpc.control.survey.surveyor import Surveyor

_CELLS_IN_REACH = 19  # so that the fine grid reaches 2.5 times as far as a target is chased
_PATIENCE, _STUCK_PATIENCE = 0.3, 1.0  # horizons between searches, and after one that failed
_WORTHWHILE = 3.0  # cells by which a route that falls short must bring the goal nearer
_FORESIGHT = 2.0  # horizons of a trajectory that must be clear
_STILL, _STALLED = 2.0, 2.0  # it has stalled if it moves so few cells in so many horizons
_LEAD = 0.25  # of the top speed: how much faster than the vehicle a detour sets off
_ONWARD = np.linspace(0.0, 1.0, 13)[1:, None]


class Detour:
    """Keeps a route for as long as the straight way is blocked, and paces it.

    Args:
        surveyor: has the scene, and is given each route.
        dt, steps: the length of a macro step, and how many a horizon has.
        reach: how far ahead a target is chased.
        braking: the horizons in which the vehicle comes to rest from its top speed.

    Attributes:
        widens: as ``Space.widens``, when the way was last looked at.
        looked: whether that was in the last call.
        jumped: whether the target had jumped in that call.
    """

    def __init__(
        self, surveyor: Surveyor, dt: float, steps: int, reach: float, braking: float
    ) -> None:
        self._surveyor, self.widens, self.looked, self.jumped = surveyor, False, False, False
        self._dt, self._stages, self._horizon = dt, steps + 1, dt * steps
        self._cell, self._braking = reach / _CELLS_IN_REACH, braking * self._horizon
        self._route: Array | None = None
        self._shunned: tuple[Array, ...] = ()
        self._place: Array = np.zeros(3)
        self._since = -math.inf
        self._asked = np.full(3, np.inf)
        self._searched = self._due = -math.inf

    def goals(
        self,
        look: Callable[[], Space],
        reference: Reference,
        at: slice,
        time: float,
        q: Array,
        v: Array,
    ) -> Array | None:
        """(stages, 3, 3): each stage's position, velocity and acceleration, or None if unbent.

        Most calls only pace the route, and do not ``look`` at the space.
        """
        moving, last = reference.moves_after(time), reference.positions[-1, at]
        self.jumped = jumped = not (
            moving or math.dist(last, self._asked) < longest(self._cell) / 10
        )
        if jumped:
            self._shunned = ()
        if jumped or self._route is None or math.dist(q, self._place) > _STILL * self._cell:
            self._place, self._since = q.copy(), time
        elif self.widens and not self._since <= time < self._since + _STALLED * self._horizon:
            self._shun(look(), self._route, q)
            self._since = self._due = time
        self.looked = jumped or not self._searched <= time < self._due
        if self.looked:
            self._searched, self._due, self._asked = time, time + _PATIENCE * self._horizon, last
            space = look()._replace(shunned=self._shunned)
            self._speed, self.widens = space.speed, space.widens
            if moving:
                self._rejoin(space, reference, at, time, q)
            else:
                self._head_for(space, q, np.minimum(np.maximum(last, space.lower), space.upper))
        if self._route is None:
            return None
        return self._surveyor.paced(q, v, _LEAD * self._speed, self._dt, self._stages)

    def put_off(self, time: float) -> None:
        """Have no search fall due in the step at this time."""
        self._due = max(self._due, time + self._dt / 2)

    def _shun(self, space: Space, route: Array, q: Array) -> None:
        """The stop has not got through the tightest place ahead, so another way is to be tried."""
        ahead = route[self._surveyor.nearest(q) :][: _CELLS_IN_REACH // 2]
        place = ahead[np.argmin(self._surveyor.room(space.at_rest, ahead, self._cell))]
        self._shunned = (*self._shunned, place)[-MOST_SHUNNED:]

    def _rejoin(self, space: Space, reference: Reference, at: slice, time: float, q: Array) -> None:
        """If a trajectory is blocked, head for where it is clear again, to be there on time."""
        ahead = np.linspace(0.0, 4 * _FORESIGHT * self._horizon, 161)
        points = np.clip(reference.sample(time + ahead)[:, 0, at], space.lower, space.upper)
        soon, slim = 41, space._replace(half=space.resting / 2)  # the solver skirts what it grazes
        room = self._surveyor.room
        blocked = np.flatnonzero(room(slim, points[:soon]) < 0)
        if not (len(blocked) or self._blocked(slim, q, points[0])):
            self._route = None
            return
        first = max(blocked.max(initial=0), soon // 2)
        clear = np.flatnonzero(room(space, points[first:]) > 0)
        k = min(first + clear[0] + soon // 4, len(ahead) - 1) if len(clear) else -1
        k = k if room(space, points[k, None])[0] > 0 or not len(clear) else first + clear[0]
        route = find_route(self._surveyor, space, q, points[k], self._cell, self._route)
        route = self._completed(route, points[k])
        length = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
        onward = math.dist(points[k], points[k - 1]) / ahead[1]
        self._follow(space, route, min(length / ahead[k], space.speed), onward)

    def _blocked(self, space: Space, start: Array, end: Array) -> bool:
        distance = math.dist(start, end)
        length = min(distance, longest(self._cell))
        spacing = max(min(self._cell, space.radius + min(space.half.tolist())), self._cell / 8)
        pieces = int(length / spacing) + 1
        step = (end - start) * (length / max(distance, 1e-300) / pieces)
        room = self._surveyor.room(space, start + np.arange(pieces + 1.0)[:, None] * step).tolist()
        return bool(min(room) < min(room[0], 0.0) - 1e-3 * self._cell)

    def _head_for(self, space: Space, q: Array, goal: Array) -> None:
        if not self._blocked(space.at_rest, q, goal):
            self._route = None
            return
        route = find_route(self._surveyor, space, q, goal, self._cell, self._route)
        left = math.dist(route[-1], goal)
        if left > max(self._cell, math.dist(q, goal) - _WORTHWHILE * self._cell):
            self._route, self._due = None, self._searched + _STUCK_PATIENCE * self._horizon
            return
        self._follow(space, self._completed(route, goal), space.speed, 0.0)

    def _completed(self, route: Array, goal: Array) -> Array:
        """One that falls short goes straight on, so that what is in the way gets named."""
        left = math.dist(route[-1], goal)
        if left == 0 and len(route) > 1:
            return route
        shares = _ONWARD * min(1.0, longest(self._cell) / max(left, 1e-300))
        return np.concatenate([route, route[-1] + shares * (goal - route[-1])])

    def _follow(self, space: Space, route: Array, speed: float, final: float) -> None:
        self._route = route
        self._surveyor.lay(route, self._cell, speed, final, space.speed / self._braking)
