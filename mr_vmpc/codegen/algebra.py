"""Vector and matrix arithmetic on blocks, as explicit vector instructions.

``+ - * /`` and ``abs`` act on each lane, and ``vector @ matrix`` is a product. The only freedoms
given to the compiler are to fuse a multiply with an add, and to choose the order of a sum. It may
never assume that a value is finite: NaN passes through everything here, and fails every test.
"""

import math
import operator
import time
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, imputils
from numba.extending import intrinsic

from mr_vmpc.codegen.blocks import Block, Lanes, as_lanes, typed
from mr_vmpc.codegen.machine import has_wide_vectors
from mr_vmpc.codegen.vectors import (
    DOUBLE,
    INDEX,
    WORD,
    Pieces,
    advance,
    fold,
    load,
    on_stack,
    pack,
    splat,
    store,
    unpack,
)

_FUSE = ("contract",)
# A product works on this many columns, and up to six rows, at a time. Their sums must fit in the
# registers.
_PANEL, _REGISTER = (32, 8) if has_wide_vectors() else (8, 4)
_IN_FLIGHT = 8  # multiply-adds that a processor works on at once

kernel: Any = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _width(*kinds: Any) -> Lanes | None:
    shapes = [kind.shape for kind in kinds if isinstance(kind, (Block, Lanes))]
    return Lanes(shapes[0][0]) if shapes and len(shapes[0]) == 1 else None


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    count = _width(*signature.args).shape[0]  # type: ignore[union-attr]
    return [
        as_lanes(context, builder, *pair, count) for pair in zip(signature.args, args, strict=True)
    ]


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    name = f"llvm.{name}.v{value.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _each(emit: Any) -> Any:
    """The lowering that applies ``emit`` to each piece of the operands."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _operands(context, builder, signature, args)
        return pack(builder, [emit(builder, *pieces) for pieces in zip(*operands, strict=True)])

    return lower


def _operator(key: Any, arity: int, emit: Any) -> None:
    lower = _each(emit)
    typed(key)(_width)
    for vector in (Block, Lanes):
        rest: list[list[Any]] = [[]] if arity == 1 else [[Block], [Lanes], [types.Number]]
        for kinds in [[vector, *others] for others in rest] + [[types.Number, vector]] * (
            arity - 1
        ):
            imputils.lower_builtin(key, *kinds)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _key in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _operator(_key, 2, lambda b, x, y, op=_instruction: getattr(b, op)(x, y, flags=_FUSE))
_operator(operator.pos, 1, lambda b, x: x)
_operator(operator.neg, 1, lambda b, x: b.fneg(x))
_operator(abs, 1, lambda b, x: _llvm(b, "fabs", x))


def _choose(builder: Any, order: str, x: Any, y: Any) -> Any:
    """x if it is NaN or comes first in the order. Processors do the inner choice in one step."""
    chosen = builder.select(builder.fcmp_ordered(order, x, y), x, y)
    return builder.select(builder.fcmp_unordered("uno", x, x), x, chosen)


def _lanewise(emit: Any, *kinds: Any) -> Any:
    return _width(*kinds)(*kinds), _each(emit)  # type: ignore[misc]


def _reduction(emit: Any, x: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (pieces,) = _operands(context, builder, signature, args)
        return fold(builder, pieces, lambda a, b: emit(builder, a, b))

    return types.float64(x), lower


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    """The larger in each lane."""
    return _lanewise(lambda b, x, y: _choose(b, ">", x, y), x, y)


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    """The smaller in each lane."""
    return _lanewise(lambda b, x, y: _choose(b, "<", x, y), x, y)


@intrinsic
def root(_: Any, x: Any) -> Any:
    """The square root of each lane's magnitude."""
    return _lanewise(lambda b, x: _llvm(b, "sqrt", _llvm(b, "fabs", x)), x)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""
    return _reduction(lambda b, x, y: b.fadd(x, y), x)


@intrinsic
def largest(_: Any, x: Any) -> Any:
    """The greatest lane."""
    return _reduction(lambda b, x, y: _choose(b, ">", x, y), x)


@intrinsic
def at_most(_: Any, x: Any, y: Any) -> Any:
    """Whether x <= y in every lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        holds = ir.IntType(1)(1)
        for left, right in zip(*_operands(context, builder, signature, args), strict=True):
            bits = ir.IntType(left.type.count)
            broken = builder.bitcast(builder.fcmp_unordered(">", left, right), bits)
            holds = builder.and_(holds, builder.icmp_unsigned("==", broken, bits(0)))
        return holds

    return types.boolean(x, y), lower


@intrinsic
def with_lane(_: Any, x: Any, lane: Any, value: Any) -> Any:
    """The vector with one lane replaced."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, start, pieces = x.shape[0], 0, []
        given = as_lanes(context, builder, x, args[0], count)
        for old, index, new in zip(
            given, *(splat(builder, a, count) for a in args[1:]), strict=True
        ):
            numbers = ir.Constant(index.type, list(range(start, start + old.type.count)))
            pieces.append(builder.select(builder.icmp_signed("==", numbers, index), new, old))
            start += old.type.count
        return pack(builder, pieces)

    return Lanes(x.shape[0])(x, types.int64, types.float64), lower


def _combine(builder: Any, sums: list[Pieces], rows: Any, step: int, B: Block, b: Any) -> Any:
    """sums[r] + sum_k rows[r][k * step] B[k], over as many columns of B as each sum has.

    Each addition waits for the last. So if there are few sums, each is made in several parts.
    """
    width = sum(piece.type.count for piece in sums[0])
    registers = len(sums) * sum(-(-piece.type.count // _REGISTER) for piece in sums[0])
    n_parts = max(1, min(_IN_FLIGHT // registers, B.shape[0] // 3, 4))
    parts = [sums, *[[splat(builder, DOUBLE(-0.0), width)] * len(sums)] * (n_parts - 1)]
    slots = [[[cgutils.alloca_once_value(builder, x) for x in row] for row in p] for p in parts]

    def add_terms(first: Any, count: int) -> None:
        for part in range(count):
            k = builder.add(first, INDEX(part))
            line = load(builder, advance(builder, b, k, B.strides[0]), width, B.strides[1])
            for places, row in zip(slots[part], rows, strict=True):
                factors = splat(builder, builder.load(advance(builder, row, k, step)), width)
                for slot, factor, piece in zip(places, factors, line, strict=True):
                    term = builder.fmul(factor, piece, flags=_FUSE)
                    builder.store(builder.fadd(builder.load(slot), term, flags=_FUSE), slot)

    rounds, rest = divmod(B.shape[0], n_parts)
    with cgutils.for_range(builder, INDEX(rounds)) as loop:
        add_terms(builder.mul(loop.index, INDEX(n_parts)), n_parts)
    add_terms(INDEX(rounds * n_parts), rest)
    return [
        [reduce(builder.fadd, map(builder.load, piece)) for piece in zip(*row, strict=True)]
        for row in zip(*slots, strict=True)
    ]


typed(operator.matmul)(lambda x, B: Lanes(B.shape[1]) if isinstance(B, Block) else None)


@imputils.lower_builtin(operator.matmul, Block, Block)
@imputils.lower_builtin(operator.matmul, Lanes, Block)
def _vector_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (x, B), (row, b) = signature.args, args
    if x.shape != B.shape[:1]:
        raise TypeError(f"{x} cannot multiply {B}")
    if isinstance(x, Lanes):
        pieces, row = unpack(builder, row), cgutils.alloca_once(builder, DOUBLE, x.shape[0])
        store(builder, row, pieces)
    zero = splat(builder, DOUBLE(-0.0), B.shape[1])
    return pack(builder, _combine(builder, [zero], [row], getattr(x, "strides", (1,))[0], B, b)[0])


def _matrix_product(C: Block, A: Block, B: Block, *, add: bool) -> Any:
    if (A.shape[0], B.shape[1]) != C.shape or A.shape[1] != B.shape[0] or C.strides[1] != 1:
        raise TypeError(f"{A} times {B} does not give {C}")

    def panel(builder: Any, c: Any, a: Any, b: Any, height: int) -> None:
        rows = [advance(builder, a, r, A.strides[0]) for r in range(height)]
        for start in range(0, C.shape[1], _PANEL):
            width = min(_PANEL, C.shape[1] - start)
            out = [advance(builder, c, r * C.strides[0] + start, 1) for r in range(height)]
            zero = splat(builder, DOUBLE(-0.0), width)
            sums = [load(builder, place, width) if add else zero for place in out]
            columns = advance(builder, b, start, B.strides[1])
            sums = _combine(builder, sums, rows, A.strides[1], B, columns)
            for place, value in zip(out, sums, strict=True):
                store(builder, place, value)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def rows_from(first: Any, height: int) -> None:
            c = advance(builder, args[0], first, C.strides[0])
            panel(builder, c, advance(builder, args[1], first, A.strides[0]), args[2], height)

        height = 4 if C.shape[0] % 6 else 6
        whole, rest = divmod(C.shape[0], height)
        if whole:
            with cgutils.for_range(builder, INDEX(whole)) as loop:
                rows_from(builder.mul(loop.index, INDEX(height)), height)
        if rest:
            rows_from(height * whole, rest)
        return context.get_dummy_value()

    return types.none(C, A, B), lower


@intrinsic
def multiply(_: Any, C: Any, A: Any, B: Any) -> Any:
    """C = A B. C must not overlap A or B."""
    return _matrix_product(C, A, B, add=False)


@intrinsic
def accumulate(_: Any, C: Any, A: Any, B: Any) -> Any:
    """C += A B. C must not overlap A or B."""
    return _matrix_product(C, A, B, add=True)


def _scratch(*spans: Any, zeros: bool) -> Any:
    shape = tuple(kind.span.size for kind in spans)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = on_stack(builder, DOUBLE, math.prod(shape))
        if zeros:
            builder.store(slot.type.pointee(None), slot)
        return builder.bitcast(slot, DOUBLE.as_pointer())

    return Block(types.float64, shape, (*shape[1:], 1))(*spans), lower


@intrinsic
def vector(_: Any, entries: Any) -> Any:
    """Zeros, as many as a span is long. They last until the kernel returns."""
    return _scratch(entries, zeros=True)


@intrinsic
def matrix(_: Any, rows: Any, columns: Any) -> Any:
    """Zeros the size of two spans, as ``vector``."""
    return _scratch(rows, columns, zeros=True)


@intrinsic
def unfilled(_: Any, rows: Any, columns: Any) -> Any:
    """A ``matrix`` that must be written before it is read, where filling it would take long."""
    return _scratch(rows, columns, zeros=False)


@intrinsic
def invoke(_: Any, address: Any, blocks: Any) -> Any:
    """Call a function from ``emit``, given by its address, on a tuple of blocks or integers.

    An integer is an address or a count, which the processor passes alike.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * len(blocks))
        function = builder.inttoptr(args[0], kind.as_pointer())
        pointers = [
            builder.inttoptr(given, DOUBLE.as_pointer()) if given.type == INDEX else given
            for given in cgutils.unpack_tuple(builder, args[1])
        ]
        builder.call(function, pointers)
        return context.get_dummy_value()

    return types.none(address, blocks), lower


@intrinsic
def seconds(_: Any) -> Any:
    """The steady clock. It serves only to report where the time went."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = ir.ArrayType(INDEX, 2)
        kind = ir.FunctionType(WORD, [WORD, pair.as_pointer()])
        slot = cgutils.alloca_once(builder, pair)
        read = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(read, [WORD(time.CLOCK_MONOTONIC), slot])
        whole, nano = (
            builder.sitofp(part, DOUBLE)
            for part in cgutils.unpack_tuple(builder, builder.load(slot), 2)
        )
        return builder.fadd(whole, builder.fmul(nano, DOUBLE(1e-9)))

    return types.float64(), lower


@kernel
def _sweep_rows(M: Any, start: int, stop: int, first: int) -> None:
    for k in range(start, stop):
        pivot_row = with_lane(M[k], k, -1.0) * (1.0 / M[k, k])
        for r in range(first, len(M)):
            M[r] = with_lane(M[r], k, 0.0) - M[r, k] * pivot_row
        M[k] = pivot_row


@kernel
def _less(row: Any, pivot_row: Any, k: int, factor: float) -> Any:
    return with_lane(row, k, 0.0) - factor * pivot_row


@kernel
def _sweep_four(M: Any, k: int, first: int) -> None:
    """Four pivots at once: their own rows stay in registers, and each other is written once."""
    a, b, c, d = +M[k], +M[k + 1], +M[k + 2], +M[k + 3]
    for j in range(k, k + 4):
        M[k], M[k + 1], M[k + 2], M[k + 3] = a, b, c, d
        e = with_lane(a, j, -1.0) * (1.0 / M[k, j])
        a, b = _less(b, e, j, M[k + 1, j]), _less(c, e, j, M[k + 2, j])
        c, d = _less(d, e, j, M[k + 3, j]), e
    for r in range(first, len(M)):
        if not k <= r < k + 4:
            row = +M[r]
            for j in range(4):
                row = with_lane(row, k + j, 0.0)
            M[r] = row - M[r, k] * a - M[r, k + 1] * b - M[r, k + 2] * c - M[r, k + 3] * d
    M[k], M[k + 1], M[k + 2], M[k + 3] = a, b, c, d


@kernel
def _sweep(M: Any, pivots: Any, first: int) -> None:
    fours = pivots.size // 4
    for k in range(fours):
        _sweep_four(M, pivots.start + 4 * k, first)
    _sweep_rows(M, pivots.start + 4 * fours, pivots.stop, first)


@kernel
def sweep(M: Any, pivots: Any) -> None:
    """Eliminate some rows and columns u of a square matrix in place, without pivoting.

    [Mxx Mxu; Mux Muu] becomes [Mxx - Mxu Muu^-1 Mux, Mxu Muu^-1; Muu^-1 Mux, -Muu^-1].
    """
    _sweep(M, pivots, 0)


@kernel
def eliminate(M: Any, kept: Any, pivots: Any) -> None:
    """``sweep`` for a symmetric matrix whose rows are ``kept`` and then ``pivots``.

    It updates the kept rows just once, which writes to memory far less. It does not read their
    entries in the pivots' columns.
    """
    drive, below = unfilled(pivots, kept), M[pivots, kept]
    for r in range(pivots.size):
        drive[r] = -below[r]
    _sweep(M, pivots, pivots.start)
    accumulate(M[kept, kept], drive.T, below)
    M[kept, pivots] = below.T
