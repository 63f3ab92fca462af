"""A large scalar graph as a table of operations, and the few short loops that run it.

LLVM then compiles one loop for each kind of operation, however large the graph. The operations are
sorted by depth and kind, so that a loop runs many in a row and none waits for the one before it.
Values live in slots on the stack, and a slot is used again once its value is spent.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np
from llvmlite import ir

from mr_vmpc.codegen.graph import Expr, lift, rebuild, variables, walk
from mr_vmpc.codegen.instructions import DOUBLE, INDEX, entry, instruction, procedure, read
from mr_vmpc.codegen.intervals import enclose_operation

_WORD = ir.IntType(32)
_BLOCK = 4096  # operations are sorted within blocks of this many, which keeps few values alive


class Tape:
    """A function of two pointers: to the variables 0, ..., ``n_inputs`` - 1, and to the outputs.

    With ``intervals``, each input and output is a pair (lower, upper), as from ``enclose``.
    """

    def __init__(self, outputs: Any, n_inputs: int, *, intervals: bool = False) -> None:
        outputs = [lift(output) for output in np.ravel(outputs)]
        nodes = walk(outputs)
        self.n_inputs, self.width = n_inputs, 2 if intervals else 1
        constants = [node for node in nodes if node.op == "const"]
        self.constants = np.repeat([node.value for node in constants], self.width)
        slots = {node: k for k, node in enumerate([*variables(n_inputs), *constants])}
        self.n_slots = len(slots)
        self.kinds: list[Expr] = []  # one operation of each kind
        runs = self._schedule([node for node in nodes if node.args])

        last = {arg: node for _, run in runs for node in run for arg in node.args if arg.args}
        for output in outputs:
            last.pop(output, None)
        free: list[int] = []
        words: list[int] = []
        for kind, run in runs:  # a run is its kind, its length, and each operation's slots
            words += kind, len(run)
            for node in run:
                free += (slots[arg] for arg in dict.fromkeys(node.args) if last.get(arg) is node)
                self.n_slots += not free
                slots[node] = free.pop() if free else self.n_slots - 1
                words += (self.width * slots[used] for used in (*node.args, node))
        self.words = np.array([*words, len(self.kinds), 0], dtype=np.int32)
        places = [self.width * slots[output] + k for output in outputs for k in range(self.width)]
        self.outputs = np.array(places, dtype=np.int32)

    def _schedule(self, operations: list[Expr]) -> list[tuple[int, list[Expr]]]:
        numbers: dict[Any, int] = {}
        runs = []
        for start in range(0, len(operations), _BLOCK):
            rank: dict[Expr, tuple[int, int]] = {}
            for node in operations[start : start + _BLOCK]:
                first = node.args[0]  # the enclosure of c * x depends on the sign of c
                scaling = node.op == "mul" and first.op == "const"
                kind = (node.op, node.value, len(node.args), scaling, scaling and first.value > 0)
                if numbers.setdefault(kind, len(numbers)) == len(self.kinds):
                    self.kinds.append(node)
                depth = max(rank[arg][0] + 1 if arg in rank else 0 for arg in node.args)
                rank[node] = depth, numbers[kind]
            ordered = sorted(rank, key=rank.__getitem__)
            runs += [(key[1], list(run)) for key, run in groupby(ordered, rank.__getitem__)]
        return runs

    def define(self, module: Any, name: str, kind: Any = DOUBLE) -> Any:
        """Add the function to a module, for values of some kind."""
        builder = procedure(module, name, 2, kind)
        inputs, outputs = builder.function.args
        slots = builder.alloca(kind, self.width * self.n_slots)
        cursor = builder.alloca(_WORD.as_pointer())
        constants = _table(builder, self.constants, DOUBLE)
        given = self.width * self.n_inputs
        with _repeat(builder, INDEX(given)) as k:
            builder.store(builder.load(builder.gep(inputs, [k])), builder.gep(slots, [k]))
        with _repeat(builder, INDEX(len(self.constants))) as k:
            value = read(builder, builder.gep(constants, [k]), kind)
            builder.store(value, builder.gep(entry(builder, slots, given), [k]))

        builder.store(_table(builder, self.words, _WORD), cursor)
        dispatch, done = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(dispatch)
        builder.position_at_end(dispatch)
        header = builder.load(cursor)
        count, run = _word(builder, header, 1), entry(builder, header, 2)
        switch = builder.switch(_word(builder, header, 0), done)
        for number, node in enumerate(self.kinds):
            switch.add_case(INDEX(number), block := builder.append_basic_block())
            builder.position_at_end(block)
            stride = INDEX(len(node.args) + 1)
            with _repeat(builder, count) as k:
                words = builder.gep(run, [builder.mul(k, stride)])
                self._operate(builder, node, words, slots, kind)
            builder.store(builder.gep(run, [builder.mul(count, stride)]), cursor)
            builder.branch(dispatch)

        builder.position_at_end(done)
        places = _table(builder, self.outputs, _WORD)
        with _repeat(builder, INDEX(len(self.outputs))) as k:
            value = builder.load(builder.gep(slots, [_word(builder, builder.gep(places, [k]), 0)]))
            builder.store(value, builder.gep(outputs, [k]))
        builder.ret_void()
        return builder.function

    def _operate(self, builder: Any, node: Expr, words: Any, slots: Any, kind: Any) -> None:
        """One operation of the node's kind, on the slots that ``words`` points to."""
        args = variables(self.width * len(node.args)).reshape(-1, self.width)
        results: Any = (
            enclose_operation(node, [(low, high) for low, high in args])
            if self.width == 2
            else [rebuild(node, list(args[:, 0]))]
        )
        *sources, target = (
            builder.gep(slots, [_word(builder, words, k)]) for k in range(len(args) + 1)
        )
        values = {
            v: builder.load(entry(builder, sources[a], k)) for (a, k), v in np.ndenumerate(args)
        }
        for part in walk(results):
            if part.op != "var":
                operands = [values[arg] for arg in part.args]
                values[part] = instruction(builder, part, operands, kind)
        for k, result in enumerate(results):
            builder.store(values[result], entry(builder, target, k))


def _word(builder: Any, words: Any, k: int) -> Any:
    return builder.zext(builder.load(entry(builder, words, k)), INDEX)


def _table(builder: Any, array: Any, element: Any) -> Any:
    """A pointer to a constant copy of the array."""
    content = bytearray(array.tobytes())
    kind = ir.ArrayType(ir.IntType(8), len(content))
    table = ir.GlobalVariable(builder.module, kind, builder.module.get_unique_name("table"))
    table.initializer, table.global_constant, table.align = ir.Constant(kind, content), True, 8
    return builder.bitcast(table, element.as_pointer())


@contextmanager
def _repeat(builder: Any, count: Any) -> Iterator[Any]:
    """What is built inside runs for each index below ``count``."""
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_unsigned(">", count, INDEX(0)), body, after)
    builder.position_at_end(body)
    index = builder.phi(INDEX)
    yield index
    following = builder.add(index, INDEX(1))
    index.add_incoming(INDEX(0), before)
    index.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_unsigned("<", following, count), body, after)
    builder.position_at_end(after)
