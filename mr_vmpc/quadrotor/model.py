"""The 3-D quadrotor, per unit mass and unit inertia, in the coordinates of ``attitude``.

``thrust`` asks for an acceleration along the body's up axis. The other inputs ask for angular
accelerations or, with `rate_loop_gains`, for rates. The first-order states are the accelerations
that the rotors give, which lag those asked of them. ``rotors`` finds the body moment for an angular
acceleration exactly, so the tilt is linear here. Nothing depends on the yaw, and so every heading
is the same problem. The yaw is taken to change at the rate of spin, which leaves out the drift that
a circling thrust axis adds.

Every physical number is a parameter, so that vehicles share their compiled code.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from mr_vmpc import System
from mr_vmpc.problem import asks_for_design
from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe
from mr_vmpc.quadrotor.attitude import thrust_axis
from mr_vmpc.quadrotor.defaults import derive_defaults
from mr_vmpc.settings import Settings

_ANGLES = ("tilt_x", "tilt_y", "yaw")
_NAMES_BY_UNIT = {
    "m": ["x", "y", "z"],
    "m/s": ["speed"],
    "m/s^2": ["thrust", "thrust_given", "rotor thrust"],
    "rad": ["yaw"],
    "rad/s": ["yaw_rate"],
    "rad/s^2": ["yaw_acceleration", "yaw_acceleration_given", "yaw moment"],
    # A tilt is 2 tan(angle / 2), which is within 3% of the angle up to 0.55 rad.
    "~rad": ["tilt_x", "tilt_y", "tilt"],
    "~rad/s": ["tilt_x_rate", "tilt_y_rate", "tilt rate"],
    "~rad/s^2": [f"tilt_{axis}_acceleration{end}" for axis in "xy" for end in ("", "_given")],
}
_UNITS = {name: unit for unit, names in _NAMES_BY_UNIT.items() for name in names}
Numbers = Mapping[str, Any]


def quadrotor(settings: Settings) -> System:
    """The vehicle of these settings, with limits and tuning that follow from its data."""
    airframe = Airframe.of(settings)
    looped, lagging = airframe.takes_rates, _lags(airframe, settings)
    turning = [f"{angle}_{'rate' if looped else 'acceleration'}" for angle in _ANGLES]
    given = ["thrust_given", *(f"{angle}_acceleration_given" for angle in _ANGLES)]
    return System(
        _lagrangian,
        _lagging_forces if lagging else _forces,
        coordinates=["x", "y", "z", *_ANGLES],
        inputs=["thrust", *turning],
        fast_coordinates=_ANGLES,
        fast_inputs=turning,
        periodic=["yaw"],
        first_order=given if lagging else (),
        first_order_rates=(_under_loops if looped else _under_moments) if lagging else None,
        parameters=_defaults(settings)["model"],
        defaults=_defaults,
        units=_UNITS,
    )


def _lagrangian(q: Any, v: Any, p: Numbers) -> Any:
    return 0.5 * v @ v - GRAVITY * q[2]


def _forces(q: Any, v: Any, given: Any, p: Numbers) -> Any:
    speed, pushes = jnp.linalg.norm(v[:3]), []
    for k, along in enumerate(thrust_axis(q)):
        way = "vertical" if k == 2 else "horizontal"
        drag = p[f"{way}_drag"] * v[k] + p[f"{way}_quadratic_drag"] * (speed * v[k])
        pushes.append(given[0] * along - drag)
    return jnp.stack([*pushes, given[1], given[2], given[3]])


def _lagging_forces(q: Any, v: Any, u: Any, z: Any, p: Numbers) -> Any:
    return _forces(q, v, z, p)


def _under_moments(q: Any, v: Any, u: Any, z: Any, p: Numbers) -> Any:
    return (u - z) * jnp.stack([p["thrust_speed"], *[p["turning_speed"]] * 3])


def _under_loops(q: Any, v: Any, u: Any, z: Any, p: Numbers) -> Any:
    turning = jnp.stack([p["tilt_gain"], p["tilt_gain"], p["yaw_gain"]]) * (u[1:] - v[3:])
    return _under_moments(q, v, jnp.concatenate([u[:1], turning]), z, p)


def _least_lag(settings: Settings) -> float:
    """A lag of half a micro step is over in one. Under the midpoint rule a shorter would ring."""
    return settings.micro_dt / 2


def _lags(airframe: Airframe, settings: Settings) -> bool:
    """A designed terminal set takes no first-order states, so its model leaves the lag out."""
    slow = airframe.motor_lag >= _least_lag(settings) and not asks_for_design(settings)
    return airframe.takes_rates or slow


def _defaults(settings: Settings) -> dict[str, Any]:
    """The speeds are the inverses of the lags, and the drags are for each kilogram."""
    airframe, least = Airframe.of(settings), _least_lag(settings)
    lag = max(airframe.motor_lag, least)
    # A rate loop that the model does not hold makes up for the lag of the moments.
    model = {"thrust_speed": 1 / lag, "turning_speed": 1 / (least if airframe.looks_ahead else lag)}
    for k, way in enumerate(("horizontal", "vertical")):
        model[f"{way}_drag"] = airframe.drag[k] / airframe.mass
        model[f"{way}_quadratic_drag"] = airframe.quadratic_drag[k] / airframe.mass
    if airframe.loop_gains is not None:
        model["tilt_gain"], _, model["yaw_gain"] = airframe.loop_gains
    defaults = derive_defaults(airframe, settings)
    if not _lags(airframe, settings):
        del defaults["first_order_weights"]
    return defaults | {"model": model}
