"""A pole that turns freely on a cart. Its angle is zero when it is upright."""

import jax.numpy as jnp

from mr_vmpc import System

CART, BOB = 1.0, 0.1  # kg
LENGTH = 0.5  # m
RAIL_DAMPING = 0.1  # N s/m
PIVOT_DAMPING = 0.002  # N m s
GRAVITY = 9.81


def lagrangian(q, v):
    cart, turning = v
    upright = jnp.cos(q[1])
    bob_squared = cart**2 + 2 * LENGTH * upright * cart * turning + (LENGTH * turning) ** 2
    return 0.5 * CART * cart**2 + 0.5 * BOB * bob_squared - BOB * GRAVITY * LENGTH * upright


def forces(q, v, u):
    return jnp.stack([u[0] - RAIL_DAMPING * v[0], -PIVOT_DAMPING * v[1]])


system = System(
    lagrangian, forces, coordinates=["cart", "pole"], inputs=["force"], periodic=["pole"]
)
