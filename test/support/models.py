"""Systems that several test files share."""

import jax.numpy as jnp

from mr_vmpc import System


def _lagrangian(q, v):
    length = 1.0 + q[1]
    kinetic = 0.5 * (length**2 * v[0] ** 2 + v[1] ** 2) + 0.2 * jnp.sin(q[0]) * v[0] * v[1]
    return kinetic - 4.0 * length * (1.0 - jnp.cos(q[0])) - 50.0 * q[1] ** 2


def _forces(q, v, u):
    torque = (1.0 + q[1]) * u[0] - 0.1 * v[0]
    return jnp.stack([torque, u[1] - 0.2 * v[1] * jnp.cos(q[0])])


# A pendulum on a stiff spring, at rest at zero with no input. Its mass matrix depends on both
# coordinates, and neither L nor f is separable.
spring_pendulum = System(
    _lagrangian,
    _forces,
    coordinates=["swing", "stretch"],
    inputs=["push", "pull"],
    fast_coordinates=["stretch"],
    fast_inputs=["pull"],
)

# Parameters that pose a problem for it, and a state (q, v) to start from.
SPRING_PENDULUM = {
    "micro_dt": 0.02,
    "micro_steps": 3,
    "horizon": 15,
    "state_weights": [1.0, 1.0, 0.2, 0.2],
    "input_weights": [0.05, 0.05],
    "input_min": [-5.0, -5.0],
    "input_max": [5.0, 5.0],
}
SPRING_PENDULUM_START = [0.5, 0.05, 0.3, -0.2]
