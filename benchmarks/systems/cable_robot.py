"""A camera hung in a vertical plane from two winches. Its cables can only pull."""

import jax.numpy as jnp

from mr_vmpc import System

CAMERA = 3.0  # kg
WINCHES = ((-3.0, 4.0), (3.0, 4.0))  # m, (x, z)
DRAG = 0.3  # N s/m
GRAVITY = 9.81


def lagrangian(q, v):
    return 0.5 * CAMERA * v @ v - CAMERA * GRAVITY * q[1]


def forces(q, v, u):
    total = -DRAG * v
    for (x, z), tension in zip(WINCHES, u, strict=True):
        bearing = jnp.arctan2(z - q[1], x - q[0])
        total += tension * jnp.stack([jnp.cos(bearing), jnp.sin(bearing)])
    return total


system = System(lagrangian, forces, coordinates=["x", "z"], inputs=["left", "right"])
