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
        """All that our controller is told."""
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
            "quadratic_drag": [self.drag[1]] * 2,
            "rate_loop_gains": self.rate_gains.tolist(),
        }


VEHICLES = {
    "x500": Vehicle(
        2.0, (0.02167, 0.02167, 0.04), 4, 0.174 * 2**0.5, 8.55, 0.016, 0.02, (0.244, 0.025)
    ),
    "heavy": Vehicle(15.0, (1.0, 1.0, 1.8), 4, 0.45 * 2**0.5, 58.9, 0.03, 0.12, (1.5, 0.15)),
    "hexa": Vehicle(3.0, (0.05, 0.05, 0.09), 6, 0.275, 10.0, 0.016, 0.04, (0.35, 0.03)),
}

CRAZYFLIE = Vehicle(0.03, (1.43e-5, 1.43e-5, 2.89e-5), 4, 0.043, 0.1437, 0.0339, 0.072, (0.0073, 0))
"""RotorPy's, with its rotors' drag at hover."""


def plausible(random):
    """A vehicle of 30 g to 30 kg, with a thrust of 1.5 to 6 times its weight.

    Its size, inertia and drag scatter about the trends through the vehicles above. Only large
    rotors are very slow: the lag is up to 0.08 s under 600 g, and up to 0.39 s at 30 kg.
    """
    uniform = random.uniform
    mass = np.exp(uniform(np.log(0.03), np.log(30.0)))
    radius, rotors = 0.2 * mass**0.4 * uniform(0.75, 1.3), random.choice([4, 4, 4, 6, 6, 8, 10, 12])
    xx = mass * radius**2 * uniform(0.12, 0.3)
    yy = xx * uniform(0.8, 1.25)
    slowest = max(0.08, 0.1 * mass**0.4)
    return Vehicle(
        mass=mass,
        inertia=(xx, yy, (xx + yy) * uniform(0.75, 0.98)),
        rotors=int(rotors),
        radius=radius,
        most_thrust=uniform(1.5, 6.0) * mass * GRAVITY / rotors,
        yaw_lever=radius * uniform(0.04, 0.12),
        lag=slowest * np.exp(uniform(np.log(0.2), 0.0)),
        drag=(mass * uniform(0.05, 0.3), 0.016 * mass ** (2 / 3) * uniform(0.5, 1.5)),
    )
