"""Where a vehicle may go and where it may rest, as the search for a route sees it."""

from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import Setup

_CRUISE = 0.95  # of the speed that the limit and the tube leave
_CRAWL = 0.1  # of the limit, which a tube is taken to leave at least


class Space(NamedTuple):
    """Clear of the obstacles, and within the limits on the position.

    The vehicle takes up a ball of ``radius`` about any point of a box with the half-lengths
    ``half``, and can keep up ``speed``. Where it rests, that box is as large as ``resting``.
    ``shunned`` are the places that it has failed to get through.
    """

    radius: float
    half: Array
    lower: Array
    upper: Array
    speed: float
    resting: Array
    shunned: tuple[Array, ...] = ()

    @property
    def at_rest(self) -> "Space":
        """Where it may rest."""
        return self._replace(half=self.resting)

    @property
    def widens(self) -> bool:
        """Whether it can pass through much that it cannot rest in."""
        return bool(max((self.resting - self.half).tolist()) > 0.1 * self.radius)


class Spaces:
    """For one setup, whose position is the coordinates ``at``."""

    def __init__(self, setup: Setup, at: slice) -> None:
        problem = setup.problem
        limits, settings = problem.planning_limits, problem.settings
        self._at, self._last = at, problem.horizon - 1
        self._level = slice(problem.system.n_q + at.start, problem.system.n_q + at.start + 2)
        self._radius = (settings.vehicle_radius or 0.0) + settings.limit_margin
        self._limits = limits.lower[at], limits.upper[at]
        self._tops = np.minimum(limits.upper, -limits.lower)[self._level].tolist()
        self._chasing = setup.reach / (problem.horizon * problem.grid.macro_dt)

    def of(self, engine: Engine) -> Space:
        """What an engine's last tube leaves."""
        widths = engine.resting_widths()
        resting, pairs = (
            widths[self._at],
            zip(self._tops, widths[self._level].tolist(), strict=True),
        )
        half = np.minimum(engine.margins()[self._last, self._at], resting)
        speed = _CRUISE * min(max(top - width, _CRAWL * top) for top, width in pairs)
        speed = min(speed, self._chasing) if speed > 0 else self._chasing
        return Space(self._radius, half, *self._limits, speed, resting)
