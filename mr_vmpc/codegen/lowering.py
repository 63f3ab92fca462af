"""A JAX function, traced once and replayed on NumPy arrays of scalar graph nodes.

Arrays that do not depend on the arguments stay numeric, so any operation may act on those.
Operations on the arguments must be smooth, piecewise smooth, or only move entries about.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mr_vmpc.codegen import kinks, norms
from mr_vmpc.codegen.graph import Expr, call, lift
from mr_vmpc.codegen.precision import double_precision
from mr_vmpc.errors import ConfigError

MAX_OPERATIONS = 200_000


def _pow(x: Expr, y: Expr) -> Expr:
    if y.op == "const" and y.value.is_integer() and abs(y.value) <= 64:
        return x ** int(y.value)
    if y.op == "const" and not y.value.is_integer():
        return call("pow", x, y)
    return call("exp", y * call("log", x))


def _above(x: Expr, y: Expr) -> Any:
    """A comparison as 1 or 0. A tie gives 1/2, which a continuous function cannot notice."""
    return 0.5 + 0.5 * call("sign", x - y)


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{
        op: lambda x, op=op: call(op, x)
        for op in ("sin", "cos", "exp", "log", "sqrt", "tanh", "atan", "asin")
    },
    **{op: lambda x, y, op=op: call(op, x, y) for op in ("min", "max", "atan2")},
    **dict.fromkeys(("gt", "ge"), _above),
    **dict.fromkeys(("lt", "le"), lambda x, y: _above(y, x)),
    "abs": lambda x: call("fabs", x),
    "sign": lambda x: call("sign", x),
    "add": lambda x, y: x + y,
    "add_any": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "mul": lambda x, y: x * y,
    "div": lambda x, y: x / y,
    "neg": lambda x: -x,
    "square": lambda x: x**2,
    "pow": _pow,
    "rsqrt": lambda x: 1.0 / call("sqrt", x),
    "tan": lambda x: call("sin", x) / call("cos", x),
    "acos": lambda x: math.pi / 2 - call("asin", x),
    "sinh": lambda x: 0.5 * (call("exp", x) - call("exp", -x)),
    "cosh": lambda x: 0.5 * (call("exp", x) + call("exp", -x)),
    "log1p": lambda x: call("log", 1.0 + x),
    "expm1": lambda x: call("exp", x) - 1.0,
    "logistic": lambda x: 0.5 + 0.5 * call("tanh", 0.5 * x),
}


def _broadcast(x: Any, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    kept = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([kept.get(k, 1) for k in range(len(shape))]), shape)


def _slice(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _dot(x: Any, y: Any, *, dimension_numbers: Any, **_: Any) -> Any:
    (sum_x, sum_y), (batch_x, batch_y) = dimension_numbers
    if not batch_x:
        return np.tensordot(x, y, (sum_x, sum_y))
    inner = [  # the same axes once the first batch axis is gone
        ([a - (a > batch_x[0]) for a in of_x], [a - (a > batch_y[0]) for a in of_y])
        for of_x, of_y in ((sum_x, sum_y), (batch_x[1:], batch_y[1:]))
    ]
    pairs = zip(np.moveaxis(x, batch_x[0], 0), np.moveaxis(y, batch_y[0], 0), strict=True)
    return np.array([_dot(np.asarray(a), np.asarray(b), dimension_numbers=inner) for a, b in pairs])


def _pad(x: Any, value: Any, *, padding_config: Any) -> Any:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + (between + 1) * np.arange(x.shape[axis])
        length = before + after + x.shape[axis] + between * max(x.shape[axis] - 1, 0)
        padded = np.full((length, *np.delete(x.shape, axis)), value, np.result_type(x, value))
        kept = (places >= 0) & (places < length)
        padded[places[kept]] = np.moveaxis(x, axis, 0)[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


def _cumsum(x: Any, *, axis: int, reverse: bool) -> Any:
    return np.flip(np.flip(x, axis).cumsum(axis), axis) if reverse else x.cumsum(axis)


# The common array operations, in NumPy, so that tracing a usual model compiles nothing in XLA.
_STRUCTURAL: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "dot_general": _dot,
    "cumsum": _cumsum,
    "pad": _pad,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, dimensions: np.squeeze(x, tuple(dimensions)),
    "reshape": lambda x, new_sizes, dimensions, **_: x.transpose(
        dimensions or range(x.ndim)
    ).reshape(new_sizes),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "reduce_sum": lambda x, axes, **_: x.sum(tuple(axes)),
    "reduce_prod": lambda x, axes, **_: x.prod(tuple(axes)),
    "integer_pow": lambda x, y: np.frompyfunc(lambda e: lift(e) ** y, 1, 1)(x),
    "copy": lambda x, **_: x,
    "device_put": lambda *xs, **_: list(xs),
}

# Operations that are linear in some operands and take fixed indices or choices in the others.
_LINEAR_IN = {
    "gather": slice(0, 1),
    "dynamic_slice": slice(0, 1),
    "tile": slice(0, 1),
    "dynamic_update_slice": slice(0, 2),
    "scatter": slice(0, 3, 2),
    "scatter-add": slice(0, 3, 2),
    "scatter-sub": slice(0, 3, 2),
    "select_n": slice(1, None),
}
_CALLS = ("jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint", "custom_jvp_call")


def lower(
    function: Callable[..., Any], label: str, *arguments: Any, order: int = 1, fixed: int = 0
) -> Any:
    """The array of nodes that ``function`` gives for these 1-D arrays of variables.

    It is refused unless its derivatives up to ``order`` are continuous across every switch. The
    last ``fixed`` arguments are never differentiated by.
    """
    with double_precision():
        shapes = [jax.ShapeDtypeStruct(a.shape, np.float64) for a in arguments]
        try:
            traced = jax.make_jaxpr(lambda *a: jax.numpy.asarray(function(*a)))(*shapes)
        except Exception as error:
            cause = (str(error).strip().splitlines() or [""])[0]
            raise ConfigError(
                f"System: JAX cannot trace {label} on arrays of shapes "
                f"{[a.shape for a in arguments]}: {type(error).__name__}: {cause}"
            ) from error
        (result,) = _Replay(label).run(traced, arguments)
    nodes = norms.regularise(_nodes(result), max(order, 1) + 1)
    kinks.refuse(nodes, np.concatenate(arguments[: len(arguments) - fixed]), order, label)
    return nodes


def _nodes(array: Any) -> Any:
    return np.asarray(np.frompyfunc(lift, 1, 1)(array), dtype=object)


class _Replay:
    """Runs the equations of a trace in order, and counts the scalars that they make."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.operations = 0

    def run(self, traced: Any, arguments: Any) -> list[Any]:
        jaxpr = getattr(traced, "jaxpr", traced)
        values = dict(zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True))
        values.update(zip(jaxpr.invars, arguments, strict=True))

        def read(name: Any) -> Any:
            return np.asarray(name.val if hasattr(name, "val") else values[name])

        for equation in jaxpr.eqns:
            self.operations += sum(name.aval.size for name in equation.outvars)
            if self.operations > MAX_OPERATIONS:
                raise ConfigError(
                    f"System: {self.label} takes more than {MAX_OPERATIONS} scalar operations; "
                    "simplify it"
                )
            result = self.apply(equation, [read(name) for name in equation.invars])
            results = result if equation.primitive.multiple_results else [result]
            values.update(zip(equation.outvars, results, strict=True))
        return [read(name) for name in jaxpr.outvars]

    def apply(self, equation: Any, operands: list[Any]) -> Any:
        name, params = equation.primitive.name, equation.params
        symbolic = [operand.dtype == object for operand in operands]
        real = all(np.issubdtype(out.aval.dtype, np.floating) for out in equation.outvars)
        if name in _CALLS:
            return self.run(params.get("jaxpr") or params["call_jaxpr"], operands)
        if name == "convert_element_type" and (real or not any(symbolic)):
            return operands[0] if any(symbolic) else operands[0].astype(params["new_dtype"])
        if name in _STRUCTURAL and (any(symbolic) or name == "broadcast_in_dim"):
            return _STRUCTURAL[name](*operands, **params)
        if not any(symbolic):
            return _bind(equation, operands)
        if name in _ELEMENTWISE:
            return np.frompyfunc(_ELEMENTWISE[name], len(operands), 1)(*map(_nodes, operands))
        if name == "select_n" and symbolic[0] and len(operands) == 3:
            chosen, otherwise, then = map(_nodes, operands)
            return otherwise + chosen * (then - otherwise)
        if name in _LINEAR_IN and sum(symbolic[_LINEAR_IN[name]]) == sum(symbolic):
            return _linear(equation, operands, range(len(operands))[_LINEAR_IN[name]])
        raise ConfigError(
            f"System: {self.label} uses the JAX operation '{name}', whose curvature cannot be "
            "bounded; use arithmetic, powers, exp, log, sqrt, tanh and trigonometry, "
            "with fixed indices and Python loops"
        )


def _bind(equation: Any, operands: list[Any]) -> Any:
    typed = [np.asarray(x, n.aval.dtype) for x, n in zip(operands, equation.invars, strict=True)]
    return equation.primitive.bind(*typed, **equation.params)


def _linear(equation: Any, operands: list[Any], data: range) -> Any:
    """Find the matrix of a linear operation by running it on each unit vector."""
    probe = [np.zeros(x.shape) if k in data else x for k, x in enumerate(operands)]
    offset = np.asarray(_bind(equation, probe))
    result = _nodes(offset).ravel()
    for k in data:
        for index in np.ndindex(operands[k].shape):
            unit = np.zeros(operands[k].shape)
            unit[index] = 1.0
            image = np.asarray(_bind(equation, [*probe[:k], unit, *probe[k + 1 :]]))
            column = (image - offset).ravel()
            for row in np.flatnonzero(column):
                result[row] += lift(operands[k][index]) * float(column[row])
    return result.reshape(offset.shape)
