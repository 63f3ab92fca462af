"""The 3-D quadrotor's limits, from its physical data.

The limits on tilt, tilt rate and tilting acceleration are discs. Each is replaced by the regular
octagon inside it, which is linear, ignores the heading, and is up to 7.6% smaller. That on the
horizontal speed, which a cruise meets for long, has twelve sides and is up to 3.4% smaller.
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
_RELEASED_ROWS = 15  # in version 0.1.0, whose limit on speed was an octagon too


def derive_defaults(airframe: Airframe, settings: Settings) -> dict[str, Any]:
    """Every parameter of the control problem."""
    able = authority(airframe)
    timing = {"micro_dt": 0.01, "micro_steps": 5, "horizon": 20}
    ball = {"obstacle_coordinates": "x, y, z", "vehicle_radius": _radius(airframe)}
    return timing | ball | _limits(airframe, able, settings) | tuning(airframe, able, settings)


def _radius(airframe: Airframe) -> float:
    """Out to the farthest rotor, and on by half of the way to its nearest neighbour."""
    rotors = airframe.mixer[1:3].T
    farthest = np.linalg.norm(rotors, axis=1).max()
    apart = np.linalg.norm(rotors[:, None] - rotors, axis=2)
    return float(farthest + apart[apart > 0.1 * farthest].min() / 2)  # a coaxial pair is one


def _speed_polygon(settings: Settings) -> tuple[float, list[float]]:
    """The distance of its sides, and the bearing of each pair of them that is not on an axis."""
    if _RELEASED_ROWS in (len(settings.constraint_min or ()), len(settings.constraint_max or ())):
        return APOTHEM * settings.max_speed, [math.pi / 4, -math.pi / 4]
    return math.cos(math.pi / 12) * settings.max_speed, [k * math.pi / 6 for k in (1, 2, -1, -2)]


def _limits(airframe: Airframe, able: Authority, settings: Settings) -> dict[str, Any]:
    tilt, rate = APOTHEM * 2 * math.tan(settings.max_tilt / 2), APOTHEM * able.tilt_rate
    speed, bearings = _speed_polygon(settings)
    box = [tilt, tilt, np.inf, speed, speed, settings.max_climb_rate, rate, rate, able.spin]
    counts = [2, len(bearings), 2]
    sides = np.repeat([tilt, speed, rate], counts)
    rows = np.zeros((len(sides) + 9, 16))
    tilts, speeds, rates, rotors = np.split(rows, np.cumsum(counts))
    tilts[:, 3:5] = rates[:, 9:11] = _NORMALS[2:]
    speeds[:, 6], speeds[:, 7] = np.cos(bearings), np.sin(bearings)
    rotors[:8, 12], rotors[:8, 13:15] = 1.0, able.lever * np.vstack([_NORMALS, -_NORMALS])
    rotors[8, 15] = 1.0
    low = entries(settings, "position_min", 3, -np.inf)
    high = entries(settings, "position_max", 3, np.inf)
    if not (low < high).all():
        raise ConfigError("position_min must be below position_max on each axis")
    if airframe.loop_gains is None:
        thrust, turning, yaw = (-np.inf, np.inf), [np.inf, np.inf, able.yaw], np.inf
    else:
        # The rotors are asked for gain (setpoint - rate). Those rows involve the state, so an
        # uncertified plan may break them, but not the box on the inputs.
        rotors[:, 13:] *= airframe.loop_gains
        rotors[:, 9:12] = -rotors[:, 13:]
        thrust, turning, yaw = (able.least, able.most), [rate, rate, able.spin], able.yaw
    return {
        "state_min": [*low, *np.negative(box)],
        "state_max": [*high, *box],
        "input_min": [thrust[0], *np.negative(turning)],
        "input_max": [thrust[1], *turning],
        "constraint_state": rows[:, :12],
        "constraint_input": rows[:, 12:],
        "constraint_min": [*-sides, *[able.least] * 8, -yaw],
        "constraint_max": [*sides, *[able.most] * 8, yaw],
        "constraint_names": [
            *np.repeat(["tilt", "speed", "tilt rate", "rotor thrust"], [*counts, 8]),
            "yaw moment",
        ],
    }
