"""The controller's side of every adapter: estimates out, commands in, and the gate between."""

from collections.abc import Callable, Hashable
from importlib import import_module
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TwistStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool, Empty

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.autopilot.actuation import Actuation, Setpoint
from mr_vmpc.quadrotor.autopilot.clock import AutopilotClock
from mr_vmpc.quadrotor.autopilot.estimate import Estimate, JumpDetector, UnusableEstimate
from mr_vmpc.quadrotor.autopilot.gate import Gate
from mr_vmpc.quadrotor.autopilot.turning import TurnFilter
from mr_vmpc.ros.executor import steady_timer
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.parameters import declare_settings
from mr_vmpc.ros.timebase import Timebase
from mr_vmpc.ros.vehicles.flying import fill

# As a subscription this matches any publisher. It is also what PX4 reads.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_WATCH_PERIOD = 0.025
_UNPAIRED = 8
_MIN_RATE = 20.0


def import_messages(package: str, remedy: str, kind: str = "msg") -> Any:
    """A package's ``msg`` or ``srv`` module, or one line on how to get it."""
    try:
        return import_module(f"{package}.{kind}")
    except ImportError:
        raise ConfigError(f"{package} is missing: {remedy}") from None


def xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]


class Adapter(Node):
    """A subclass reports the mode to ``gate``, calls ``offer`` and implements ``send``.

    Attributes:
        mode_hint, state_hint: what to check when the autopilot's mode, or state, does not arrive.
        rate_hint: what to do when the state arrives too seldom.
        synchronised: whether the autopilot's stamps are meant to be on the clock of ROS.
        last_acts: called in order when the node is destroyed, as even a half-built one is.
        tilt_cosine: that of the last usable estimate.
    """

    mode_hint: str
    state_hint: str
    rate_hint: str
    synchronised = True

    def __init__(self, name: str, *, torque_supported: bool = False) -> None:
        self.last_acts: list[Callable[[], None]] = []
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.settings = settings = declare_settings(self, read_only=True)
        self.actuation = Actuation(settings, torque_supported=torque_supported)
        assert settings.hover_throttle is not None  # Actuation has insisted on it
        rate = settings.min_state_rate
        rate = min(_MIN_RATE, 0.75 * settings.mavlink_rate) if rate is None else rate
        self.gate = Gate(settings.stream_timeout, settings.hover_throttle, settings.micro_dt, rate)
        self.autopilot_clock = AutopilotClock()
        self._turning = TurnFilter(settings)
        self.time = Timebase(self, _WATCH_PERIOD)
        self.tilt_cosine = 1.0
        self._jumps = JumpDetector(settings.jump_threshold)
        self._halves: dict[int, dict[type, Any]] = {}
        self._engaged: bool | None = None
        self._unusable: str | None = None
        self._told = ""
        self._odometry_out = self.create_publisher(Odometry, "odom", 1)
        self._engaged_out = self.create_publisher(Bool, "engaged", LATCHED)
        self._reset_out = self.create_publisher(Empty, "estimator_reset", 10)
        self._ground_out = self.create_publisher(Empty, "on_ground", 1)
        self._diagnostics_out = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_subscription(WrenchStamped, "command_wrench", self._pair, NEWEST)
        self.create_subscription(TwistStamped, "command_rates", self._pair, NEWEST)
        self.time.timer(1, self._watch)
        steady_timer(self, 1.0, self._diagnose)
        self.last_acts.append(self._leave)

    def send(self, setpoint: Setpoint) -> None:
        """Give the autopilot one setpoint, and with it one sign of life."""
        raise NotImplementedError

    def note_estimate(self, now: float, sampled: float, estimate: Estimate) -> None:
        """Called with each usable estimate."""

    def review(self, now: float) -> None:
        """Called many times a second, to raise or withdraw objections."""

    def every(self, period: float, callback: Callable[[], None]) -> None:
        self.time.timer(round(period / _WATCH_PERIOD), lambda *_: callback())

    def report_position_valid(self, valid: bool) -> None:
        """In rate and torque offboard PX4 flies on without a position. We must not."""
        self.gate.object("position", None if valid else "the autopilot has no valid position")

    def report_on_ground(self) -> None:
        """The autopilot has just said that it is disarmed, or that it has landed."""
        self._ground_out.publish(Empty())

    def offer(
        self, convert: Callable[[], Estimate], sampled: float, epoch: Hashable = None
    ) -> None:
        """Pass on the estimate that ``convert`` returns, unless it raises ``UnusableEstimate``.

        ``sampled`` is its time in seconds on the autopilot's clock. ``epoch`` is whatever changes
        when the estimator resets.
        """
        now = self.time.now()
        wall = self.get_clock().now().nanoseconds / 1e9 if self.synchronised else None
        age = self.autopilot_clock.age(now, sampled, wall)
        try:
            estimate = convert()
            if age > self.settings.stream_timeout and self.settings.use_stamps:
                raise UnusableEstimate(
                    "the estimates arrive older than stream_timeout; clear the link's backlog or "
                    "synchronise the clocks, or if the stamps are wrong set use_stamps to false"
                )
        except UnusableEstimate as error:
            self._unusable = str(error)
            return
        self._unusable, self.tilt_cosine = None, estimate.tilt_cosine
        self.gate.report_state(now)
        self.note_estimate(now, sampled, estimate)
        if self._jumps.jumped(sampled, estimate, epoch):
            self._reset_out.publish(Empty())
            self.get_logger().warning("the estimate jumped", throttle_duration_sec=1.0)
        estimate = self._turning.refine(now, age if self.settings.use_stamps else 0.0, estimate)
        message = Odometry(child_frame_id=self.settings.body_frame)
        message.header.frame_id = self.settings.world_frame
        message.header.stamp = self.time.stamp(-age)
        pose, twist = message.pose.pose, message.twist.twist
        in_body = self.settings.odom_twist_frame == "body"
        fill(pose.position, estimate.position)
        fill(pose.orientation, estimate.orientation[1:])
        pose.orientation.w = float(estimate.orientation[0])
        fill(twist.linear, estimate.velocity if in_body else estimate.world_velocity)
        fill(twist.angular, estimate.rates)
        self._odometry_out.publish(message)

    def destroy_node(self) -> None:
        while self.last_acts:
            self.last_acts.pop(0)()
        super().destroy_node()

    def _leave(self) -> None:
        self._part(self.time.now(), leaving=True)
        self._engaged_out.publish(Bool(data=False))

    def _pair(self, message: Any) -> None:
        """A command is a wrench and rates with one stamp. In failsafe there are no rates."""
        stamp = nanoseconds(message.header.stamp)
        halves = self._halves.setdefault(stamp, {})
        halves[type(message)] = message
        if len(halves) == 1:
            if len(self._halves) > _UNPAIRED:
                del self._halves[next(iter(self._halves))]
            return
        del self._halves[stamp]
        wrench, rates = halves[WrenchStamped].wrench, halves[TwistStamped].twist.angular
        now = self.time.now()
        setpoint = self.actuation.setpoint(wrench.force.z, xyz(wrench.torque), xyz(rates))
        if setpoint and (admitted := self.gate.admit(now, setpoint)):
            self.send(admitted)
            if admitted.torque is not None and self.gate.in_control:
                self._turning.report_command(now, self.actuation.moment(admitted))
            if self.gate.is_engaged(now) != self._engaged:
                self._announce(now)

    def _watch(self, now: float, _due: float) -> None:
        self.review(now)
        self._part(now, leaving=False)
        heard = self._engaged_out.get_subscription_count()
        self.gate.object("controller", None if heard else "no controller subscribes to engaged")
        # Repeated, so that a controller that starts later, or loses one, still learns of it.
        self._announce(now)
        if self.gate.is_disarmed(now):
            self.report_on_ground()

    def _part(self, now: float, *, leaving: bool) -> None:
        throttle = self.actuation.holding_throttle(self.tilt_cosine)
        if parting := self.gate.parting(now, throttle, leaving=leaving):
            self.send(parting)

    def _announce(self, now: float) -> None:
        self._engaged = self.gate.is_engaged(now)
        self._engaged_out.publish(Bool(data=self._engaged))

    def describe(self) -> tuple[bytes, str]:
        """A diagnostic level, and what the adapter is doing or waiting for."""
        gate, now = self.gate, self.time.now()
        if not gate.hears_mode(now):
            trouble = f"no word from the autopilot: {self.mode_hint}"
        elif gate.objection:
            trouble = gate.objection
        elif not gate.hears_state(now):
            trouble = f"no usable state: {self._unusable or self.state_hint}"
        elif not gate.keeps_up:
            trouble = f"fewer than {gate.min_rate:g} usable estimates a second: {self.rate_hint}"
        elif not gate.is_streaming(now):
            trouble = "no command_wrench with command_rates: see the controller's diagnostics"
        elif gate.in_control:
            return DiagnosticStatus.OK, "engaged: the controller is flying"
        else:
            return DiagnosticStatus.OK, "ready: waiting to be armed and given control"
        return DiagnosticStatus.ERROR if gate.in_control else DiagnosticStatus.WARN, trouble

    def _diagnose(self) -> None:
        level, text = self.describe()
        report = DiagnosticArray()
        report.header.stamp = self.time.stamp()
        name = self.get_fully_qualified_name()
        report.status = [DiagnosticStatus(level=level, name=name, message=text)]
        self._diagnostics_out.publish(report)
        if text != self._told:
            self._told = text
            if level == DiagnosticStatus.OK:
                self.get_logger().info(text)
            else:
                self.get_logger().warning(text)
