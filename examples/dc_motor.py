"""A pendulum on a DC motor. The current is a first-order state, and the input is the voltage.

mr-vmpc simulate examples/dc_motor.yaml
"""

import jax.numpy as jnp

from mr_vmpc import System

INERTIA, FRICTION, WEIGHT = 0.01, 0.1, 2.0  # kg m^2, N m s, and N m when level
TORQUE, RESISTANCE, INDUCTANCE = 0.5, 1.0, 0.05  # N m / A, ohms, henries


def lagrangian(q, v):
    return 0.5 * INERTIA * v[0] ** 2 + WEIGHT * jnp.cos(q[0])


def forces(q, v, u, z):
    return TORQUE * z - FRICTION * v


def current_rate(q, v, u, z):
    return (u - RESISTANCE * z - TORQUE * v) / INDUCTANCE


system = System(
    lagrangian,
    forces,
    coordinates=["angle"],
    inputs=["volts"],
    first_order=["current"],
    first_order_rates=current_rate,
    units={"angle": "rad", "volts": "V", "current": "A"},
)
