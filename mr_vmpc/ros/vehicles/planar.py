"""The planar quadrotor as a rigid body that faces along x and moves in the y-z plane.

A roll about the body's forward axis tilts the thrust towards -y, so `angle` is minus the roll.
"""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.autopilot.frames import rotation_matrix
from mr_vmpc.ros.vehicles.base import Unusable
from mr_vmpc.ros.vehicles.flying import Body, Flying
from mr_vmpc.systems.planar_quadrotor import GRAVITY

LARGEST_SKEW = math.radians(30)
"""How far the body's forward axis may point from the world's x."""


class PlanarQuadrotor(Flying):
    """Its inputs are accelerations, which `mass` and the first entry of `inertia` scale."""

    def to_state(self, body: Body) -> Array:
        rotation = rotation_matrix(body.attitude)
        if rotation[0, 0] < math.cos(LARGEST_SKEW):
            raise Unusable("the planar quadrotor must face along x, within 30 degrees")
        angle = math.atan2(rotation[1, 2], rotation[2, 2])
        return np.array([*body.position[1:], angle, *body.velocity[1:], -body.rates[0]])

    def to_body(self, x: Array) -> Body:
        y, z, angle, v_y, v_z, rate = x
        attitude = np.array([np.cos(angle / 2), -np.sin(angle / 2), 0.0, 0.0])
        position, velocity, rates = np.array([[0.0, y, z], [0.0, v_y, v_z], [-rate, 0.0, 0.0]])
        return Body(position, attitude, velocity, rates)

    def to_wrench(self, u: Array) -> tuple[float, Array]:
        mass, inertia = self._scales()
        return mass * (u[0] + GRAVITY), np.array([-inertia * u[1], 0.0, 0.0])

    def to_input(self, thrust: float, moment: Array) -> Array:
        mass, inertia = self._scales()
        return np.array([thrust / mass - GRAVITY, -moment[0] / inertia])

    def to_coordinates(self, linear: Array, heading: Array) -> Array:
        return np.column_stack([linear[:, 1:], np.zeros(len(linear))])

    def _scales(self) -> tuple[float, float]:
        return self.settings.get("mass") or 1.0, (self.settings.get("inertia") or (1.0,))[0]
