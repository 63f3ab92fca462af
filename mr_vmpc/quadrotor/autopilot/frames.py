"""Between an autopilot's frames (world NED, body FRD) and those of ROS (world ENU, body FLU).

    world vector   (a, b, c)    -> (b, a, -c)
    body vector    (a, b, c)    -> (a, -b, -c)
    quaternion     (w, x, y, z) -> (w + z, x + y, x - y, w - z) / sqrt(2)

Each map is its own inverse. Quaternions are Hamilton's, in the order w, x, y, z, and take body
vectors into the world.
"""

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array


def swap_world(vector: ArrayLike) -> Array:
    """NED to ENU, or back."""
    a, b, c = np.asarray(vector, dtype=float)
    return np.array([b, a, -c])


def swap_body(vector: ArrayLike) -> Array:
    """FRD to FLU, or back."""
    a, b, c = np.asarray(vector, dtype=float)
    return np.array([a, -b, -c])


def swap_orientation(quaternion: ArrayLike) -> Array:
    """The attitude of FRD in NED to that of FLU in ENU, or back."""
    w, x, y, z = np.asarray(quaternion, dtype=float)
    return np.array([w + z, x + y, x - y, w - z]) * 0.5**0.5


def rotation_matrix(quaternion: ArrayLike) -> Array:
    """The (3, 3) matrix of a unit quaternion."""
    w, x, y, z = np.asarray(quaternion, dtype=float)
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]
    )


def multiply(left: Array, right: Array) -> Array:
    """The product of two quaternions: the turn ``right``, in the body frame of ``left``."""
    (a, b, c, d), (w, x, y, z) = left.tolist(), right.tolist()
    return np.array(
        [
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        ]
    )
