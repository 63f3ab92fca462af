"""A small boat with two stern thrusters and one across the bow. Its drag is mostly quadratic."""

import jax.numpy as jnp

from mr_vmpc import System

SURGE_MASS, SWAY_MASS = 200.0, 320.0  # kg, with the water that moves along
YAW_INERTIA = 250.0  # kg m^2
LINEAR_DRAG = jnp.array([10.0, 40.0, 30.0])  # on surge, sway and yaw, in SI units
QUADRATIC_DRAG = jnp.array([40.0, 200.0, 120.0])
HALF_BEAM, BOW = 0.6, 1.3  # m, the thrusters' levers


def to_hull(q):
    """The matrix that takes the coordinates' rates to surge, sway and yaw."""
    c, s = jnp.cos(q[2]), jnp.sin(q[2])
    return jnp.array([[c, s, 0.0], [-s, c, 0.0], [0.0, 0.0, 1.0]])


def lagrangian(q, v):
    surge, sway, yaw = to_hull(q) @ v
    return 0.5 * (SURGE_MASS * surge**2 + SWAY_MASS * sway**2 + YAW_INERTIA * yaw**2)


def forces(q, v, u):
    port, starboard, bow = u
    thrust = jnp.stack([port + starboard, bow, HALF_BEAM * (starboard - port) + BOW * bow])
    rates = to_hull(q) @ v
    drag = LINEAR_DRAG * rates + QUADRATIC_DRAG * rates * jnp.abs(rates)
    return to_hull(q).T @ (thrust - drag)


system = System(
    lagrangian,
    forces,
    coordinates=["x", "y", "heading"],
    inputs=["port", "starboard", "bow"],
    periodic=["heading"],
)
