"""Scalar graphs written straight to LLVM's intermediate form.

They are long runs of float arithmetic with no control flow, for which numba's type inference would
add many seconds and nothing else. LLVM's own time grows faster than the length of a function, so a
long routine is cut into pieces, which hand values on through an array on the stack.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from mr_vmpc.codegen.graph import ZERO, Expr, lift, walk
from mr_vmpc.codegen.instructions import DOUBLE, entry, instruction, procedure, read
from mr_vmpc.codegen.sizes import Sizes, Totals
from mr_vmpc.codegen.sparse import Product
from mr_vmpc.codegen.tape import Tape
from mr_vmpc.codegen.vectors import fold

_WHOLE = 4000  # the most nodes in a routine that is not cut
_PIECE = 500
_Places = dict[Expr, list[tuple[int, int]]]  # where each output goes: which argument, which entry


@dataclass(frozen=True)
class Call:
    """A run of a tape inside a routine, before anything else.

    ``arguments`` holds a node in the routine's inputs for each number that the tape takes, and
    ``results`` a new variable, or None, for each that it gives.
    """

    tape: Tape
    arguments: Any
    results: Any


@dataclass(frozen=True)
class Mean:
    """Each output is a weighted sum over these values of one more variable.

    They are worked out side by side, in the lanes of a vector.
    """

    variable: Expr
    values: tuple[float, ...]
    weights: tuple[float, ...]

    @property
    def kind(self) -> Any:
        """The vector's type."""
        return ir.VectorType(DOUBLE, 1 << (len(self.values) - 1).bit_length())

    def lanes(self) -> Any:
        """The variable's value. The last fills any spare lanes, which have no weight."""
        return self.kind([*self.values, *self.values[-1:] * (self.kind.count - len(self.values))])

    def of(self, builder: Any, value: Any) -> Any:
        """The sum over a vector's lanes."""
        weights = self.kind([*self.weights, *[0.0] * (self.kind.count - len(self.weights))])
        return fold(builder, [builder.fmul(value, weights)], builder.fadd)


@dataclass(frozen=True)
class Routine:
    """A function of pointers: one for each array of ``inputs``, then one for each of ``outputs``.

    An input array holds the variable that each entry stands for, or None. All inputs are read
    before any output is written, so they may overlap. Outputs named in ``sparse`` must start as
    zeros: their zero entries are never written.
    """

    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]
    sparse: tuple[int, ...] = ()
    calls: tuple[Call, ...] = ()
    mean: Mean | None = None

    @property
    def kind(self) -> Any:
        """The type of its values."""
        return self.mean.kind if self.mean else DOUBLE


Function = Routine | Product | Sizes | Totals


def emit(routines: dict[str, Function]) -> str:
    """The text of a module that defines each routine under its name."""
    module = ir.Module()
    for name, routine in routines.items():
        if isinstance(routine, Routine):
            _define(procedure(module, name, len(routine.inputs) + len(routine.outputs)), routine)
        else:
            routine.define(module, name)
    return str(module)


def _define(builder: Any, routine: Routine) -> None:
    values: dict[Expr, Any] = {routine.mean.variable: routine.mean.lanes()} if routine.mean else {}
    for pointer, array in zip(builder.function.args, routine.inputs, strict=False):
        for k, variable in enumerate(array):
            if variable is not None:
                values[variable] = read(builder, entry(builder, pointer, k), routine.kind)
    places: _Places = {}
    for number, array in enumerate(routine.outputs):
        for k, node in enumerate(map(lift, np.ravel(array))):
            if node is not ZERO or number not in routine.sparse:
                places.setdefault(node, []).append((len(routine.inputs) + number, k))
    nodes = walk(places)
    if len(nodes) > _WHOLE or routine.calls:
        _in_pieces(builder, routine, nodes, values, places)
    else:
        for node in nodes:
            _write(builder, routine, node, _value(builder, routine, node, values), places)
    builder.ret_void()


def _value(builder: Any, routine: Routine, node: Expr, values: dict[Expr, Any]) -> Any:
    """That of a node whose arguments are among the ``values``, which it joins."""
    if node not in values:
        values[node] = instruction(builder, node, [values[arg] for arg in node.args], routine.kind)
    return values[node]


def _write(builder: Any, routine: Routine, node: Expr, value: Any, places: _Places) -> None:
    if routine.mean and node in places:
        value = DOUBLE(0.0) if node is ZERO else routine.mean.of(builder, value)
    for argument, k in places.get(node, []):
        builder.store(value, entry(builder, builder.function.args[argument], k))


def _in_pieces(
    builder: Any, routine: Routine, nodes: list[Expr], inputs: dict[Expr, Any], places: _Places
) -> None:
    calls, kind = routine.calls, routine.kind
    name, pointers = builder.function.name, builder.function.args
    homes = {variable: k for k, variable in enumerate(inputs)}  # the entries of the shared array
    size, starts = len(homes), []
    for call in calls:
        starts.append((size, size + np.size(call.arguments)))
        homes |= {v: starts[-1][1] + k for k, v in enumerate(np.ravel(call.results)) if v}
        size = starts[-1][1] + np.size(call.results)
    pieces = [nodes[start : start + _PIECE] for start in range(0, len(nodes), _PIECE)]
    size = _find_homes(pieces, homes, size)

    shared = builder.alloca(kind, size)
    for variable, value in inputs.items():
        builder.store(value, entry(builder, shared, homes[variable]))
    for number, (call, start) in enumerate(zip(calls, starts, strict=True)):
        arguments = [lift(node) for node in np.ravel(call.arguments)]
        for node in walk(arguments):
            _value(builder, routine, node, inputs)
        for k, node in enumerate(arguments):
            builder.store(inputs[node], entry(builder, shared, start[0] + k))
        tape = call.tape.define(builder.module, f"{name}.tape{number}", kind)
        builder.call(tape, [entry(builder, shared, k) for k in start])
    for number, piece in enumerate(pieces):
        inner = procedure(builder.module, f"{name}.piece{number}", len(pointers) + 1)
        _define_piece(inner, routine, piece, homes, places)
        builder.call(inner.function, [*pointers, builder.bitcast(shared, DOUBLE.as_pointer())])


def _find_homes(pieces: list[list[Expr]], homes: dict[Expr, int], size: int) -> int:
    """Give an entry to each node that a later piece needs, until it is spent. Returns the size."""
    last = {arg: k for k, piece in enumerate(pieces) for node in piece for arg in node.args}
    spent: list[list[int]] = [[] for _ in pieces]
    free: list[int] = []
    for k, piece in enumerate(pieces):
        for node in piece:
            if node.args and last.get(node, k) > k:
                homes[node] = free.pop() if free else (size := size + 1) - 1
                spent[last[node]].append(homes[node])
        free += spent[k]
    return size


def _define_piece(
    builder: Any, routine: Routine, piece: list[Expr], homes: dict[Expr, int], places: _Places
) -> None:
    builder.function.args[-1].add_attribute("noalias")
    shared = builder.bitcast(builder.function.args[-1], routine.kind.as_pointer())
    values: dict[Expr, Any] = {}

    def value(node: Expr) -> Any:
        if node.op == "const":
            return routine.kind(node.value)
        if node not in values:
            values[node] = builder.load(entry(builder, shared, homes[node]))
        return values[node]

    for node in piece:
        if node.args:
            values[node] = instruction(builder, node, [*map(value, node.args)], routine.kind)
            if node in homes:
                builder.store(values[node], entry(builder, shared, homes[node]))
        if node in places:
            _write(builder, routine, node, value(node), places)
    builder.ret_void()
