"""A pole balanced on a cart. The angle is zero when the pole is upright."""

import jax.numpy as jnp

from mr_vmpc import System

CART, BOB = 1.0, 0.2  # kg
LENGTH = 0.5  # m
FRICTION = 0.1  # N s/m
GRAVITY = 9.81


def lagrangian(q, v):
    across = v[0] + LENGTH * jnp.cos(q[1]) * v[1]
    down = LENGTH * jnp.sin(q[1]) * v[1]
    kinetic = 0.5 * CART * v[0] ** 2 + 0.5 * BOB * (across**2 + down**2)
    return kinetic - BOB * GRAVITY * LENGTH * jnp.cos(q[1])


def forces(q, v, u):
    return jnp.stack([u[0] - FRICTION * v[0], 0.0])


system = System(
    lagrangian,
    forces,
    coordinates=["cart", "pole"],
    inputs=["force"],
    units={"cart": "m", "pole": "rad", "force": "N"},
)
