"""Numba types for memory whose shape is known when compiling.

NumPy arrays in numba carry their shapes at run time, which on matrices this small costs more than
the arithmetic, and makes compiling several times slower. Here a value is a bare pointer:

- a ``Block`` is an array of floats or records. Index it with integers and ``Span`` constants, which
  give views, or take ``.T``. Assigning to a view, or to ``block[...]``, copies or fills.
  Spans and shapes are checked when compiling; integer indices never are;
- a ``Record`` has the fields of a NumPy structured type: floats, integers, flags and records;
- ``Lanes`` is a vector held in registers: the result of arithmetic on one-dimensional blocks.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import models, register_model, typeof_impl

from mr_vmpc.codegen.machine import has_wide_vectors
from mr_vmpc.codegen.span import Span
from mr_vmpc.codegen.vectors import (
    DOUBLE,
    INDEX,
    advance,
    bundle,
    load,
    splat,
    store,
    transposed,
    unpack,
)

_SCALARS = (types.float64, types.int64, types.boolean)
_SIDE = 8 if has_wide_vectors() else 4  # of the squares in which a matrix is transposed


class Record(types.Type):
    """A pointer to the fields of ``layout``."""

    def __init__(self, layout: Any) -> None:
        self.layout = layout
        super().__init__(f"Record{hash(layout) & 0xFFFFFFFFFFFF:x}")

    def field(self, name: str) -> tuple[Any, int]:
        """The type of a field, and its offset in floats."""
        dtype, offset = self.layout.fields[name][:2]
        return type_of(dtype), offset // 8


class Block(types.Type):
    """A pointer to items at fixed strides, counted in floats."""

    def __init__(self, item: Any, shape: tuple[int, ...], strides: tuple[int, ...]) -> None:
        self.item, self.shape, self.strides = item, shape, strides
        super().__init__(f"Block({item}, {shape}, {strides})")


class Lanes(types.Type):
    """A vector of floats as a value."""

    def __init__(self, count: int) -> None:
        self.shape = (count,)
        super().__init__(f"Lanes{count}")


class SpanType(types.Opaque):
    """A range of indices that is part of the type."""

    def __init__(self, span: Span) -> None:
        self.span = span
        super().__init__(f"Span({span.start}, {span.stop})")


def type_of(dtype: Any) -> Any:
    """The type that stands for a NumPy type whose fields start on multiples of eight bytes."""
    if dtype.shape:
        strides = tuple(
            int(np.prod(dtype.shape[k + 1 :])) * dtype.base.itemsize // 8
            for k in range(len(dtype.shape))
        )
        return Block(type_of(dtype.base), dtype.shape, strides)
    return Record(dtype) if dtype.names else from_dtype(dtype)


@register_model(Block)
@register_model(Record)
@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        lanes = isinstance(kind, Lanes)
        held = bundle(kind.shape[0]) if lanes else DOUBLE.as_pointer()
        super().__init__(manager, kind, held)


register_model(SpanType)(models.OpaqueModel)
typeof_impl.register(Span)(lambda span, _: SpanType(span))
imputils.lower_constant(SpanType)(lambda context, *_: context.get_dummy_value())


def typed(key: Any) -> Callable[[Any], None]:
    """Register a function from argument types to the result type, or None, as ``key``'s rule."""

    def register(rule: Any) -> None:
        def generic(self: Any, args: Any, kws: Any) -> Any:
            result = rule(*args)
            return None if result is None else result(*args)

        template = type("Rule", (templates.AbstractTemplate,), {"key": key, "generic": generic})
        templates.infer_global(key)(template)

    return register


def as_lanes(context: Any, builder: Any, kind: Any, value: Any, count: int) -> Any:
    """A number, lanes or a one-dimensional block as the pieces of ``count`` floats."""
    if isinstance(kind, types.Number):
        return splat(builder, context.cast(builder, value, kind, types.float64), count)
    if kind.shape != (count,):
        raise TypeError(f"{kind} does not have {count} entries")
    if isinstance(kind, Lanes):
        return unpack(builder, value)
    return load(builder, value, count, kind.strides[0])


def _selected(block: Block, index: Any) -> Any:
    """The type of block[index]."""
    if index == types.ellipsis:
        return block
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    shape, strides = [], []
    for axis, (size, stride) in enumerate(zip(block.shape, block.strides, strict=True)):
        span = getattr(parts[axis], "span", None) if axis < len(parts) else Span(0, size)
        if span is not None:
            if span.stop > size:
                raise TypeError(f"{span} does not fit in {block}")
            shape.append(span.size)
            strides.append(stride)
    return Block(block.item, tuple(shape), tuple(strides)) if shape else block.item


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (block, index), (pointer, value) = signature.args[:2], args[:2]
    parts = [] if index == types.ellipsis else [(index, value)]
    if isinstance(index, types.BaseTuple):
        parts = list(zip(index, cgutils.unpack_tuple(builder, value), strict=True))
    for (kind, part), stride in zip(parts, block.strides, strict=False):
        spanned = isinstance(kind, SpanType)
        start = kind.span.start if spanned else context.cast(builder, part, kind, types.int64)
        pointer = advance(builder, pointer, start, stride)
    return pointer


def _read(context: Any, builder: Any, kind: Any, pointer: Any) -> Any:
    """A scalar's value, or else the pointer itself."""
    if kind not in _SCALARS:
        return pointer
    place = builder.bitcast(pointer, context.get_data_type(kind).as_pointer())
    return context.unpack_value(builder, kind, place)


def _transpose(
    builder: Any, out: Any, source: Any, shape: Any, strides: tuple[int, int], side: int
) -> None:
    """Copy the source's columns to rows of this shape, in squares and then in smaller ones."""
    (rows, columns), (step, source_step) = shape, strides
    down, across = rows // side, columns // side
    if down and across:
        with cgutils.loop_nest(builder, [INDEX(down), INDEX(across)], INDEX) as (r, c):
            first = advance(builder, advance(builder, source, c, side * source_step), r, side)
            lines = [
                load(builder, advance(builder, first, k, source_step), side) for k in range(side)
            ]
            first = advance(builder, advance(builder, out, r, side * step), c, side)
            for k, line in enumerate(transposed(builder, [line[0] for line in lines])):
                store(builder, advance(builder, first, k, step), [line])
    beside = (0, across * side), (down * side, columns % side)
    below = (down * side, 0), (rows % side, columns)
    for (r, c), rest in (beside, below):
        if min(rest):
            places = (
                advance(builder, out, r * step + c),
                advance(builder, source, c * source_step + r),
            )
            _transpose(builder, *places, rest, strides, side // 2)


def _assign(context: Any, builder: Any, target: Any, pointer: Any, kind: Any, value: Any) -> None:
    if target in _SCALARS:
        place = builder.bitcast(pointer, context.get_data_type(target).as_pointer())
        context.pack_value(builder, target, context.cast(builder, value, kind, target), place)
    elif isinstance(target, Record):
        if kind != target:
            raise TypeError(f"{kind} cannot be copied to {target}")
        cgutils.raw_memcpy(builder, pointer, value, INDEX(target.layout.itemsize), 1, align=8)
    elif len(target.shape) == 1:
        lanes = as_lanes(context, builder, kind, value, target.shape[0])
        store(builder, pointer, lanes, target.strides[0])
    else:
        if isinstance(kind, Block) and kind.shape != target.shape:
            raise TypeError(f"{kind} cannot be copied to {target}")
        if isinstance(kind, Block) and kind.strides[:-1] == target.strides[1:] == (1,):
            strides = target.strides[0], kind.strides[1]
            _transpose(builder, pointer, value, target.shape, strides, _SIDE)
            return
        with cgutils.for_range(builder, INDEX(target.shape[0])) as loop:
            if isinstance(kind, Block):
                value = advance(builder, value, loop.index, kind.strides[0])
                kind = _selected(kind, types.int64)
            row = advance(builder, pointer, loop.index, target.strides[0])
            _assign(context, builder, _selected(target, types.int64), row, kind, value)


typed(operator.getitem)(lambda a, i: _selected(a, i) if isinstance(a, Block) else None)
typed(operator.setitem)(lambda a, i, v: types.none if isinstance(a, Block) else None)
typed(len)(lambda a: types.int64 if isinstance(a, Block) else None)
imputils.lower_builtin(len, Block)(lambda c, b, signature, a: INDEX(signature.args[0].shape[0]))


@imputils.lower_builtin(operator.getitem, Block, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = _address(context, builder, signature, args)
    return _read(context, builder, signature.return_type, pointer)


@imputils.lower_builtin(operator.setitem, Block, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    block, index, kind = signature.args
    pointer = _address(context, builder, signature, args)
    _assign(context, builder, _selected(block, index), pointer, kind, args[2])
    return context.get_dummy_value()


@templates.infer_getattr
class _BlockAttributes(templates.AttributeTemplate):
    key = Block

    def resolve_T(self, block: Block) -> Block:
        return Block(block.item, block.shape[::-1], block.strides[::-1])


@templates.infer_getattr
class _SpanAttributes(templates.AttributeTemplate):
    key = SpanType

    def generic_resolve(self, kind: SpanType, name: str) -> Any:
        return types.int64 if name in ("start", "stop", "size") else None


@templates.infer_getattr
class _RecordAttributes(templates.AttributeTemplate):
    key = Record

    def generic_resolve(self, record: Record, name: str) -> Any:
        return record.field(name)[0] if name in record.layout.names else None


imputils.lower_getattr(Block, "T")(lambda context, builder, kind, pointer: pointer)
imputils.lower_getattr_generic(SpanType)(
    lambda c, b, kind, v, name: INDEX(getattr(kind.span, name))
)


@imputils.lower_getattr_generic(Record)
def _getattr(context: Any, builder: Any, record: Record, pointer: Any, name: str) -> Any:
    kind, offset = record.field(name)
    return _read(context, builder, kind, advance(builder, pointer, offset, 1))


@imputils.lower_setattr_generic(Record)
def _setattr(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    target, offset = signature.args[0].field(name)
    pointer = advance(builder, args[0], offset, 1)
    _assign(context, builder, target, pointer, signature.args[1], args[1])
