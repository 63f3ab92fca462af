"""Scalar graphs written straight to LLVM's intermediate form.

They are long runs of float arithmetic with no control flow, for which numba's type inference would
add many seconds and nothing else.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from mr_vmpc.codegen.graph import ZERO, Expr, lift, walk

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_INTRINSICS = ("sin", "cos", "exp", "log", "sqrt", "fabs", "floor", "pow")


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


def emit(routines: dict[str, Routine]) -> str:
    """The text of a module that defines each routine under its name."""
    module = ir.Module()
    for name, routine in routines.items():
        count = len(routine.inputs) + len(routine.outputs)
        kind = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * count)
        _define(ir.Function(module, kind, name), routine)
    return str(module)


def _define(function: Any, routine: Routine) -> None:
    builder = ir.IRBuilder(function.append_basic_block())
    values: dict[Expr, Any] = {}
    for pointer, array in zip(function.args, routine.inputs, strict=False):
        for k, variable in enumerate(array):
            if variable is not None:
                values[variable] = builder.load(builder.gep(pointer, [_INDEX(k)]))
    places: dict[Expr, list[Any]] = {}
    for number, array in enumerate(routine.outputs):
        for k, node in enumerate(map(lift, np.ravel(array))):
            if node is not ZERO or number not in routine.sparse:
                places.setdefault(node, []).append((function.args[len(routine.inputs) + number], k))
    for node in walk(places):
        if node.op != "var":
            values[node] = _instruction(builder, node, [values[arg] for arg in node.args])
        for pointer, k in places.get(node, ()):
            builder.store(values[node], builder.gep(pointer, [_INDEX(k)]))
    builder.ret_void()


def _instruction(builder: Any, node: Expr, args: list[Any]) -> Any:
    if node.op == "const":
        return _DOUBLE(node.value)
    if node.op in ("add", "mul"):
        return getattr(builder, "f" + node.op)(*args, flags=("contract",))
    if node.op == "recip":
        return builder.fdiv(_DOUBLE(1.0), args[0])
    if node.op == "power":
        result = args[0]
        for bit in bin(node.value)[3:]:
            result = builder.fmul(result, result)
            result = builder.fmul(result, args[0]) if bit == "1" else result
        return result
    if node.op in ("min", "max"):  # NaN in either argument gives NaN
        first = builder.fcmp_ordered("<" if node.op == "min" else ">", *args)
        lost = builder.fcmp_unordered("uno", args[0], args[0])
        return builder.select(lost, args[0], builder.select(first, *args))
    if node.op == "positive":
        above = builder.fcmp_ordered(">", args[0], _DOUBLE(0.0))
        return builder.select(above, _DOUBLE(1.0), _DOUBLE(float("nan")))
    if node.op == "sign":  # zero and NaN stay as they are
        below = builder.select(
            builder.fcmp_ordered("<", args[0], _DOUBLE(0.0)), _DOUBLE(-1.0), *args
        )
        return builder.select(builder.fcmp_ordered(">", args[0], _DOUBLE(0.0)), _DOUBLE(1.0), below)
    if node.op == "radial":
        return args[0]
    name = f"llvm.{node.op}.f64" if node.op in _INTRINSICS else node.op
    kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(args))
    return builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, kind, name), args
    )
