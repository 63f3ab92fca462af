"""From the 3-D quadrotor's input to what a vehicle is sent: a body wrench, and body rates.

The moment is the one that gives the input's angular accelerations, by Euler's equations. A rotor's
speed, the root of its thrust, follows its command with a first-order lag. ``Rotors``
keeps an estimate of each speed and inverts that lag, as far as the thrust limits allow.
"""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.systems.airframe import Airframe
from mr_vmpc.systems.attitude import body_acceleration, body_rates


class Rotors:
    """Call ``command``, or on the receiving side ``deliver``, once for each micro step of ``dt``."""

    def __init__(self, airframe: Airframe, dt: float) -> None:
        self.airframe = airframe
        self._slowest, self._fastest = airframe.thrust_min**0.5, airframe.thrust_max**0.5
        lag = airframe.motor_lag
        # The share of the way to its command that a speed has gone by the end of a step.
        self._response = -math.expm1(-dt / lag) if lag else 1.0
        self.reset()

    def reset(self) -> None:
        """Forget the speeds. The next command is taken to be met already, so it has no lead."""
        self._speeds: Array | None = None

    def wrench(self, u: Array, x: Array) -> Array:
        """The wrench, with no lead and no limit, that has the effect of u at the state x."""
        gain, coasting = self._moment(x)
        return np.array([self.airframe.mass * u[0], *(gain @ u[1:] + coasting)])

    def command(self, u: Array, x: Array | None) -> Array:
        """The wrench to send for the finite input u. It asks no rotor to leave its limits.

        x is the state, planned or measured. If it is missing or not finite, the heading is
        unknown, and so the tilting moments are left out.
        """
        if x is None or not np.abs(x).max() < 1e12:
            u, x = u * [1, 0, 0, 1], np.zeros(12)
        wanted = self._to_speeds(self.wrench(u, x))
        now = wanted if self._speeds is None else self._speeds
        sent = self._clip(now + (wanted - now) / self._response)
        self._speeds = now + self._response * (sent - now)
        return self.airframe.mixer @ sent**2

    def deliver(self, wrench: Array, x: Array) -> Array:
        """The input that lagging rotors make of a wrench: the inverse of ``command``."""
        sent = self._to_speeds(wrench)
        now = sent if self._speeds is None else self._speeds
        self._speeds = now + self._response * (sent - now)
        made, (gain, coasting) = self.airframe.mixer @ self._speeds**2, self._moment(x)
        return np.array([made[0] / self.airframe.mass, *np.linalg.solve(gain, made[1:] - coasting)])

    def _to_speeds(self, wrench: Array) -> Array:
        return self._clip(np.sqrt(np.maximum(self.airframe.allocation @ wrench, 0.0)))

    def _clip(self, speeds: Array) -> Array:
        return np.minimum(np.maximum(speeds, self._slowest), self._fastest)

    def _moment(self, x: Array) -> tuple[Array, Array]:
        """The body moment as gain @ u[1:] + coasting."""
        inertia, (gain, drift) = self.airframe.inertia, body_acceleration(x)
        (xx, yy, zz), (p, q, r) = inertia.tolist(), body_rates(x).tolist()
        gyroscopic = [(zz - yy) * q * r, (xx - zz) * r * p, (yy - xx) * p * q]
        return inertia[:, None] * gain, inertia * drift + gyroscopic


def planned_rates(micro_states: Array, node: float) -> Array:
    """The body rates of a plan at a micro node, which may be fractional or past the plan's end."""
    node = min(node, len(micro_states) - 1)
    before = min(int(node), len(micro_states) - 2)
    start, end = micro_states[before : before + 2]
    return body_rates(start + (node - before) * (end - start))
