"""The one product that is worked in single precision, where that halves most of a tube's time.

Its factors are at most 1 in size, and any under ``LEAST`` counts as zero. So nothing overflows, and
no result is subnormal, which some processors take a hundred times as long over.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mr_vmpc.codegen.machine import has_wide_vectors
from mr_vmpc.codegen.vectors import INDEX, advance, load, on_stack, shuffle, store

LEAST, ROUNDING = 2.0**-40, 2.0**-24  # the second is the relative error of one operation
_SINGLE = ir.FloatType()
_PANEL = 64 if has_wide_vectors() else 16  # columns at a time, so that the sums fit in registers


def _size(builder: Any, value: Any) -> Any:
    name = f"llvm.fabs.v{value.type.count}f{32 if value.type.element == _SINGLE else 64}"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _narrowed(builder: Any, piece: Any) -> Any:
    count = piece.type.count
    slight = builder.fcmp_ordered("<", _size(builder, piece), piece.type([LEAST] * count))
    return builder.fptrunc(builder.select(slight, piece.type(None), piece), _vector(count))


def _vector(count: int) -> Any:
    return ir.VectorType(_SINGLE, count)


def _place(builder: Any, pointer: Any, count: int) -> Any:
    return builder.bitcast(pointer, _vector(count).as_pointer())


def _copy(
    builder: Any, source: Any, rows: Any, width: int, stride: int, most: int, scale: Any
) -> Any:
    """Some rows in single precision, each lane times its scale, in room for the most rows."""
    copy = builder.bitcast(on_stack(builder, _SINGLE, most * width), _SINGLE.as_pointer())
    with cgutils.for_range(builder, rows) as row:
        out = advance(builder, copy, row.index, width)
        for k, piece in enumerate(
            load(builder, advance(builder, source, row.index, stride), width)
        ):
            value = _narrowed(builder, builder.fmul(piece, scale[k]) if scale else piece)
            builder.store(value, _place(builder, out, piece.type.count), align=4)
            out = advance(builder, out, piece.type.count)
    return copy


def _panel(builder: Any, rows: Any, count: Any, shape: Any, columns: Any, width: int) -> Any:
    """The sums for some columns. ``shape`` is that of a bundle."""
    (height, inner), kind = shape, _vector(width)
    total = cgutils.alloca_once_value(builder, kind(None))
    with cgutils.for_range(builder, count) as bundle:
        first = advance(builder, rows, bundle.index, height * inner)
        slots = [cgutils.alloca_once_value(builder, kind(None)) for _ in range(height)]
        with cgutils.for_range(builder, INDEX(inner)) as k:
            line = _place(builder, advance(builder, columns, k.index, width), width)
            line, factors = builder.load(line, align=4), advance(builder, first, k.index)
            for r, slot in enumerate(slots):
                factor = builder.load(
                    _place(builder, advance(builder, factors, r * inner), 1), align=4
                )
                term = builder.fmul(
                    shuffle(builder, factor, [0] * width), line, flags=("contract",)
                )
                builder.store(builder.fadd(builder.load(slot), term, flags=("contract",)), slot)
        sizes = builder.load(total)
        for slot in slots:
            sizes = builder.fadd(sizes, _size(builder, builder.load(slot)))
        builder.store(sizes, total)
    return builder.load(total)


@intrinsic
def rough_sizes(_: Any, sums: Any, bundles: Any, count: Any, scale: Any, B: Any) -> Any:
    """Into sums[m], add up |(row * scale) @ B[m]| over the first ``count`` bundles' rows."""
    (most, height, inner), (parts, columns) = bundles.shape, sums.shape
    if (scale.shape, B.shape) != ((inner,), (parts, inner, columns)):
        raise TypeError(f"{bundles} times {scale} and {B} does not give {sums}")
    last_strides = {kind.strides[-1] for kind in (sums, scale, B)}
    if bundles.strides != (height * inner, inner, 1) or last_strides != {1}:
        raise TypeError("rough_sizes needs whole rows")

    def write(builder: Any, out: Any, rows: Any, used: Any, b: Any) -> None:
        start = 0
        while start < columns:
            width = min(_PANEL, 1 << (columns - start).bit_length() - 1)
            some = advance(builder, b, start)
            some = _copy(builder, some, INDEX(inner), width, B.strides[1], inner, None)
            found = _panel(builder, rows, used, (height, inner), some, width)
            found = builder.fpext(found, ir.VectorType(ir.DoubleType(), width))
            store(builder, advance(builder, out, start), [found])
            start += width

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        out, given, used, lanes, b = args
        every, lanes = builder.mul(used, INDEX(height)), load(builder, lanes, inner)
        rows = _copy(builder, given, every, inner, inner, most * height, lanes)
        with cgutils.for_range(builder, INDEX(parts)) as m:
            here = advance(builder, out, m.index, sums.strides[0])
            write(builder, here, rows, used, advance(builder, b, m.index, B.strides[0]))
        return context.get_dummy_value()

    return types.none(sums, bundles, types.int64, scale, B), lower
