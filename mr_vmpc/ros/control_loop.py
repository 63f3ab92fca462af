"""The topics and the two timers of a configured controller, around its runtime."""

from collections import Counter
from time import monotonic
from typing import TYPE_CHECKING, Any

from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool, Empty

from mr_vmpc.control.plan import Plan
from mr_vmpc.ros import trace
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.obstacle_topics import ObstacleTopics
from mr_vmpc.ros.references import References
from mr_vmpc.ros.timebase import Timebase
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import Topic, Unusable
from mr_vmpc.ros.vehicles.joints import JOINT_STATE, write_efforts
from mr_vmpc.runtime.buffer import Command

if TYPE_CHECKING:
    from mr_vmpc.problem import Problem
    from mr_vmpc.runtime.runtime import Runtime

DISPLAY_PERIOD = 0.1
"""The least seconds between two predicted paths."""
PARTING_WAIT = 0.25
"""The most seconds to wait for a topic's readers to acknowledge the last command."""


class ControlLoop:
    """States are screened from the start. Solves and commands run between ``start`` and ``stop``.

    Attributes:
        command: the last command sent.
        state_refusal: why the last state was refused, or None if it was accepted.
    """

    def __init__(self, node: Any, runtime: "Runtime", problem: "Problem") -> None:
        self.settings = settings = problem.settings
        self.runtime = runtime
        self.vehicle = vehicle = find_vehicle(settings, problem.system)
        self.time = Timebase(node, settings.micro_dt)
        self.references = References(node, runtime, vehicle, self.time, lambda: self.running)
        self.obstacles: ObstacleTopics | None = None
        if settings.obstacle_coordinates:
            self.obstacles = ObstacleTopics(node, runtime, vehicle, self.time)
        self.command: Command | None = None
        self.state_refusal: str | None = None
        self._node = node
        self._unreadable: Counter[str] = Counter()
        self._timers: list[Any] = []
        self._shown = -DISPLAY_PERIOD
        displays = [
            *vehicle.displays,
            vehicle.reference._replace(convert=self._write_reference),
            Topic("disturbance", JOINT_STATE, self._write_disturbance),
        ]
        self._commands, self._displays = (
            [(node.create_publisher(t.type, t.name, 10), t.convert) for t in topics]
            for topics in (vehicle.commands, displays)
        )
        self._statuses, self._plans = (
            node.create_publisher(t.type, t.name, 10) for t in (trace.STATUS, trace.PLAN)
        )
        self._traced: Plan | None = None
        # A best-effort, volatile reader matches every publisher.
        newest = QoSProfile(depth=vehicle.state_depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._subscriptions = [
            node.create_subscription(vehicle.state.type, vehicle.state.name, self._state, newest),
            node.create_subscription(Bool, "engaged", self._engaged, 10),
            node.create_subscription(Empty, "estimator_reset", self._estimator_reset, 10),
        ]
        if vehicle.lands:
            self._subscriptions += [node.create_subscription(Empty, "on_ground", self._stands, 1)]

    @property
    def running(self) -> bool:
        """Whether the timers run."""
        return bool(self._timers)

    @property
    def counts(self) -> Counter[str]:
        """The runtime's counts, and those of the messages."""
        counts = self.runtime.report(self.time.now()).counts
        if self.obstacles:
            counts += self.obstacles.counts.copy()
        return counts + self._unreadable + self.references.counts.copy()

    def start(self) -> None:
        """Start afresh. The micro timer is made first, so that it fires first."""
        self.runtime.restart()
        self._timers = [
            self.time.timer(1, self._micro_tick),
            self.time.timer(self.settings.micro_steps, self._macro_tick),
        ]

    def stop(self) -> None:
        """Send the failsafe input, since a receiver may hold the last command, and fall silent."""
        while self._timers:
            self._node.destroy_timer(self._timers.pop())
        if (parting := self.runtime.stop()) is not None:
            self._send(parting)
            for publisher, _ in self._commands:
                publisher.wait_for_all_acked(Duration(seconds=PARTING_WAIT))
        self.command = None

    def close(self) -> None:
        """Give up every topic."""
        self.stop()
        self.references.close()
        if self.obstacles:
            self.obstacles.close()
        self.runtime.close()
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        for publisher, _ in self._commands + self._displays:
            self._node.destroy_publisher(publisher)
        for publisher in (self._statuses, self._plans):
            self._node.destroy_publisher(publisher)

    def _state(self, message: Any) -> None:
        try:
            x = self.vehicle.state.convert(message)
        except Unusable as error:
            self.state_refusal = str(error)
            self._unreadable["states_malformed"] += 1
            return
        stamp = message.header.stamp
        seconds, age = nanoseconds(stamp) / 1e9 or None, self.time.age(stamp)
        self.state_refusal = self.runtime.observe(x, self.time.now(), seconds, age=age)

    def _engaged(self, message: Any) -> None:
        self.runtime.engaged = message.data

    def _estimator_reset(self, _: Any) -> None:
        self.runtime.estimator_reset(self.time.now())

    def _stands(self, _: Any) -> None:
        self.runtime.on_ground(self.time.now())

    def _micro_tick(self, now: float, due: float) -> None:
        command = self.runtime.command(now, due=due, solve=False)
        if command is None:
            return
        self.command, stamp = command, self._send(command)
        if command.plan and command.step == 0 and monotonic() - self._shown >= DISPLAY_PERIOD:
            self._shown = monotonic()
            for publisher, write in self._displays:
                if publisher.get_subscription_count():
                    publisher.publish(write(stamp, command.plan))

    def _send(self, command: Command) -> Any:
        """Returns the stamp that it was given."""
        stamp = self.time.stamp()
        for publisher, write in self._commands:
            if (message := write(stamp, command)) is not None:
                publisher.publish(message)
        self._trace(stamp, command)
        return stamp

    def _trace(self, stamp: Any, command: Command) -> None:
        """Only while something listens. A plan goes out with the first command that is from it."""
        plan = None if command.plan is self._traced else command.plan
        self._traced = command.plan
        if self._statuses.get_subscription_count():
            seconds = None
            if plan and (report := self.runtime.report(self.time.now())).plan is plan:
                seconds = report.times.get("solve_last")
            self._statuses.publish(trace.write_status(stamp, command, seconds))
        if plan and self._plans.get_subscription_count():
            age = command.step * self.settings.micro_dt
            self._plans.publish(trace.write_plan(stamp, plan, age, self.vehicle.macro_dt))

    def _macro_tick(self, now: float, due: float) -> None:
        self.runtime.plan(now, due=due)

    def _write_reference(self, stamp: Any, _: Plan) -> Any:
        return self.vehicle.write_reference(stamp, self.runtime.reference(self.time.now()))

    def _write_disturbance(self, stamp: Any, plan: Plan) -> Any:
        return write_efforts(stamp, self.vehicle.system.coordinates, plan.disturbance)
