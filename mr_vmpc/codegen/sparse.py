"""Products with a sparse matrix whose pattern is known, as straight runs of vector instructions."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from mr_vmpc.codegen.graph import ONE, ZERO, Expr
from mr_vmpc.codegen.instructions import DOUBLE, INDEX, entry
from mr_vmpc.codegen.vectors import load, splat, store

_FUSE = ("contract",)


@dataclass(frozen=True)
class Product:
    """The function (values, *blocks, out, count) that writes ``matrix`` times the stacked blocks.

    An entry of ``matrix`` is a constant, or the variable whose index is its place in ``values``.
    The blocks have ``heights`` rows, and any of them may overlap ``out``. The rows of all are
    ``stride`` floats apart, and ``count`` runs of ``lanes`` columns are worked on, at least one.
    """

    matrix: Any
    heights: tuple[int, ...]
    lanes: int = 1
    stride: int = 1

    def define(self, module: Any, name: str) -> None:
        """Add the function to a module."""
        kind = ir.FunctionType(
            ir.VoidType(), [*[DOUBLE.as_pointer()] * (len(self.heights) + 2), INDEX]
        )
        function = ir.Function(module, kind, name)
        values, *blocks, out, count = function.args
        first, loop, last = (function.append_basic_block() for _ in range(3))
        builder = ir.IRBuilder(first)
        builder.branch(loop)
        builder.position_at_end(loop)
        run = builder.phi(INDEX)
        column = builder.mul(run, INDEX(self.lanes))

        def row_of(block: Any, row: int) -> Any:
            return entry(builder, builder.gep(block, [column]), row * self.stride)

        rows = [
            load(builder, row_of(block, row), self.lanes)[0]
            for block, height in zip(blocks, self.heights, strict=True)
            for row in range(height)
        ]
        for k, line in enumerate(self.matrix):
            store(builder, row_of(out, k), [self._sum(builder, values, line, rows)])
        following = builder.add(run, INDEX(1))
        run.add_incoming(INDEX(0), first)
        run.add_incoming(following, loop)
        builder.cbranch(builder.icmp_signed("<", following, count), loop, last)
        ir.IRBuilder(last).ret_void()

    def _sum(self, builder: Any, values: Any, line: list[Expr], rows: list[Any]) -> Any:
        total = None
        for node, term in zip(line, rows, strict=True):
            if node is ZERO:
                continue
            if node is not ONE:
                varies = node.op == "var"
                factor = (
                    builder.load(entry(builder, values, node.value))
                    if varies
                    else DOUBLE(node.value)
                )
                term = builder.fmul(splat(builder, factor, self.lanes)[0], term, flags=_FUSE)
            total = term if total is None else builder.fadd(total, term, flags=_FUSE)
        return splat(builder, DOUBLE(0.0), self.lanes)[0] if total is None else total
