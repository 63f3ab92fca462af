"""A geometric law that points the thrust from any attitude, with no plan.

It works on the wanted direction as the body sees it, which has no singular attitude. Each command
has both body rates and a moment, since either may be flown.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe
from mr_vmpc.quadrotor.attitude import Motion, body_acceleration
from mr_vmpc.quadrotor.autopilot.frames import rotation_matrix
from mr_vmpc.quadrotor.rotors import Rotors
from mr_vmpc.runtime.reflex import Override
from mr_vmpc.settings import Settings

MOST_RATE = 10.0
"""rad/s. A quicker turn saves little height, and this is under a third of a common gyro's range."""
# Shares of the weight. Most mixers cannot turn a vehicle with no thrust at all, and what a moment
# needs beyond that pushes an overturned one down.
_LEAST_THRUST, _MOST_DOWNWARDS = 0.1, 0.35
# Seconds: a well-tuned rate loop, the margin in `rate_lookahead`, and a delay that nobody declared.
_QUICKEST_LOOP, _LOOKAHEAD_MARGIN, _HIDDEN_DELAY = 0.05, 0.09, 0.02
_OVERTURNED = math.cos(math.radians(155.0))  # past this the way round is a matter of choice
_LONGEST_PREDICTION = 0.15  # s


@dataclass(frozen=True, eq=False, kw_only=True)
class Steered(Override):
    """A wrench within the rotors' limits, and the body rates that go with it."""

    wrench: Array
    rates: Array
    airframe: Airframe

    def effect(self, x: Array) -> Array:
        u, airframe = Rotors(self.airframe).deliver(self.wrench, x), self.airframe
        if airframe.rate_gains is not None:  # the rates are flown, and not the moment
            u[1:] = np.linalg.solve(body_acceleration(x)[0], self.rates)
            if not airframe.takes_rates:
                u[1:] = airframe.rate_gains * (u[1:] - x[9:12])
        return u


class Steer(NamedTuple):
    """(4,): the thrust in N and the moment in N m. (3,): the body rates in rad/s."""

    wrench: Array
    rates: Array


class _Approach(NamedTuple):
    """How fast to close an angle: in proportion to it, and no faster than can be braked."""

    gain: float
    braking: float
    foresight: float

    @classmethod
    def of(cls, gain: float, tilting: float, lag: float) -> "_Approach":
        """It counts on half of the greatest angular acceleration, and less if that comes slowly."""
        return cls(gain, tilting / 2 / min(max(lag / 0.03, 1.0), 5.0), 0.7 * lag)

    def rates(self, turn: Array, rates: Array) -> Array:
        """For a turn that is still to make. Looking ahead damps lagging rotors."""
        turn = (turn - self.foresight * rates) * [1.0, 1.0, 0.0]
        angle = max(math.hypot(*turn), 1e-12)
        knee = self.braking / self.gain**2
        braked = math.sqrt(self.braking * (2 * angle - knee)) if angle > knee else math.inf
        return min(self.gain * angle, braked, MOST_RATE) / angle * turn


class Steering:
    """Call ``point`` or ``rest`` once in each micro step: it follows the rotors' speeds."""

    def __init__(self, airframe: Airframe, settings: Settings) -> None:
        self._airframe, self._dt = airframe, settings.micro_dt
        lag, weight = airframe.motor_lag, airframe.mass * GRAVITY
        self._shares = airframe.hover / weight  # of the thrust, for each rotor
        self.idle = airframe.thrust_min / self._shares.min() / airframe.mass
        self._most = airframe.thrust_max / self._shares.max() / airframe.mass
        self._response = -math.expm1(-self._dt / lag) if lag else 1.0
        self.climb_gain = 1 / (2.5 * (lag + 0.05))
        per_tilt = np.hypot(*(airframe.allocation[:, 1:3] * airframe.inertia[:2]).T).max()
        tilting = (airframe.thrust_max - airframe.thrust_min) / 2 / per_tilt
        # No rate loop is much quicker than its rotors.
        loop = max((settings.rate_lookahead or (0.0,))[:2]) - _LOOKAHEAD_MARGIN
        if airframe.rate_gains is not None:
            loop = 1 / float(airframe.rate_gains[:2].min())
        loop = max(loop, _QUICKEST_LOOP, lag / 1.2)
        self._loop = loop
        self._by_rates = _Approach.of(1 / (2.2 * (loop + _HIDDEN_DELAY)), tilting, lag)
        # Moments close the rate loop here, over the link, with the rotors' lag partly led.
        self._lead = min(max(lag / 0.02 - 1, 0.0), 3.0)
        led = lag / (1 + self._lead)
        rate_gain = 1 / (1.3 * (led + 0.05))
        self._rate_gain = rate_gain * np.array([1.0, 1.0, 0.4])
        self._by_moments = _Approach.of(rate_gain / 2, tilting, led)
        self._made: deque[Array] = deque(maxlen=math.ceil(_LONGEST_PREDICTION / self._dt))
        self.reset(GRAVITY)

    def reset(self, thrust: float) -> None:
        """Start from rotors that give this thrust, in m/s^2, and no moment."""
        self._speeds = np.sqrt(self._shares * self._airframe.mass * max(thrust, 0.0))
        self._made.clear()
        self._axis = np.zeros(2)

    @property
    def turning(self) -> Array:
        """The angular acceleration that the rotors gave a moment ago."""
        return self._made[-min(len(self._made), 3)] if self._made else np.zeros(3)

    def point(
        self, motion: Motion, age: float, direction: Array, lift: float, grip: float = 1.0
    ) -> Steer:
        """Turn the thrust towards a unit vector in the world, and stop the spin.

        Args:
            motion, age: the state, and the seconds from it until this command acts.
            lift: the upward part of the thrust, in m/s^2, as far as the lean allows.
            grip: from 1 down to 0, the share of the turning that is asked for.
        """
        to_body = rotation_matrix(motion.quaternion).T
        rates, turn = self._predict(motion.rates, age)
        lag = self._airframe.motor_lag
        upright = _turned(to_body[:, 2], turn + min(lag, 0.1) * rates)[2]
        # A spin carries the body's axes round while the rates build up.
        wanted = _turned(to_body @ direction, turn + rates * [0.0, 0.0, self._loop])
        angle, axis = self._way_to(wanted, rates)
        asked, aimed = (
            grip * way.rates(angle * axis, rates) for way in (self._by_rates, self._by_moments)
        )

        inertia, made = self._airframe.inertia, self._airframe.mixer[1:] @ self._speeds**2
        moment = inertia * self._rate_gain * (aimed - rates) + _cross(rates, inertia * rates)
        moment = grip * (moment + self._lead * (moment - made))
        # Past 60 degrees thrust buys more speed than height, and past 90 it costs height.
        share = min(max(2 * upright, 0.0), 1.0)
        thrust = share * min(lift / max(upright, 0.5), self._most)
        thrust = max(thrust, grip * _LEAST_THRUST * GRAVITY)
        ceiling = max(_MOST_DOWNWARDS * GRAVITY, 1.5 * self.idle) if upright < 0 else math.inf
        return Steer(self._send(thrust, moment, ceiling if grip == 1 else thrust), asked)

    def rest(self) -> Steer:
        """The least thrust, and no turning."""
        return Steer(self._send(self.idle, np.zeros(3), self.idle), np.zeros(3))

    def _predict(self, rates: Array, age: float) -> tuple[Array, Array]:
        """The body rates after ``age``, and the turn meanwhile, from the moments since sent."""
        age = min(max(age, 0.0), _LONGEST_PREDICTION)
        count = min(round(age / self._dt), len(self._made))
        turn = (age - count * self._dt) * rates
        for k in range(-count, 0):
            change = self._dt * self._made[k]
            rates, turn = rates + change, turn + self._dt * (rates + change / 2)
        return rates, turn

    def _way_to(self, wanted: Array, rates: Array) -> tuple[float, Array]:
        """The angle and the axis of the short way. Upside down, of the way that it is going."""
        axis = np.array([-wanted[1], wanted[0]])
        angle = math.atan2(math.hypot(*axis), wanted[2])
        if wanted[2] < _OVERTURNED:
            axis = axis + self._axis + 2 * self._loop * rates[:2]
        size = math.hypot(*axis)
        self._axis = axis / size if size > 1e-9 else np.array([1.0, 0.0])
        return angle, np.append(self._axis, 0.0)

    def _send(self, thrust: float, moment: Array, ceiling: float) -> Array:
        """The wrench nearest to this. Tilting comes first, then the thrust, and yaw last.

        Thrusts are in m/s^2. For the sake of a moment, it is raised no further than ``ceiling``.
        """
        frame, shares = self._airframe, self._shares * self._airframe.mass
        least, most = self.idle, self._most
        # As changes of the whole vehicle's thrust, so that every rotor has the same range.
        tilt = frame.allocation[:, 1:3] @ moment[:2] / shares
        yaw = frame.allocation[:, 3] * moment[2] / shares
        below, above = max(-tilt.min(), 1e-12), max(tilt.max(), 1e-12)
        scale = min(1.0, (most - least) / (below + above), max(ceiling - least, 0.0) / below)
        each = scale * tilt + min(max(thrust, least + scale * below), most - scale * above)
        room = np.maximum(np.where(yaw > 0, most - each, each - least), 0.0)
        each += yaw * min(1.0, (room / np.maximum(np.abs(yaw), 1e-12)).min())
        thrusts = np.clip(each * shares, frame.thrust_min, frame.thrust_max)
        self._speeds += self._response * (np.sqrt(thrusts) - self._speeds)
        self._made.append(frame.mixer[1:] @ self._speeds**2 / frame.inertia)
        return frame.mixer @ thrusts


def _cross(a: Array, b: Array) -> Array:
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def _turned(vector: Array, turn: Array) -> Array:
    """A vector of the world as the body sees it after a turn, from how it saw it before."""
    angle = math.hypot(*turn)
    if angle < 1e-9:
        return vector
    across = _cross(turn / angle, vector)
    return vector - math.sin(angle) * across + (1 - math.cos(angle)) * _cross(turn / angle, across)
