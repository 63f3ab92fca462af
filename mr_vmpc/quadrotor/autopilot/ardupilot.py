"""What ArduCopter makes of a setpoint, and how to make it fly the one that is meant.

It has no plain rate mode. It limits the slew of the rates that it is sent, integrates them into an
attitude target, and asks its rate loop for those rates plus a term in the target's distance from
the attitude. That is a second attitude loop inside ours. The adapter reads the target back and
takes the same term off what it sends, which also keeps the target from winding up on the ground.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.authority import authority
from mr_vmpc.quadrotor.autopilot.actuation import MAX_RATE, Setpoint
from mr_vmpc.quadrotor.autopilot.estimate import Estimate
from mr_vmpc.quadrotor.autopilot.frames import multiply
from mr_vmpc.quadrotor.autopilot.streams import MAX_SKEW
from mr_vmpc.settings import Settings

_OPTIONS, _BOOST, _FEEDFORWARD = "GUID_OPTIONS", "ATC_ANGLE_BOOST", "ATC_RATE_FF_ENAB"
_GAINS = ("ATC_ANG_RLL_P", "ATC_ANG_PIT_P", "ATC_ANG_YAW_P")
# The limits on slew, in centidegrees/s^2, and their later names, which are in degrees/s^2.
_SLEWS = {f"ATC_ACCEL_{axis}_MAX": f"ATC_ACC_{axis}_MAX" for axis in "RPY"}
_NEEDED = (_OPTIONS, _BOOST, _FEEDFORWARD, *_GAINS, *_SLEWS)
_THRUST_IS_THRUST = 8
# The attitude loop brakes at half the limit on slew, but within these bounds.
_BRAKING = np.radians([[40.0, 40.0, 10.0], [720.0, 720.0, 120.0]])
_TARGET_TIMEOUT = 0.25
# A limit on slew in roll and pitch is too low if it is under this share of what the controller may
# plan and also under so many degrees/s^2. At half of that, a step flipped a simulated vehicle.
_SLEW_SHARE, _SLEW_ENOUGH = 0.3, 500.0

# EKF_STATUS_REPORT's flags: attitude, both velocities and height; a relative or an absolute
# horizontal position; holding a constant position for want of aiding, or not initialised.
_EKF_ALL, _EKF_ANY, _EKF_NONE = 1 | 2 | 4 | 32, 8 | 16, 128 | 1024
_EKF_THRESHOLD = 0.8  # The default of FS_EKF_THRESH.


def ekf_is_healthy(flags: int, velocity: float, position: float, compass: float) -> bool:
    """Judge EKF_STATUS_REPORT as ArduCopter's EKF failsafe would, by flags and three variances."""
    high = sum(not variance < _EKF_THRESHOLD for variance in (velocity, position, compass))
    return flags & (_EKF_ALL | _EKF_NONE) == _EKF_ALL and bool(flags & _EKF_ANY) and high < 2


def least_slew(settings: Settings) -> float:
    """The lowest safe limit on slew in degrees/s^2, which is the most for an unknown vehicle."""
    try:
        planned = math.degrees(authority(Airframe.of(settings)).tilting)
    except ConfigError:
        return _SLEW_ENOUGH
    return min(math.ceil(_SLEW_SHARE * planned), _SLEW_ENOUGH)


class ArduCopter:
    """Its parameters and attitude target as read back. Nothing is assumed until then.

    ``now`` is on our steady clock and ``sampled`` on the autopilot's. Frames are those of ROS.
    """

    def __init__(self, least_slew: float = 0.0) -> None:
        self._least_slew = least_slew
        self._values: dict[str, float] = {}
        self._renamed = False
        self._target: tuple[float, Array, Array] | None = None
        self._estimate: tuple[float, Estimate] | None = None
        self._error, self._compared = np.zeros(3), -math.inf

    @property
    def parameters(self) -> list[str]:
        """The names to ask for: both names of a limit on slew, until one has been answered."""
        if self._renamed:
            return [_SLEWS.get(name, name) for name in _NEEDED]
        return [*_NEEDED, *(new for old, new in _SLEWS.items() if old not in self._values)]

    @property
    def identified(self) -> bool:
        """Whether it has answered as an ArduCopter."""
        return _OPTIONS in self._values

    def report_parameter(self, name: str, value: float) -> None:
        for old, new in _SLEWS.items():
            if name == new:
                name, value, self._renamed = old, 100 * value, True
        if name in _NEEDED and abs(value) < 1e12:
            self._values[name] = value

    def report_target(
        self, now: float, sampled: float, orientation: ArrayLike, rates: ArrayLike
    ) -> None:
        """The contents of ATTITUDE_TARGET."""
        orientation, rates = np.asarray(orientation, dtype=float), np.asarray(rates, dtype=float)
        if abs(math.hypot(*orientation) - 1) < 0.1 and math.hypot(*rates) < 1e3:
            self._target = sampled, orientation, rates
            self._compare(now)

    def report_estimate(self, now: float, sampled: float, estimate: Estimate) -> None:
        self._estimate = sampled, estimate
        self._compare(now)

    @property
    def objection(self) -> str | None:
        """Why its parameters allow no setpoint, if so."""
        for name in _NEEDED:
            if name not in self._values:
                return f"ArduPilot's {name} has not been read back, so no setpoint is safe"
        options = round(self._values[_OPTIONS])
        if not options & _THRUST_IS_THRUST:
            return (
                "ArduPilot would take thrust as a climb rate: "
                f"set {_OPTIONS} to {options | _THRUST_IS_THRUST}"
            )
        if not self._values[_FEEDFORWARD]:
            return f"ArduPilot would not pass rates to its rate loop: set {_FEEDFORWARD} to 1"
        for old, new in list(_SLEWS.items())[:2]:
            if 0 < self._values[old] < 100 * self._least_slew:
                name, unit = (new, 1) if self._renamed else (old, 100)
                return (
                    "ArduPilot would turn too slowly for the controller's plans: "
                    f"raise {name} to at least {unit * self._least_slew:.0f}"
                )
        return None

    def hears_target(self, now: float) -> bool:
        return 0 <= now - self._compared <= _TARGET_TIMEOUT

    def adapt(self, setpoint: Setpoint) -> Setpoint:
        """What to send, once there is no objection.

        The controller has allowed for tilt, so the autopilot's division by its cosine is undone.
        A setpoint that will be left in force keeps its rates: a correction would be a turn.
        """
        throttle, rates = setpoint.throttle, setpoint.rates
        if self._values[_BOOST] and self._estimate:
            throttle *= min(max(self._estimate[1].tilt_cosine, 0.1), 1.0)
        if not setpoint.lasting:
            rates = np.clip(rates - self._attitude_term(), -MAX_RATE, MAX_RATE)
        return replace(setpoint, throttle=throttle, rates=rates)

    def _compare(self, now: float) -> None:
        if self._target is None or self._estimate is None:
            return
        (aimed, target, turning), (sampled, estimate) = self._target, self._estimate
        if abs(sampled - aimed) <= MAX_SKEW + 1e-6:
            error = _attitude_error(estimate.orientation, target)
            self._error, self._compared = error + (sampled - aimed) * turning, now

    def _attitude_term(self) -> Array:
        """Proportional to a small error, and for a large one the rate that can still be braked."""
        gains = np.maximum([self._values[name] for name in _GAINS], 1e-6)
        slews = np.radians([self._values[name] / 100 for name in _SLEWS])
        braking, size = np.clip(slews / 2, *_BRAKING), np.abs(self._error)
        knee = braking / gains**2
        far = np.sqrt(2 * braking * np.maximum(size - knee / 2, 0.0))
        return np.sign(self._error) * np.where((size > knee) & (slews > 0), far, gains * size)


def _attitude_error(attitude: Array, target: Array) -> Array:
    """The body's turn that brings its thrust onto the target's, and then the turn about that."""
    w, x, y, z = multiply(attitude * [1, -1, -1, -1], target).tolist()
    if w < 0:
        w, x, y, z = -w, -x, -y, -z
    lean, upright = math.hypot(x, y), math.hypot(w, z)
    scale = 2 * math.atan2(lean, upright) / max(lean * upright, 1e-12)
    return np.array([scale * (w * x - y * z), scale * (w * y + x * z), 2 * math.atan2(z, w)])
