"""PX4 or ArduCopter over plain MAVLink 2. The vehicle's heartbeat says which."""

from collections import deque
from typing import Any, NoReturn

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.estimate import (
    Estimate,
    UnusableEstimate,
    check_variance,
    velocity_is_in_body,
)
from mr_vmpc.quadrotor.autopilot.frames import swap_body, swap_orientation
from mr_vmpc.quadrotor.autopilot.mavlink_port import AUTOPILOT, MavlinkPort
from mr_vmpc.quadrotor.autopilot.streams import Joined
from mr_vmpc.ros.adapters.telemetry import Stream, TelemetryAdapter
from mr_vmpc.ros.main import run

_PX4_OFFBOARD = 6
_COPTER_GUIDED, _COPTER_GUIDED_NOGPS = 4, 20
_SYNC_PERIOD = 0.1
_STREAMS = {stream.name: stream for stream in Stream}


class MavlinkAdapter(TelemetryAdapter):
    """Besides setpoints it sends a heartbeat, and asks for streams, parameters and the time."""

    px4_state = (Stream.ODOMETRY,)
    synchronised = False
    state_hint = (
        "check the position fix, and that the link is MAVLink 2 and fast enough (on PX4, that "
        "MAV_0_RATE or its like allows 25000 B/s)"
    )
    ekf_hint = "check that the link is fast enough"

    def __init__(self) -> None:
        super().__init__("mavlink_adapter")
        endpoint, self._system = self.settings.mavlink_endpoint, self.settings.mavlink_system
        self.mode_hint = f"no heartbeat of system {self._system} on {endpoint}"
        self._asked: deque[int] = deque(maxlen=round(1 / _SYNC_PERIOD))
        self._handlers = {
            "HEARTBEAT": self._on_heartbeat,
            "ODOMETRY": self._on_odometry,
            "ATTITUDE_QUATERNION": self._on_attitude,
            "LOCAL_POSITION_NED": self._on_position,
            "ATTITUDE_TARGET": self._on_target,
            "ESTIMATOR_STATUS": self._on_validity,
            "EKF_STATUS_REPORT": self._on_ekf,
            "EXTENDED_SYS_STATE": self._on_landed_state,
            "PARAM_VALUE": self._on_parameter,
            "TIMESYNC": self._on_time,
        }
        arrival = self.create_guard_condition(self._receive)
        self._port = MavlinkPort(endpoint, self._system, arrival.trigger)
        self.last_acts.append(self._port.close)
        self._codes = self._port.dialect
        self.every(1.0, self._keep_in_touch)
        self.every(_SYNC_PERIOD, self._ask_the_time)

    def _receive(self) -> None:
        for message in self._port.drain():
            if stream := _STREAMS.get(message.get_type()):
                self.arrivals[stream] += 1
            if handler := self._handlers.get(message.get_type()):
                handler(message)

    def _on_heartbeat(self, beat: Any) -> None:
        codes, now = self._codes, self.time.now()
        if beat.autopilot != codes.MAV_AUTOPILOT_ARDUPILOTMEGA:
            self.copter = None
            offboard = beat.custom_mode >> 16 & 0xFF == _PX4_OFFBOARD
        else:
            # After a silence it may have restarted with other parameters.
            if self.copter is None or not self.gate.hears_mode(now):
                self.expect_copter()
            offboard = beat.custom_mode in (_COPTER_GUIDED, _COPTER_GUIDED_NOGPS)
            self.ekf_failsafe = beat.custom_mode != _COPTER_GUIDED_NOGPS
        copters = codes.MAV_TYPE_QUADROTOR, codes.MAV_TYPE_HEXAROTOR, codes.MAV_TYPE_OCTOROTOR
        known = beat.type in copters and (self.copter or beat.autopilot == codes.MAV_AUTOPILOT_PX4)
        self.gate.object("kind", None if known else "this is not a PX4 or ArduPilot multicopter")
        self.review(now)
        armed = bool(beat.base_mode & codes.MAV_MODE_FLAG_SAFETY_ARMED)
        self.gate.report_mode(now, armed=armed, offboard=offboard)

    def _on_landed_state(self, m: Any) -> None:
        if m.landed_state == self._codes.MAV_LANDED_STATE_ON_GROUND:
            self.report_on_ground()

    def _on_parameter(self, parameter: Any) -> None:
        if self.copter:
            self.copter.report_parameter(parameter.param_id, parameter.param_value)

    def _on_validity(self, status: Any) -> None:
        aided = self._codes.ESTIMATOR_POS_HORIZ_REL | self._codes.ESTIMATOR_POS_HORIZ_ABS
        self.report_health(bool(status.flags & aided))

    def _on_ekf(self, m: Any) -> None:
        self.report_ekf(m.flags, m.velocity_variance, m.pos_horiz_variance, m.compass_variance)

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

        if not self.copter:
            self.offer(convert, m.time_usec / 1e6, (m.reset_counter, m.frame_id))

    def _on_attitude(self, m: Any) -> None:
        self._offer(self.joiner.add_attitude(_time(m), (m.q1, m.q2, m.q3, m.q4), _rates(m)))

    def _on_position(self, m: Any) -> None:
        self._offer(self.joiner.add_position(_time(m), (m.x, m.y, m.z), (m.vx, m.vy, m.vz)))

    def _offer(self, parts: Joined | None) -> None:
        """ArduPilot sends no ODOMETRY."""
        if parts and self.copter:
            self.offer(lambda: Estimate.from_ned(*parts[1:], body_velocity=False), parts.time)

    def _on_target(self, m: Any) -> None:
        rates = swap_body((m.body_roll_rate, m.body_pitch_rate, m.body_yaw_rate))
        self.report_target(_time(m), swap_orientation(m.q), rates)

    def _ask_the_time(self) -> None:
        if self.gate.hears_mode(now := self.time.now()):
            self._asked.append(round(now * 1e9))
            self._port.mav.timesync_send(0, self._asked[-1])

    def _on_time(self, m: Any) -> None:
        """The answers to other programs come here too."""
        if m.tc1 and m.ts1 in self._asked:
            self.autopilot_clock.report_round_trip(m.ts1 / 1e9, m.tc1 / 1e9)

    def _keep_in_touch(self) -> None:
        codes, mav, vehicle = self._codes, self._port.mav, (self._system, AUTOPILOT)
        mav.heartbeat_send(
            codes.MAV_TYPE_ONBOARD_CONTROLLER,
            codes.MAV_AUTOPILOT_INVALID,
            0,
            0,
            codes.MAV_STATE_ACTIVE,
        )
        due = self.streams_due(too_fast=True)
        if not self.gate.hears_mode(self.time.now()):
            return
        for name in self.copter.parameters if self.copter else ():
            mav.param_request_read_send(*vehicle, name.encode(), -1)
        for stream, rate in due.items():
            mav.command_long_send(
                *vehicle, codes.MAV_CMD_SET_MESSAGE_INTERVAL, 0, stream, 1e6 / rate, *[0] * 5
            )

    def transmit(self, setpoint: Setpoint) -> None:
        self._port.mav.set_attitude_target_send(
            round(self.time.now() * 1e3) % 2**32,
            self._system,
            AUTOPILOT,
            self._codes.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE,
            (1, 0, 0, 0),
            *swap_body(setpoint.rates),
            setpoint.throttle,
        )


def _time(message: Any) -> float:
    return float(message.time_boot_ms / 1e3)


def _rates(message: Any) -> tuple[float, float, float]:
    return message.rollspeed, message.pitchspeed, message.yawspeed


def main() -> NoReturn:
    run("mavlink_adapter", MavlinkAdapter)


if __name__ == "__main__":
    main()
