"""YAML as a tree of text with line numbers.

PyYAML only parses here. It builds no objects and guesses no types: the caller knows what each
value should be, so ``1e-4`` is a number where a number is wanted and ``no`` a word elsewhere.
"""

import re
from dataclasses import dataclass
from typing import Any

import yaml

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted

MAX_DEPTH = 16
MAX_VALUES = 100_000
NULLS = ("~", "null", "Null", "NULL")

_TYPES = ("str", "int", "float", "bool", "seq", "map")
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in _TYPES)}
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# YAML refuses control characters even in a comment, and ends a comment at a Unicode line break.
_UNPRINTABLE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")


@dataclass(frozen=True)
class Node:
    """``value`` is text, None, a list of nodes or a dict of them. An entry has its key's line."""

    value: Any
    line: int
    size: int = 1
    depth: int = 0

    def plain(self) -> Any:
        """The same tree without its line numbers."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value


def parse_yaml(text: str, source: str) -> Node:
    """The single document in ``text``. ``source`` names it in errors."""
    text = _ODD_SPACE.sub(" ", _UNPRINTABLE.sub("\ufffd", text))
    try:
        return _Builder(text, source).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        began = error.context_mark.line if error.context_mark else line
        cause = str(error.problem) + (f" (from line {began + 1})" if began != line else "")
        tabbed = any(row.lstrip(" ").startswith("\t") for row in text.split("\n")[line : line + 1])
        remedy = "indent with spaces, not tabs" if tabbed else "check indents, colons and brackets"
        raise ConfigError(f"{source}:{line + 1}: not valid YAML: {cause}; {remedy}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise ConfigError(f"{source}: not valid YAML: {quoted(str(error))}") from None


class _Builder:
    """Reads events one by one, so that a file is refused as soon as it passes a limit."""

    def __init__(self, text: str, source: str) -> None:
        self._events = yaml.parse(text, Loader=_LOADER)
        self._source = source
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def document(self) -> Node:
        found = Node(None, 1)
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), 0)
                if node.value and found.value:
                    raise self._error(node.line, "a second YAML document; keep one")
                found = node if node.value else found
        return found

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, f"*{event.anchor} names no earlier anchor; quote text")
            node = self._anchors[event.anchor or ""]
            self._spend(line, node.size, depth + node.depth)
            return node
        if event.tag not in _TAGS:
            raise self._error(line, f"the tag {quoted(event.tag)} is not supported; remove it")
        self._spend(line, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            unset = event.value == "" if event.style else event.value in NULLS
            node = Node(None if unset else event.value, line)
        else:
            items = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                items.append(self._node(child, depth + 1))
            node = Node(
                self._mapping(items) if isinstance(event, yaml.MappingStartEvent) else items,
                line,
                1 + sum(item.size for item in items),
                1 + max((item.depth for item in items), default=0),
            )
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _mapping(self, items: list[Node]) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for key, item in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be a name; write `name: value`")
            name = key.value.strip()
            if name in entries:
                cause = f"{quoted(name)} is also set on line {entries[name].line}; keep one"
                raise self._error(key.line, cause)
            entries[name] = Node(item.value, key.line, item.size, item.depth)
        if (merged := entries.pop("<<", None)) is not None:
            for part in merged.value if isinstance(merged.value, list) else [merged]:
                if not isinstance(part.value, dict):
                    raise self._error(merged.line, "`<<` merges mappings only; remove it")
                entries = part.value | entries
        return entries

    def _spend(self, line: int, values: int, depth: int) -> None:
        self._count += values
        if depth > MAX_DEPTH:
            raise self._error(line, f"nested past the limit of {MAX_DEPTH} levels; flatten it")
        if self._count > MAX_VALUES:
            raise self._error(line, f"past the limit of {MAX_VALUES} values; shorten the file")

    def _error(self, line: int, cause: str) -> ConfigError:
        return ConfigError(f"{self._source}:{line}: {cause}")
