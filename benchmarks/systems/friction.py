"""A motor with dry friction, which is smoothed over a narrow band of speeds."""

import jax.numpy as jnp

from mr_vmpc import System

INERTIA = 0.01  # kg m^2
DAMPING = 0.005  # N m s
DRY_FRICTION = 0.1  # N m
BAND = 0.01  # rad/s


def lagrangian(q, v):
    return 0.5 * INERTIA * v[0] ** 2


def forces(q, v, u):
    return u - DAMPING * v - DRY_FRICTION * jnp.tanh(v / BAND)


system = System(lagrangian, forces, coordinates=["angle"], inputs=["torque"])
