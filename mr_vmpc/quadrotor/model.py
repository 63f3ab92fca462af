"""The 3-D quadrotor, per unit mass and unit inertia, in the coordinates of ``attitude``.

``thrust`` is the acceleration along the body's up axis, and the other inputs are angular
accelerations. ``rotors`` finds the body moment that gives them exactly, so the tilt is linear here.
Nothing depends on the yaw, and so every heading is the same problem. The yaw is taken to change at
the rate of spin, which leaves out the drift that a circling thrust axis adds.
"""

from typing import Any

import jax.numpy as jnp

from mr_vmpc import System
from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe
from mr_vmpc.quadrotor.attitude import thrust_axis
from mr_vmpc.quadrotor.defaults import derive_defaults
from mr_vmpc.settings import Settings


def quadrotor(settings: Settings) -> System:
    """The vehicle of these settings, with limits and tuning that follow from its data."""
    airframe = Airframe.of(settings)
    drag = (airframe.drag[[0, 0, 1]] / airframe.mass).tolist()

    def lagrangian(q: Any, v: Any) -> Any:
        return 0.5 * v @ v - GRAVITY * q[2]

    def forces(q: Any, v: Any, u: Any) -> Any:
        pushes = [u[0] * along - drag[k] * v[k] for k, along in enumerate(thrust_axis(q))]
        return jnp.stack([*pushes, u[1], u[2], u[3]])

    angles = ["tilt_x", "tilt_y", "yaw"]
    turning = [f"{angle}_acceleration" for angle in angles]
    return System(
        lagrangian,
        forces,
        coordinates=["x", "y", "z", *angles],
        inputs=["thrust", *turning],
        fast_coordinates=angles,
        fast_inputs=turning,
        periodic=["yaw"],
        defaults=derive_defaults(airframe, settings),
    )
