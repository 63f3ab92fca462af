"""A two-link arm in a vertical plane. At zero it is stretched out level."""

import jax.numpy as jnp

from mr_vmpc import System

UPPER_MASS, FORE_MASS = 4.0, 2.0  # kg
UPPER_LENGTH = 0.5  # m
UPPER_CENTRE, FORE_CENTRE = 0.25, 0.2  # m, from a link's joint to its centre of mass
UPPER_INERTIA, FORE_INERTIA = 0.09, 0.03  # kg m^2, about those centres
SHOULDER_DAMPING, ELBOW_DAMPING = 0.2, 0.1  # N m s
GRAVITY = 9.81


def lagrangian(q, v):
    about_shoulder = UPPER_INERTIA + UPPER_MASS * UPPER_CENTRE**2 + FORE_MASS * UPPER_LENGTH**2
    about_elbow = FORE_INERTIA + FORE_MASS * FORE_CENTRE**2
    coupling = FORE_MASS * UPPER_LENGTH * FORE_CENTRE * jnp.cos(q[1])
    upper, fore = v[0], v[0] + v[1]  # each link's rate in the world
    kinetic = 0.5 * about_shoulder * upper**2 + 0.5 * about_elbow * fore**2
    moment = (UPPER_MASS * UPPER_CENTRE + FORE_MASS * UPPER_LENGTH) * jnp.sin(q[0])
    moment += FORE_MASS * FORE_CENTRE * jnp.sin(q[0] + q[1])
    return kinetic + coupling * upper * fore - GRAVITY * moment


def forces(q, v, u):
    return jnp.stack([u[0] - SHOULDER_DAMPING * v[0], u[1] - ELBOW_DAMPING * v[1]])


system = System(
    lagrangian,
    forces,
    coordinates=["shoulder", "elbow"],
    inputs=["shoulder_torque", "elbow_torque"],
)
