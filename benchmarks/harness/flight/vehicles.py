"""The vehicles' physical data, in SI units. The drags and the heavy vehicle are assumptions."""

from typing import NamedTuple

import numpy as np

GRAVITY = 9.81


class Vehicle(NamedTuple):
    """``rotors`` evenly spaced on a circle of ``radius``, with neighbours turning opposite ways.

    ``yaw_lever`` is a rotor's moment for a newton of its thrust, ``lag`` the time constant of its
    speed, and ``drag`` the (a, b) of a force a v + b v^2 at the airspeed v.
    """

    mass: float
    inertia: tuple
    rotors: int
    radius: float
    most_thrust: float
    yaw_lever: float
    lag: float
    drag: tuple

    @property
    def positions(self):
        """(rotors, 2): forward and left."""
        angles = 2 * np.pi * (np.arange(self.rotors) + 0.5) / self.rotors
        return self.radius * np.c_[np.cos(angles), np.sin(angles)]

    @property
    def moments(self):
        return self.yaw_lever * (-1.0) ** np.arange(self.rotors)

    @property
    def rate_gains(self):
        """Of the autopilot's roll, pitch and yaw rate loops, per second."""
        return np.array([*[min(20.0, 1.2 / self.lag)] * 2, 5.0])

    def parameters(self):
        """All that our controller is told. It has no parameter for the quadratic drag."""
        return {
            "system": "quadrotor",
            "output_mode": "rates",
            "mass": self.mass,
            "inertia": list(self.inertia),
            "rotor_positions": self.positions.ravel().tolist(),
            "rotor_moments": self.moments.tolist(),
            "rotor_thrust_max": self.most_thrust,
            "motor_lag": self.lag,
            "drag": [self.drag[0]] * 2,
            "rate_lookahead": (1 / self.rate_gains).tolist(),
        }


VEHICLES = {
    "x500": Vehicle(
        2.0, (0.02167, 0.02167, 0.04), 4, 0.174 * 2**0.5, 8.55, 0.016, 0.02, (0.244, 0.025)
    ),
    "heavy": Vehicle(15.0, (1.0, 1.0, 1.8), 4, 0.45 * 2**0.5, 58.9, 0.03, 0.12, (1.5, 0.15)),
    "hexa": Vehicle(3.0, (0.05, 0.05, 0.09), 6, 0.275, 10.0, 0.016, 0.04, (0.35, 0.03)),
}
