"""The planar quadrotor of the paper's Example 1, per unit mass and unit inertia.

``thrust`` is the acceleration beyond hover along the body's up axis, and ``moment`` the angular
acceleration. A positive ``angle`` tilts the thrust towards +y.
"""

from typing import Any

import jax.numpy as jnp

from mr_vmpc import System

GRAVITY = 9.81


def lagrangian(q: Any, v: Any) -> Any:
    """Kinetic less potential energy."""
    return 0.5 * v @ v - GRAVITY * q[1]


def forces(q: Any, v: Any, u: Any) -> Any:
    """Thrust along the tilted axis, and the moment."""
    lift = u[0] + GRAVITY
    return jnp.stack([lift * jnp.sin(q[2]), lift * jnp.cos(q[2]), u[1]])


planar_quadrotor = System(
    lagrangian,
    forces,
    coordinates=["y", "z", "angle"],
    inputs=["thrust", "moment"],
    fast_coordinates=["angle"],
    fast_inputs=["moment"],
    defaults={"plant_input_zero": [-GRAVITY, 0.0]},
    units={"y": "m", "z": "m", "angle": "rad", "thrust": "m/s^2", "moment": "rad/s^2"},
)
