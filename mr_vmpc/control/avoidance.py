"""The obstacles in force, and what each step is told of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mr_vmpc.arrays import Array
from mr_vmpc.control.detour import Detour
from mr_vmpc.control.havens import Havens
from mr_vmpc.control.planner import Planner
from mr_vmpc.control.reference import Reference
from mr_vmpc.control.space import Spaces
from mr_vmpc.control.survey.surveyor import Surveyor
from mr_vmpc.errors import ConfigError
from mr_vmpc.obstacles import Scene, configured, listed, place_of
from mr_vmpc.problem import Problem
from mr_vmpc.step.scales import Setup


class _Guide:
    """The detours and the havens of one setup, whose position is the coordinates ``at``."""

    def __init__(self, setup: Setup, at: slice, surveyor: Surveyor) -> None:
        problem, n_q = setup.problem, setup.problem.system.n_q
        self.setup, self._at, self._rates = setup, at, slice(n_q + at.start, n_q + at.stop)
        movable = set(range(at.start, at.stop)) <= set(problem.movable.tolist())
        self.wanted = movable and problem.settings.obstacle_detours
        if self.wanted:
            dt, braking = problem.grid.macro_dt, setup.stop_length / problem.horizon
            self._detour = Detour(surveyor, dt, problem.horizon, setup.reach, braking)
            self._spaces, self._havens = Spaces(setup, at), Havens(surveyor, setup, at)
        self._waited = False

    def lead(self, planner: Planner, reference: Reference, time: float, state: Array) -> None:
        """Bend the goals of this step, and make an offer to it."""
        detour, at, look = self._detour, self._at, partial(self._spaces.of, planner.engine)
        if planner.engine.is_mending:  # such a step is slow enough, and follows no route
            detour.put_off(time)
        goals = detour.goals(look, reference, at, time, state[at], state[self._rates])
        if detour.jumped:
            planner.engine.give_up_offer()
        if goals is None:
            return
        planner.bend(at, goals)
        # So that one step seldom pays for both searches, that for a haven waits, but only once.
        self._waited = detour.looked and not self._waited
        if detour.widens and not (self._waited or planner.engine.has_offer):
            planner.offered = self._havens.offer(planner.engine, look, time)


class Avoidance:
    """``set`` may be called from any thread, and the rest belongs to the one that steps.

    Attributes:
        scene: the config's obstacles, and then those that were last set.
    """

    def __init__(self, problem: Problem, progress: Callable[[str], None]) -> None:
        settings = problem.settings
        self._place = place_of(settings, problem.system.coordinates)
        self._at = slice(self._place, self._place + 3)
        self._fixed, self.scene = tuple(configured(settings)), Scene()
        self._guide: _Guide | None = None
        self.set(problem, ())
        # Made now, since obstacles may first come in flight, when there is no time to compile.
        self._surveyor = Surveyor(progress) if self._place >= 0 else None

    def set(self, problem: Problem, obstacles: Any) -> None:
        """As ``Controller.set_obstacles``."""
        given = self._fixed + listed(obstacles)
        if given != self.scene.obstacles:
            scene = Scene(given)
            self.check(problem, scene)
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
        self._guide = None

    def prepare(self, planner: Planner, reference: Reference, time: float, state: Array) -> None:
        """Give a planner the newest scene, and bend its goals if that is in their way."""
        scene, surveyor = self.scene, self._surveyor
        if planner.scene is not scene:
            planner.load_scene(scene)
        if not (scene and surveyor and all(abs(x) < 1e9 for x in state.tolist())):
            return
        if self._guide is None or self._guide.setup is not planner.setup:
            self._guide = _Guide(planner.setup, self._at, surveyor)
        if self._guide.wanted:
            if surveyor.scene is not scene:
                surveyor.load(scene)
            self._guide.lead(planner, reference, time, state)
