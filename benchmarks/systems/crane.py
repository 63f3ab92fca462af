"""An overhead crane: a trolley on a rail, and a load on a cable that a winch pays out."""

import jax.numpy as jnp

from mr_vmpc import System

TROLLEY, LOAD = 1000.0, 500.0  # kg
WINCH = 100.0  # kg, the drum's inertia as the cable feels it
RAIL_DAMPING, WINCH_DAMPING = 50.0, 50.0  # N s/m
SWING_DAMPING = 5.0  # N m s
GRAVITY = 9.81


def lagrangian(q, v):
    cable, sine, cosine = q[1], jnp.sin(q[2]), jnp.cos(q[2])
    along = v[0] + v[1] * sine + cable * cosine * v[2]
    up = cable * sine * v[2] - v[1] * cosine
    kinetic = 0.5 * TROLLEY * v[0] ** 2 + 0.5 * WINCH * v[1] ** 2 + 0.5 * LOAD * (along**2 + up**2)
    return kinetic + LOAD * GRAVITY * cable * cosine


def forces(q, v, u):
    drive, hoist = u
    return jnp.stack(
        [drive - RAIL_DAMPING * v[0], -hoist - WINCH_DAMPING * v[1], -SWING_DAMPING * v[2]]
    )


system = System(
    lagrangian, forces, coordinates=["trolley", "cable", "swing"], inputs=["drive", "hoist"]
)
