"""Vectors of any length in LLVM's intermediate form.

LLVM falls back on scalars when a vector whose length is no power of two lives across a branch. So a
vector is held here as a list of pieces, each of 8, 4, 2 or 1 floats.
"""

from typing import Any

from llvmlite import ir

DOUBLE, INDEX, WORD = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
Pieces = list[Any]


def widths(count: int) -> list[int]:
    """The lengths of the pieces of a vector."""
    return [8] * (count // 8) + [width for width in (4, 2, 1) if count & width]


def bundle(count: int) -> Any:
    """The type of all the pieces as one value."""
    return ir.LiteralStructType([ir.VectorType(DOUBLE, width) for width in widths(count)])


def pack(builder: Any, pieces: Pieces) -> Any:
    """The pieces as one value."""
    value = ir.Constant(ir.LiteralStructType([piece.type for piece in pieces]), ir.Undefined)
    for k, piece in enumerate(pieces):
        value = builder.insert_value(value, piece, k)
    return value


def unpack(builder: Any, value: Any) -> Pieces:
    """The inverse of ``pack``."""
    return [builder.extract_value(value, k) for k in range(len(value.type.elements))]


def on_stack(builder: Any, kind: Any, count: int) -> Any:
    """Room on the function's stack, from the start of a cache line. numba would fill it."""
    with builder.goto_entry_block():
        slot = builder.alloca(ir.ArrayType(kind, max(1, count)))
    slot.align = 64
    return slot


def advance(builder: Any, pointer: Any, index: Any, stride: int = 1) -> Any:
    """The pointer, index * stride floats further on."""
    offset = INDEX(index * stride) if isinstance(index, int) else builder.mul(index, INDEX(stride))
    return builder.gep(pointer, [offset], inbounds=True)


def load(builder: Any, pointer: Any, count: int, stride: int = 1) -> Pieces:
    """``count`` floats from memory."""
    pieces = []
    for width in widths(count):
        kind = ir.VectorType(DOUBLE, width)
        if stride == 1:
            piece = builder.load(builder.bitcast(pointer, kind.as_pointer()), align=8)
        else:
            piece = ir.Constant(kind, ir.Undefined)
            for k in range(width):
                entry = builder.load(advance(builder, pointer, k, stride))
                piece = builder.insert_element(piece, entry, INDEX(k))
        pieces.append(piece)
        pointer = advance(builder, pointer, width, stride)
    return pieces


def store(builder: Any, pointer: Any, pieces: Pieces, stride: int = 1) -> None:
    """The inverse of ``load``."""
    for piece in pieces:
        if stride == 1:
            builder.store(piece, builder.bitcast(pointer, piece.type.as_pointer()), align=8)
        else:
            for k in range(piece.type.count):
                entry = builder.extract_element(piece, INDEX(k))
                builder.store(entry, advance(builder, pointer, k, stride))
        pointer = advance(builder, pointer, piece.type.count, stride)


def shuffle(builder: Any, piece: Any, lanes: Any) -> Any:
    """These lanes of one piece."""
    order = ir.Constant(ir.VectorType(WORD, len(lanes)), list(lanes))
    return builder.shuffle_vector(piece, ir.Constant(piece.type, ir.Undefined), order)


def transposed(builder: Any, rows: Pieces) -> Pieces:
    """The columns of a square block, whose side is a power of two."""
    rows, size, step = list(rows), len(rows), 1
    while step < size:
        low = [size + k - step if k & step else k for k in range(size)]
        orders = [
            ir.Constant(ir.VectorType(WORD, size), [k + shift for k in low]) for shift in (0, step)
        ]
        for k in (k for k in range(size) if not k & step):
            pair = rows[k], rows[k + step]
            rows[k], rows[k + step] = (builder.shuffle_vector(*pair, order) for order in orders)
        step *= 2
    return rows


def splat(builder: Any, scalar: Any, count: int) -> Pieces:
    """A vector with the scalar in every lane."""
    single = ir.Constant(ir.VectorType(scalar.type, 1), ir.Undefined)
    single = builder.insert_element(single, scalar, INDEX(0))
    by_width = {width: shuffle(builder, single, [0] * width) for width in sorted({*widths(count)})}
    return [by_width[width] for width in widths(count)]


def fold(builder: Any, pieces: Pieces, combine: Any) -> Any:
    """Reduce a vector to a scalar, by combining like pieces and halving the result."""
    value, *rest = pieces
    while rest or value.type.count > 1:
        width = value.type.count
        if rest and rest[0].type.count == width:
            value = combine(value, rest.pop(0))
        else:
            halves = range(width // 2), range(width // 2, width)
            value = combine(*(shuffle(builder, value, half) for half in halves))
    return builder.extract_element(value, INDEX(0))
