"""PX4 or ArduCopter through MAVROS, which speaks ENU and FLU already: nothing is rotated here."""

import struct
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.estimate import Estimate
from mr_vmpc.quadrotor.autopilot.frames import rotation_matrix
from mr_vmpc.quadrotor.autopilot.streams import Joined
from mr_vmpc.ros.adapters.base import NEWEST, import_messages, xyz
from mr_vmpc.ros.adapters.telemetry import Stream, TelemetryAdapter
from mr_vmpc.ros.main import run
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.vehicles.flying import fill

_REMEDY = "apt install ros-$ROS_DISTRO-mavros"
# Names that ArduCopter does not use. It does share ACRO, and has a plain AUTO.
_PX4_MODES = ("MANUAL", "STABILIZED", "ALTCTL", "POSCTL", "OFFBOARD", "AUTO.")
_GUIDED_MODES = ("GUIDED", "GUIDED_NOGPS")
_EVERY = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
# The variances of velocity, position, height, compass and terrain, and then the flags.
_EKF_REPORT = struct.Struct("<5fH")


class _Service:
    """A client that forgets the calls of the last round that were never answered."""

    def __init__(self, node: Any, kind: Any, name: str) -> None:
        self._kind, self._client = kind, node.create_client(kind, name)
        self._calls: list[Any] = []

    def forget(self) -> None:
        while self._calls:
            if not (call := self._calls.pop()).done():
                self._client.remove_pending_request(call)

    def call(self, **fields: Any) -> Any:
        """The future, or None if the service is not there."""
        if not self._client.service_is_ready():
            return None
        self._calls.append(self._client.call_async(self._kind.Request(**fields)))
        return self._calls[-1]

    def read(self, names: list[str], report: Callable[[str, float], None]) -> None:
        """For ``GetParameters``: report those of these parameters that are numbers."""

        def answered(call: Any) -> None:
            for name, held in zip(names, call.result().values, strict=False):
                if isinstance(value := parameter_value_to_python(held), int | float):
                    report(name, value)

        self.forget()
        if call := self.call(names=names):
            call.add_done_callback(answered)


class MavrosAdapter(TelemetryAdapter):
    """Until the vehicle shows as PX4 it is taken for an ArduCopter, which must be confirmed.

    The attitude in MAVROS's odometry is whichever came last, however old, so that on `imu/data`
    is used, which has a stamp of its own.
    """

    px4_state = Stream.ATTITUDE_QUATERNION, Stream.LOCAL_POSITION_NED
    mode_hint = "mavros/state is silent or not connected; check MAVROS, fcu_url and the namespace"
    state_hint = (
        "no mavros/local_position/odom within 30 ms of a mavros/imu/data; "
        "check the position fix and the rates of both"
    )

    def __init__(self) -> None:
        self._msg = msg = import_messages("mavros_msgs", _REMEDY)
        interval = import_messages("mavros_msgs", _REMEDY, "srv").MessageInterval
        super().__init__("mavros_adapter")
        self.expect_copter()
        self.rate_hint += "; mavros/imu/data and mavros/local_position/odom must both keep up"
        self._source = f"/uas{self.settings.mavlink_system}/mavlink_source"
        self.ekf_hint = f"nothing on {self._source}; set mavlink_system to MAVROS's tgt_system"
        self._packets: Any = None
        for kind, topic, callback in [
            (msg.State, "state", self._on_state),
            (Odometry, "local_position/odom", self._on_odometry),
            (Imu, "imu/data", self._on_attitude),
            (msg.AttitudeTarget, "setpoint_raw/target_attitude", self._on_target),
            (msg.EstimatorStatus, "estimator_status", self._on_validity),
        ]:
            self.create_subscription(kind, f"mavros/{topic}", callback, NEWEST)
        self._targets = self.create_publisher(msg.AttitudeTarget, "mavros/setpoint_raw/attitude", 1)
        self._autopilot = _Service(self, GetParameters, "mavros/param/get_parameters")
        self._plugin = _Service(self, GetParameters, "mavros/setpoint_raw/get_parameters")
        self._intervals = _Service(self, interval, "mavros/set_message_interval")
        self._doubt_scaling()
        self.every(1.0, self._keep_in_touch)

    def _on_state(self, state: Any) -> None:
        if not state.connected:
            self.gate.report_disconnection()
            self.expect_copter()
            return
        now = self.time.now()
        if not self.gate.hears_mode(now):
            # After a silence MAVROS, or the autopilot, may have restarted with other parameters.
            self._doubt_scaling()
            self.expect_copter()
        if state.mode.startswith(_PX4_MODES):
            self.copter = None
        elif state.mode in _GUIDED_MODES and self.copter is None:
            self.expect_copter()
        self.ekf_failsafe = state.mode != "GUIDED_NOGPS"
        self.review(now)
        offboard = state.mode == "OFFBOARD" or state.mode in _GUIDED_MODES
        self.gate.report_mode(now, armed=state.armed, offboard=offboard)

    def _keep_in_touch(self) -> None:
        """MAVROS answers for the autopilot's parameters from its own copy, not over the link."""
        due = self.streams_due(too_fast=False)
        self._intervals.forget()
        if not self.gate.hears_mode(self.time.now()):
            return
        for stream, rate in due.items():
            self._intervals.call(message_id=int(stream), message_rate=float(rate))
        self._plugin.read(["thrust_scaling"], self._on_scaling)
        if self.copter:
            self._autopilot.read(self.copter.parameters, self.copter.report_parameter)
            if self.copter.identified and self._packets is None:
                # No plugin publishes EKF_STATUS_REPORT, so it is picked from all that arrives.
                self._packets = self.create_subscription(
                    self._msg.Mavlink, self._source, self._on_packet, _EVERY
                )

    def _doubt_scaling(self) -> None:
        reason = "thrust_scaling has not been read back; is MAVROS's setpoint_raw plugin loaded?"
        self.gate.object("scaling", reason)

    def _on_scaling(self, name: str, value: float) -> None:
        """Left at NaN, it makes MAVROS drop every setpoint with thrust."""
        plugin = self.resolve_topic_name("mavros/setpoint_raw")
        reason = f"MAVROS's {name} is {value:g}: run `ros2 param set {plugin} {name} 1.0`"
        self.gate.object("scaling", None if value == 1 else reason)

    def _on_validity(self, status: Any) -> None:
        self.arrivals[Stream.ESTIMATOR_STATUS] += 1
        self.report_health(status.pos_horiz_rel_status_flag or status.pos_horiz_abs_status_flag)

    def _on_packet(self, packet: Any) -> None:
        wanted = Stream.EKF_STATUS_REPORT, self.settings.mavlink_system, 1, packet.FRAMING_OK
        if (packet.msgid, packet.sysid, packet.compid, packet.framing_status) == wanted:
            self.arrivals[Stream.EKF_STATUS_REPORT] += 1
            # MAVLink 2 leaves out a payload's last zeros.
            payload = np.array(packet.payload64, dtype="<u8").tobytes()[: packet.len]
            report = _EKF_REPORT.unpack_from(payload.ljust(_EKF_REPORT.size, b"\0"))
            velocity, position, _, compass, _, flags = report
            self.report_ekf(flags, velocity, position, compass)

    def _on_target(self, target: Any) -> None:
        self.arrivals[Stream.ATTITUDE_TARGET] += 1
        self.report_target(_time(target), _wxyz(target.orientation), xyz(target.body_rate))

    def _on_attitude(self, imu: Imu) -> None:
        self.arrivals[Stream.ATTITUDE_QUATERNION] += 1
        attitude, rates = _wxyz(imu.orientation), xyz(imu.angular_velocity)
        self._offer(self.joiner.add_attitude(_time(imu), attitude, rates))

    def _on_odometry(self, odometry: Odometry) -> None:
        self.arrivals[Stream.LOCAL_POSITION_NED] += 1
        pose = odometry.pose.pose
        with np.errstate(all="ignore"):
            velocity = rotation_matrix(_wxyz(pose.orientation)) @ xyz(odometry.twist.twist.linear)
        self._offer(self.joiner.add_position(_time(odometry), xyz(pose.position), velocity))

    def _offer(self, parts: Joined | None) -> None:
        if parts:
            self.offer(lambda: Estimate.from_enu(*parts[1:], body_velocity=False), parts.time)

    def transmit(self, setpoint: Setpoint) -> None:
        target = self._msg.AttitudeTarget(thrust=setpoint.throttle)
        target.header.stamp = self.time.stamp()
        target.type_mask = target.IGNORE_ATTITUDE
        fill(target.body_rate, setpoint.rates)
        self._targets.publish(target)


def _time(message: Any) -> float:
    return nanoseconds(message.header.stamp) / 1e9


def _wxyz(orientation: Any) -> list[float]:
    return [orientation.w, *xyz(orientation)]


def main() -> NoReturn:
    run("mavros_adapter", MavrosAdapter)


if __name__ == "__main__":
    main()
