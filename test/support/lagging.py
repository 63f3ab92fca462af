"""The one small system with all that a ``System`` can have. Each other size would cost a compile.

A slow slide carries a fast swing, which a drive turns. The drive is a first-order state: it lags
its demand, saturates, and feels the swing's speed. The load changes the mass matrix.
"""

import jax.numpy as jnp
import numpy as np

from mr_vmpc import System


def _lagrangian(q, v, model):
    kinetic = (1.5 + model["load"] * jnp.cos(q[1])) * v[0] ** 2 + 0.3 * v[1] ** 2
    return 0.5 * kinetic + (1.0 + model["load"]) * jnp.cos(q[1])


def _forces(q, v, u, z, model):
    return jnp.stack([u[0] - 0.5 * v[0], z[0] + 0.1 * z[0] ** 2 - 0.5 * v[1]])


def _rates(q, v, u, z, model):
    return (u[1] - z - 0.2 * z**3 - 0.3 * v[1]) / model["lag"]


LAGGING = System(
    _lagrangian,
    _forces,
    coordinates=["slide", "swing"],
    inputs=["push", "demand"],
    fast_coordinates=["swing"],
    fast_inputs=["demand"],
    first_order=["drive"],
    first_order_rates=_rates,
    parameters={"load": 0.2, "lag": 0.1},
)
RATES = np.array([6.0, 8.0])
PARAMETERS = {
    "micro_dt": 0.02,
    "micro_steps": 3,
    "horizon": 20,
    "state_weights": [20.0, 20.0, 1.0, 0.5],
    "input_weights": [0.1, 0.2],
    "state_min": [-3.0, -1.0, -1.0, -3.0],
    "state_max": [3.0, 1.0, 1.0, 3.0],
    "first_order_min": [-1.0],
    "first_order_max": [1.0],
    "input_min": [-4.0, -3.0],
    "input_max": [4.0, 3.0],
    "input_rate_max": RATES.tolist(),
    "constraint_state": [[0, 0, 0, 0, 0], [0, 0, 0, 1.0, 0.5]],
    "constraint_input": [[1.0, 1.0], [0, 0]],
    "constraint_min": [-3.0, -3.0],
    "constraint_max": [3.0, 3.0],
    "limit_margin": 0.01,
    "target": [0.0, 0.4],
    "initial_state": [-1.0, -0.3, 0.0, 0.0],
    "duration": 5.0,
    "observer_time": 0.3,
}


def motion(_, x, u, load=0.2, lag=0.1):
    """d(q, v, z)/dt, derived by hand."""
    _, swing, sliding, swinging, z = x
    force = u[0] - 0.5 * sliding + load * np.sin(swing) * swinging * sliding
    torque = z + 0.1 * z**2 - 0.5 * swinging - (1 + load + load * sliding**2 / 2) * np.sin(swing)
    drive = (u[1] - z - 0.2 * z**3 - 0.3 * swinging) / lag
    return [sliding, swinging, force / (1.5 + load * np.cos(swing)), torque / 0.3, drive]
