"""A reference that is bent round the obstacles in its way, where the solver alone would stick."""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.reference import Reference
from mr_vmpc.control.routes import find_route, longest
from mr_vmpc.control.space import Space, nearest_on

_CELLS_IN_REACH = 19  # so that the fine grid reaches 2.5 times as far as a target is chased
_PATIENCE, _STUCK_PATIENCE = 0.3, 1.0  # horizons between searches, and after one that failed
_WORTHWHILE = 3.0  # cells by which a route that falls short must bring the goal nearer
_FORESIGHT = 2.0  # horizons of a trajectory that must be clear
_STILL, _STALLED = 2.0, 2.0  # it has stalled if it moves so few cells in so many horizons
_MOST_SHUNNED = 8
_LEAD = 0.25  # of the top speed: how much faster than the vehicle a detour sets off


class Detour:
    """Keeps a route for as long as the straight way is blocked, and paces it.

    Args:
        times: those of a horizon's stages, from its start.
        reach: how far ahead a target is chased.
        braking: the horizons in which the vehicle comes to rest from its top speed.
    """

    def __init__(self, times: Array, reach: float, braking: float) -> None:
        self._times, self._horizon = times, times[-1]
        self._cell, self._braking = reach / _CELLS_IN_REACH, braking * self._horizon
        self._route: Array | None = None
        self._shunned: tuple[Array, ...] = ()
        self._place: Array = np.zeros(3)
        self._since = -math.inf
        self._asked = np.full(3, np.inf)
        self._searched = self._due = -math.inf

    def goals(
        self, space: Space, reference: Reference, at: slice, time: float, q: Array, v: Array
    ) -> Array | None:
        """(stages, 3, 3): each stage's position, velocity and acceleration, or None if unbent."""
        moving, last = reference.moves_after(time), reference.positions[-1, at]
        jumped = not (moving or math.dist(last, self._asked) < longest(self._cell) / 10)
        if jumped:
            self._shunned = ()
        if jumped or self._route is None or math.dist(q, self._place) > _STILL * self._cell:
            self._place, self._since = q.copy(), time
        elif space.widens and not self._since <= time < self._since + _STALLED * self._horizon:
            self._shun(space, self._route, q)
            self._since = self._due = time
        space = space._replace(shunned=self._shunned)
        if jumped or not self._searched <= time < self._due:
            self._searched, self._due, self._asked = time, time + _PATIENCE * self._horizon, last
            self._speed, self._acceleration = space.speed, space.speed / self._braking
            if moving:
                self._rejoin(space, reference, at, time, q)
            else:
                self._head_for(space, q, np.clip(last, space.lower, space.upper))
        return None if self._route is None else self._paced(self._route, q, v)

    @property
    def route(self) -> Array | None:
        """(n, 3) points, while the straight way is blocked."""
        return self._route

    def _shun(self, space: Space, route: Array, q: Array) -> None:
        """The stop has not got through the tightest place ahead, so another way is to be tried."""
        ahead = route[nearest_on(route, q) :][: _CELLS_IN_REACH // 2]
        place = ahead[np.argmin(space.at_rest.room(ahead))]
        self._shunned = (*self._shunned, place)[-_MOST_SHUNNED:]

    def _rejoin(self, space: Space, reference: Reference, at: slice, time: float, q: Array) -> None:
        """If a trajectory is blocked, head for where it is clear again, to be there on time."""
        ahead = np.linspace(0.0, 4 * _FORESIGHT * self._horizon, 161)
        points = np.clip(reference.sample(time + ahead)[:, 0, at], space.lower, space.upper)
        soon, slim = 41, space._replace(half=space.resting / 2)  # the solver skirts what it grazes
        blocked = np.flatnonzero(slim.room(points[:soon]) < 0)
        if not (len(blocked) or self._blocked(slim, q, points[0])):
            self._route = None
            return
        first = max(blocked.max(initial=0), soon // 2)
        clear = np.flatnonzero(space.room(points[first:]) > 0)
        k = min(first + clear[0] + soon // 4, len(ahead) - 1) if len(clear) else -1
        k = k if space.room(points[k, None])[0] > 0 or not len(clear) else first + clear[0]
        self._set_route(find_route(space, q, points[k], self._cell, self._route), points[k])
        onward = math.dist(points[k], points[k - 1]) / ahead[1]
        self._set_pace(min(self._along[-1] / ahead[k], self._speed), onward)

    def _blocked(self, space: Space, start: Array, end: Array) -> bool:
        distance = math.dist(start, end)
        length = min(distance, longest(self._cell))
        spacing = max(min(self._cell, space.radius + float(space.half.min())), self._cell / 8)
        shares = np.linspace(0.0, length / max(distance, 1e-300), int(length / spacing) + 2)
        room = space.room(start + shares[:, None] * (end - start))
        return bool(room.min() < min(room[0], 0.0) - 1e-3 * self._cell)

    def _head_for(self, space: Space, q: Array, goal: Array) -> None:
        if not self._blocked(space.at_rest, q, goal):
            self._route = None
            return
        route = find_route(space, q, goal, self._cell, self._route)
        left = math.dist(route[-1], goal)
        if left > max(self._cell, math.dist(q, goal) - _WORTHWHILE * self._cell):
            self._route, self._due = None, self._searched + _STUCK_PATIENCE * self._horizon
            return
        self._set_route(route, goal)
        self._set_pace(self._speed, 0.0)

    def _set_route(self, route: Array, goal: Array) -> None:
        """One that falls short goes straight on, so that what is in the way gets named."""
        left = math.dist(route[-1], goal)
        if left > 0 or len(route) == 1:
            shares = np.linspace(0.0, min(1.0, longest(self._cell) / max(left, 1e-300)), 13)[1:]
            route = np.vstack([route, route[-1] + shares[:, None] * (goal - route[-1])])
        steps = np.maximum(np.linalg.norm(np.diff(route, axis=0), axis=1), 1e-6 * self._cell)
        self._route, self._along = route, np.append(0.0, np.cumsum(steps))
        self._tangents = np.gradient(route, self._along, axis=0)
        self._bends = np.gradient(self._tangents, self._along, axis=0)

    def _set_pace(self, speed: float, final: float) -> None:
        """The squared speed at each point from which every later bend can still be taken."""
        bend, gain = np.linalg.norm(self._bends, axis=1), 2 * self._acceleration * self._along
        squares = np.minimum(2 * self._acceleration / np.maximum(bend, 1e-300), speed**2)
        squares[-1] = min(squares[-1], final**2)
        self._squares = np.minimum.accumulate((squares + gain)[::-1])[::-1] - gain

    def _paced(self, route: Array, q: Array, v: Array) -> Array:
        k = nearest_on(route, q)
        here = min(max(self._along[k] + (q - route[k]) @ self._tangents[k], 0.0), self._along[-1])
        later = self._along > here
        along = np.append(here, self._along[later])
        first = max(float(v @ self._tangents[k]), 0.0) + _LEAD * self._speed
        squares = first**2 + 2 * self._acceleration * (along - here)
        speeds = np.minimum(squares, np.interp(along, self._along, self._squares))
        speeds = np.sqrt(np.maximum(speeds, 0.0))
        mean = np.maximum(speeds[1:] + speeds[:-1], 1e-6 * self._speed) / 2
        times = np.append(0.0, np.cumsum(np.diff(along) / mean))
        speed = np.interp(self._times, times, speeds, right=0.0)[:, None]
        place = np.interp(np.interp(self._times, times, along), self._along, range(len(route)))
        before = np.minimum(place.astype(int), len(route) - 2)
        table = np.stack([route, self._tangents, self._bends], axis=1)
        goals = table[before] + (place - before)[:, None, None] * np.diff(table, axis=0)[before]
        goals[:, 1] *= speed
        goals[:, 2] = 0.0
        return goals  # type: ignore[no-any-return]
