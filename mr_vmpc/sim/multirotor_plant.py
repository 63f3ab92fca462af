"""The 3-D quadrotor's own model as a plant, made fit for upsets.

The model lags the accelerations of its tilts, where a vehicle lags its moments. Towards upside down
the tilts stretch so quickly that the two part altogether. So past the greatest `max_tilt`, where no
plan is certified, this plant lags the wrench.
"""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.problem import Problem
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.attitude import tilt_angle
from mr_vmpc.quadrotor.rotors import Rotors
from mr_vmpc.sim.lagrangian_plant import Plant

_OVERTURNED = 1.3  # rad


class MultirotorPlant(Plant):
    """For a model with the rotors' lag in it."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._rotors = Rotors(Airframe.of(problem.settings))
        self._made: Array | None = None  # the rotors' wrench, while it is overturned

    def _integrate(self, u: Array, force: Array, dt: float) -> Array:
        x, rotors = self.state, self._rotors
        if not (tilt_angle(x) > _OVERTURNED and np.isfinite(u).all()):
            self._made = None
            return super()._integrate(u, force, dt)
        made = self._made
        if made is None:  # a plant that starts so has no moment yet
            made = rotors.wrench_of(self.first_order, x) * (1 if self.time else [1, 0, 0, 0])
        lag = rotors.airframe.motor_lag
        self._made = made - (math.expm1(-dt / lag) if lag else -1.0) * (rotors.command(u, x) - made)
        self.first_order = rotors.accelerations(self._made, x)
        return super()._integrate(rotors.deliver(self._made, x), force, dt)
