"""From newtons and newton-metres to an autopilot's unitless commands.

At throttle s a rotor gives the share r(s) = f s^2 + (1 - f) s of its full thrust. With h the
hover throttle,

    thrust = m g r(s) / r(h),        moment = torque_scale r'(s) command.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.airframe import GRAVITY
from mr_vmpc.settings import Settings
from mr_vmpc.settings.autopilot import flies_on_rates

# The range of common gyroscopes, 2000 degrees a second. No rate loop can follow more.
MAX_RATE = 35.0


@dataclass(frozen=True)
class Setpoint:
    """Throttle from 0 to 1, with FLU body rates in rad/s, or FLU torques from -1 to 1 if given.

    A ``lasting`` setpoint may stay in force, with no other to follow it.
    """

    throttle: float
    rates: Array
    torque: Array | None = None
    lasting: bool = False

    @classmethod
    def still(cls, throttle: float) -> "Setpoint":
        """Stop turning, at this throttle."""
        return cls(throttle, np.zeros(3), lasting=True)


@dataclass(frozen=True)
class ThrustCurve:
    """r(s) / r(h), the thrust in units of the vehicle's weight, and its inverse."""

    hover_throttle: float
    factor: float = 0.0

    def share(self, throttle: float) -> float:
        return (self.factor * throttle + 1 - self.factor) * throttle

    def slope(self, throttle: float) -> float:
        return 2 * self.factor * throttle + 1 - self.factor

    def throttle(self, weights: float) -> float:
        """The throttle, from 0 to 1, whose thrust is nearest to this many times the weight."""
        share = min(weights * self.share(self.hover_throttle), 1.0)
        if share <= 0:
            return 0.0
        linear = 1 - self.factor
        return min(1.0, 2 * share / (linear + math.sqrt(linear**2 + 4 * self.factor * share)))


class Actuation:
    """One vehicle's calibration. It refuses to exist without one."""

    def __init__(self, settings: Settings, *, torque_supported: bool) -> None:
        if settings.hover_throttle is None:
            raise ConfigError(
                "hover_throttle is not set, and no autopilot takes newtons: "
                "add the lines that `mr-vmpc calibrate LOG` prints to the config"
            )
        if settings.mass is None:
            raise ConfigError("mass is not set: give the adapter the controller's config")
        self._weight = settings.mass * GRAVITY
        self._curve = ThrustCurve(settings.hover_throttle, settings.thrust_curve)
        self._torque_scale: Array | None = None
        if not flies_on_rates(settings):
            if not torque_supported:
                raise ConfigError(
                    "output_mode: MAVLink has no torque setpoint; use rates, or the PX4 adapter"
                )
            if len(settings.torque_scale or ()) != 3:
                raise ConfigError(
                    "output_mode torque needs torque_scale: three moments in N m, "
                    "for roll, pitch and yaw"
                )
            self._torque_scale = np.array(settings.torque_scale, dtype=float)

    def holding_throttle(self, tilt_cosine: float) -> float:
        """The throttle that holds height at this tilt, or at 45 degrees if it is steeper."""
        return self._curve.throttle(1 / max(tilt_cosine, 0.5**0.5))

    @property
    def on_torque(self) -> bool:
        return self._torque_scale is not None

    def moment(self, setpoint: Setpoint) -> Array:
        """The moment in N m of a setpoint with a torque."""
        assert setpoint.torque is not None
        return setpoint.torque * self._full_moment(setpoint.throttle)

    def setpoint(self, thrust: float, moment: ArrayLike, rates: ArrayLike) -> Setpoint | None:
        """Convert a command in SI units and FLU. None if any part of it is not finite."""
        moment, rates = np.asarray(moment, dtype=float), np.asarray(rates, dtype=float)
        if not (math.isfinite(thrust) and np.isfinite(moment).all() and np.isfinite(rates).all()):
            return None
        throttle = self._curve.throttle(thrust / self._weight)
        torque = None
        if self.on_torque:
            full = self._full_moment(throttle)
            torque = np.clip(moment, -full, full) / full
        return Setpoint(throttle, np.clip(rates, -MAX_RATE, MAX_RATE), torque)

    def _full_moment(self, throttle: float) -> Array:
        assert self._torque_scale is not None
        # r' can vanish at zero throttle, where a small moment must not ask for everything.
        return self._torque_scale * self._curve.slope(max(throttle, self._curve.hover_throttle / 2))
