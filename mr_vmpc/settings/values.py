"""A checked value for every parameter."""

from collections.abc import Iterator, Mapping
from typing import Any

from mr_vmpc.errors import ConfigError
from mr_vmpc.settings.catalogue import PARAMETERS
from mr_vmpc.settings.checking import checked


class Settings(Mapping[str, Any]):
    """An immutable mapping of every declared name. Lists are tuples, and unset is None.

    A value comes from the user, or else the system's defaults, or else the declaration. Build
    one with ``resolve`` or ``load``.
    """

    def __init__(self, given: dict[str, Any], defaults: dict[str, Any]) -> None:
        self._given = {name: value for name, value in given.items() if value is not None}
        self._defaults = {name: value for name, value in defaults.items() if value is not None}
        declared = {name: parameter.default for name, parameter in PARAMETERS.items()}
        self._values = declared | self._defaults | self._given

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Settings({self._given})"

    @property
    def given(self) -> dict[str, Any]:
        """What the user gave."""
        return dict(self._given)

    def replace(self, /, **changes: Any) -> "Settings":
        """A copy with these changes. None puts a parameter back to its default."""
        return Settings(self._given | _checked(changes), self._defaults)

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Settings":
        """A copy that takes from ``defaults`` what the user did not give."""
        try:
            return Settings(self._given, self._defaults | _checked(defaults))
        except ConfigError as error:
            raise ConfigError(f"System: defaults: {error}") from None


def resolve(values: Mapping[str, Any]) -> Settings:
    """Check parameters given in Python. Lists may be NumPy arrays, and matrices nested lists."""
    return values if isinstance(values, Settings) else Settings(_checked(values), {})


def _checked(values: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(values, Mapping):
        raise ConfigError(f"parameters must be a dict by name, not a {type(values).__name__}")
    return {name: checked(name, value) for name, value in values.items()}
