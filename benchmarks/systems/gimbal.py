"""A spinning wheel in two gimbals. The outer has a weak motor, so precession must turn it.

The wheel is kept at a steady speed, so the Lagrangian has a term that is linear in the rates.
"""

import jax.numpy as jnp

from mr_vmpc import System

OUTER, INNER = 0.08, 0.02  # kg m^2, each about its own axis with the inner one at zero
TIPPED = 0.01  # kg m^2, added about the outer axis when the inner one is at a quarter turn
MOMENTUM = 0.6  # N m s, the wheel's
SPRING = 0.05  # N m/rad, of the cables that cross the inner axis
OUTER_DAMPING, INNER_DAMPING = 0.004, 0.01  # N m s


def lagrangian(q, v):
    tip = jnp.sin(q[1])
    kinetic = 0.5 * (OUTER + TIPPED * tip**2) * v[0] ** 2 + 0.5 * INNER * v[1] ** 2
    return kinetic + MOMENTUM * tip * v[0] - 0.5 * SPRING * q[1] ** 2


def forces(q, v, u):
    return jnp.stack([u[0] - OUTER_DAMPING * v[0], u[1] - INNER_DAMPING * v[1]])


system = System(lagrangian, forces, coordinates=["outer", "inner"], inputs=["trim", "torque"])
