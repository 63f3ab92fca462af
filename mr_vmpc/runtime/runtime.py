"""The runtime that users and the nodes hold. Its members are public for good."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from statistics import median
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.controller import Controller, core_of
from mr_vmpc.control.core import Core
from mr_vmpc.control.plan import Plan, Status
from mr_vmpc.errors import ConfigError
from mr_vmpc.obstacles import Obstacle
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.runtime.follower import Message
from mr_vmpc.runtime.reflex import Reflex
from mr_vmpc.runtime.report import Report
from mr_vmpc.runtime.request import Outcome, Request
from mr_vmpc.runtime.screen import REFUSALS
from mr_vmpc.runtime.supervisor import Supervisor


class _Solve(NamedTuple):
    """The seconds that a solve took, whole and by phase, and from its state to its plan's start."""

    seconds: float
    phases: dict[str, float]
    latency: float


class Runtime:
    """A controller against your clock: hand it states, and ask for the command at each micro step.

    It predicts over delays, plans once in each macro step, and falls back on the failsafe. Times
    are seconds on any one clock. References may be set from any thread; all else belongs to one.
    """

    def __init__(
        self, controller: Controller | Core, *, background: bool = False, instant: bool = False
    ) -> None:
        """From here on the runtime alone steps the controller and sets its reference.

        Args:
            background: solve in a thread, so that no command waits for a solve.
            instant: a plan starts in the micro step of its solve, not ``plan_lead`` steps later.
                This is for a simulation whose time stands still during a solve.
        """
        if background and instant:
            raise ConfigError("an instant plan cannot come from the background; choose one")
        self._core = core_of(controller)
        self._settings = self._core.problem.settings
        self._supervisor = Supervisor(self._core, instant=instant)
        self._worker = ThreadPoolExecutor(1) if background else None
        self._solving: Future[tuple[Outcome, _Solve]] | None = None
        self._solves: deque[_Solve] = deque(maxlen=100)
        self._plan: Plan | None = None
        self._error: str | None = None

    def observe(
        self, x: Any, now: float, stamp: float | None = None, *, age: float | None = None
    ) -> str | None:
        """Take a state (q, v) that has arrived ``now``. Returns why it is refused, or None.

        Entries that are None or masked are estimated, so a state may lack its velocities, or come
        a few coordinates at a time. First-order states that are measured may follow (q, v). Any
        that are left out, None, masked or NaN are estimated from the commands.

        Args:
            stamp: when it was true. Unset: now.
            age: how long ago that was, if the stamps are on another clock than ``now``.
        """
        refusal = self._supervisor.observe(x, _seconds(now), stamp, age=age)
        return refusal and REFUSALS[refusal]

    def command(
        self, now: float, *, due: float | None = None, solve: bool = True
    ) -> Command | None:
        """What to apply in this micro step. None means that there is nothing new to send.

        That is so before the first plan, in a silent failsafe, and when asked twice in one step.

        Args:
            due: when this call should have come, if it is late.
            solve: first start a solve, if one is due. If false, call ``plan`` yourself.
        """
        self._collect()
        if solve and self._supervisor.solve_due(_seconds(now), due):
            self.plan(now, due=due)
        return self._supervisor.command(_seconds(now), due)

    def plan(self, now: float, *, due: float | None = None) -> Plan | None:
        """Solve, once in each macro step. Returns the plan, unless it is left to the background.

        There is none without a fresh state, while the last solve is still running, or while a
        multirotor is recovering or on the ground.
        """
        self._collect()
        request = self._supervisor.request(_seconds(now), due)
        if request is None:
            return None
        if self._worker is None:
            self._deliver(*self._solve(request, monotonic(), 0.0))
            return self._plan
        budget = self._settings.time_budget
        self._solving = self._worker.submit(self._solve, request, monotonic(), budget)
        if self._settings.lockstep:
            self._solving.result()
        return None

    def set_target(self, q: Any) -> None:
        """As ``Controller.set_target``."""
        self._supervisor.goal.set_target(q)

    def set_trajectory(
        self, times: Any, positions: Any, velocities: Any = None, accelerations: Any = None
    ) -> None:
        """As ``Controller.set_trajectory``, with times on the clock of ``now``."""
        self._supervisor.goal.set_trajectory(times, positions, velocities, accelerations)

    def follow(
        self,
        times: Any,
        positions: Any,
        velocities: Any = None,
        accelerations: Any = None,
        *,
        now: float,
        start: float | None = None,
        coordinates: Sequence[str] | None = None,
    ) -> None:
        """Take a trajectory by the rules of the ROS topics. ConfigError says why it is refused.

        It is led into from the present, may be one of a stream, and must not have ended.

        Args:
            times: seconds from ``start``, which is ``now`` unless given.
            coordinates: the names of the arrays' columns. The others hold, or rest where they must.
        """
        start = _seconds(now if start is None else start, "start")
        x, sample = None, self._supervisor.screen.fresh(_seconds(now))
        if sample is not None:
            q, v = np.split(sample.x, 2)
            x = np.concatenate([q + (now - sample.time) * v, v])
        message = Message(times, positions, velocities, accelerations, start, coordinates)
        self._supervisor.goal.follow(message, now, x)

    def set_obstacles(self, obstacles: Iterable[Obstacle]) -> None:
        """As ``Controller.set_obstacles``."""
        self._core.set_obstacles(obstacles)

    @property
    def obstacles(self) -> tuple[Obstacle, ...]:
        """Those in force: the config's, and then those that were last set."""
        return self._core.avoidance.scene.obstacles

    def land(self, now: float) -> None:
        """For a multirotor: descend at ``vertical_speed``, and idle on the ground.

        Any other reference ends the landing. ConfigError says why it is refused.
        """
        reflex, x = self._reflex("land"), self.state(_seconds(now))
        if x is None:
            raise ConfigError("there is no usable state to land from")
        if not self.engaged:
            raise ConfigError("the controller is not engaged, so its target follows the vehicle")
        reflex.land(x, now)

    def on_ground(self, now: float) -> None:
        """For a multirotor: it is known to stand on the ground now, as when it is disarmed.

        One that has not flown since it was engaged then idles at once, with no test of its own.
        """
        self._reflex("on_ground").on_ground(_seconds(now))

    @property
    def engaged(self) -> bool:
        """Set it false while the commands are not applied. On the change to true, the pose is held.

        Meanwhile the target follows the system, and the observer learns nothing.
        """
        return self._supervisor.engaged

    @engaged.setter
    def engaged(self, engaged: bool) -> None:
        self._supervisor.set_engaged(bool(engaged))

    def estimator_reset(self, now: float) -> None:
        """The states jump within 0.1 s of now. The reference is moved with them."""
        self._supervisor.estimator_reset(_seconds(now))

    def state(self, now: float) -> Array | None:
        """The newest usable (q, v). None if it is older than ``state_timeout``."""
        sample = self._supervisor.screen.fresh(now)
        return None if sample is None else sample.x.copy()

    def reference(self, time: float) -> Array:
        """The (q, v) that is asked for at a time."""
        return self._supervisor.goal.reference.sample(np.array([time]))[0, :2].ravel()

    def report(self, now: float) -> Report:
        """Counts, times and trouble, for a log or a display."""
        screen, times = self._supervisor.screen, {}
        if screen.latest:
            times["state_age"] = now - screen.latest.time
        if solves := self._solves:
            times["latency"] = median(solve.latency for solve in solves)
            times["solve"] = median(solve.seconds for solve in solves)
            times["solve_last"] = solves[-1].seconds
            times["solve_max"] = max(solve.seconds for solve in solves)
            for phase in solves[-1].phases:
                times[f"phase_{phase}"] = median(solve.phases[phase] for solve in solves)
            times["phase_python"] = median(s.seconds - sum(s.phases.values()) for s in solves)
        counts, breaches = Counter(self._supervisor.counts), self._supervisor.breaches
        return Report(self._plan, counts, times, screen.warning, self._error, breaches)

    def restart(self) -> None:
        """Forget the states and the plans, as after a pause. The reference and the counts stay."""
        self._supervisor.restart()
        self._plan = None

    def stop(self) -> Command | None:
        """Restart, and give the last command to send, so that a planned one does not stay on.

        That is the failsafe, or None if that is silence or nothing was being commanded.
        """
        parting = self._supervisor.failsafe()
        self.restart()
        return parting

    def close(self) -> None:
        """Let the background thread end."""
        if self._worker is not None:
            self._worker.shutdown(wait=False)

    def _reflex(self, name: str) -> Reflex:
        if self._supervisor.reflex is None:
            raise ConfigError(f"{name} needs a controller with `system: quadrotor`")
        return self._supervisor.reflex

    def _solve(self, request: Request, began: float, budget: float) -> tuple[Outcome, _Solve]:
        keep_going = (lambda: monotonic() < began + budget) if budget else None
        try:
            outcome = self._supervisor.solve(request, keep_going)
        except Exception as error:  # the next solve starts afresh, and the commands go on
            outcome, self._error = Outcome(request, None), repr(error)
        latency = self._supervisor.time_of(request.start) - request.sample.time
        phases = self._core.phase_times()
        return outcome, _Solve(monotonic() - began, phases, latency)

    def _collect(self) -> None:
        if self._solving is not None and self._solving.done():
            solved, self._solving = self._solving.result(), None
            self._deliver(*solved)

    def _deliver(self, outcome: Outcome, solve: _Solve) -> None:
        self._supervisor.deliver(outcome)
        self._plan = outcome.plan
        if outcome.plan and outcome.plan.status is not Status.FAILSAFE:
            self._solves.append(solve)


def _seconds(time: float, name: str = "now") -> float:
    if not np.isfinite(time):
        raise ConfigError(f"{name} is {time}; give a finite number of seconds")
    return float(time)
