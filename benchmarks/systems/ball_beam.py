"""A ball that rolls along a beam, which a motor tips about its middle."""

import jax.numpy as jnp

from mr_vmpc import System

BALL = 0.11  # kg
ROLLING = 1.4  # a solid ball's inertia along the beam, over its mass
BEAM_INERTIA = 0.02  # kg m^2
PIVOT_DAMPING = 0.01  # N m s
GRAVITY = 9.81


def lagrangian(q, v):
    ball, angle = q
    kinetic = 0.5 * ROLLING * BALL * v[0] ** 2 + 0.5 * (BEAM_INERTIA + BALL * ball**2) * v[1] ** 2
    return kinetic - BALL * GRAVITY * ball * jnp.sin(angle)


def forces(q, v, u):
    return jnp.stack([0.0, u[0] - PIVOT_DAMPING * v[1]])


system = System(lagrangian, forces, coordinates=["ball", "beam"], inputs=["torque"])
