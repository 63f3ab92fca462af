"""The obstacles in force, and what each step is told of them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.havens import Havens
from mr_vmpc.control.planner import Planner
from mr_vmpc.control.reference import Reference
from mr_vmpc.control.space import Space
from mr_vmpc.errors import ConfigError
from mr_vmpc.obstacles import Scene, configured, listed, place_of
from mr_vmpc.problem import Problem
from mr_vmpc.step.scales import Setup

if TYPE_CHECKING:
    from mr_vmpc.control.detour import Detour

_CRUISE = 0.95  # of the speed that the limit and the tube leave
_CRAWL = 0.1  # of the limit, which a tube is taken to leave at least


class Avoidance:
    """``set`` may be called from any thread, and the rest belongs to the one that steps.

    Attributes:
        scene: the config's obstacles, and then those that were last set.
    """

    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        self._place = place_of(settings, problem.system.coordinates)
        self._at = slice(self._place, self._place + 3)
        self._fixed, self.scene = tuple(configured(settings)), Scene()
        self._detour: tuple[Setup, Detour, Havens] | None = None
        self.set(problem, ())

    def set(self, problem: Problem, obstacles: Any) -> None:
        """As ``Controller.set_obstacles``."""
        given = self._fixed + listed(obstacles)
        if given != self.scene.obstacles:
            scene = Scene(given)
            self.check(problem, scene)
            if scene:  # here, since SciPy's graphs are too slow to import within a step
                import mr_vmpc.control.detour  # noqa: F401
            self.scene = scene

    def check(self, problem: Problem, scene: Scene) -> None:
        """Raise ConfigError unless this problem can be kept clear of a scene."""
        if scene and self._place < 0:
            raise ConfigError(
                "this system takes no obstacles; name its position in obstacle_coordinates"
            )
        system = problem.system
        if scene and {*system.coordinates[self._place : self._place + 3]} & {*system.periodic}:
            raise ConfigError("obstacle_coordinates names a periodic coordinate; give x, y and z")
        if scene and problem.asks_for_design:
            raise ConfigError(
                "obstacles need a free stop; leave algorithm, terminal_design, terminal_box and "
                "terminal_movable at their defaults"
            )

    def forget(self) -> None:
        """Drop the route."""
        self._detour = None

    def prepare(self, planner: Planner, reference: Reference, time: float, state: Array) -> None:
        """Give a planner the newest scene, and bend its goals if that is in their way."""
        scene, setup, at = self.scene, planner.setup, self._at
        if planner.scene is not scene:
            planner.load_scene(scene)
        problem = setup.problem
        if not (scene and problem.settings.obstacle_detours and np.abs(state).max() < 1e9):
            return
        if not set(range(at.start, at.stop)) <= set(problem.movable.tolist()):
            return
        from mr_vmpc.control.detour import Detour

        n_q, limits = problem.system.n_q, problem.planning_limits
        rates = slice(n_q + at.start, n_q + at.stop)
        widths = planner.engine.resting_widths()
        resting = widths[at]
        half = np.minimum(planner.engine.margins()[problem.horizon - 1, at], resting)
        if self._detour is None or self._detour[0] is not setup:
            times = problem.grid.macro_dt * np.arange(problem.horizon + 1)
            detour = Detour(times, setup.reach, setup.stop_length / problem.horizon)
            self._detour = setup, detour, Havens(setup, at)
        top = np.minimum(limits.upper, -limits.lower)[rates][:2]
        speed = _CRUISE * np.maximum(top - widths[rates][:2], _CRAWL * top).min()
        chasing = setup.reach / (problem.horizon * problem.grid.macro_dt)
        speed = min(speed, chasing) if speed > 0 else chasing
        radius = (problem.settings.vehicle_radius or 0.0) + problem.settings.limit_margin
        space = Space(scene, radius, half, limits.lower[at], limits.upper[at], speed, resting)
        goals = self._detour[1].goals(space, reference, at, time, state[at], state[rates])
        if goals is not None:
            planner.bend(at, goals)
        if (
            (route := self._detour[1].route) is not None
            and space.widens
            and not planner.engine.has_offer
        ):
            planner.offered = self._detour[2].offer(planner.engine, space, route, time)
