"""The absolute values of a sparse product's rows, summed over many columns, step after step."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from llvmlite import ir

from mr_vmpc.codegen.graph import ONE, ZERO
from mr_vmpc.codegen.instructions import DOUBLE, INDEX, entry, operation, procedure
from mr_vmpc.codegen.sparse import rows_of
from mr_vmpc.codegen.vectors import WORD, load, shuffle, store, transposed


@dataclass(frozen=True, eq=False)
class Sizes:
    """The function (values, sums, state, *blocks, *moves, count): that many steps, at least one.

    Each step multiplies ``matrix`` by the stacked state and blocks, which have ``heights`` rows of
    ``lanes`` floats: see ``sparse.rows_of``. The absolute values of the ``measured`` rows are added
    to ``sums``, lane by lane, where rows that are the same share a place. The first rows are the
    next step's state, which stays in registers. Then ``values`` and ``sums`` go on by their
    ``strides``, and each block by as many floats as its move.
    """

    matrix: Any
    heights: tuple[int, ...]
    measured: tuple[int, ...]
    lanes: int
    strides: tuple[int, int]

    @cached_property
    def groups(self) -> list[list[int]]:
        """The rows that share each place."""
        given = sum(self.heights)

        def terms_of(row: int) -> Any:
            terms = tuple((k, node) for k, node in enumerate(self.matrix[row]) if node is not ZERO)
            is_copy = len(terms) == 1 and terms[0][1] is ONE and terms[0][0] >= given
            return terms_of(terms[0][0] - given) if is_copy else terms

        groups: dict[Any, list[int]] = {}
        for row in self.measured:
            if terms := terms_of(row):
                groups.setdefault(terms, []).append(row)
        return list(groups.values())

    def define(self, module: Any, name: str) -> None:
        """Add the function to a module."""
        n, lanes, kind = len(self.heights), self.lanes, ir.VectorType(DOUBLE, self.lanes)
        arguments = [*[DOUBLE.as_pointer()] * (n + 2), *[INDEX] * n]
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), arguments), name)
        (values, sums, start, *blocks), (*moves, count) = function.args[:-n], function.args[-n:]
        first, loop, last = (function.append_basic_block() for _ in range(3))
        builder = ir.IRBuilder(first)
        starts = [load(builder, entry(builder, start, k * lanes), lanes)[0] for k in self._state]
        builder.branch(loop)
        builder.position_at_end(loop)
        step, state = builder.phi(INDEX), [builder.phi(kind) for _ in starts]
        values, sums, *blocks = (
            builder.gep(pointer, [builder.mul(step, move)])
            for pointer, move in zip(
                (values, sums, *blocks), (*map(INDEX, self.strides), *moves), strict=True
            )
        )
        places = [(b, row) for b, height in enumerate(self.heights[1:]) for row in range(height)]

        @cache
        def given(k: int) -> Any:
            if k < len(state):
                return state[k]
            block, row = places[k - len(state)]
            return load(builder, entry(builder, blocks[block], row * lanes), lanes)[0]

        result = rows_of(builder, self.matrix, values, given, kind)
        for k, rows in enumerate(self.groups):
            place = entry(builder, sums, k * lanes)
            size = operation(builder, "fabs", [result(rows[0])], kind)
            store(builder, place, [builder.fadd(load(builder, place, lanes)[0], size)])
        following = builder.add(step, INDEX(1))
        nexts = [following, *map(result, self._state)]
        for phi, before, after in zip([step, *state], [INDEX(0), *starts], nexts, strict=True):
            phi.add_incoming(before, first)
            phi.add_incoming(after, loop)
        builder.cbranch(builder.icmp_signed("<", following, count), loop, last)
        ir.IRBuilder(last).ret_void()

    @property
    def _state(self) -> range:
        return range(self.heights[0])


@dataclass(frozen=True, eq=False)
class Totals:
    """The function (sums, out) that takes one step's sums away, and adds them to ``out``.

    That has ``length`` entries, and the matrix's first row is at ``first``. If the lanes are kept
    ``apart`` it has such a line for each.
    """

    sizes: Sizes
    first: int
    length: int
    apart: bool = False

    def define(self, module: Any, name: str) -> None:
        """Add the function to a module."""
        builder, lanes = procedure(module, name, 2), self.sizes.lanes
        sums, out = builder.function.args
        zero = ir.VectorType(DOUBLE, lanes)(0.0)
        places = {self.first + row: k for k, rows in enumerate(self.sizes.groups) for row in rows}

        @cache
        def taken(k: int) -> Any:
            (sizes,) = load(builder, entry(builder, sums, k * lanes), lanes)
            store(builder, entry(builder, sums, k * lanes), [zero])
            return sizes

        for start in sorted({place - place % lanes for place in places}):
            rows = [taken(places[k]) if k in places else zero for k in range(start, start + lanes)]
            lines = transposed(builder, rows) if self.apart else [_each_total(builder, rows)]
            count = min(lanes, self.length - start)
            for k, line in enumerate(lines):
                place = entry(builder, out, k * self.length + start)
                (before,) = load(builder, place, count)
                store(builder, place, [builder.fadd(before, shuffle(builder, line, range(count)))])
        builder.ret_void()


def _each_total(builder: Any, rows: list[Any]) -> Any:
    """The vector of each row's total, for a square block whose side is a power of two."""
    size, step = len(rows), 1
    while step < size:
        low = [size + k - step if k & step else k for k in range(size)]
        orders = [ir.VectorType(WORD, size)([k + shift for k in low]) for shift in (0, step)]
        rows = [
            left
            if isinstance(left, ir.Constant) and isinstance(right, ir.Constant)  # both are zero
            else builder.fadd(*(builder.shuffle_vector(left, right, order) for order in orders))
            for left, right in zip(rows[::2], rows[1::2], strict=True)
        ]
        step *= 2
    return rows[0]
