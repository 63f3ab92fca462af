"""A pendulum whose torque lags its demand, with a payload that may change while it runs.

mr-vmpc simulate examples/lagging_torque.yaml --set model.payload=0.1
"""

import jax.numpy as jnp

from mr_vmpc import System

INERTIA, FRICTION, WEIGHT = 0.01, 0.1, 2.0  # kg m^2, N m s, and N m when level
REACH, GRAVITY = 0.2, 9.81


def lagrangian(q, v, model):
    inertia = INERTIA + model["payload"] * REACH**2
    weight = WEIGHT + model["payload"] * GRAVITY * REACH
    return 0.5 * inertia * v[0] ** 2 + weight * jnp.cos(q[0])


def forces(q, v, u, z, model):
    return z - FRICTION * v


def torque_rate(q, v, u, z, model):
    return (u - z) / model["lag"]


system = System(
    lagrangian,
    forces,
    coordinates=["angle"],
    inputs=["demand"],
    first_order=["torque"],
    first_order_rates=torque_rate,
    parameters={"payload": 0.0, "lag": 0.05},
    units={"angle": "rad", "demand": "N m", "torque": "N m"},
)
