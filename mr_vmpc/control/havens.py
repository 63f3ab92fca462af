"""A new place for a plan's stop, beyond a gap that its tube can pass through and not rest in.

A tube starts narrow and is widest at rest. The solver can only slide a stop along, so it leaves it
short of such a gap. This looks along the route for a *haven*, where the tube at rest fits, and for
a smooth way to it that the growing tube nearly fits too. The step mends that way, and the
certificate decides: see ``step.search.offers``.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.space import Space
from mr_vmpc.control.survey.surveyor import Surveyor
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import Setup

_PATIENCE = 0.2  # horizons between searches
# Each search takes the next of these: the horizons for which the seed is followed first, and the
# share of the time left that the way takes. A quick one is through before its tube has grown.
_TIMINGS = ((0.15, 1.0), (0.6, 1.0), (0.15, 0.8))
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
    """For one setup, whose position is the coordinates ``at``. The surveyor has the route."""

    def __init__(self, surveyor: Surveyor, setup: Setup, at: slice) -> None:
        problem, n_q = setup.problem, setup.problem.system.n_q
        self._setup, self._at, self._rates = setup, at, slice(n_q + at.start, n_q + at.stop)
        self._surveyor, self._searched, self._count = surveyor, -math.inf, 0
        slopes = problem.model.jacobian(problem.operating_point)[: 2 * n_q, self._rates]
        for_drag, for_inertia = (part.T @ setup.response for part in np.split(slopes, 2))
        every = np.eye(len(problem.operating_point))
        # The change of s for a unit of the position, of its velocity and of its acceleration.
        motion = np.vstack([every[at], every[self._rates] - for_drag, for_inertia])
        # The other coordinates' rates follow from how fast those three change.
        others = np.delete(np.arange(n_q), at)
        self._turning, turning = n_q + others, np.zeros_like(motion)
        motion[:, self._turning], turning[:, self._turning] = 0.0, motion[:, others]
        self._motion = np.vstack([motion, turning])
        limits = problem.limits
        self._limited = rows = np.flatnonzero(~limits.on_input & np.isfinite(problem.room))
        self._rows, self._room = limits.rows[rows].T, problem.room[rows]
        self._lower, self._upper = limits.lower[rows], limits.upper[rows]

    def offer(self, engine: Engine, look: Callable[[], Space], time: float) -> Offer | None:
        """For the next step, if the stop is held back and a haven seems to be within reach."""
        problem = self._setup.problem
        patience = _PATIENCE * problem.horizon * problem.grid.macro_dt
        if not engine.seeded or self._searched <= time < self._searched + patience:
            return None
        path = engine.seed_nodes()
        tracked, stop = path[problem.horizon - 1, self._at], path[-1, self._at]
        turns_back = self._surveyor.nearest(stop) <= self._surveyor.nearest(tracked)
        if not (turns_back or engine.held_by_solid):
            return None
        self._searched, self._count = time, self._count + 1
        join, share = _TIMINGS[self._count % len(_TIMINGS)]
        first = math.ceil(join * problem.horizon)
        if first >= engine.first_resting:
            return None
        space, start = look(), path[first, self._at]
        reach = space.speed * self._setup.stop_length * problem.grid.macro_dt
        havens, middles = self._surveyor.havens(space, _SPARE * space.resting, start, stop, reach)
        if self._count % 2 and len(havens) > 2:  # so that a way which fails is not tried for ever
            some = np.random.default_rng(self._count).permutation(len(havens))[: len(havens) // 3]
            havens, middles = havens[some], middles[some]
        if not len(havens):
            return None
        steps = share * (engine.first_resting - first)
        table = _table(len(path) - first, steps, problem.grid.macro_dt)
        terms = self._polynomials(path[first - 1 : first + 2], havens, middles, steps)
        ways = self._easiest(engine, space, first, table, terms, path[first])
        return None if ways is None else Offer(first, ways)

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
        problem, margins = self._setup.problem, _SPARE * engine.margins()[first::_EVERY]
        some, scale = table[:-1:_EVERY], float(space.resting.max())
        places = some[:, 0] @ terms
        ease = self._surveyor.room_along(space, places, margins[:, self._at], scale) / scale
        terms, ease = terms[ease > -_MENDED], ease[ease > -_MENDED]
        if not len(terms):
            return None
        rest = engine.resting_point()
        rest[problem.movable], rest[self._at] = node[problem.movable], 0.0
        rest[self._turning] = 0.0
        motions = (some.reshape(-1, len(_POWERS)) @ terms).reshape(len(terms), len(some), -1)
        values = motions @ (self._motion @ self._rows) + rest @ self._rows
        inside = np.minimum(self._upper - values, values - self._lower)
        shares = (inside - margins[:, self._limited]) / self._room
        ease = np.minimum(ease, shares.min(axis=(1, 2), initial=np.inf))
        if not ease.max() > -_MENDED:
            return None
        return rest + (table @ terms[ease.argmax()]).reshape(len(table), -1) @ self._motion


@lru_cache(maxsize=4 * len(_TIMINGS))
def _table(stages: int, steps: float, dt: float) -> Array:
    """(nodes, 6, powers), for a polynomial that lasts so many steps. It must not be written to.

    It gives the value and two derivatives at each node, and then the slope of each over the nodes.
    """
    powers = np.minimum(np.arange(stages + 1) / steps, 1.0)[:, None] ** _POWERS
    derive = np.diag(_POWERS[1:] / (steps * dt), 1)
    table = np.stack([powers, powers @ derive, powers @ derive @ derive], axis=1)
    return np.concatenate([table, np.gradient(table, dt, axis=0)], axis=1)
