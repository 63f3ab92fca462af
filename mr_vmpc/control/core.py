"""The controller as the package sees it: time, targets, the observer and live changes."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control import reference
from mr_vmpc.control.avoidance import Avoidance
from mr_vmpc.control.hidden import Hidden
from mr_vmpc.control.monitor import Monitor
from mr_vmpc.control.plan import Plan, Status
from mr_vmpc.control.planner import Planner
from mr_vmpc.control.preparation import BOUNDS, designed_or_free, warn_of_ringing, withstanding
from mr_vmpc.control.regulation import Regulation, regulation
from mr_vmpc.control.turns import Turns, nearest_turns
from mr_vmpc.errors import ConfigError
from mr_vmpc.memory import remembering
from mr_vmpc.model.system import System
from mr_vmpc.problem import Problem, pose, retarget, vector
from mr_vmpc.settings import PARAMETERS, Settings, load, resolve
from mr_vmpc.settings.checking import declaration_of
from mr_vmpc.settings.vehicle import Vehicle
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.scales import Setup, set_up
from mr_vmpc.systems import find_system
from mr_vmpc.terminal.ingredients import Terminal

_REDERIVED = (
    "observer_limit",
    "terminal_weights",
)  # not live, but their defaults may follow a change


def _quiet(_: str) -> None:
    """Report no progress."""


class _Wanted(NamedTuple):
    """The newest problem: a planner with its designed set, a setup with a free stop, or both.

    With both, the free stop serves only until a plan into the designed set is certified.
    """

    problem: Problem
    designed: Planner | None
    free: Setup | None


class Core:
    """A ``Controller``, with its problem, planner and reference in view."""

    def __init__(self, system: System | str | None = None, **parameters: Any) -> None:
        """As ``Controller``."""
        if not isinstance(system, System):
            parameters, system = {**parameters, "system": system}, None
        self._prepare(resolve(parameters), system, _quiet)

    @classmethod
    def from_yaml(cls, path: str | PathLike[str], **overrides: Any) -> "Core":
        """As ``Controller.from_yaml``."""
        system = overrides.pop("system") if isinstance(overrides.get("system"), System) else None
        return cls.from_settings(load(path, **overrides), system=system)

    @classmethod
    def from_settings(
        cls,
        settings: Settings,
        progress: Callable[[str], None] | None = None,
        system: System | None = None,
    ) -> "Core":
        controller = cls.__new__(cls)
        controller._prepare(settings, system, progress or _quiet)
        return controller

    def _prepare(
        self, settings: Settings, system: System | None, progress: Callable[[str], None]
    ) -> None:
        self.system = system = system or find_system(settings)
        problem = remembering(pose(settings.with_defaults(system.defaults), system))
        self.avoidance = Avoidance(problem, progress)
        warn_of_ringing(problem.plain)
        setup = designed_or_free(problem, progress)
        self._code = Compiled(problem, progress)
        setup = withstanding(setup, self._code, progress)
        self.planner = Planner(setup, self._code)
        free = self.planner.setup.terminal is None
        self._free = self.planner if free else None  # it keeps its seed through every change
        self._wanted = (
            _Wanted(problem, None, setup) if free else _Wanted(problem, self.planner, None)
        )
        self._served: _Wanted | None = None  # once the planner is the best that it asks for
        self._waiting: list[Planner] = []  # they have taken over the seed, but not yet the plan
        self._last: Array | None = None  # the last state, if the observer can use it
        self._monitor: Monitor | None = None  # while a bound is declared
        self._designing = threading.Lock()
        self.reference = reference.target(problem.target, system.n_q)
        self._turns = Turns(problem)
        self._periodic = self._turns.periodic
        self._shape, self._macro_dt = (system.n_x,), problem.grid.macro_dt
        self._whole_shape, self._n_u = (system.n_x + system.n_z,), system.n_u
        self._remembered = problem.remembered
        self._hidden = Hidden(self.predict) if problem.system.n_z else None
        self._observer_time = problem.settings.observer_time
        self.nudge: Array | None = None  # (n_q,), added to the reference in plans
        self._regulation = (self.problem, regulation(self.problem))
        self.reset()

    def reset(self) -> None:
        """As ``Controller.reset``."""
        self._turns.forget()
        self.restart()
        self.planner.hurried = False

    def restart(self) -> None:
        """``reset``, for a plant that is still where it was: its turn counts stay."""
        self.planner, self._served = self._candidates(self._wanted)[0], None
        self.planner.engine.forget_estimate()
        self._time = -self._macro_dt
        if self._hidden:
            self._hidden.forget()
        self.reseed()

    def reseed(self) -> None:
        """Forget the seed and the last state, but keep the estimate."""
        self.planner.forget_seed()
        self.avoidance.forget()
        self._waiting, self._last = [], None
        self.lose_track()

    def lose_track(self) -> None:
        """The last state, or an input since then, was outside what the declared bounds assume."""
        if self._monitor is not None:
            self._monitor.lose_track()

    @property
    def bounded(self) -> bool:
        """Whether plans have a tube for declared bounds, or are about to."""
        return self._monitor is not None or self._wanted.problem.has_tube

    def set_estimate(self, force: Array) -> None:
        """Replace the observer's estimate, (n_q,)."""
        self.planner.engine.forget_estimate()
        self.planner.engine.w.model.force = force

    def step(
        self,
        x: Any,
        time: float | None = None,
        *,
        applied: Any = True,
        keep_going: Callable[[], bool] | None = None,
        last_input: Array | None = None,
    ) -> Plan:
        """As ``Controller.step``. ``last_input`` overrides the last of those ``applied``."""
        state = self._read(x)
        if applied is not True and (self._hidden or self._observer_time or self._monitor):
            applied = self._commands(applied)
        if time is None:
            time, shift = self._time + self._macro_dt, 1
        elif math.isfinite(time):
            shift = round(min(max((time - self._time) / self._macro_dt, 0.0), 1e6))
        else:
            raise ConfigError(f"time is {time}; give a finite number of seconds")
        if self._hidden:
            flows = self.planner.engine.w.plant.followed
            state = self._hidden.complete(self.problem, state, applied, shift, last_input, flows)
        gain = self._observer_gain(applied, shift) if self._observer_time else 0.0
        self._time = time
        turns = self._turns.of_state(self.problem, state) if self._periodic else None
        if turns is not None:
            state = state + turns

        wanted, monitor = self._wanted, self._monitor
        breaches = monitor.check(state, shift, applied) if monitor else ()
        if wanted is self._served:
            plan = self._plan(self.planner, state, shift, gain, keep_going)
        else:
            plan = self._change_over(wanted, state, shift, gain, keep_going)
            self._monitor = monitor = Monitor.of(self.planner, monitor)
        if monitor:
            monitor.remember(state, plan)
            plan.breaches = breaches
        if self._observer_time:
            self._last = None if plan.status is Status.FAILSAFE else state.copy()
        if self._periodic and plan.status is not Status.FAILSAFE:
            self._turns.remember(state)
        if turns is not None:
            plan.micro_states[:] -= turns[: self._shape[0]]
            plan.stop[1:] -= turns[: self._shape[0]]
        if self._hidden:
            self._hidden.note(plan)
        return plan

    def _read(self, x: Any) -> Array:
        try:
            state = np.asarray(x, dtype=float)
        except (TypeError, ValueError):
            raise ConfigError(f"x must be {self._shape[0]} numbers, (q, v)") from None
        if state.shape == self._shape:
            return state
        if state.shape != (whole := self._whole_shape):
            other = f", and its (q, v, z) {whole}" * bool(self.system.n_z)
            raise ConfigError(
                f"x has shape {state.shape}; this system's (q, v) is {self._shape}{other}"
            )
        masked = state is not x and np.ma.isMA(x)
        return np.where(np.ma.getmaskarray(x), np.nan, state) if masked else state

    def _plan(self, planner: Planner, state: Array, shift: int, gain: float, more: Any) -> Plan:
        asked = self.reference
        if self.nudge is not None:
            asked = replace(asked, positions=asked.positions + self.nudge)
        if planner.reference is not asked:
            planner.aim(asked, self._time)
        if self._periodic:  # along the movable coordinates, a goal is the nearest of its kind
            goals, movable = planner.engine.goals, planner.problem.movable
            turns = nearest_turns(planner.problem, self._periodic, state, goals[0, 0])
            if any(turns.tolist()):
                goals[:, 0, movable] += turns[movable]
        if self._hidden and len(self._remembered):  # the limits on inputs come before their rates'
            last = planner.engine.clip(self._hidden.last_input)
            state = np.concatenate([state, last[self._remembered]])
        if self.avoidance.scene.obstacles or planner.scene.obstacles:
            self.avoidance.prepare(planner, asked, self._time, state)
        planner.engine.measured[:] = state
        return planner.step(shift, gain, more)

    def _change_over(
        self, wanted: _Wanted, state: Array, shift: int, gain: float, more: Any
    ) -> Plan:
        """Go over to the first candidate that is certified, unless the limits have changed."""
        if self.problem.system.parameters != wanted.problem.system.parameters:
            gain = 0.0  # what the observer expects is a momentum of the old model
        old, candidates, plans = self.planner, self._candidates(wanted), []
        for new in candidates:
            if new is not old:
                if new not in self._waiting:
                    new.continue_from(old)
                    self._waiting.append(new)
                new.engine.observe_like(old.engine)
            plans.append(self._plan(new, state, shift, gain, more))
            if plans[-1].certified or new is old:
                break
        else:
            if old.problem.has_limits_of(wanted.problem):
                safe = self._plan(old, state, shift, gain, None)
                if safe.certified or plans[-1].status is Status.FAILSAFE:
                    return safe
        if new is not old:
            self.planner, self._waiting = new, []
        self._served = wanted if new is candidates[0] else None
        return plans[-1]

    def _candidates(self, wanted: _Wanted) -> list[Planner]:
        """The planners for a problem, best first."""
        candidates = [] if wanted.designed is None else [wanted.designed]
        if wanted.free is not None and self._free is not None:
            if self._free.setup is not wanted.free:
                self._free.load(wanted.free)
            candidates.append(self._free)
        return candidates

    def _commands(self, applied: Any) -> Any:
        """``applied``, checked."""
        if isinstance(applied, (bool, np.bool_)):
            return bool(applied)
        try:
            commands = np.asarray(applied, dtype=float)
        except (TypeError, ValueError):
            commands = np.empty(0)
        if commands.ndim != 2 or commands.shape[1] != self._n_u:
            raise ConfigError(f"applied must be True, False or (k, {self._n_u}) commands")
        return commands

    def _observer_gain(self, applied: Any, shift: int) -> float:
        """The share of this step's surprise that the estimate takes up."""
        if applied is False or self._last is None:
            return 0.0
        elapsed = self._macro_dt
        if applied is not True:
            elapsed = len(applied) * self.problem.grid.micro_dt
            if not (elapsed and self.planner.engine.expect(self._whole(self._last), applied)):
                return 0.0
        elif shift != 1:
            return 0.0
        return -math.expm1(-elapsed / self._observer_time) * self._macro_dt / elapsed

    def set_target(self, q: Any) -> None:
        """As ``Controller.set_target``."""
        self._follow(reference.target(q, self.system.n_q))

    def set_trajectory(
        self, times: Any, positions: Any, velocities: Any = None, accelerations: Any = None
    ) -> None:
        """As ``Controller.set_trajectory``."""
        arrays = (times, positions, velocities, accelerations)
        self._follow(reference.trajectory(*arrays, self._periodic, self.system.n_q))

    def _follow(self, asked: reference.Reference) -> None:
        problem = self._wanted.problem
        end, fixed = asked.positions[-1], np.setdiff1d(self._periodic, problem.movable).astype(int)
        # Where the dynamics depend on an angle, its turn is chosen once, and not at each step.
        asked.positions[:, fixed] += self._turns.of_goal(problem, end)[fixed]
        moved = end != vector(problem.settings, "target", len(end), 0.0)
        if np.delete(moved, problem.movable).any():
            self._redesign({"target": end})
        self.reference = asked

    def set_obstacles(self, obstacles: Any) -> None:
        """As ``Controller.set_obstacles``."""
        self.avoidance.set(self._wanted.problem, obstacles)

    def update(self, **parameters: Any) -> None:
        """As ``Controller.update``."""
        for name in parameters:
            # Only the 3-D quadrotor follows a change of a vehicle's data.
            unread = hasattr(Vehicle, name) and self.problem.settings.system != "quadrotor"
            if (declared := declaration_of(name)) and (unread or not declared.live):
                raise ConfigError(f"{name} cannot change while running; make a new controller")
        problem = self._redesign(parameters)
        if "target" in parameters:
            self.reference = reference.target(problem.target, self.system.n_q)

    def _redesign(self, changes: dict[str, Any]) -> Problem:
        with self._designing:
            before = self._wanted
            old, only_target = before.problem, changes.keys() == {"target"}
            settings = old.settings.replace(**changes)
            if only_target:
                problem = remembering(retarget(old.plain, settings), old)
            else:
                settings = self.with_new_defaults(settings)
                problem = remembering(pose(settings, self.system, old.plain.model), old)
                self._code.routines.data(problem)  # which refuses rows of another shape
                if problem.system.parameters != old.system.parameters:
                    warn_of_ringing(problem.plain)
            self.avoidance.check(problem, self.avoidance.scene)
            setup = designed_or_free(problem, _quiet)
            if before.free is not None and all(settings[b] == old.settings[b] for b in BOUNDS):
                setup = replace(setup, tube_gains=before.free.tube_gains, coarse=before.free.coarse)
            # Every free stop is proved as it is needed, so a target alone needs no trial.
            if not only_target or before.designed is not None:
                setup = withstanding(setup, self._code, _quiet)
            designed = None if setup.terminal is None else Planner(setup, self._code)
            free = None
            if problem.settings.algorithm == "realtime":
                free = setup if designed is None else set_up(problem, None)
                self._free = self._free or Planner(free, self._code)
            self._wanted = _Wanted(problem, designed, free)
        return problem

    def with_new_defaults(self, settings: Settings) -> Settings:
        """Ask the system for its defaults again. Those that cannot change stay as they were."""
        derive = self.system.defaults
        if not callable(derive):
            return settings
        fixed = [name for name, p in PARAMETERS.items() if not p.live and name not in _REDERIVED]
        return settings.with_defaults(derive).with_defaults({n: settings[n] for n in fixed})

    @property
    def problem(self) -> Problem:
        """The problem in force, with no memory of inputs. The planner's has that."""
        return self.planner.problem.plain

    @property
    def terminal(self) -> Terminal:
        """The designed terminal set, of a problem that has one."""
        assert self.planner.setup.terminal is not None
        return self.planner.setup.terminal

    @property
    def regulation(self) -> Regulation | None:
        """The law of ``micro_feedback``, if there is to be any."""
        problem = self.problem
        if self._regulation[0] is not problem:
            self._regulation = (problem, regulation(problem))
        return self._regulation[1]

    def predict(self, x: Array, commands: Array, *, elapsed: float = 0.0) -> Array:
        """(q, v, z) after these micro steps, less that share of the first. NaN if that fails."""
        engine = self.planner.engine
        return engine.predict(self._whole(x), commands, expect=False, elapsed=elapsed)[: len(x)]

    def _whole(self, x: Array) -> Array:
        return np.append(x, np.zeros(len(self._remembered))) if len(self._remembered) else x

    def clip(self, u: Array) -> Array:
        """One input, (n_u,), brought inside the limits on inputs. NaN gives the failsafe."""
        if not np.abs(u).max() < 1e100:
            return self.problem.failsafe_input.copy()
        return self.planner.engine.clip(u)

    def phase_times(self) -> dict[str, float]:
        """The seconds that the last step spent in each phase. Timing starts with the first call."""
        self.planner.engine.start_timing()
        return self.planner.engine.phase_times()
