"""A new place for a plan's stop, beyond a gap that its tube can pass through and not rest in.

A tube starts narrow and is widest at rest. The solver can only slide a stop along, so it leaves it
short of such a gap. This looks along the route for a *haven*, where the tube at rest fits, and for
a smooth way to it that the growing tube nearly fits too. The step mends that way, and the
certificate decides: see ``step.search.offers``.
"""

import math
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.space import Space, nearest_on
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import Setup

_PATIENCE = 0.2  # horizons between searches
# Each search takes the next of these: the horizons for which the seed is followed first, and the
# share of the time left that the way takes. A quick one is through before its tube has grown.
_TIMINGS = ((0.15, 1.0), (0.6, 1.0), (0.15, 0.8))
_ASIDE = np.array([0.0, 0.3, -0.3, 0.6, -0.6, 1.0, -1.0, 1.5, -1.5])  # in the tube's widths at rest
_SPARE = 1.04  # times the tube's widths, which change with the plan
_MENDED = 0.2  # of the tube's width, or of a limit's room: a way may be so far from fitting
_EVERY = 4  # stages, at which a way is looked at
# The coefficients of t^3 to t^5 for what the lower powers leave undone at t = 1, and what that is.
_UPPER = np.linalg.inv([[1.0, 1.0, 1.0], [3.0, 4.0, 5.0], [6.0, 12.0, 20.0]])
_LOWER = np.array([[1.0, 1.0, 1.0], [0.0, 1.0, 2.0], [0.0, 0.0, 2.0]])
_BUMP = 64 * np.array([0.0, 0.0, 0.0, 1.0, -3.0, 3.0, -1.0])  # 1 half way, and flat at the ends
_POWERS = np.arange(len(_BUMP))


class Offer(NamedTuple):
    """The arguments of ``Engine.offer``."""

    first: int
    points: Array


class Havens:
    """For one setup, whose position is the coordinates ``at``."""

    def __init__(self, setup: Setup, at: slice) -> None:
        problem, n_q = setup.problem, setup.problem.system.n_q
        self._setup, self._at, self._rates = setup, at, slice(n_q + at.start, n_q + at.stop)
        self._searched, self._count = -math.inf, 0
        slopes = problem.model.jacobian(problem.operating_point)[: 2 * n_q, self._rates]
        for_drag, for_inertia = (part.T @ setup.response for part in np.split(slopes, 2))
        every = np.eye(len(problem.operating_point))
        # The change of s for a unit of the position, of its velocity and of its acceleration.
        self._motion = np.vstack([every[at], every[self._rates] - for_drag, for_inertia])

    def offer(self, engine: Engine, space: Space, route: Array, time: float) -> Offer | None:
        """For the next step, if the stop is held back and a haven seems to be within reach."""
        problem = self._setup.problem
        patience = _PATIENCE * problem.horizon * problem.grid.macro_dt
        if not engine.seeded or self._searched <= time < self._searched + patience:
            return None
        path = engine.seed_nodes()
        tracked, stop = path[problem.horizon - 1, self._at], path[-1, self._at]
        turns_back = nearest_on(route, stop) <= nearest_on(route, tracked)
        if not (engine.held_by_solid or turns_back):
            return None
        self._searched, self._count = time, self._count + 1
        join, share = _TIMINGS[self._count % len(_TIMINGS)]
        first = math.ceil(join * problem.horizon)
        if first >= engine.first_resting:
            return None
        havens, middles = self._beyond(space, route, path[first, self._at], stop)
        if self._count % 2 and len(havens) > 2:  # so that a way which fails is not tried for ever
            some = np.random.default_rng(self._count).permutation(len(havens))[: len(havens) // 3]
            havens, middles = havens[some], middles[some]
        if not len(havens):
            return None
        stages = len(path) - first
        steps = share * (engine.first_resting - first)
        table = _table(
            np.minimum(np.arange(stages + 1) / steps, 1.0), steps * problem.grid.macro_dt
        )
        terms = self._polynomials(path[first - 1 : first + 2], havens, middles, steps)
        ways = self._easiest(engine, space, first, table, terms, path[first])
        return None if ways is None else Offer(first, ways)

    def _beyond(self, space: Space, route: Array, start: Array, stop: Array) -> tuple[Array, Array]:
        """The havens near a route that a stop is cut off from, and the route half way to each."""
        along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(route, axis=0), axis=1)))
        aside, half = np.linalg.norm(route - stop, axis=1), _SPARE * space.resting
        here = along[np.argmin(aside)] - 0.5 * aside.min()
        began = along[nearest_on(route, start)]
        reach = space.speed * self._setup.stop_length * self._setup.problem.grid.macro_dt
        offsets = _ASIDE * half.max()
        gains = along[:, None] - 0.5 * np.abs(offsets) - here
        point, side = np.nonzero((gains > space.radius) & (along[:, None] < began + reach))
        if len(route) < 2 or not len(point):
            return np.empty((0, 3)), np.empty((0, 3))
        across = np.cross([0.0, 0.0, 1.0], np.gradient(route, axis=0))
        across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-300)
        places = route[point] + offsets[side, None] * across[point]
        places = np.clip(places, space.lower + half, space.upper - half)
        good = np.flatnonzero(space._replace(half=half).room(places) > 0)
        if len(good):
            slide = stop + np.linspace(0.2, 0.8, 5)[:, None, None] * (places[good] - stop)
            good = good[space.at_rest.room(slide.reshape(-1, 3)).reshape(5, -1).min(axis=0) < 0]
        middles = np.searchsorted(along, (began + along[point[good]]) / 2)
        return places[good], route[np.minimum(middles, len(route) - 1)]

    def _polynomials(self, nodes: Array, havens: Array, middles: Array, steps: float) -> Array:
        """(ways, powers, 3): from the middle node to rest in each, straight and by the route."""
        dt, speeds = self._setup.problem.grid.macro_dt, nodes[:, self._rates]
        T, terms = steps * dt, np.zeros((len(havens), len(_POWERS), 3))
        terms[:, :3] = nodes[1, self._at], T * speeds[1], T * T * (speeds[2] - speeds[0]) / (4 * dt)
        left = -_LOWER @ terms[:, :3]
        left[:, 0] += havens
        terms[:, 3:6] = _UPPER @ left
        bulge, chord = middles - 0.5**_POWERS @ terms, havens - nodes[1, self._at]
        bulge -= chord * ((bulge * chord).sum(axis=1) / ((chord**2).sum(axis=1) + 1e-300))[:, None]
        return np.concatenate([terms, terms + 0.7 * _BUMP[:, None] * bulge[:, None]])

    def _easiest(
        self, engine: Engine, space: Space, first: int, table: Array, terms: Array, node: Array
    ) -> Array | None:
        """(stages, n_s): the way that is furthest inside the limits and from the solids."""
        problem, n_q = self._setup.problem, self._setup.problem.system.n_q
        limits, margins = problem.limits, _SPARE * engine.margins()[first::_EVERY]
        places, half = table[:-1:_EVERY, 0] @ terms, margins[:, None, self._at]
        grown = half.max(axis=(0, 1)) + space.radius
        near = space.scene.within(places.min(axis=(0, 1)) - grown, places.max(axis=(0, 1)) + grown)
        rooms = space.scene.distances(places[:, :, None], near, half) - space.radius
        ease = rooms.min(axis=(1, 2), initial=np.inf) / space.resting.max()
        terms, ease = terms[ease > -_MENDED], ease[ease > -_MENDED]
        if not len(terms):
            return None
        rest = engine.resting_point()
        rest[problem.movable], rest[self._at] = node[problem.movable], 0.0
        motions = (table.reshape(-1, len(_POWERS)) @ terms).reshape(len(terms), len(table), -1)
        ways = rest + motions @ self._motion
        turning = np.gradient(ways[..., :n_q], problem.grid.macro_dt, axis=1)
        turning[..., self._at] = ways[..., self._rates]
        ways[..., n_q : 2 * n_q] = turning
        rows = ~limits.on_input & np.isfinite(problem.room)
        values = ways[:, :-1:_EVERY] @ limits.rows[rows].T
        inside = np.minimum(limits.upper[rows] - values, values - limits.lower[rows])
        shares = (inside - margins[:, rows]) / problem.room[rows]
        ease = np.minimum(ease, shares.min(axis=(1, 2), initial=np.inf))
        return ways[np.argmax(ease)] if ease.max() > -_MENDED else None


def _table(t: Array, seconds: float) -> Array:
    """(times, 3, powers): takes a polynomial in t, which lasts so long, to its derivatives."""
    powers, derive = t[:, None] ** _POWERS, np.diag(_POWERS[1:] / seconds, 1)
    return np.stack([powers, powers @ derive, powers @ derive @ derive], axis=1)
