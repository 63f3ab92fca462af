"""Between the 3-D quadrotor's state (q, v) and a pose and twist.

q = (x, y, z, tilt_x, tilt_y, yaw). The attitude is R = Tilt Rz(yaw), where Tilt is the shortest
rotation from the vertical to the thrust axis. For a lean by the angle t towards the horizontal
direction d, (tilt_x, tilt_y) = 2 tan(t / 2) d, which is t d for small angles. Only t = 180 degrees
has no coordinates. v holds the rates of the first five, then the spin about the thrust axis.

Quaternions are (w, x, y, z) and take the body frame (forward, left, up) into a world whose z is up.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array

MAX_TILT = math.radians(170.0)
"""A pose that leans further is read as leaning this far."""


class Motion(NamedTuple):
    """Position and velocity in the world, the attitude, and angular rates in the body frame."""

    position: Array
    quaternion: Array
    velocity: Array
    rates: Array


def thrust_axis(q: Any) -> tuple[Any, Any, Any]:
    """The body's up axis in the world. q may be traced by JAX."""
    shrink = _shrink(q)
    return q[3] * shrink, q[4] * shrink, 2 * shrink - 1


def _shrink(q: Any) -> Any:
    """cos^2(t / 2)."""
    return 1 / (1 + 0.25 * (q[3] ** 2 + q[4] ** 2))


def _yawed(x: float, y: float, yaw: float) -> tuple[float, float]:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return cos * x - sin * y, sin * x + cos * y


def tilt_angle(states: Array) -> Array:
    """The lean in radians, for q or (q, v) along the last axis."""
    return 2 * np.arctan(np.hypot(states[..., 3], states[..., 4]) / 2)


def body_rates(x: Array) -> Array:
    """The angular velocity of the state (q, v), in the body frame."""
    values = x.tolist()
    shrink = _shrink(values)
    return np.array([*_yawed(-values[10] * shrink, values[9] * shrink, -values[5]), values[11]])


def body_acceleration(x: Array) -> tuple[Array, Array]:
    """G (3, 3) and d (3,), for which the body rates change at G dv[3:]/dt + d."""
    values = x.tolist()
    (a, b, yaw), (a_rate, b_rate, spin), shrink = values[3:6], values[9:], _shrink(values)
    cos, sin = _yawed(shrink, 0.0, yaw)
    roll, pitch, _ = body_rates(x).tolist()
    fading = 0.5 * shrink * (a * a_rate + b * b_rate)
    yaw_rate = spin + 0.5 * shrink * (a * b_rate - b * a_rate)
    drift = [yaw_rate * pitch - fading * roll, -yaw_rate * roll - fading * pitch, 0.0]
    return np.array([[sin, -cos, 0.0], [cos, sin, 0.0], [0.0, 0.0, 1.0]]), np.array(drift)


def to_quaternion(q: Array) -> Array:
    """The attitude of q or (q, v)."""
    a, b, cos, sin = q[3] / 2, q[4] / 2, math.cos(q[5] / 2), math.sin(q[5] / 2)
    return np.array([cos, a * sin - b * cos, a * cos + b * sin, sin]) / math.hypot(1, a, b)


def to_motion(x: Array) -> Motion:
    """The pose and twist of a finite state (q, v)."""
    return Motion(x[:3].copy(), to_quaternion(x), x[6:9].copy(), body_rates(x))


def to_angles(quaternion: ArrayLike) -> tuple[float, float, float]:
    """(tilt_x, tilt_y, yaw) for either sign and any length. NaN if it is zero or not finite."""
    parts = np.asarray(quaternion, dtype=float).tolist()
    length = math.hypot(*parts)
    if not 0 < length < math.inf:
        return math.nan, math.nan, math.nan
    w, x, y, z = (part / length for part in parts)
    yaw = math.atan2(2 * w * z + 0.0, w * w - z * z)
    half = min(math.atan2(math.hypot(x, y), math.hypot(w, z)), MAX_TILT / 2)
    if w * w + z * z < 1e-24:  # upside down, the yaw and the way of leaning are one choice
        w, z, yaw = math.copysign(1.0, x or y), 0.0, 0.0
    towards = math.atan2(y * z - w * x, w * y + x * z)
    return 2 * math.tan(half) * math.cos(towards), 2 * math.tan(half) * math.sin(towards), yaw


def to_state(
    position: ArrayLike, quaternion: ArrayLike, velocity: ArrayLike, rates: ArrayLike
) -> Array:
    """(q, v) from the fields of a ``Motion``."""
    a, b, yaw = to_angles(quaternion)
    roll, pitch, spin = np.asarray(rates, dtype=float).tolist()
    about_x, about_y = _yawed(roll, pitch, yaw)
    stretch = 1 + 0.25 * (a * a + b * b)
    turning = (stretch * about_y, -stretch * about_x, spin)
    return np.concatenate([np.asarray(position), (a, b, yaw), np.asarray(velocity), turning])
