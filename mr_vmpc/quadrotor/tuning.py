"""The multirotor's weights and observer, from how quickly it can turn.

The weights are written for a brisk vehicle, whose rate loop has a time constant of 0.05 s. A slower
one flies the same loop in slow motion: with its time stretched by s, a weight on the n-th
derivative of position grows by s^(2 n). The tilt is the second derivative, over g.

The brisk weights come from a linear model of the whole loop, with its delays and a noisy estimate.
They resist a force best, among those that shake the rotors no more than an autopilot's own
position loop does and stay damped with the inertia and the lag wrong by half.
"""

import math
from typing import Any

import numpy as np

from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe
from mr_vmpc.quadrotor.authority import APOTHEM, Authority
from mr_vmpc.settings import Settings

_BRISK = 0.05  # seconds. Nothing is gained by turning in less than a macro step.
_DAMPED = 1.2  # the greatest product of a rate loop's gain and the lag under it
_DELAY = 0.02  # seconds: the usual age of an estimate
# The weights on the vertical are multiplied by this, which leaves its gains alone. When thrust is
# short, or a far target tempts it to dive, the height is then kept first.
_HEIGHT_FIRST = 10.0
_ESTIMATED = 0.7  # the share of its authority that a steady disturbance may take


def slowness(airframe: Airframe) -> float:
    """s: the time that it takes to answer a tilt, over that of a brisk vehicle."""
    loop = 0.0 if airframe.loop_gains is None else 1 / airframe.loop_gains[0]
    return float((max(_BRISK, loop, airframe.motor_lag / _DAMPED) + _DELAY) / (_BRISK + _DELAY))


def tuning(airframe: Airframe, able: Authority, settings: Settings) -> dict[str, Any]:
    """The weights, the observer and the feedback between plans."""
    s = slowness(airframe)
    # The thrust acts through one lag and no attitude, so it is slowed less than the rest.
    height, climb, thrust = _HEIGHT_FIRST * np.array([1.0, 0.02 * s**2, 0.05 * s**3])
    if airframe.looks_ahead:
        # The plan knows neither the lag nor the loop, and `rate_lookahead` is sized for these.
        speed, tilt, rate, tilting = 0.15, 2.0, 0.02, 2e-4 + 0.25 * min(able.tilting, 50.0) ** -2
        yaw, spin, turning, observer_time, reach = 0.3, 0.08, 0.05 * able.yaw**-2, 0.4, 1.0
    else:
        speed, tilt, observer_time, reach = 0.035 * s**2, 0.23 * s**4, 0.35 * s, s
        rate, tilting = (
            (0.06 * s**6, 7e-4 * s**8) if airframe.loop_gains is None else (8e-3 * s**6, s**6 / 3)
        )
        yaw, spin, turning = _heading(airframe, able, s)
    on_torque = not airframe.looks_ahead and airframe.loop_gains is None
    return {
        "state_weights": [1, 1, height, tilt, tilt, yaw, speed, speed, climb, rate, rate, spin],
        "input_weights": [thrust, tilting, tilting, turning],
        "first_iterations": 20,
        "target_reach": max(reach * settings.max_speed, 1.0),  # which just reaches that speed
        "observer_time": observer_time,
        # Noise in the estimate goes straight to the thrust, so its feedback does more of the work.
        "observer_shares": [1, 1, 1 if "observer_time" in settings.given else 0.5, 1, 1, 1],
        "observer_limit": _observer_limit(able, settings.max_tilt, on_torque=on_torque),
        "micro_feedback": on_torque,
        "feedback_scope": "fast",
    }


def _heading(airframe: Airframe, able: Authority, s: float) -> tuple[float, float, float]:
    """The weights on the yaw, the spin and their input.

    Only their ratios steer. Their size makes the whole of the yaw's authority cost about as much as
    the whole of the tilt's. Were it cheaper, the set in which a plan ends would meet that limit
    while it was still too small to hold anything else.
    """
    if airframe.loop_gains is None:
        # A radian of error may ask for three times the acceleration that there is.
        return 9.0, 0.9, max(able.yaw**-2, 0.45)
    gain = airframe.loop_gains[2]
    spin = max(0.3 * (gain / able.yaw) ** 2, 1.0)
    bandwidth = min(gain / 4, 1.25 / math.sqrt(s))  # per second, and well below the rate loop's
    return 2 * spin * bandwidth**2, spin, spin


def _observer_limit(able: Authority, max_tilt: float, *, on_torque: bool) -> Any:
    """A rate loop delivers its rates whatever the moments, so none can be estimated under one."""
    leaning = min(GRAVITY * math.tan(APOTHEM * max_tilt), math.sqrt(able.most**2 - GRAVITY**2))
    lifting = min(max(able.most - GRAVITY, GRAVITY - able.least), GRAVITY)
    moments = np.array([able.tilting, able.tilting, able.yaw]) * on_torque
    return _ESTIMATED * np.array([leaning, leaning, lifting, *moments])
