"""PX4 or ArduCopter over plain MAVLink 2. The vehicle's heartbeat says which."""

import math
from typing import Any, NoReturn

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.ardupilot import ArduPilotThrust
from mr_vmpc.quadrotor.autopilot.estimate import (
    Estimate,
    UnusableEstimate,
    check_variance,
    velocity_is_in_body,
)
from mr_vmpc.quadrotor.autopilot.frames import swap_body
from mr_vmpc.quadrotor.autopilot.mavlink_port import AUTOPILOT, MavlinkPort
from mr_vmpc.ros.adapters.base import Adapter
from mr_vmpc.ros.main import run

_PX4_OFFBOARD = 6
_COPTER_GUIDED = (4, 20)
# Seconds by which ArduPilot's attitude may be older than the position that it is joined to.
_MAX_SKEW = 0.12


class MavlinkAdapter(Adapter):
    """Besides setpoints it sends a heartbeat, asks for streams and reads parameters: no more."""

    state_hint = "check the position fix, and that the link is MAVLink 2 and fast enough"

    def __init__(self) -> None:
        super().__init__("mavlink_adapter")
        endpoint, self._system = self.settings.mavlink_endpoint, self.settings.mavlink_system
        self.mode_hint = f"no heartbeat of system {self._system} on {endpoint}"
        self._ardupilot: ArduPilotThrust | None = None
        self._attitude: Any = None
        self._estimates = 0
        self._handlers = {
            "HEARTBEAT": self._on_heartbeat,
            "ODOMETRY": self._on_odometry,
            "ATTITUDE_QUATERNION": self._on_attitude,
            "LOCAL_POSITION_NED": self._on_position,
            "ESTIMATOR_STATUS": self._on_validity,
            "PARAM_VALUE": self._on_parameter,
        }
        arrival = self.create_guard_condition(self._receive)
        self._port = MavlinkPort(endpoint, self._system, arrival.trigger)
        self.last_acts.append(self._port.close)
        self._codes = self._port.dialect
        self.every_second(self._keep_in_touch)

    def _receive(self) -> None:
        for message in self._port.drain():
            if handler := self._handlers.get(message.get_type()):
                handler(message)

    def _on_heartbeat(self, beat: Any) -> None:
        codes, now = self._codes, self.time.now()
        if beat.autopilot != codes.MAV_AUTOPILOT_ARDUPILOTMEGA:
            self._ardupilot = None
            offboard = beat.custom_mode >> 16 & 0xFF == _PX4_OFFBOARD
        else:
            # After a silence it may have restarted with other parameters.
            if self._ardupilot is None or not self.gate.hears_mode(now):
                self._ardupilot = ArduPilotThrust()
            offboard = beat.custom_mode in _COPTER_GUIDED
        copters = codes.MAV_TYPE_QUADROTOR, codes.MAV_TYPE_HEXAROTOR, codes.MAV_TYPE_OCTOROTOR
        known = beat.type in copters and (
            self._ardupilot or beat.autopilot == codes.MAV_AUTOPILOT_PX4
        )
        self.gate.object("kind", None if known else "this is not a PX4 or ArduPilot multicopter")
        self._confirm()
        armed = bool(beat.base_mode & codes.MAV_MODE_FLAG_SAFETY_ARMED)
        self.gate.report_mode(now, armed=armed, offboard=offboard)

    def _confirm(self) -> None:
        self.gate.object("thrust", self._ardupilot.objection if self._ardupilot else None)

    def _on_parameter(self, parameter: Any) -> None:
        if self._ardupilot:
            self._ardupilot.report(parameter.param_id, parameter.param_value)
            self._confirm()

    def _on_validity(self, status: Any) -> None:
        aided = self._codes.ESTIMATOR_POS_HORIZ_REL | self._codes.ESTIMATOR_POS_HORIZ_ABS
        self.report_position_valid(bool(status.flags & aided))

    def _on_odometry(self, m: Any) -> None:
        def convert() -> Estimate:
            codes, covariance = self._codes, m.pose_covariance
            variances = covariance[0], covariance[6], covariance[11]
            check_variance(variances, self.settings.max_position_variance)
            if m.quality < 0:
                raise UnusableEstimate("the autopilot says that its odometry has failed")
            in_body = velocity_is_in_body(
                m.frame_id,
                m.child_frame_id,
                worlds=(codes.MAV_FRAME_LOCAL_NED, codes.MAV_FRAME_LOCAL_FRD),
                body=codes.MAV_FRAME_BODY_FRD,
            )
            return Estimate.from_ned(
                (m.x, m.y, m.z), m.q, (m.vx, m.vy, m.vz), _rates(m), body_velocity=in_body
            )

        if not self._ardupilot:
            self._estimates += 1
            self.offer(convert, m.time_usec / 1e6, (m.reset_counter, m.frame_id))

    def _on_attitude(self, attitude: Any) -> None:
        self._attitude = attitude

    def _on_position(self, m: Any) -> None:
        """ArduPilot sends no ODOMETRY."""
        a = self._attitude
        if self._ardupilot and a and abs(m.time_boot_ms - a.time_boot_ms) <= 1e3 * _MAX_SKEW:
            self._estimates += 1
            parts = (m.x, m.y, m.z), (a.q1, a.q2, a.q3, a.q4), (m.vx, m.vy, m.vz), _rates(a)
            self.offer(lambda: Estimate.from_ned(*parts, body_velocity=False), m.time_boot_ms / 1e3)

    def _keep_in_touch(self) -> None:
        codes, mav, vehicle = self._codes, self._port.mav, (self._system, AUTOPILOT)
        mav.heartbeat_send(
            codes.MAV_TYPE_ONBOARD_CONTROLLER,
            codes.MAV_AUTOPILOT_INVALID,
            0,
            0,
            codes.MAV_STATE_ACTIVE,
        )
        rate, received, self._estimates = self.settings.mavlink_rate, self._estimates, 0
        if not self.gate.hears_mode(self.time.now()):
            return
        streams = {codes.MAVLINK_MSG_ID_ODOMETRY: rate, codes.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 5.0}
        if self._ardupilot:
            parts = (
                codes.MAVLINK_MSG_ID_ATTITUDE_QUATERNION,
                codes.MAVLINK_MSG_ID_LOCAL_POSITION_NED,
            )
            streams = dict.fromkeys(parts, rate)
            for name in self._ardupilot.PARAMETERS:
                mav.param_request_read_send(*vehicle, name.encode(), -1)
        if not math.isclose(received, rate, rel_tol=0.25):
            for stream, hertz in streams.items():
                mav.command_long_send(
                    *vehicle, codes.MAV_CMD_SET_MESSAGE_INTERVAL, 0, stream, 1e6 / hertz, *[0] * 5
                )

    def send(self, setpoint: Setpoint) -> None:
        if self._ardupilot:
            setpoint = self._ardupilot.adapt(setpoint, self.tilt_cosine)
        self._port.mav.set_attitude_target_send(
            round(self.time.now() * 1e3) % 2**32,
            self._system,
            AUTOPILOT,
            self._codes.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE,
            (1, 0, 0, 0),
            *swap_body(setpoint.rates),
            setpoint.throttle,
        )


def _rates(message: Any) -> tuple[float, float, float]:
    return message.rollspeed, message.pitchspeed, message.yawspeed


def main() -> NoReturn:
    run("mavlink_adapter", MavlinkAdapter)


if __name__ == "__main__":
    main()
