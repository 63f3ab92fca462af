"""A ROS parameter file, with or without its header, as settings."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted, read_text
from mr_vmpc.files.yaml_tree import Node, parse_yaml
from mr_vmpc.settings.bundled import find_config
from mr_vmpc.settings.catalogue import PARAMETERS
from mr_vmpc.settings.checking import checked, declaration_of, layered, suggestion
from mr_vmpc.settings.values import Settings

_HEADER = "ros__parameters"
_MAX_LAYERS = 16


def load(config: str | os.PathLike[str], /, **overrides: Any) -> Settings:
    """Read a file, or a bundled config by name. Keywords override it.

    The sections of all nodes are read together, so that the library, the CLI and every node see
    the same values. Two sections that disagree are refused.
    """
    return Settings(_read(find_config(config), ()), {}).replace(**overrides)


def is_ros_own(name: str) -> bool:
    """Whether ROS gives a node this parameter for purposes of its own."""
    return name.partition(".")[0] in ("start_type_description_service", "qos_overrides")


def is_whole(names: Iterable[str]) -> bool:
    """Whether these are all of the parameters, as in a dump, which then needs no ``config``."""
    needed = {name for name, parameter in PARAMETERS.items() if parameter.kind != "named"}
    return needed <= {*names, "use_sim_time"}


def _read(path: Path, above: tuple[Path, ...]) -> dict[str, Any]:
    """The file's values, over those of the file that its ``config`` names, as in a node."""
    root = parse_yaml(read_text(path), str(path))
    if not isinstance(root.value, dict) or not root.value:
        raise ConfigError(f"{path}:{root.line}: no parameters found; write `name: value` lines")
    given: dict[str, Any] = {}
    lines: dict[str, int] = {}
    # The version goes first: a later format's new names are not typing mistakes.
    for name, node in sorted(_entries(root), key=lambda entry: entry[0] != "config_version"):
        if is_ros_own(name):
            continue
        try:
            value = node.plain() if name == "config" else _value(name, node)
            if given.setdefault(name, value) != value:
                raise ConfigError(f"{name} has another value on line {lines[name]}; keep one")
        except ConfigError as error:
            raise ConfigError(f"{path}:{node.line}: {error}") from None
        lines[name] = node.line
    file, _, attribute = (given.get("system") or "").rpartition(":")
    if file.endswith(".py"):
        given["system"] = f"{path.resolve().parent / os.path.expanduser(file)}:{attribute}"
    if not (config := given.pop("config", None)) or is_whole(given):
        return layered({}, given)
    try:
        beside = isinstance(config, str) and os.path.isfile(path.parent / config)
        beneath = find_config(path.parent / config if beside else config)
        if len(above) >= _MAX_LAYERS:
            raise ConfigError(f"past the limit of {_MAX_LAYERS} files that name one another")
    except ConfigError as error:
        raise ConfigError(f"{path}:{lines['config']}: config: {error}") from None
    # A dump may well have been saved over the file that it names.
    above = (*above, path.resolve())
    return layered({} if beneath.resolve() in above else _read(beneath, above), given)


def parse_assignment(text: str) -> tuple[str, Any]:
    """``NAME=VALUE`` from a command line, with the value written as in a file."""
    name, equals, value = text.partition("=")
    name = name.strip().removesuffix(":")
    if not equals or not value.strip():
        raise ConfigError(f"{quoted(text)} is not NAME=VALUE, such as horizon=30")
    if name in PARAMETERS and PARAMETERS[name].kind == "str" and value != "null":
        return name, checked(name, value)
    return name, checked(name, parse_yaml(value, quoted(text)).plain())


def _entries(node: Node, *, in_header: bool = False) -> Iterator[tuple[str, Node]]:
    """The parameters under any namespaces, node names and wildcards."""
    for name, child in node.value.items():
        if not in_header and isinstance(child.value, dict) and _is_section(name, child):
            yield from _entries(child, in_header=name == _HEADER)
        elif name != _HEADER or child.value:
            yield name, child


def _is_section(name: str, node: Node) -> bool:
    return name == _HEADER or any(
        key == _HEADER or (isinstance(child.value, dict) and _is_section(key, child))
        for key, child in node.value.items()
    )


def _value(name: str, node: Node) -> Any:
    if name not in PARAMETERS and (isinstance(node.value, dict) or suggestion(name, [_HEADER])):
        raise ConfigError(
            f"{quoted(name)} is not a parameter; under a node's name put `{_HEADER}:`, with two "
            "underscores, and indent the parameters below that"
        )
    value = checked(name, node.plain())
    if node.value == "" and getattr(declaration_of(name), "kind", None) != "str":
        raise ConfigError(f"{name} has no value; give one, or `null` for its default")
    return value
