"""One value against its declaration. Text from a file and values from Python meet here."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.files.yaml_tree import NULLS, parse_yaml
from mr_vmpc.settings.catalogue import PARAMETERS
from mr_vmpc.settings.declaration import Parameter

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|\.?(inf|infinity|nan))", re.A)


def checked(name: Any, value: Any) -> Any:
    """The value in its declared type, with lists as flat tuples. None, "" and [] give None.

    ROS has no null and no list of mixed types, and hands both over as their YAML text.
    """
    parameter = declaration_of(name)
    if parameter is None:
        hint = suggestion(name, PARAMETERS) or "see docs/parameters.md"
        raise ConfigError(f"unknown parameter {quoted(name)}; {hint}")
    value = _from_text(parameter, _plain(value))
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    if parameter.kind == "named" and name == parameter.name:
        if not isinstance(value, Mapping):
            raise ConfigError(f"{name} must be numbers by name, such as {{mass: 1.5}}")
        return {str(key): checked(f"{name}.{key}", entry) for key, entry in value.items()} or None
    if parameter.kind not in ("floats", "strs"):
        return _scalar(parameter, name, value)
    entries = _entries(parameter, value if _is_list(value) else [value])
    return (
        tuple(_scalar(parameter, f"{name}, entry {k}", v) for k, v in enumerate(entries, 1)) or None
    )


def declaration_of(name: Any) -> Parameter[Any, Any] | None:
    """A parameter's declaration. For an entry such as ``model.mass``, that of the whole."""
    whole, dot, _ = str(name).partition(".")
    parameter = PARAMETERS.get(whole)
    return None if parameter is None or (dot and parameter.kind != "named") else parameter


def layered(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Checked values over others. Numbers by name are laid one by one, and None removes one."""
    values = dict(below)
    for name, value in above.items():
        whole, dot, entry = name.partition(".")
        if dot or isinstance(value, dict):
            entries = (values.get(whole) or {}) | ({entry: value} if dot else value)
            value = {key: number for key, number in entries.items() if number is not None} or None
        values[whole] = value
    return values


def suggestion(word: Any, known: Iterable[str]) -> str:
    """A question that offers the nearest known word, or "" if none is near."""
    nearest = difflib.get_close_matches(str(word)[:100].lower(), list(known), n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else ""


def may_be_text(parameter: Parameter) -> bool:
    """Whether a word such as "null" is a value of this parameter, and does not mean unset."""
    return parameter.kind == "str" and parameter.default is not None


def _from_text(parameter: Parameter, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.strip() in NULLS and not may_be_text(parameter):
        return None
    opening = {"floats": "[", "strs": "[", "named": "{"}.get(parameter.kind)
    if opening and value.lstrip().startswith(opening):
        return parse_yaml(value, parameter.name).plain()
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, PathLike):
        return fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, (str, bytes))


def _entries(parameter: Parameter, value: Sequence[Any]) -> Iterator[Any]:
    """A list, or a matrix by rows."""
    name, columns, rows = parameter.name, parameter.columns, [_plain(row) for row in value]
    shapes = {len(row) if _is_list(row) else None for row in rows}
    if len(shapes) > 1:
        raise ConfigError(f"{name}: its rows differ in length; give a flat list or a full matrix")
    if columns and (len(rows) % len(columns) if None in shapes else shapes - {len(columns)}):
        raise ConfigError(f"{name} needs {len(columns)} numbers in each row: {', '.join(columns)}")
    for row in rows:
        yield from map(_plain, row) if _is_list(row) else [row]


def _scalar(parameter: Parameter, label: str, value: Any) -> Any:
    if isinstance(value, str) and "\ufffd" in value:
        raise ConfigError(f"{label}: {quoted(value)} has unreadable characters; save as UTF-8")
    if parameter.kind == "bool":
        truth = _TRUTH.get(value.strip().lower()) if isinstance(value, str) else value
        if not isinstance(truth, bool):
            raise ConfigError(f"{label} must be true or false, not {quoted(value)}")
        return truth
    if parameter.kind in ("str", "strs"):
        return _word(parameter, label, value)
    number = _number(label, value)
    _check_range(parameter, label, number)
    if parameter.kind != "int":
        return float(number)
    if number != int(number):
        raise ConfigError(f"{label} must be a whole number, not {number}")
    return int(number)


def _word(parameter: Parameter, label: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip().isprintable():
        raise ConfigError(f"{label} must be one line of text, not {quoted(value)}")
    word = value.strip()
    if not parameter.choices:
        return word
    for choice in parameter.choices:
        if choice.lower() == word.lower():
            return choice
    known = ", ".join(parameter.choices)
    hint = suggestion(word, parameter.choices)
    raise ConfigError(f"{label}: {quoted(word)} is not one of {known}" + (hint and f"; {hint}"))


def _number(label: str, value: Any) -> float:
    if isinstance(value, str):
        text = value.strip().lower().replace("\u2212", "-")
        if re.fullmatch(r"[-+]?0+[1-7][0-7]+", text):
            raise ConfigError(f"{label}: ROS reads {quoted(value)} as octal; drop the leading zero")
        if re.fullmatch(r"[-+]?\d{1,19}", text, re.A):
            return int(text)
        if _NUMBER.fullmatch(text):
            return float(re.sub(r"\.(?=[in])", "", text))
        hint = "; write decimals with a point, and lists in [brackets]" if "," in text else ""
        raise ConfigError(f"{label} must be a number, not {quoted(value)}{hint}")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ConfigError(f"{label} must be a number, not {quoted(value)}")
    try:
        approximate = float(value)
    except OverflowError:
        raise ConfigError(f"{label} is too large for a 64-bit float") from None
    return int(value) if isinstance(value, Integral) else approximate


def _check_range(parameter: Parameter, label: str, number: float) -> None:
    if math.isnan(number) or (math.isinf(number) and not parameter.infinite):
        raise ConfigError(f"{label} must be a finite number, not {number}")
    if parameter.positive and number <= 0:
        raise ConfigError(f"{label} must be above 0, not {number}")
    if parameter.minimum is not None and number < parameter.minimum:
        raise ConfigError(f"{label} must be at least {parameter.minimum}, not {number}")
    if parameter.maximum is not None and number > parameter.maximum:
        hint = "; update mr_vmpc to read this file" if label == "config_version" else ""
        raise ConfigError(f"{label} must be at most {parameter.maximum}, not {number}{hint}")
