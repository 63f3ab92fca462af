"""The 3-D quadrotor's limits and weights, from its physical data.

The limits on tilt, tilt rate, horizontal speed and tilting acceleration are discs. Each is replaced
by the regular octagon inside it, which is linear, ignores the heading, and is up to 7.6% smaller.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe, entries
from mr_vmpc.settings import Settings
from mr_vmpc.settings.autopilot import flies_on_rates

_APOTHEM = math.cos(math.pi / 8)
_DIAGONAL = math.sqrt(0.5)
_NORMALS = np.array([(1, 0), (0, 1), (_DIAGONAL, _DIAGONAL), (_DIAGONAL, -_DIAGONAL)])
_TILT_RATE, _SPIN = 3.5, 1.5  # rad/s
_TILTING_ENOUGH, _YAW_ENOUGH = 60.0, 6.0  # rad/s^2
_SLEW = 0.04  # seconds in which lagging rotors should be able to reach the greatest moment
_YAW_SHARE = _COASTING_SHARE = 0.15  # the most of a rotor's room about hover that each may take


class Authority(NamedTuple):
    """What the rotors can do at any heading, in the units of the inputs.

    They keep their limits if least <= thrust +- lever |tilting acceleration| <= most, while the
    yaw acceleration, the tilt rate and the spin are at most ``yaw``, ``tilt_rate`` and ``spin``.
    """

    least: float
    most: float
    lever: float
    yaw: float
    tilt_rate: float
    spin: float

    @property
    def tilting(self) -> float:
        """The tilting acceleration that is available at hover."""
        return min(self.most - GRAVITY, GRAVITY - self.least) / self.lever


def authority(airframe: Airframe) -> Authority:
    """Set some of each rotor's range aside for yaw, and some for the moment of coasting."""
    xx, yy, zz = airframe.inertia
    per_input = airframe.allocation * [airframe.mass, xx, yy, zz]
    per_thrust, per_yaw = per_input[:, 0], np.abs(per_input[:, 3])
    per_tilt = np.hypot(per_input[:, 1], per_input[:, 2])
    room = np.minimum(airframe.thrust_max - airframe.hover, airframe.hover - airframe.thrust_min)
    yaw = min(_YAW_ENOUGH, _YAW_SHARE * (room / per_yaw).min())

    # The terms of Rotors._moment that are quadratic in the rates, at their worst over all tilts.
    gyroscopic = max(abs(xx + zz - yy) / xx, abs(yy + zz - xx) / yy)
    curving = 3 * math.sqrt(3) / 16  # the greatest value of |tilt| cos^4(t / 2) / 2
    coasting = per_tilt * _TILT_RATE * (gyroscopic * _SPIN + curving * _TILT_RATE)
    coasting += per_yaw * abs(yy - xx) / zz * _TILT_RATE**2 / 2
    slowing = min(1.0, _COASTING_SHARE * (room / coasting).min())
    reserve = yaw * per_yaw + slowing * coasting
    least = ((airframe.thrust_min + reserve) / per_thrust).max()
    most = min(((airframe.thrust_max - reserve) / per_thrust).min(), 2.5 * GRAVITY)

    # A rotor takes about its time constant to cross its room, however hard it is driven.
    lever = (per_tilt / per_thrust).max() / _APOTHEM * max(1.0, airframe.motor_lag / _SLEW)
    return Authority(
        least=least,
        most=most,
        lever=max(lever, min(most - GRAVITY, GRAVITY - least) / _TILTING_ENOUGH),
        yaw=yaw,
        tilt_rate=_TILT_RATE * math.sqrt(slowing),
        spin=_SPIN * math.sqrt(slowing),
    )


def derive_defaults(airframe: Airframe, settings: Settings) -> dict[str, Any]:
    """Every parameter of the control problem."""
    able = authority(airframe)
    entries(settings, "rate_lookahead", 3)
    timing = {"micro_dt": 0.01, "micro_steps": 5, "horizon": 20}
    return timing | _limits(able, settings) | _tuning(able, settings)


def _limits(able: Authority, settings: Settings) -> dict[str, Any]:
    radii = (2 * math.tan(settings.max_tilt / 2), settings.max_speed, able.tilt_rate)
    tilt, speed, rate = sides = _APOTHEM * np.array(radii)
    box = [tilt, tilt, np.inf, speed, speed, settings.max_climb_rate, rate, rate, able.spin]
    rows = np.zeros((14, 16))
    rows[:2, 3:5] = rows[2:4, 6:8] = rows[4:6, 9:11] = _NORMALS[2:]
    rows[6:, 12], rows[6:, 13:15] = 1.0, able.lever * np.vstack([_NORMALS, -_NORMALS])
    low = entries(settings, "position_min", 3, -np.inf)
    high = entries(settings, "position_max", 3, np.inf)
    if not (low < high).all():
        raise ConfigError("position_min must be below position_max on each axis")
    return {
        "state_min": [*low, *np.negative(box)],
        "state_max": [*high, *box],
        "input_min": [-np.inf, -np.inf, -np.inf, -able.yaw],
        "input_max": [np.inf, np.inf, np.inf, able.yaw],
        "constraint_state": rows[:, :12],
        "constraint_input": rows[:, 12:],
        "constraint_min": [*np.repeat(-sides, 2), *[able.least] * 8],
        "constraint_max": [*np.repeat(sides, 2), *[able.most] * 8],
        "constraint_names": [*np.repeat(["tilt", "speed", "tilt rate"], 2), *["rotor thrust"] * 8],
        "limit_margin": 0.02,
    }


def _tuning(able: Authority, settings: Settings) -> dict[str, Any]:
    tilting, turning = min(able.tilting, 50.0) ** -2, 0.05 * able.yaw**-2
    sideways = min(2.5, 0.7 * GRAVITY * math.tan(settings.max_tilt))
    # A rate loop delivers the planned rates whatever the moments, so none can be estimated.
    moments = np.array([able.tilting / 4] * 2 + [able.yaw / 2]) * (not flies_on_rates(settings))
    return {
        "state_weights": [1, 1, 1, 2, 2, 0.3, 0.15, 0.15, 0.1, 0.02, 0.02, 0.08],
        "input_weights": [0.02, *[2e-4 + 0.25 * tilting] * 2, turning],
        "first_iterations": 20,
        "target_reach": max(
            settings.max_speed, 1.0
        ),  # a second ahead, which just reaches that speed
        "observer_time": 0.4,
        "observer_limit": [sideways, sideways, 3.2, *moments],
    }
