"""A checked value for every parameter."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mr_vmpc.errors import ConfigError
from mr_vmpc.settings.catalogue import PARAMETERS, Declared
from mr_vmpc.settings.checking import checked, declaration_of, layered


class Settings(Declared, Mapping[str, Any]):
    """Every declared parameter, as a typed attribute and by name. Lists are tuples; unset is None.

    A value comes from the user, or else the system's defaults, or else the declaration. Build
    one with ``resolve`` or ``load``. It is immutable.
    """

    _given: dict[str, Any]
    _defaults: dict[str, Any]
    _values: dict[str, Any]

    def __init__(self, given: dict[str, Any], defaults: dict[str, Any]) -> None:
        given = {name: value for name, value in given.items() if value is not None}
        defaults = {name: value for name, value in defaults.items() if value is not None}
        declared = {name: parameter.default for name, parameter in PARAMETERS.items()}
        values = layered(declared | defaults, given)
        vars(self).update(values, _given=given, _defaults=defaults, _values=values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"settings cannot change; use replace({name}=...) for a copy")

    def __getitem__(self, name: str) -> Any:
        if name in self._values or declaration_of(name) is None:
            return self._values[name]
        whole, _, entry = name.partition(".")
        return (self._values[whole] or {}).get(entry)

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
        return Settings(layered(self._given, _checked(changes)), self._defaults)

    def with_defaults(
        self, defaults: Mapping[str, Any] | Callable[["Settings"], Mapping[str, Any]]
    ) -> "Settings":
        """A copy that takes from ``defaults`` what the user did not give.

        A function is asked with the user's values alone, and its answer replaces earlier defaults.
        """
        earlier = self._defaults
        if callable(defaults):
            earlier, defaults = {}, defaults(Settings(self._given, {}))
        try:
            return Settings(self._given, layered(earlier, _checked(defaults)))
        except ConfigError as error:
            raise ConfigError(f"System: defaults: {error}") from None


def resolve(values: Mapping[str, Any]) -> Settings:
    """Check parameters given in Python. Lists may be NumPy arrays, and matrices nested lists."""
    return values if isinstance(values, Settings) else Settings(layered({}, _checked(values)), {})


def _checked(values: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(values, Mapping):
        raise ConfigError(f"parameters must be a dict by name, not a {type(values).__name__}")
    return {name: checked(name, value) for name, value in values.items()}
