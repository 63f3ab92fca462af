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
from mr_vmpc.codegen.instructions import DOUBLE, entry, instruction, procedure
from mr_vmpc.codegen.sparse import Product
from mr_vmpc.codegen.tape import Tape

_WHOLE = 4000  # the most nodes in a routine that is not cut
_PIECE = 500
_Places = dict[Expr, list[tuple[int, int]]]  # where each output goes: which argument, which entry


@dataclass(frozen=True)
class Call:
    """A run of a tape inside a routine, before anything else.

    ``arguments`` holds a constant or an input of the routine for each number that the tape takes,
    and ``results`` a new variable, or None, for each that it gives.
    """

    tape: Tape
    arguments: Any
    results: Any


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


def emit(routines: dict[str, Routine | Product]) -> str:
    """The text of a module that defines each routine under its name."""
    module = ir.Module()
    for name, routine in routines.items():
        if isinstance(routine, Product):
            routine.define(module, name)
        else:
            _define(procedure(module, name, len(routine.inputs) + len(routine.outputs)), routine)
    return str(module)


def _define(builder: Any, routine: Routine) -> None:
    values: dict[Expr, Any] = {}
    for pointer, array in zip(builder.function.args, routine.inputs, strict=False):
        for k, variable in enumerate(array):
            if variable is not None:
                values[variable] = builder.load(entry(builder, pointer, k))
    places: _Places = {}
    for number, array in enumerate(routine.outputs):
        for k, node in enumerate(map(lift, np.ravel(array))):
            if node is not ZERO or number not in routine.sparse:
                places.setdefault(node, []).append((len(routine.inputs) + number, k))
    nodes = walk(places)
    if len(nodes) > _WHOLE or routine.calls:
        _in_pieces(builder, routine.calls, nodes, values, places)
    else:
        for node in nodes:
            if node.op != "var":
                values[node] = instruction(builder, node, [values[arg] for arg in node.args])
            _write(builder, values[node], places.get(node, []))
    builder.ret_void()


def _write(builder: Any, value: Any, places: list[tuple[int, int]]) -> None:
    for argument, k in places:
        builder.store(value, entry(builder, builder.function.args[argument], k))


def _in_pieces(
    builder: Any,
    calls: tuple[Call, ...],
    nodes: list[Expr],
    inputs: dict[Expr, Any],
    places: _Places,
) -> None:
    name, pointers = builder.function.name, builder.function.args
    homes = {variable: k for k, variable in enumerate(inputs)}  # the entries of the shared array
    size, starts = len(homes), []
    for call in calls:
        starts.append((size, size + np.size(call.arguments)))
        homes |= {v: starts[-1][1] + k for k, v in enumerate(np.ravel(call.results)) if v}
        size = starts[-1][1] + np.size(call.results)
    pieces = [nodes[start : start + _PIECE] for start in range(0, len(nodes), _PIECE)]
    size = _find_homes(pieces, homes, size)

    shared = builder.alloca(DOUBLE, size)
    for variable, value in inputs.items():
        builder.store(value, entry(builder, shared, homes[variable]))
    for number, (call, start) in enumerate(zip(calls, starts, strict=True)):
        for k, node in enumerate(map(lift, np.ravel(call.arguments))):
            value = inputs[node] if node.op == "var" else DOUBLE(node.value)
            builder.store(value, entry(builder, shared, start[0] + k))
        tape = call.tape.define(builder.module, f"{name}.tape{number}")
        builder.call(tape, [entry(builder, shared, k) for k in start])
    for number, piece in enumerate(pieces):
        inner = procedure(builder.module, f"{name}.piece{number}", len(pointers) + 1)
        _define_piece(inner, piece, homes, places)
        builder.call(inner.function, [*pointers, shared])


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


def _define_piece(builder: Any, piece: list[Expr], homes: dict[Expr, int], places: _Places) -> None:
    shared = builder.function.args[-1]
    shared.add_attribute("noalias")
    values: dict[Expr, Any] = {}

    def value(node: Expr) -> Any:
        if node.op == "const":
            return DOUBLE(node.value)
        if node not in values:
            values[node] = builder.load(entry(builder, shared, homes[node]))
        return values[node]

    for node in piece:
        if node.args:
            values[node] = instruction(builder, node, [value(arg) for arg in node.args])
            if node in homes:
                builder.store(values[node], entry(builder, shared, homes[node]))
        if node in places:
            _write(builder, value(node), places[node])
    builder.ret_void()
