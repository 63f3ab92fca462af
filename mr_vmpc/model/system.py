"""A forced Lagrangian system, d/dt dL/dv - dL/dq = f(q, v, u), split into slow and fast parts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mr_vmpc.errors import ConfigError

MAX_COORDINATES = 32
MAX_INPUTS = 32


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
        defaults: parameter values that suit this system, used where a config gives none.
    """

    lagrangian: Callable[[Any, Any], Any]
    forces: Callable[[Any, Any, Any], Any]
    _: KW_ONLY
    coordinates: Sequence[str]
    inputs: Sequence[str]
    fast_coordinates: Sequence[str] = ()
    fast_inputs: Sequence[str] = ()
    periodic: Sequence[str] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("lagrangian", "forces"):
            if not callable(getattr(self, name)):
                raise ConfigError(f"System: {name} must be a function")
        for name in ("coordinates", "inputs", "fast_coordinates", "fast_inputs", "periodic"):
            object.__setattr__(self, name, _names(name, getattr(self, name)))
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


def _names(label: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, (list, tuple)) or not all(isinstance(n, str) and n for n in value):
        raise ConfigError(f"System: {label} must be a list of names, such as ['x', 'angle']")
    if len(set(value)) != len(value):
        raise ConfigError(f"System: {label} repeats a name; give each entry its own")
    return tuple(value)
