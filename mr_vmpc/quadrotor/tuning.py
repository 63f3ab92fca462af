"""The multirotor's weights and observer, from how quickly it can turn.

The weights are written for a brisk vehicle, whose rate loop has a time constant of 0.05 s. A slower
one flies the same loop in slow motion: with its time stretched by s, a weight on the n-th
derivative of position grows by s^(2 n). The tilt is the second derivative, over g.

The brisk weights come from a linear model of the whole loop, with its delays and a noisy estimate.
They resist a force best, among those that shake the rotors no more than an autopilot's own
position loop does and stay damped with the inertia and the lag wrong by half.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe, usual_gains
from mr_vmpc.quadrotor.authority import APOTHEM, Authority
from mr_vmpc.settings import Settings

_DELAY = 0.02  # seconds: the usual age of an estimate
# The weights on the vertical are multiplied by this, which leaves its gains alone. When thrust is
# short, or a far target tempts it to dive, the height is then kept first.
_HEIGHT_FIRST = 10.0
# Of an input's weight, on the acceleration that follows it. It hardly steers. With none, a vast
# acceleration would count as small, and every other typical size would shrink to make room for it.
_GIVEN = 0.1
_LIFT_TIME = 0.7  # seconds: the observer's time constant for the vertical force
_REACH = 1.0  # seconds at `max_speed` to the point that is chased, which just reaches that speed
_ESTIMATED = 0.7  # the share of its authority that a steady disturbance may take


class _Tilting(NamedTuple):
    """Weights, beside 1 on the position, and the observer's time constant in seconds.

    ``asked`` is on the turning input, and ``given`` on the angular acceleration that follows it.
    """

    speed: float
    tilt: float
    rate: float
    asked: float
    given: float
    observer_time: float


_ON_TORQUE = _Tilting(0.035, 0.23, 0.06, 7e-4, 7e-5, 0.35)
_KNOWN_LOOP = _Tilting(0.035, 0.23, 8e-3, 1 / 3, 7e-4, 0.35)
# It turns more gently, so as to settle through a loop of half the gain with 60 ms of hidden delay.
_USUAL_LOOP = _Tilting(0.03, 0.6, 0.55, 3.3e-3, 3.3e-4, 0.2)
_MOST_EASING = 1.7


def slowness(airframe: Airframe) -> float:
    """s: the time that it takes to answer a tilt, over that of a brisk vehicle."""
    gain = usual_gains(airframe.motor_lag)[0]
    if airframe.loop_gains is not None:
        gain = min(gain, airframe.loop_gains[0])
    return float((1 / gain + _DELAY) / (1 / usual_gains(0.0)[0] + _DELAY))


def tuning(airframe: Airframe, able: Authority, settings: Settings) -> dict[str, Any]:
    """The weights, the observer and the feedback between plans."""
    s = slowness(airframe)
    # The thrust acts through one lag and no attitude, so it is slowed less than the rest.
    height, climb, thrust = _HEIGHT_FIRST * np.array([1.0, 0.02 * s**2, 0.05 * s**3])
    speed, tilt, rate, asked, given, observer_time = _tilting(airframe, able, s)
    yaw, spin, turning, turned = _heading(airframe, able, s)
    on_torque = airframe.rate_gains is None and not airframe.looks_ahead
    # Noise in the estimate goes straight to the thrust, so its feedback does more of the work.
    lifting = 1.0 if "observer_time" in settings.given else observer_time / (_LIFT_TIME * s)
    reach = 1.0 if airframe.looks_ahead else _REACH * s
    return {
        "state_weights": [1, 1, height, tilt, tilt, yaw, speed, speed, climb, rate, rate, spin],
        "input_weights": [thrust, asked, asked, turning],
        "first_order_weights": [_GIVEN * thrust, given, given, turned],
        "first_iterations": 20,
        "target_reach": max(reach * settings.max_speed, 1.0),
        "observer_time": observer_time,
        "observer_shares": [1, 1, lifting, 1, 1, 1],
        "observer_limit": _observer_limit(able, settings.max_tilt, on_torque=on_torque),
        "micro_feedback": on_torque,
        "feedback_scope": "fast",
    }


def _tilting(airframe: Airframe, able: Authority, s: float) -> _Tilting:
    if airframe.looks_ahead:
        # The plan knows neither the lag nor the loop, and `rate_lookahead` is sized for these.
        asked = 2e-4 + 0.25 * min(able.tilting, 50.0) ** -2
        return _Tilting(0.15, 2.0, 0.02, asked, _GIVEN * asked, 0.4)
    if airframe.takes_rates:
        return _Tilting(*np.multiply(_KNOWN_LOOP, s ** np.array([2, 4, 6, 6, 8, 1])))
    brisk = np.array(_ON_TORQUE if airframe.rate_gains is None else _USUAL_LOOP)
    if airframe.rate_gains is not None:  # a hidden delay matters less to a slow vehicle
        brisk[1:5] /= min(s, _MOST_EASING)
    return _Tilting(*brisk * s ** np.array([2, 4, 6, 8, 8, 1]))


def _heading(airframe: Airframe, able: Authority, s: float) -> tuple[float, float, float, float]:
    """The weights on the yaw, the spin, their input and the acceleration that follows it.

    Only their ratios steer. Their size makes the whole of the yaw's authority cost about as much as
    the whole of the tilt's. Were it cheaper, the set in which a plan ends would meet that limit
    while it was still too small to hold anything else.
    """
    if airframe.looks_ahead:
        return 0.3, 0.08, 0.05 * able.yaw**-2, _GIVEN * 0.05 * able.yaw**-2
    if airframe.rate_gains is None:
        # A radian of error may ask for three times the acceleration that there is.
        turning = max(able.yaw**-2, 0.45)
        return 9.0, 2.5, turning, _GIVEN * turning
    gain = airframe.rate_gains[2]
    spin = max(0.3 * (gain / able.yaw) ** 2, 1.0)
    bandwidth = min(gain / 4, 1.25 / math.sqrt(s))  # per second, and well below the rate loop's
    yaw, turning = 2 * spin * bandwidth**2, spin / gain**2
    if airframe.takes_rates:
        return yaw, spin, spin, turning
    # The same cost. Plans brake a spin as the loop does, so its noise cancels in the setpoint.
    return yaw, 2 * spin, 2 * turning, _GIVEN * turning


def _observer_limit(able: Authority, max_tilt: float, *, on_torque: bool) -> Any:
    """A rate loop delivers its rates whatever the moments, so none can be estimated under one."""
    leaning = min(GRAVITY * math.tan(APOTHEM * max_tilt), math.sqrt(able.most**2 - GRAVITY**2))
    lifting = min(max(able.most - GRAVITY, GRAVITY - able.least), GRAVITY)
    moments = np.array([able.tilting, able.tilting, able.yaw]) * on_torque
    return _ESTIMATED * np.array([leaning, leaning, lifting, *moments])
