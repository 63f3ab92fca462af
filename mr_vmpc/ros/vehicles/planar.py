"""The planar quadrotor as a rigid body that faces along x and moves in the y-z plane.

A roll about the body's forward axis tilts the thrust towards -y, so `angle` is minus the roll.
"""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.airframe import GRAVITY
from mr_vmpc.quadrotor.attitude import Motion
from mr_vmpc.quadrotor.autopilot.frames import rotation_matrix
from mr_vmpc.ros.vehicles.base import Unusable
from mr_vmpc.ros.vehicles.flying import Flying
from mr_vmpc.runtime.buffer import Command

LARGEST_SKEW = math.radians(30)
"""How far the body's forward axis may point from the world's x."""


class PlanarQuadrotor(Flying):
    """Its inputs are accelerations, which `mass` and the first entry of `inertia` scale."""

    def to_state(self, motion: Motion) -> Array:
        rotation = rotation_matrix(motion.quaternion)
        if rotation[0, 0] < math.cos(LARGEST_SKEW):
            raise Unusable("the planar quadrotor must face along x, within 30 degrees")
        angle = math.atan2(rotation[1, 2], rotation[2, 2])
        return np.array([*motion.position[1:], angle, *motion.velocity[1:], -motion.rates[0]])

    def to_motion(self, x: Array) -> Motion:
        y, z, angle, v_y, v_z, rate = x
        attitude = np.array([np.cos(angle / 2), -np.sin(angle / 2), 0.0, 0.0])
        position, velocity, rates = np.array([[0.0, y, z], [0.0, v_y, v_z], [-rate, 0.0, 0.0]])
        return Motion(position, attitude, velocity, rates)

    def to_wrench(self, command: Command) -> Array:
        (mass, inertia), (thrust, moment) = self._scales(), command.input
        return np.array([mass * (thrust + GRAVITY), -inertia * moment, 0.0, 0.0])

    def to_input(self, wrench: Array, x: Array) -> Array:
        mass, inertia = self._scales()
        return np.array([wrench[0] / mass - GRAVITY, -wrench[1] / inertia])

    def to_coordinates(self, linear: Array, heading: Array) -> Array:
        return np.column_stack([linear[:, 1:], np.zeros(len(linear))])

    def _scales(self) -> tuple[float, float]:
        return self.settings.mass or 1.0, (self.settings.inertia or (1.0,))[0]
