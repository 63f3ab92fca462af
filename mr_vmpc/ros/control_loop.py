"""The topics and the two timers of a configured controller, around its supervisor.

Everything here runs on the executor's thread, but for ``_solve``.
"""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from time import monotonic
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool, Empty

from mr_vmpc.control.plan import Plan, Status
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.references import References
from mr_vmpc.ros.timebase import Timebase
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import Topic, Unusable
from mr_vmpc.ros.vehicles.joints import JOINT_STATE, write_efforts
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.runtime.screen import REFUSALS
from mr_vmpc.runtime.supervisor import Outcome, Request, Supervisor

DISPLAY_PERIOD = 0.1
"""The least seconds between two predicted paths."""

# A best-effort, volatile reader matches every publisher.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class Solve(NamedTuple):
    """The seconds that a solve took, whole and by phase, and from its state to its plan's start."""

    seconds: float
    phases: dict[str, float]
    latency: float


class ControlLoop:
    """States are screened from the start. Solves and commands run between ``start`` and ``stop``.

    Attributes:
        command: the last command sent.
        plan: the newest plan.
        solves: the most recent solves.
        state_refusal: why the last state was refused, or None if it was accepted.
    """

    def __init__(self, node: Any, supervisor: Supervisor) -> None:
        controller = supervisor.controller
        self.settings = settings = controller.problem.settings
        self.supervisor = supervisor
        self.vehicle = vehicle = find_vehicle(settings, controller.system)
        self.time = Timebase(node, settings.micro_dt)
        self.references = References(node, supervisor, vehicle, self.time, lambda: self.running)
        self.command: Command | None = None
        self.plan: Plan | None = None
        self.solves: deque[Solve] = deque(maxlen=100)
        self.state_refusal: str | None = None
        self._node = node
        self._worker = ThreadPoolExecutor(1)
        self._solving: Future[tuple[Outcome, Solve]] | None = None
        self._timers: list[Any] = []
        self._shown = -DISPLAY_PERIOD
        displays = [
            *vehicle.displays,
            Topic("reference", vehicle.state.type_name, self._write_reference),
            Topic("disturbance", JOINT_STATE, self._write_disturbance),
        ]
        self._commands, self._displays = (
            [(node.create_publisher(t.type, t.name, 10), t.convert) for t in topics]
            for topics in (vehicle.commands, displays)
        )
        self._subscriptions = [
            node.create_subscription(vehicle.state.type, vehicle.state.name, self._state, _NEWEST),
            node.create_subscription(Bool, "engaged", self._engaged, 10),
            node.create_subscription(Empty, "estimator_reset", self._estimator_reset, 10),
        ]

    @property
    def running(self) -> bool:
        """Whether the timers run."""
        return bool(self._timers)

    def start(self) -> None:
        """Start afresh. The micro timer is made first, so that it fires first."""
        self.supervisor.restart()
        self._timers = [
            self.time.timer(1, self._micro_tick),
            self.time.timer(self.settings.micro_steps, self._macro_tick),
        ]

    def stop(self) -> None:
        """Fall silent."""
        while self._timers:
            self._node.destroy_timer(self._timers.pop())
        self.command = self.plan = None

    def close(self) -> None:
        """Give up every topic."""
        self.stop()
        self.references.close()
        self._worker.shutdown(wait=False)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        for publisher, _ in self._commands + self._displays:
            self._node.destroy_publisher(publisher)

    def _state(self, message: Any) -> None:
        try:
            x = self.vehicle.state.convert(message)
        except Unusable as error:
            self.state_refusal = str(error)
            self.supervisor.counts["states_malformed"] += 1
            return
        stamp = message.header.stamp
        seconds, age = nanoseconds(stamp) / 1e9 or None, self.time.age(stamp)
        refusal = self.supervisor.observe(x, self.time.now(), seconds, age=age)
        self.state_refusal = refusal and REFUSALS[refusal]

    def _engaged(self, message: Any) -> None:
        self.supervisor.set_engaged(message.data)

    def _estimator_reset(self, _: Any) -> None:
        self.supervisor.estimator_reset(self.time.now())

    def _micro_tick(self, now: float, due: float) -> None:
        self._collect()
        command = self.supervisor.command(now, due)
        if command is None or not self.supervisor.engaged:
            self.vehicle.forget_commands()
        if command is None:
            return
        self.command, stamp = command, self.time.stamp()
        for publisher, write in self._commands:
            if (message := write(stamp, command)) is not None:
                publisher.publish(message)
        if command.plan and command.step == 0 and monotonic() - self._shown >= DISPLAY_PERIOD:
            self._shown = monotonic()
            for publisher, write in self._displays:
                if publisher.get_subscription_count():
                    publisher.publish(write(stamp, command.plan))

    def _macro_tick(self, now: float, due: float) -> None:
        self._collect()
        request = self.supervisor.request(now, due)
        if request is None:
            return
        self._solving = self._worker.submit(self._solve, request, monotonic())
        if self.settings.lockstep:
            self._solving.result()

    def _solve(self, request: Request, began: float) -> tuple[Outcome, Solve]:
        deadline = began + self.settings.time_budget
        keep_going = (lambda: monotonic() < deadline) if deadline > began else None
        try:
            outcome = self.supervisor.solve(request, keep_going)
        except Exception as error:  # the next solve starts afresh, and the commands go on
            self._node.get_logger().error(f"a solve failed: {error!r}", throttle_duration_sec=1.0)
            outcome = Outcome(request, None)
        latency = self.supervisor.time_of(request.start) - request.sample.time
        phases = self.supervisor.controller.phase_times()
        return outcome, Solve(monotonic() - began, phases, latency)

    def _collect(self) -> None:
        if self._solving is not None and self._solving.done():
            (outcome, solve), self._solving = self._solving.result(), None
            self.supervisor.deliver(outcome)
            self.plan = outcome.plan
            if outcome.plan and outcome.plan.status is not Status.FAILSAFE:
                self.solves.append(solve)

    def _write_reference(self, stamp: Any, _: Plan) -> Any:
        return self.vehicle.write_state(stamp, self.supervisor.controller.reference_now())

    def _write_disturbance(self, stamp: Any, plan: Plan) -> Any:
        return write_efforts(stamp, self.vehicle.system.coordinates, plan.disturbance)
