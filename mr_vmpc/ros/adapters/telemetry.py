"""What the MAVLink and MAVROS adapters share: streams that must be asked for, and ArduCopter."""

from collections import Counter
from enum import IntEnum

from numpy.typing import ArrayLike

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.ardupilot import ArduCopter, ekf_is_healthy, least_slew
from mr_vmpc.quadrotor.autopilot.estimate import Estimate
from mr_vmpc.quadrotor.autopilot.gate import MODE_TIMEOUT
from mr_vmpc.quadrotor.autopilot.streams import Debounce, Joiner
from mr_vmpc.ros.adapters.base import Adapter

_HEALTH_RATE = 5.0


class Stream(IntEnum):
    """MAVLink's message ids."""

    ATTITUDE_QUATERNION = 31
    LOCAL_POSITION_NED = 32
    ATTITUDE_TARGET = 83
    EKF_STATUS_REPORT = 193
    ESTIMATOR_STATUS = 230
    ODOMETRY = 331


class TelemetryAdapter(Adapter):
    """A subclass counts each stream's messages in ``arrivals``, and implements ``transmit``.

    Attributes:
        px4_state: the streams that make PX4's estimate.
        ekf_hint: what to check when EKF_STATUS_REPORT does not arrive.
        copter: None for PX4.
        ekf_failsafe: whether the present mode is one that the autopilot leaves if its EKF fails.
    """

    px4_state: tuple[Stream, ...]
    ekf_hint: str
    rate_hint = (
        "raise the link's speed, and on PX4 its MAV_0_RATE (or MAV_1_RATE or MAV_2_RATE), "
        "which by default is 1200 B/s"
    )

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.copter: ArduCopter | None = None
        self.ekf_failsafe = True
        self._least_slew = least_slew(self.settings)
        self.arrivals: Counter[Stream] = Counter()
        self.joiner = Joiner()
        self._health, self._health_time = Debounce(), -float("inf")

    def expect_copter(self) -> None:
        """Take the vehicle for an ArduCopter of which nothing is known."""
        self.copter = ArduCopter(self._least_slew)

    def transmit(self, setpoint: Setpoint) -> None:
        """Send SET_ATTITUDE_TARGET with this throttle and these rates."""
        raise NotImplementedError

    def send(self, setpoint: Setpoint) -> None:
        if self.copter is None:
            self.transmit(setpoint)
        elif self.gate.in_control and not self.copter.objection:
            # It needs no stream beforehand, and would obey one in FOLLOW, AVOID_ADSB and AUTO.
            self.transmit(self.copter.adapt(setpoint))

    def streams_due(self, *, too_fast: bool) -> dict[Stream, float]:
        """Once a second: the rate in Hz to ask of each stream that is too slow, or too fast."""
        state, health = self.px4_state, Stream.ESTIMATOR_STATUS
        if self.copter:
            state = Stream.ATTITUDE_QUATERNION, Stream.LOCAL_POSITION_NED, Stream.ATTITUDE_TARGET
            health = Stream.EKF_STATUS_REPORT
        arrivals, self.arrivals = self.arrivals, Counter()
        wanted = dict.fromkeys(state, self.settings.mavlink_rate) | {health: _HEALTH_RATE}
        return {
            stream: rate
            for stream, rate in wanted.items()
            if arrivals[stream] < 0.75 * rate or (too_fast and arrivals[stream] > rate / 0.75)
        }

    def report_health(self, good: bool) -> None:
        """PX4's older EKF2 clears its position flags for any passing fault, hence the patience."""
        self._health_time = self.time.now()
        self.report_position_valid(self._health.report(self._health_time, good))

    def report_ekf(self, flags: int, velocity: float, position: float, compass: float) -> None:
        self.report_health(ekf_is_healthy(flags, velocity, position, compass))

    def report_target(self, sampled: float, orientation: ArrayLike, rates: ArrayLike) -> None:
        if self.copter:
            self.copter.report_target(self.time.now(), sampled, orientation, rates)

    def note_estimate(self, now: float, sampled: float, estimate: Estimate) -> None:
        if self.copter:
            self.copter.report_estimate(now, sampled, estimate)

    def review(self, now: float) -> None:
        self.gate.presumes_return = self.copter is None
        self.gate.object("copter", self._copter_objection(now))

    def _copter_objection(self, now: float) -> str | None:
        if self.copter is None:
            return None
        if objection := self.copter.objection:
            return objection
        if self.gate.hears_state(now) and not self.copter.hears_target(now):
            return "no ATTITUDE_TARGET to go with the attitude; it needs ArduCopter 4.2 or later"
        if not self.ekf_failsafe and not 0 <= now - self._health_time <= MODE_TIMEOUT:
            return f"GUIDED_NOGPS has no EKF failsafe, and no EKF_STATUS_REPORT: {self.ekf_hint}"
        return None
