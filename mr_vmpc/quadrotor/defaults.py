"""The 3-D quadrotor's limits, from its physical data.

The limits on tilt, tilt rate, horizontal speed and tilting acceleration are discs. Each is replaced
by the regular octagon inside it, which is linear, ignores the heading, and is up to 7.6% smaller.
"""

import math
from typing import Any

import numpy as np

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.airframe import Airframe, entries
from mr_vmpc.quadrotor.authority import APOTHEM, Authority, authority
from mr_vmpc.quadrotor.tuning import tuning
from mr_vmpc.settings import Settings

_DIAGONAL = math.sqrt(0.5)
_NORMALS = np.array([(1, 0), (0, 1), (_DIAGONAL, _DIAGONAL), (_DIAGONAL, -_DIAGONAL)])


def derive_defaults(airframe: Airframe, settings: Settings) -> dict[str, Any]:
    """Every parameter of the control problem."""
    able = authority(airframe)
    entries(settings, "rate_lookahead", 3)
    timing = {"micro_dt": 0.01, "micro_steps": 5, "horizon": 20}
    ball = {"obstacle_coordinates": ["x", "y", "z"], "vehicle_radius": _radius(airframe)}
    return timing | ball | _limits(airframe, able, settings) | tuning(airframe, able, settings)


def _radius(airframe: Airframe) -> float:
    """Out to the farthest rotor, and on by half of the way to its nearest neighbour."""
    rotors = airframe.mixer[1:3].T
    farthest = np.linalg.norm(rotors, axis=1).max()
    apart = np.linalg.norm(rotors[:, None] - rotors, axis=2)
    return float(farthest + apart[apart > 0.1 * farthest].min() / 2)  # a coaxial pair is one


def _limits(airframe: Airframe, able: Authority, settings: Settings) -> dict[str, Any]:
    radii = (2 * math.tan(settings.max_tilt / 2), settings.max_speed, able.tilt_rate)
    tilt, speed, rate = sides = APOTHEM * np.array(radii)
    box = [tilt, tilt, np.inf, speed, speed, settings.max_climb_rate, rate, rate, able.spin]
    rows = np.zeros((15, 16))
    rows[:2, 3:5] = rows[2:4, 6:8] = rows[4:6, 9:11] = _NORMALS[2:]
    rows[6:14, 12], rows[6:14, 13:15] = 1.0, able.lever * np.vstack([_NORMALS, -_NORMALS])
    rows[14, 15] = 1.0
    low = entries(settings, "position_min", 3, -np.inf)
    high = entries(settings, "position_max", 3, np.inf)
    if not (low < high).all():
        raise ConfigError("position_min must be below position_max on each axis")
    if airframe.loop_gains is None:
        thrust, turning, yaw = (-np.inf, np.inf), [np.inf, np.inf, able.yaw], np.inf
    else:
        # The rotors are asked for gain (setpoint - rate). Those rows involve the state, so an
        # uncertified plan may break them, but not the box on the inputs.
        rows[6:, 13:] *= airframe.loop_gains
        rows[6:, 9:12] = -rows[6:, 13:]
        thrust, turning, yaw = (able.least, able.most), [rate, rate, able.spin], able.yaw
    return {
        "state_min": [*low, *np.negative(box)],
        "state_max": [*high, *box],
        "input_min": [thrust[0], *np.negative(turning)],
        "input_max": [thrust[1], *turning],
        "constraint_state": rows[:, :12],
        "constraint_input": rows[:, 12:],
        "constraint_min": [*np.repeat(-sides, 2), *[able.least] * 8, -yaw],
        "constraint_max": [*np.repeat(sides, 2), *[able.most] * 8, yaw],
        "constraint_names": [
            *np.repeat(["tilt", "speed", "tilt rate", *["rotor thrust"] * 4], 2),
            "yaw moment",
        ],
        "limit_margin": 0.02,
    }
