"""Furuta's pendulum: a rod hinged at the tip of a level, driven arm. Zero is upright."""

import jax.numpy as jnp

from mr_vmpc import System

ARM_LENGTH, ROD_LENGTH = 0.2, 0.3  # m
ARM_INERTIA = 0.004  # kg m^2, about the motor's axis
ROD = 0.1  # kg, spread evenly
ARM_DAMPING, HINGE_DAMPING = 0.002, 0.0002  # N m s
GRAVITY = 9.81


def lagrangian(q, v):
    moment, inertia = ROD * ROD_LENGTH / 2, ROD * ROD_LENGTH**2 / 3  # the rod's, about its hinge
    about_motor = ARM_INERTIA + ROD * ARM_LENGTH**2 + inertia * jnp.sin(q[1]) ** 2
    kinetic = 0.5 * about_motor * v[0] ** 2 + 0.5 * inertia * v[1] ** 2
    return kinetic + moment * jnp.cos(q[1]) * (ARM_LENGTH * v[0] * v[1] - GRAVITY)


def forces(q, v, u):
    return jnp.stack([u[0] - ARM_DAMPING * v[0], -HINGE_DAMPING * v[1]])


system = System(lagrangian, forces, coordinates=["arm", "rod"], inputs=["torque"], periodic=["rod"])
