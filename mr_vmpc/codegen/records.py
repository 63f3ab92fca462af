"""Records that Python and the kernels share, declared once as classes.

A field is a ``float``, ``int``, ``bool``, enum or another record, by its annotation, or an array
whose dimensions name attributes of a layout. ``dtype_of`` lays a record out for one layout. In a
kernel a record is a pointer (see ``blocks``); in Python it is a view of the same memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar, get_type_hints

import numpy as np

Floats = Any
"""An array of floats: a NumPy view in Python, and a block in a kernel."""

_LINE = 64  # bytes in a cache line
_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}
R = TypeVar("R", bound="Record")


@dataclass(frozen=True)
class _Array:
    item: type
    dimensions: tuple[str | int, ...]


def array(item: type, *dimensions: str | int) -> Any:
    """Declare a field of integers or of records."""
    return _Array(item, dimensions)


def floats(*dimensions: str | int) -> Any:
    """Declare a field of floats."""
    return _Array(float, dimensions)


class _Views(dict[str, Any]):
    """The fields of a structured array, each looked up once."""

    def __init__(self, memory: Any) -> None:
        self._memory = memory

    def __missing__(self, name: str) -> Any:
        self[name] = self._memory[name]
        return self[name]


class Record:
    """A view of a structured array. Setting a field writes into it; nothing is ever rebound.

    The view of an array of records has each field as an array, with that array's axes first.
    """

    def __init_subclass__(cls: Any) -> None:
        for name in _fields(cls).keys() & vars(cls).keys():
            delattr(cls, name)  # a declaration would hide its field from ``__getattr__``

    def __init__(self, memory: Any) -> None:
        vars(self).update(memory=memory, _views=_Views(memory))

    if not TYPE_CHECKING:  # which would otherwise let any name pass

        def __getattr__(self, name: str) -> Any:
            """A scalar's value. Any other field is kept, so that it is asked for only once."""
            if (field := _fields(type(self)).get(name)) is None:
                raise AttributeError(f"{type(self).__name__} has no field {name!r}")
            part = self._views[name]
            if issubclass(field.item, Record):
                part = field.item(part)
            elif not part.ndim:
                return field.item(part.item())
            vars(self)[name] = part
            return part

        def __setattr__(self, name: str, value: Any) -> None:
            self._views[name][...] = vars(value)["memory"] if isinstance(value, Record) else value

    def __getitem__(self: R, index: Any) -> R:
        return type(self)(vars(self)["memory"][index, ...])


@cache
def _fields(kind: Any) -> dict[str, _Array]:
    return {
        name: vars(kind).get(name, _Array(hint, ())) for name, hint in get_type_hints(kind).items()
    }


@cache
def dtype_of(kind: Any, layout: Any) -> Any:
    """The NumPy type. Each field starts where vector instructions straddle no cache line."""
    if not issubclass(kind, Record):
        return np.dtype(_SCALARS[int if issubclass(kind, IntEnum) else kind])
    formats, offsets, end, widest = [], [], 0, 8
    for field in _fields(kind).values():
        shape = tuple(getattr(layout, d) if isinstance(d, str) else d for d in field.dimensions)
        formats.append(np.dtype((dtype_of(field.item, layout), shape)))
        alignment = min(_LINE, 1 << max(formats[-1].itemsize - 1, 7).bit_length())
        offsets.append(end + -end % alignment)
        end, widest = offsets[-1] + formats[-1].itemsize, max(widest, alignment)
    fields = {"names": list(_fields(kind)), "formats": formats, "offsets": offsets}
    return np.dtype({**fields, "itemsize": end + -end % widest})  # type: ignore[call-overload]


def allocate(kind: Callable[[Any], R], layout: Any) -> R:
    """A record of zeros that starts on a cache line."""
    dtype = dtype_of(kind, layout)
    raw = np.zeros(dtype.itemsize + _LINE, dtype=np.uint8)
    return kind(raw[-raw.ctypes.data % _LINE :][: dtype.itemsize].view(dtype).reshape(()))


def address_of(record: Record) -> int:
    """Where a record starts, for a kernel."""
    return int(vars(record)["memory"].ctypes.data)
