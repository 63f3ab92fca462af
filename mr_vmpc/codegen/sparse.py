"""Products with a sparse matrix whose pattern is known, as straight runs of vector instructions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from llvmlite import ir

from mr_vmpc.codegen.graph import ONE, ZERO
from mr_vmpc.codegen.instructions import DOUBLE, INDEX, entry, operation, procedure, read
from mr_vmpc.codegen.vectors import fold, load, store

_FUSE = ("contract",)


@dataclass(frozen=True, eq=False)
class Product:
    """The function (values, *blocks, out, count) that writes ``matrix`` times the stacked blocks.

    An entry of ``matrix`` is a constant, or the variable whose index is its place in ``values``.
    Its last columns, one for each row, multiply the earlier rows of the result. The first
    ``written`` of those go to ``out``, which the first block may overlap.

    The blocks have ``heights`` rows. The rows of all are ``stride`` floats apart, and ``count``
    runs of ``lanes`` columns are worked on, at least one.
    """

    matrix: Any
    heights: tuple[int, ...]
    written: int
    lanes: int = 1
    stride: int = 1

    def define(self, module: Any, name: str) -> None:
        """Add the function to a module."""
        kind = ir.FunctionType(
            ir.VoidType(), [*[DOUBLE.as_pointer()] * (len(self.heights) + 2), INDEX]
        )
        function = ir.Function(module, kind, name)
        values, *blocks, count = function.args
        first, loop, last = (function.append_basic_block() for _ in range(3))
        builder = ir.IRBuilder(first)
        builder.branch(loop)
        builder.position_at_end(loop)
        run = builder.phi(INDEX)
        column = builder.mul(run, INDEX(self.lanes))
        self.work(builder, values, [builder.gep(block, [column]) for block in blocks])
        following = builder.add(run, INDEX(1))
        run.add_incoming(INDEX(0), first)
        run.add_incoming(following, loop)
        builder.cbranch(builder.icmp_signed("<", following, count), loop, last)
        ir.IRBuilder(last).ret_void()

    def work(self, builder: Any, values: Any, blocks: list[Any]) -> Callable[[int], Any]:
        """Write one run to the last block. Returns what gives any row of the result."""
        places = [(b, row) for b, height in enumerate(self.heights) for row in range(height)]
        kind = ir.VectorType(DOUBLE, self.lanes)

        @cache
        def operand(k: int) -> Any:
            if k < len(places):
                block, row = places[k]
                return load(builder, entry(builder, blocks[block], row * self.stride), self.lanes)[
                    0
                ]
            total = None
            for j, node in enumerate(self.matrix[k - len(places)]):
                if node is ZERO:
                    continue
                term = operand(j)
                if node.op == "var":
                    factor = read(builder, entry(builder, values, node.value), kind)
                    term = builder.fmul(factor, term, flags=_FUSE)
                elif node is not ONE:
                    term = builder.fmul(kind(node.value), term, flags=_FUSE)
                total = term if total is None else builder.fadd(total, term, flags=_FUSE)
            return kind(0.0) if total is None else total

        for k in range(self.heights[0]):
            operand(k)
        for k in range(self.written):
            store(builder, entry(builder, blocks[-1], k * self.stride), [operand(len(places) + k)])
        return lambda row: operand(len(places) + row)


@dataclass(frozen=True, eq=False)
class Sizes:
    """The function (values, *blocks, out, sums): one run of a product, which also measures it.

    The absolute values of the ``measured`` rows are added to ``sums``, lane by lane. Rows that are
    the same share a place there.
    """

    product: Product
    measured: tuple[int, ...]

    @cached_property
    def groups(self) -> list[list[int]]:
        """The rows that share each place."""
        matrix, given = self.product.matrix, sum(self.product.heights)
        same: dict[int, Any] = {}
        groups: dict[Any, list[int]] = {}
        for row, line in enumerate(matrix):
            terms = tuple((k, node) for k, node in enumerate(line) if node is not ZERO)
            is_copy = len(terms) == 1 and terms[0][1] is ONE and terms[0][0] >= given
            same[row] = same[terms[0][0] - given] if is_copy else terms
            if terms and row in self.measured:
                groups.setdefault(same[row], []).append(row)
        return list(groups.values())

    def define(self, module: Any, name: str) -> None:
        """Add the function to a module."""
        builder, lanes = procedure(module, name, len(self.product.heights) + 3), self.product.lanes
        values, *blocks, sums = builder.function.args
        result = self.product.work(builder, values, blocks)
        for k, rows in enumerate(self.groups):
            place, value = entry(builder, sums, k * lanes), result(rows[0])
            size = operation(builder, "fabs", [value], value.type)
            store(builder, place, [builder.fadd(load(builder, place, lanes)[0], size)])
        builder.ret_void()


@dataclass(frozen=True, eq=False)
class Totals:
    """The function (sums, out) that adds each measured row's sum to ``out``, and clears it."""

    sizes: Sizes
    first: int  # the place in ``out`` of the product's first row

    def define(self, module: Any, name: str) -> None:
        """Add the function to a module."""
        builder, lanes = procedure(module, name, 2), self.sizes.product.lanes
        sums, out = builder.function.args
        for k, rows in enumerate(self.sizes.groups):
            (sizes,) = load(builder, entry(builder, sums, k * lanes), lanes)
            store(builder, entry(builder, sums, k * lanes), [sizes.type(0.0)])
            total = fold(builder, [sizes], builder.fadd)
            for place in (entry(builder, out, self.first + row) for row in rows):
                builder.store(builder.fadd(builder.load(place), total), place)
        builder.ret_void()
