"""From the 3-D quadrotor's input to what a vehicle is sent: a body wrench, and body rates.

The moment is the one that gives the input's angular accelerations, by Euler's equations. A rotor's
speed, the root of its thrust, follows its command with a first-order lag. ``Rotors`` keeps an
estimate of each speed and inverts that lag, as far as the thrust limits allow.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.attitude import body_acceleration, body_rates


class Rotors:
    """Call ``command``, or at the receiving end ``deliver``, once in each step of ``dt``."""

    def __init__(self, airframe: Airframe, dt: float) -> None:
        self.airframe = airframe
        self._range = np.sqrt([[airframe.thrust_min], [airframe.thrust_max]])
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
        thrusts = self.airframe.allocation @ self.wrench(u, x)
        now = self._speeds
        if now is None:
            now = sent = self._reachable(thrusts, *self._range)
        else:
            wanted = self._reachable(thrusts, *(now + self._response * (self._range - now)))
            sent = self._clip(now + (wanted - now) / self._response)
        self._speeds = now + self._response * (sent - now)
        return self.airframe.mixer @ sent**2

    def deliver(self, wrench: Array, x: Array) -> Array:
        """The input that lagging rotors make of a wrench: the inverse of ``command``."""
        sent = self._clip(np.sqrt(np.maximum(self.airframe.allocation @ wrench, 0.0)))
        now = sent if self._speeds is None else self._speeds
        self._speeds = now + self._response * (sent - now)
        made, (gain, coasting) = self.airframe.mixer @ self._speeds**2, self._moment(x)
        return np.array([made[0] / self.airframe.mass, *np.linalg.solve(gain, made[1:] - coasting)])

    def _reachable(self, thrusts: Array, slowest: Array, fastest: Array) -> Array:
        """Speeds between these, for about these thrusts. The total gives way before the moments."""
        share, least, most = self.airframe.hover, slowest**2, fastest**2
        low, high = ((least - thrusts) / share).max(), ((most - thrusts) / share).min()
        shift = min(max(0.0, low), high) if low <= high else (low + high) / 2
        return np.sqrt(np.minimum(np.maximum(thrusts + shift * share, least), most))

    def _clip(self, speeds: Array) -> Array:
        return np.minimum(np.maximum(speeds, self._range[0]), self._range[1])

    def _moment(self, x: Array) -> tuple[Array, Array]:
        """The body moment as gain @ u[1:] + coasting."""
        inertia, (gain, drift) = self.airframe.inertia, body_acceleration(x)
        (xx, yy, zz), (p, q, r) = inertia.tolist(), body_rates(x).tolist()
        gyroscopic = [(zz - yy) * q * r, (xx - zz) * r * p, (yy - xx) * p * q]
        return inertia[:, None] * gain, inertia * drift + gyroscopic


def planned_rates(micro_states: Array, nodes: ArrayLike) -> Array:
    """A plan's three body rates, each at its own micro node, which may be fractional."""
    last, rates = len(micro_states) - 1, np.empty(3)
    for axis, node in enumerate(np.broadcast_to(np.minimum(nodes, last), 3).tolist()):
        before = min(int(node), last - 1)
        start, end = micro_states[before : before + 2]
        rates[axis] = body_rates(start + (node - before) * (end - start))[axis]
    return rates
