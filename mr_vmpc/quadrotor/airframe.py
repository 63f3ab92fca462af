"""A multirotor's physical data, checked, and the map between rotor thrusts and the body wrench.

A wrench is (thrust, moment about x, y, z) in N and N m, in the body frame: forward, left, up.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.settings import Settings
from mr_vmpc.settings.autopilot import flies_on_rates

GRAVITY = 9.81
_ROTORS = range(4, 13)
_SPARE = 1.2  # the least ratio between a rotor's thrust at hover and either of its limits
_BRISK_GAIN, _YAW_GAIN = 20.0, 5.0  # per second: about what PX4's defaults give a small vehicle
_DAMPED = 1.2  # the greatest product of a rate loop's gain and the lag under it


@dataclass(frozen=True, eq=False)
class Airframe:
    """SI units. ``mixer`` (4, rotors) takes rotor thrusts to the wrench. Build it with ``of``.

    Attributes:
        drag, quadratic_drag: each horizontal, then vertical.
        rate_gains: those of the roll, pitch and yaw rate loops that it is flown through. None on
            torque, and if it ``looks_ahead``.
        takes_rates: those gains were given, and so the model's turning inputs are the setpoints.
        looks_ahead: it is flown through rate loops by `rate_lookahead`, with no model of them.
    """

    mass: float
    inertia: Array
    mixer: Array
    thrust_min: float
    thrust_max: float
    motor_lag: float
    drag: Array
    quadratic_drag: Array = field(default_factory=lambda: np.zeros(2))
    rate_gains: Array | None = None
    takes_rates: bool = False
    looks_ahead: bool = False

    @classmethod
    def of(cls, settings: Settings) -> "Airframe":
        """From the vehicle parameters. Raises ConfigError unless they describe one that flies."""
        for name in ("mass", "inertia", "rotor_positions", "rotor_moments", "rotor_thrust_max"):
            if settings[name] is None:
                raise ConfigError(
                    f"{name} is unset; the quadrotor needs it (see config/quadrotor.yaml)"
                )
        assert settings.mass is not None and settings.rotor_thrust_max is not None
        count = len(settings["rotor_moments"])
        if count not in _ROTORS:
            raise ConfigError(
                f"rotor_moments has {count} entries; give one for each of {_ROTORS[0]} to "
                f"{_ROTORS[-1]} rotors"
            )
        positions = entries(settings, "rotor_positions", 2 * count).reshape(count, 2)
        x, y = (positions - entries(settings, "centre_of_mass", 2)).T
        on_rates, known = flies_on_rates(settings), settings.rate_loop_gains is not None
        gains = (
            entries(settings, "rate_loop_gains", 3) if known else usual_gains(settings.motor_lag)
        )
        entries(settings, "rate_lookahead", 3)
        looks_ahead = on_rates and not known and settings.rate_lookahead is not None
        airframe = cls(
            mass=settings.mass,
            inertia=entries(settings, "inertia", 3),
            mixer=np.array([np.ones(count), y, -x, settings["rotor_moments"]]),
            thrust_min=settings.rotor_thrust_min,
            thrust_max=settings.rotor_thrust_max,
            motor_lag=settings.motor_lag,
            drag=entries(settings, "drag", 2),
            quadratic_drag=entries(settings, "quadratic_drag", 2),
            rate_gains=gains if on_rates and not looks_ahead else None,
            takes_rates=on_rates and known,
            looks_ahead=looks_ahead,
        )
        airframe._check()
        return airframe

    @cached_property
    def allocation(self) -> Array:
        """(rotors, 4): the wrench to the rotor thrusts that give it with the least squares."""
        return np.linalg.pinv(self.mixer).astype(float)

    @cached_property
    def hover(self) -> Array:
        """(rotors,): the rotor thrusts that carry the weight."""
        return self.allocation[:, 0] * self.mass * GRAVITY

    @cached_property
    def loop_gains(self) -> Array | None:
        """(3,), if it ``takes_rates``. The model has no heading, so both tilts take the mean."""
        gains = self.rate_gains if self.takes_rates else None
        return None if gains is None else np.array([*[gains[:2].mean()] * 2, gains[2]])

    def _check(self) -> None:
        rows = self.mixer / (np.abs(self.mixer).max(axis=1, keepdims=True) + 1e-300)
        if np.linalg.svd(rows, compute_uv=False)[-1] < 0.05 or self.hover.min() <= 0:
            raise ConfigError(
                "rotor_positions, rotor_moments: these rotors cannot hover and turn about every "
                "axis; place them round the centre of mass, with neighbours of opposite sign"
            )
        if self.thrust_max < _SPARE * self.hover.max():
            raise ConfigError(
                f"rotor_thrust_max: a rotor needs {self.hover.max():.3g} N to hover at this mass; "
                f"give at least {_SPARE} times that, in newtons for one rotor"
            )
        if _SPARE * self.thrust_min > self.hover.min():
            raise ConfigError(
                f"rotor_thrust_min: a rotor needs {self.hover.min():.3g} N to hover at this mass; "
                f"give at most 1/{_SPARE} of that"
            )


def usual_gains(lag: float) -> Array:
    """(3,): those of well-tuned rate loops, over rotors with this lag."""
    tilting = min(_BRISK_GAIN, _DAMPED / lag if lag else np.inf)
    return np.array([tilting, tilting, min(_YAW_GAIN, tilting)])


def entries(settings: Settings, name: str, size: int, default: float = 0.0) -> Array:
    """A list parameter of the quadrotor, which must have ``size`` entries."""
    value = settings[name]
    if value is not None and len(value) != size:
        raise ConfigError(f"{name} has {len(value)} entries; the quadrotor needs {size}")
    return np.full(size, default) if value is None else np.array(value, dtype=float)
