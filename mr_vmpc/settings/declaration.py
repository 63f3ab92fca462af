"""How a parameter is declared. Validation, types, ROS declarations and the docs all read this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar

Kind = Literal["bool", "int", "float", "str", "floats", "strs", "named"]
Value = TypeVar("Value")
Default = TypeVar("Default")


@dataclass
class Parameter(Generic[Value, Default]):
    """One parameter, as an attribute of a group of settings.

    A default of None means unset, and the description says what that does. The range applies to a
    number, or to each entry of a list. NaN is never accepted, and infinity only where ``infinite``
    is set. A ``live`` parameter may change while running. A table has ``columns``.
    """

    kind: ClassVar[Kind]
    name: str = field(init=False)
    default: Default
    description: str
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    infinite: bool = False
    choices: tuple[str, ...] = ()
    live: bool = False
    columns: tuple[str, ...] = ()

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, settings: Any, owner: type) -> Value | Default:
        """The default. ``Settings`` holds each value that is set as an attribute of its own."""
        return self.default


class Flag(Parameter[bool, Default]):
    """True or false."""

    kind = "bool"


class Integer(Parameter[int, Default]):
    """A whole number."""

    kind = "int"


class Number(Parameter[float, Default]):
    """A float."""

    kind = "float"


class Text(Parameter[str, Default]):
    """One line of text."""

    kind = "str"


class Numbers(Parameter[tuple[float, ...], Default]):
    """A list of floats, or a matrix by rows."""

    kind = "floats"


class Named(Parameter[Mapping[str, float], Default]):
    """Floats by name. Each is also the parameter ``whole.name``, and is set by itself."""

    kind = "named"


class Texts(Parameter[tuple[str, ...], Default]):
    """A list of lines."""

    kind = "strs"
