"""The one small system on which the certificate is tested. Each other size would cost a compile.

A slow slide carries a fast swing, on which the mass matrix depends. The force on the slide is
linear, and that on the swing is strongly curved. Its three general rows are one of each kind: on
the inputs, on the state, and on a velocity with an input.
"""

import jax.numpy as jnp
import numpy as np

from mr_vmpc import System


def curved_system(length=1.0, effort=1.0):
    """The system with coordinates in units of 1 / length, and inputs in units of 1 / effort."""

    def lagrangian(q, v):
        swing, v = q[1] / length, v / length
        kinetic = (1.5 + jnp.sin(swing)) * v[0] ** 2 + (0.3 + 0.2 * swing) * v[1] ** 2
        return 0.5 * kinetic + 0.1 * jnp.cos(swing) * v[0] * v[1] - swing**2

    def forces(q, v, u):
        swing, v, u = q[1] / length, v / length, u / effort
        bent = 6.0 * swing**2 + 0.1 * v[1] ** 2 + 0.1 * swing * u[1]
        return jnp.stack([u[0] - 0.5 * v[0], u[1] - 2.0 * v[1] + bent]) / length

    return System(
        lagrangian,
        forces,
        coordinates=["slide", "swing"],
        inputs=["push", "twist"],
        fast_coordinates=["swing"],
        fast_inputs=["twist"],
    )


def curved_parameters(length=1.0, effort=1.0):
    """A problem for it, the same in all units."""
    state, inputs = np.array([3.0, 0.6, 2.0, 3.0]) * length, np.array([8.0, 6.0]) * effort
    on_state = np.array([[0, 0, 0, 0], [1, 1, 0.5, 0], [0, 0, 0, 1.0]]) / length
    on_input = np.array([[1, 1], [0, 0], [0, 0.5]]) / effort
    arrays = {
        "state_weights": np.array([20.0, 10.0, 1.0, 0.1]) / length**2,
        "input_weights": np.array([0.1, 0.2]) / effort**2,
        "state_min": -state,
        "state_max": state,
        "input_min": -inputs,
        "input_max": inputs,
        "constraint_state": on_state.ravel(),
        "constraint_input": on_input.ravel(),
        "constraint_min": np.array([-10.0, -3.5, -4.0]),
        "constraint_max": np.array([9.0, 3.5, 4.0]),
    }
    sizes = {"micro_dt": 0.04, "micro_steps": 3, "horizon": 10, "stop_horizon": 22}
    return {**sizes, **{name: value.tolist() for name, value in arrays.items()}}


CURVED = curved_system()
START = np.array([0.4, 0.15, 0.5, -0.3])  # (q, v)
BOUND = np.array([0.04, 0.22])  # a disturbance under which remainders are a good part of the tube
BOX = [np.inf, 0.1, 0.4, 0.6, 4.0, 2.0]  # a ``terminal_box``
