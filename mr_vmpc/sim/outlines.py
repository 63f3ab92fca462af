"""The bundled quadrotors as line drawings."""

import math
from collections.abc import Callable

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.attitude import thrust_axis


def _frame(tips: list[Array], up: Array) -> Array:
    """An arm to each tip, a mast on it, and a rotor on the mast."""
    mast = 0.25 * up
    return np.array(
        [[(0 * t, t), (t, t + mast), (0.6 * t + mast, 1.4 * t + mast)] for t in tips]
    ).reshape(-1, 2, 3)


def _planar(q: Array) -> Array:
    cos, sin = math.cos(q[2]), math.sin(q[2])
    tip = np.array([0.0, cos, -sin])
    return _frame([tip, -tip], np.array([0.0, sin, cos]))


def _spatial(q: Array) -> Array:
    up = np.array(thrust_axis(q))
    halfway = up + np.array([0.0, 0.0, 1.0])
    bearings = q[5] + np.radians([45, 135, 225, 315])
    level = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(4)])
    # On level vectors, the shortest rotation from the vertical to `up` is this reflection.
    return _frame([a - 2 * halfway * (halfway @ a) / (halfway @ halfway) for a in level], up)


OUTLINES: dict[tuple[str, int], Callable[[Array], Array]] = {
    ("planar_quadrotor", 3): _planar,
    ("quadrotor", 6): _spatial,
}
"""By a system's name and its number of coordinates.

Each maps q to (k, 2, 3): segments in (x, y, z) about the position, for arms of length 1.
"""
