"""PX4 or ArduCopter through MAVROS, which speaks ENU and FLU already: nothing is rotated here."""

from typing import Any, NoReturn

from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.ardupilot import ArduPilotThrust
from mr_vmpc.quadrotor.autopilot.estimate import Estimate
from mr_vmpc.ros.adapters.base import NEWEST, Adapter, import_messages, xyz
from mr_vmpc.ros.main import run
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.vehicles.flying import fill

# Names that ArduCopter does not use. It does share ACRO, and has a plain AUTO.
_PX4_MODES = ("MANUAL", "STABILIZED", "ALTCTL", "POSCTL", "OFFBOARD", "AUTO.")
_GUIDED_MODES = ("GUIDED", "GUIDED_NOGPS")


class MavrosAdapter(Adapter):
    """Until the vehicle shows as PX4 it is taken for an ArduCopter, which must be confirmed."""

    mode_hint = "mavros/state is silent or not connected; check MAVROS, fcu_url and the namespace"
    state_hint = "nothing on mavros/local_position/odom; check the position fix and stream rates"

    def __init__(self) -> None:
        self._msg = msg = import_messages("mavros_msgs", "apt install ros-$ROS_DISTRO-mavros")
        super().__init__("mavros_adapter")
        self._ardupilot: ArduPilotThrust | None = ArduPilotThrust()
        self._asked: Any = None
        self.create_subscription(msg.State, "mavros/state", self._on_state, NEWEST)
        self.create_subscription(Odometry, "mavros/local_position/odom", self._on_odometry, NEWEST)
        self.create_subscription(
            msg.EstimatorStatus, "mavros/estimator_status", self._on_validity, NEWEST
        )
        self._targets = self.create_publisher(msg.AttitudeTarget, "mavros/setpoint_raw/attitude", 1)
        self._reader: Any = self.create_client(GetParameters, "mavros/param/get_parameters")
        self.every_second(self._ask_for_parameters)

    def _on_state(self, state: Any) -> None:
        if not state.connected:
            self.gate.report_disconnection()
            self._ardupilot = ArduPilotThrust()
            return
        if state.mode.startswith(_PX4_MODES):
            self._ardupilot = None
        elif state.mode in _GUIDED_MODES and self._ardupilot is None:
            self._ardupilot = ArduPilotThrust()
        self._confirm()
        offboard = state.mode == "OFFBOARD" or state.mode in _GUIDED_MODES
        self.gate.report_mode(self.time.now(), armed=state.armed, offboard=offboard)

    def _confirm(self) -> None:
        self.gate.object("thrust", self._ardupilot.objection if self._ardupilot else None)

    def _ask_for_parameters(self) -> None:
        """MAVROS answers from its own copy, so this puts nothing on the link."""
        if self._asked is not None:
            self._reader.remove_pending_request(self._asked)
            self._asked = None
        if self._ardupilot and self._reader.service_is_ready():
            self._asked = self._reader.call_async(
                GetParameters.Request(names=list(ArduPilotThrust.PARAMETERS))
            )
            self._asked.add_done_callback(self._on_parameters)

    def _on_parameters(self, answer: Any) -> None:
        self._asked = None
        for name, held in zip(ArduPilotThrust.PARAMETERS, answer.result().values, strict=False):
            value = parameter_value_to_python(held)
            if self._ardupilot and isinstance(value, int | float):
                self._ardupilot.report(name, value)
        self._confirm()

    def _on_validity(self, status: Any) -> None:
        self.report_position_valid(
            status.pos_horiz_rel_status_flag or status.pos_horiz_abs_status_flag
        )

    def _on_odometry(self, odometry: Odometry) -> None:
        pose, twist = odometry.pose.pose, odometry.twist.twist
        attitude = [pose.orientation.w, *xyz(pose.orientation)]
        self.offer(
            lambda: Estimate.from_enu(
                xyz(pose.position), attitude, xyz(twist.linear), xyz(twist.angular)
            ),
            nanoseconds(odometry.header.stamp) / 1e9,
        )

    def send(self, setpoint: Setpoint) -> None:
        if self._ardupilot:
            setpoint = self._ardupilot.adapt(setpoint, self.tilt_cosine)
        target = self._msg.AttitudeTarget(thrust=setpoint.throttle)
        target.header.stamp = self.time.stamp()
        target.type_mask = target.IGNORE_ATTITUDE
        fill(target.body_rate, setpoint.rates)
        self._targets.publish(target)


def main() -> NoReturn:
    run("mavros_adapter", MavrosAdapter)


if __name__ == "__main__":
    main()
