"""A spacecraft that turns about one axis, with two bending modes of a solar array."""

import jax.numpy as jnp

from mr_vmpc import System

INERTIA = 50.0  # kg m^2, with the array straight
COUPLING = jnp.array([2.0, 0.6])  # kg^1/2 m, of each mass-normalised mode
FREQUENCY = jnp.array([6.0, 18.0])  # rad/s, with the hub held
DAMPING_RATIO = 0.005


def lagrangian(q, v):
    bend, spin, flap = q[1:], v[0], v[1:]
    kinetic = 0.5 * (INERTIA + bend @ bend) * spin**2 + spin * COUPLING @ flap + 0.5 * flap @ flap
    return kinetic - 0.5 * jnp.sum((FREQUENCY * bend) ** 2)


def forces(q, v, u):
    return jnp.concatenate([u, -2 * DAMPING_RATIO * FREQUENCY * v[1:]])


system = System(
    lagrangian,
    forces,
    coordinates=["attitude", "first_mode", "second_mode"],
    inputs=["torque"],
    fast_coordinates=["first_mode", "second_mode"],
    fast_inputs=["torque"],
    periodic=["attitude"],
    units={"attitude": "rad", "first_mode": "kg^1/2 m", "second_mode": "kg^1/2 m", "torque": "N m"},
)
