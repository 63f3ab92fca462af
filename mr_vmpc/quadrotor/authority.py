"""What a multirotor's rotors can do at any heading, in the units of the model."""

import math
from typing import NamedTuple

import numpy as np

from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe

APOTHEM = math.cos(math.pi / 8)
"""The radius of the disc inside a regular octagon, over that of the disc around it."""

_TILT_RATE, _SPIN = 3.5, 1.5  # rad/s
_TILTING_ENOUGH, _YAW_ENOUGH = 60.0, 6.0  # rad/s^2
_YAW_SHARE, _COASTING_SHARE = 0.25, 0.15  # the most of a rotor's room about hover that each takes
_SPIN_DOWN = 2.0  # seconds in which any spin can be stopped, so that a plan's stop stays short
_LEAST_SPIN = 0.3  # rad/s: ten times a poor gyro's noise
_SLEW = 0.04  # seconds in which a plan that knows no lag expects the greatest moment


class Authority(NamedTuple):
    """The rotors keep their limits if least <= thrust +- lever |tilting acceleration| <= most.

    That is while the yaw acceleration, the tilt rate and the spin are at most ``yaw``,
    ``tilt_rate`` and ``spin``.
    """

    least: float
    most: float
    lever: float
    yaw: float
    tilt_rate: float
    spin: float

    @property
    def tilting(self) -> float:
        """The tilting acceleration that is available at hover."""
        return min(self.most - GRAVITY, GRAVITY - self.least) / self.lever


def authority(airframe: Airframe) -> Authority:
    """Set some of each rotor's range aside for yaw, and some for the moment of coasting."""
    xx, yy, zz = airframe.inertia
    per_input = airframe.allocation * [airframe.mass, xx, yy, zz]
    per_thrust, per_yaw = per_input[:, 0], np.abs(per_input[:, 3])
    per_tilt = np.hypot(per_input[:, 1], per_input[:, 2])
    room = np.minimum(airframe.thrust_max - airframe.hover, airframe.hover - airframe.thrust_min)
    yaw = min(_YAW_ENOUGH, _YAW_SHARE / (per_yaw / room).max())
    spin = min(_SPIN, max(_SPIN_DOWN * yaw, _LEAST_SPIN))

    # The terms of Rotors._moment that are quadratic in the rates, at their worst over all tilts.
    gyroscopic = max(abs(xx + zz - yy) / xx, abs(yy + zz - xx) / yy)
    curving = 3 * math.sqrt(3) / 16  # the greatest value of |tilt| cos^4(t / 2) / 2
    coasting = per_tilt * _TILT_RATE * (gyroscopic * spin + curving * _TILT_RATE)
    coasting += per_yaw * abs(yy - xx) / zz * _TILT_RATE**2 / 2
    slowing = min(1.0, _COASTING_SHARE / (coasting / room).max())
    reserve = yaw * per_yaw + slowing * coasting
    least = ((airframe.thrust_min + reserve) / per_thrust).max()
    most = min(((airframe.thrust_max - reserve) / per_thrust).min(), 2.5 * GRAVITY)

    lever = (per_tilt / per_thrust).max() / APOTHEM
    if airframe.looks_ahead:  # a rotor takes about its time constant to cross its room
        lever *= max(1.0, airframe.motor_lag / _SLEW)
    return Authority(
        least=least,
        most=most,
        lever=max(lever, min(most - GRAVITY, GRAVITY - least) / _TILTING_ENOUGH),
        yaw=yaw,
        tilt_rate=_TILT_RATE * math.sqrt(slowing),
        spin=spin * math.sqrt(slowing),
    )
