"""A forced Lagrangian system, d/dt dL/dv - dL/dq = f(q, v, u), split into slow and fast parts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

from mr_vmpc.errors import ConfigError

MAX_COORDINATES = 32
MAX_INPUTS = 32
MAX_FIRST_ORDER = 64


@dataclass(frozen=True, eq=False)
class System:
    """What the user writes: two JAX functions, and names for their arguments' entries.

    Attributes:
        lagrangian: L(q, v), a scalar. q and v have shape (n_q,).
        forces: f(q, v, u), the generalised forces, shape (n_q,). u has shape (n_u,).
        coordinates: a name for each entry of q. They are the joint names in ROS.
        inputs: a name for each entry of u.
        fast_coordinates: those resolved at every micro step. The others are slow: they move
            along a straight line over a macro step.
        fast_inputs: those that may change at every micro step. The others are held over a
            macro step.
        periodic: angles, such as a heading, for which a full turn changes nothing. Their
            measurements may wrap, and their targets are reached the short way round. Limits
            act on the unwrapped angle.
        defaults: parameter values that suit this system, used where a config gives none. It may be
            a function from the user's settings to such values, which each live change asks again.
        first_order: a name for each first-order state z, such as a motor's current. With any,
            ``forces`` is f(q, v, u, z).
        first_order_rates: g(q, v, u, z), which is dz/dt, shape (n_z,).
        parameters: numbers by name that the ``model`` parameter may change, with their defaults.
            With any, each of the functions takes them last, as a mapping.
        units: for reports, by name, such as {"angle": "rad"}. Nothing is converted.
        limits: functions by name, each with the arguments of ``forces``, whose values are to stay
            at or below zero. Each returns a number, or a 1-D array of them.
    """

    lagrangian: Callable[..., Any]
    forces: Callable[..., Any]
    _: KW_ONLY
    coordinates: Sequence[str]
    inputs: Sequence[str]
    fast_coordinates: Sequence[str] = ()
    fast_inputs: Sequence[str] = ()
    periodic: Sequence[str] = ()
    defaults: Mapping[str, Any] | Callable[[Any], Mapping[str, Any]] = field(default_factory=dict)
    first_order: Sequence[str] = ()
    first_order_rates: Callable[..., Any] | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    limits: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("lagrangian", "forces"):
            if not callable(getattr(self, name)):
                raise ConfigError(f"System: {name} must be a function")
        for name in ("coordinates", "inputs", "fast_coordinates", "fast_inputs", "periodic"):
            object.__setattr__(self, name, _names(name, getattr(self, name)))
        object.__setattr__(self, "first_order", _names("first_order", self.first_order))
        object.__setattr__(self, "parameters", _numbers(self.parameters))
        if bool(self.first_order) != callable(self.first_order_rates):
            raise ConfigError(
                "System: first_order and first_order_rates go together; give the states' names, "
                "and a function g(q, v, u, z) for their rates"
            )
        if self.n_z > MAX_FIRST_ORDER:
            raise ConfigError(f"System: first_order takes up to {MAX_FIRST_ORDER} names")
        if shared := {*self.first_order} & {*self.coordinates, *self.inputs}:
            raise ConfigError(f"System: first_order repeats {min(shared)!r}; give it its own name")
        for name, most in (("coordinates", MAX_COORDINATES), ("inputs", MAX_INPUTS)):
            count = len(getattr(self, name))
            if not 1 <= count <= most:
                raise ConfigError(f"System: {name} needs 1 to {most} names, not {count}")
        for part, whole in (
            ("fast_coordinates", "coordinates"),
            ("periodic", "coordinates"),
            ("fast_inputs", "inputs"),
        ):
            for entry in getattr(self, part):
                if entry not in getattr(self, whole):
                    known = list(getattr(self, whole))
                    raise ConfigError(f"System: {part} names {entry!r}; choose from {known}")
        object.__setattr__(self, "limits", _limits(self))
        object.__setattr__(self, "units", _units(self))

    @property
    def n_q(self) -> int:
        """The number of coordinates."""
        return len(self.coordinates)

    @property
    def n_x(self) -> int:
        """The length of a state (q, v)."""
        return 2 * len(self.coordinates)

    @property
    def n_u(self) -> int:
        """The number of inputs."""
        return len(self.inputs)

    @property
    def n_z(self) -> int:
        """The number of first-order states."""
        return len(self.first_order)


def evaluate(
    system: System, function: Any, q: Any, v: Any, *rest: Any, parameters: Any = None
) -> Any:
    """One of a system's functions, or its name, of (q, v) or (q, v, u, z), given what it takes."""
    named = [system.parameters if parameters is None else parameters] * bool(system.parameters)
    function = function if callable(function) else getattr(system, function)
    return function(q, v, *rest[: 2 if system.n_z else 1], *named)


def unit_of(units: Mapping[str, str], name: str) -> str:
    """The unit of what has this name, or of its rate if that is "d/dt name", or else ""."""
    unit = units.get(name.removeprefix("d/dt "), "")
    if not (unit and name.startswith("d/dt ")):
        return unit
    return f"{unit}^2" if unit.endswith("/s") else f"{unit}/s"


def _numbers(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise ConfigError("System: parameters must be numbers by name, such as {'mass': 1.5}")
    for name, number in value.items():
        if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
            raise ConfigError(f"System: parameters: {name!r} is no name such as 'arm_length'")
        if not (isinstance(number, Real) and math.isfinite(number)):
            raise ConfigError(f"System: parameters: {name} must be one finite number")
    return {name: float(number) for name, number in value.items()}


def _limits(system: System) -> dict[str, Callable[..., Any]]:
    limits = system.limits
    if not isinstance(limits, Mapping) or not all(
        isinstance(name, str) and name and callable(function) for name, function in limits.items()
    ):
        raise ConfigError("System: limits must be functions by name, such as {'sphere': inside}")
    if shared := limits.keys() & {*system.coordinates, *system.first_order, *system.inputs}:
        raise ConfigError(f"System: limits repeats {min(shared)!r}; give it its own name")
    return dict(limits)


def _units(system: System) -> dict[str, str]:
    units, defaults = system.units, system.defaults
    if not isinstance(units, Mapping) or not all(
        isinstance(text, str) for pair in units.items() for text in pair
    ):
        raise ConfigError("System: units must be texts by name, such as {'angle': 'rad'}")
    if isinstance(defaults, Mapping):  # a function may give limits any name
        limits = [*map(str, defaults.get("constraint_names", ())), *system.limits]
        known = [*system.coordinates, *system.first_order, *system.inputs, *dict.fromkeys(limits)]
        if unknown := units.keys() - known:
            raise ConfigError(f"System: units names {min(unknown)!r}; choose from {known}")
    return dict(units)


def _names(label: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, (list, tuple)) or not all(isinstance(n, str) and n for n in value):
        raise ConfigError(f"System: {label} must be a list of names, such as ['x', 'angle']")
    if len(set(value)) != len(value):
        raise ConfigError(f"System: {label} repeats a name; give each entry its own")
    return tuple(value)
