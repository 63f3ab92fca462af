"""A three-joint arm whose elbow and tip keep out of a sphere, which may be moved while it runs.

mr-vmpc simulate examples/arm_and_sphere.yaml --set model.radius=0.2
"""

import jax
import jax.numpy as jnp

from mr_vmpc import System

UPPER, LOWER, MASSES = 0.4, 0.35, jnp.array([1.5, 1.0])  # m, m, and kg at the elbow and the tip
ROTOR, FRICTION, GRAVITY = 0.05, 0.2, 9.81


def places(q):
    """Of the elbow and the tip. The links' angles count from the level."""
    out = jnp.cumsum(jnp.stack([UPPER * jnp.cos(q[1]), LOWER * jnp.cos(q[1] + q[2])]))
    up = jnp.cumsum(jnp.stack([UPPER * jnp.sin(q[1]), LOWER * jnp.sin(q[1] + q[2])]))
    return jnp.stack([out * jnp.cos(q[0]), out * jnp.sin(q[0]), up], axis=1)


def lagrangian(q, v, model):
    at, speeds = jax.jvp(places, (q,), (v,))
    kinetic = 0.5 * MASSES @ (speeds**2).sum(axis=1) + 0.5 * ROTOR * v @ v
    return kinetic - GRAVITY * MASSES @ at[:, 2]


def forces(q, v, u, model):
    return u - FRICTION * v


def depth_in_sphere(q, v, u, model):
    centre = jnp.stack([model["x"], model["y"], model["z"]])
    return model["radius"] - jnp.linalg.norm(places(q) - centre, axis=1)


system = System(
    lagrangian,
    forces,
    coordinates=["waist", "shoulder", "elbow"],
    inputs=["waist_torque", "shoulder_torque", "elbow_torque"],
    parameters={"x": 0.68, "y": 0.0, "z": 0.0, "radius": 0.15},
    limits={"sphere": depth_in_sphere},
    units={"waist": "rad", "shoulder": "rad", "elbow": "rad", "sphere": "m"},
)
