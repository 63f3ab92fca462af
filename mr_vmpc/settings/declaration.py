"""How a parameter is declared. Validation, ROS declarations and the docs all read this."""

from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["bool", "int", "float", "str", "floats", "strs"]


@dataclass(frozen=True)
class Parameter:
    """One parameter. A default of None means unset, and the description says what that does.

    The range applies to a number, or to each entry of a list. NaN is never accepted, and
    infinity only where ``infinite`` is set. A ``live`` parameter may change while running.
    """

    name: str
    kind: Kind
    default: Any
    description: str
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    infinite: bool = False
    choices: tuple[str, ...] = ()
    live: bool = False
