"""Products with a sparse matrix whose pattern is known, as straight runs of vector instructions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import ir

from mr_vmpc.codegen.graph import ONE, ZERO
from mr_vmpc.codegen.instructions import DOUBLE, INDEX, entry, read
from mr_vmpc.codegen.vectors import load, store

_FUSE = ("contract",)


def rows_of(
    builder: Any, matrix: Any, values: Any, given: Callable[[int], Any], kind: Any
) -> Callable[[int], Any]:
    """What gives each row of ``matrix`` times the ``given`` rows, and writes its code when asked.

    An entry of ``matrix`` is a constant, or the variable whose index is its place in ``values``.
    Its last columns, one for each row, multiply other rows of the result.
    """
    first = matrix.shape[1] - len(matrix)

    @cache
    def row(k: int) -> Any:
        terms = [(j, node) for j, node in enumerate(matrix[k]) if node is not ZERO]
        total = None
        for j, node in sorted(terms, key=lambda term: term[1] is not ONE):  # it needs no product
            term = given(j) if j < first else row(j - first)
            if node.op == "var":
                factor = read(builder, entry(builder, values, node.value), kind)
                term = builder.fmul(factor, term, flags=_FUSE)
            elif node is not ONE:
                term = builder.fmul(kind(node.value), term, flags=_FUSE)
            total = term if total is None else builder.fadd(total, term, flags=_FUSE)
        return kind(0.0) if total is None else total

    return row


@dataclass(frozen=True, eq=False)
class Product:
    """The function (values, *blocks, out, count) that writes ``matrix`` times the stacked blocks.

    See ``rows_of``. The first ``written`` rows go to ``out``, which the first block may overlap.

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
        self._work(builder, values, [builder.gep(block, [column]) for block in blocks])
        following = builder.add(run, INDEX(1))
        run.add_incoming(INDEX(0), first)
        run.add_incoming(following, loop)
        builder.cbranch(builder.icmp_signed("<", following, count), loop, last)
        ir.IRBuilder(last).ret_void()

    def _work(self, builder: Any, values: Any, blocks: list[Any]) -> None:
        places = [(b, row) for b, height in enumerate(self.heights) for row in range(height)]

        @cache
        def given(k: int) -> Any:
            block, row = places[k]
            return load(builder, entry(builder, blocks[block], row * self.stride), self.lanes)[0]

        for k in range(self.heights[0]):
            given(k)
        result = rows_of(builder, self.matrix, values, given, ir.VectorType(DOUBLE, self.lanes))
        for k in range(self.written):
            store(builder, entry(builder, blocks[-1], k * self.stride), [result(k)])
