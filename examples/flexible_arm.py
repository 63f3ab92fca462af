"""A two-link arm in a vertical plane, with a spring between each motor and its link.

The shoulder is measured from the horizontal. A motor's angle is its link's plus the twist.
"""

import jax.numpy as jnp

from mr_vmpc import System

MASS, LENGTH = (2.0, 1.0), (0.5, 0.4)  # kg at the end of each link, m
ROTOR, STIFFNESS, DAMPING = 0.02, 200.0, 0.05  # kg m^2, N m/rad, N m s/rad
GRAVITY = 9.81


def lagrangian(q, v):
    upper, fore = LENGTH[0] * v[0], LENGTH[1] * (v[0] + v[1])
    hand_speed_squared = upper**2 + fore**2 + 2 * upper * fore * jnp.cos(q[1])
    links = 0.5 * MASS[0] * upper**2 + 0.5 * MASS[1] * hand_speed_squared
    motors = 0.5 * ROTOR * jnp.sum((v[:2] + v[2:]) ** 2)
    heights = jnp.cumsum(jnp.array(LENGTH) * jnp.sin(jnp.cumsum(q[:2])))
    return links + motors - GRAVITY * jnp.array(MASS) @ heights - 0.5 * STIFFNESS * q[2:] @ q[2:]


def forces(q, v, u):
    return jnp.concatenate([u, u - DAMPING * v[2:]])


system = System(
    lagrangian,
    forces,
    coordinates=["shoulder", "elbow", "shoulder_twist", "elbow_twist"],
    inputs=["shoulder_torque", "elbow_torque"],
    fast_coordinates=["shoulder_twist", "elbow_twist"],
    fast_inputs=["shoulder_torque", "elbow_torque"],
    units=dict.fromkeys(["shoulder", "elbow", "shoulder_twist", "elbow_twist"], "rad")
    | {"shoulder_torque": "N m", "elbow_torque": "N m"},
)
