"""Scalar graphs run from Python: on numbers, or on whole NumPy arrays at once.

The generated source holds only operation names and numbers, never a user's text.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import machine
from mr_vmpc.codegen.graph import FUNCTIONS, Expr, lift, walk
from mr_vmpc.codegen.tape import Tape

_INTERPRETED = 1000  # the most nodes that Python itself runs at a point
_INLINE = {"add": "{} + {}", "mul": "{} * {}", "recip": "1.0 / {}", "radial": "{}"}
# NumPy's functions are slow on single numbers. These keep a NaN, as they do.
_ON_NUMBERS = {
    **{op: getattr(math, op) for op in FUNCTIONS if hasattr(math, op)},
    "min": lambda a, b: a if a < b or a != a else b,
    "max": lambda a, b: a if a > b or a != a else b,
    "sign": lambda x: 1.0 if x > 0 else -1.0 if x < 0 else x,
    "positive": lambda x: 1.0 if x > 0 else math.nan,
}


def _function(outputs: Any, namespace: dict[str, Any]) -> Callable[[Any], list[Any]]:
    names: dict[Expr, str] = {}
    lines = ["def run(s):"]
    for k, node in enumerate(walk(outputs.flat)):
        args = [names[arg] for arg in node.args]
        if node.op == "const":
            names[node] = f"({node.value!r})"
            continue
        if node.op == "var":
            text = f"s[{node.value}]"
        elif node.op == "power":
            text = f"{args[0]} ** {node.value}"
        elif node.op in _INLINE:
            text = _INLINE[node.op].format(*args)
        else:
            text = f"{node.op}({', '.join(args)})"
        names[node] = f"t{k}"
        lines.append(f"    t{k} = {text}")
    lines.append(f"    return [{', '.join(names[lift(output)] for output in outputs.flat)}]")
    scope = {**namespace, "inf": math.inf, "nan": math.nan}
    exec("\n".join(lines), scope)
    return scope["run"]  # type: ignore[no-any-return]


def _from_tape(outputs: Any) -> Callable[[Array], Array]:
    n_inputs = max(lift(output).reads.bit_length() for output in outputs.flat)
    module = ir.Module()
    Tape(outputs, n_inputs).define(module, "run")
    library = machine.Library(machine.assemble(str(module), ["run"], optimise=False))
    run = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(library.address("run"))

    def evaluate(values: Array, _alive: Any = library) -> Array:
        values, result = np.ascontiguousarray(values, dtype=float), np.empty(outputs.shape)
        if values.ndim != 1 or len(values) < n_inputs:
            raise IndexError(f"the graph needs {n_inputs} values, not shape {values.shape}")
        run(values.ctypes.data, result.ctypes.data)
        return result if np.isfinite(result).all() else np.full(outputs.shape, np.nan)

    return evaluate


def at_point(outputs: Any) -> Callable[[Array], Array]:
    """A function of the variables' values, (n,). Outside the model's domain it gives NaN."""
    outputs = np.asarray(outputs, dtype=object)
    if len(walk(outputs.flat)) > _INTERPRETED:
        return _from_tape(outputs)
    nodes = np.array([lift(output) for output in outputs.flat], dtype=object)
    varying = np.flatnonzero([node.op != "const" for node in nodes])
    constants = np.array([node.value if node.op == "const" else 0.0 for node in nodes], float)
    run = _function(nodes[varying], _ON_NUMBERS)

    def evaluate(values: Array) -> Array:
        result = constants.copy()
        try:
            result[varying] = run(values.tolist())
            return result.reshape(outputs.shape)
        except (ArithmeticError, ValueError):
            return np.full(outputs.shape, np.nan)

    return evaluate


def at_points(outputs: Any) -> Callable[[Array], Array]:
    """A function from values (..., n) to results (..., *outputs.shape)."""
    outputs = np.asarray(outputs, dtype=object)
    run = _function(outputs, FUNCTIONS)

    def evaluate(values: Array) -> Array:
        result = np.empty((outputs.size, *values.shape[:-1]))
        with np.errstate(all="ignore"):
            for k, output in enumerate(run(np.moveaxis(values, -1, 0))):
                result[k] = output
        return np.moveaxis(result, 0, -1).reshape(*values.shape[:-1], *outputs.shape)

    return evaluate
