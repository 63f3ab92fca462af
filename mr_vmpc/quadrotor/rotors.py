"""From the 3-D quadrotor's input to what a vehicle is sent: a body wrench, and body rates.

The input asks for angular accelerations or, with a rate loop in the model, for the rates from which
that loop makes them. The moment is the one that gives those accelerations, by Euler's equations.
The rotors' lag is the model's business.
"""

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.attitude import body_acceleration, body_rates

# Seconds added to the time constants of loops that are only assumed. To a loop that is quicker
# than thought this costs a little tracking, while one that is slower makes the vehicle swing.
_MARGIN = np.array([0.025, 0.025, 0.0])


class Rotors:
    """Converts inputs for an airframe. It has no memory, so ``dt`` and ``reset`` change nothing."""

    def __init__(self, airframe: Airframe, dt: float | None = None) -> None:
        self.airframe = airframe

    def reset(self) -> None:
        """There is nothing to forget."""

    def wrench(self, u: Array, x: Array) -> Array:
        """The wrench, with no limit, that u asks for at the state x."""
        return self.wrench_of(np.append(u[0], self._asked(u, x)), x)

    def wrench_of(self, given: Array, x: Array) -> Array:
        """The inverse of ``accelerations``."""
        gain, coasting = self._moment(x)
        return np.array([self.airframe.mass * given[0], *(gain @ given[1:] + coasting)])

    def command(self, u: Array, x: Array | None) -> Array:
        """The wrench to send for the finite input u. It asks no rotor to leave its limits.

        x is the state, planned or measured. If it is missing or not finite, the heading is
        unknown, and so the tilting moments are left out.
        """
        if x is None or not np.abs(x).max() < 1e12:
            u, x = u * [1, 0, 0, 1], np.zeros(12)
        return self.airframe.mixer @ self._reachable(self.airframe.allocation @ self.wrench(u, x))

    def setpoints(self, u: Array, x: Array) -> Array:
        """The body rates from which the rate loops make what u asks for, at the state x."""
        assert self.airframe.rate_gains is not None
        gain, drift = body_acceleration(x)
        seconds = 1 / self.airframe.rate_gains + (0.0 if self.airframe.takes_rates else _MARGIN)
        return body_rates(x) + seconds * (gain @ self._asked(u, x) + drift)

    def deliver(self, wrench: Array, x: Array) -> Array:
        """The input that asks for a wrench, within the limits: the inverse of ``command``."""
        airframe = self.airframe
        thrusts = np.clip(airframe.allocation @ wrench, airframe.thrust_min, airframe.thrust_max)
        u = self.accelerations(airframe.mixer @ thrusts, x)
        if airframe.loop_gains is not None:
            u[1:] = x[9:12] + u[1:] / airframe.loop_gains
        return u

    def accelerations(self, wrench: Array, x: Array) -> Array:
        """What a wrench gives at the state x: the model's first-order states."""
        gain, coasting = self._moment(x)
        turning = np.linalg.solve(gain, wrench[1:] - coasting)
        return np.array([wrench[0] / self.airframe.mass, *turning])

    def _asked(self, u: Array, x: Array) -> Array:
        """The accelerations of the tilts and of the spin."""
        gains = self.airframe.loop_gains
        return u[1:] if gains is None else gains * (u[1:] - x[9:12])

    def _reachable(self, thrusts: Array) -> Array:
        """About these thrusts, within their limits. The total gives way before the moments."""
        share, least, most = self.airframe.hover, self.airframe.thrust_min, self.airframe.thrust_max
        low, high = ((least - thrusts) / share).max(), ((most - thrusts) / share).min()
        shift = min(max(0.0, low), high) if low <= high else (low + high) / 2
        return np.minimum(np.maximum(thrusts + shift * share, least), most)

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
