"""Derivatives of scalar graphs, and small linear systems solved inside them.

The derivative of ``sign`` is taken as zero, which is right only in graphs that ``kinks`` accepts.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mr_vmpc.codegen import norms
from mr_vmpc.codegen.graph import ONE, ZERO, Expr, call, lift, walk
from mr_vmpc.codegen.intervals import off_cut
from mr_vmpc.errors import ConfigError

MAX_EFFORT = 750_000
_SLIGHT_EFFORT = 10_000

# The derivative of y = op(x), given x and y.
_SLOPES: dict[str, Callable[[Expr, Expr], Any]] = {
    "power": lambda x, y: y.value * x ** (y.value - 1),
    "recip": lambda x, y: -(y**2),
    "sin": lambda x, y: call("cos", x),
    "cos": lambda x, y: -call("sin", x),
    "exp": lambda x, y: y,
    "log": lambda x, y: 1.0 / x,
    "sqrt": lambda x, y: 0.5 / y,
    "tanh": lambda x, y: 1.0 - y**2,
    "atan": lambda x, y: 1.0 / (1.0 + x**2),
    "asin": lambda x, y: 1.0 / call("sqrt", 1.0 - x**2),
    "fabs": lambda x, y: call("sign", x),
    "sign": lambda x, y: ZERO,
    "pow": lambda x, y: y.args[1] * call("pow", x, y.args[1] - 1.0),
}


def _slope(node: Expr, inner: list[Expr]) -> Any:
    """The chain rule, given the derivatives of the node's arguments."""
    if node.op == "add":
        return inner[0] + inner[1]
    if node.op == "mul":
        return inner[0] * node.args[1] + node.args[0] * inner[1]
    if node.op in ("min", "max"):
        side = call("sign", node.args[0] - node.args[1]) * (0.5 if node.op == "max" else -0.5)
        return (0.5 + side) * inner[0] + (0.5 - side) * inner[1]
    if node.op == "atan2":
        # No formula for the slope shows the jump, and that of atan2(sin t, cos t) is constant. So
        # every derivative carries a term that is zero, but NaN on the cut.
        y, x = node.args
        return (x * inner[0] - y * inner[1]) / (x**2 + y**2) + (off_cut(y, x) - 1.0)
    if node.op == "positive":
        return node - 1.0
    if node.op == "radial":
        return norms.slope(node, inner[1:])
    return ZERO if inner[0] is ZERO else _SLOPES[node.op](node.args[0], node) * inner[0]


def jacobian(outputs: Any, inputs: Any) -> Any:
    """The derivatives of an array of nodes by some variables, along a new last axis."""
    outputs = np.asarray(outputs, dtype=object)
    nodes = walk(outputs.flat)
    result = np.empty((outputs.size, len(inputs)), dtype=object)
    for column, variable in enumerate(inputs):
        slope = {variable: ONE}
        for node in nodes:
            if node.args and node.reads & variable.reads:
                slope[node] = _slope(node, [slope.get(arg, ZERO) for arg in node.args])
        result[:, column] = [slope.get(lift(output), ZERO) for output in outputs.flat]
    return result.reshape(*outputs.shape, len(inputs))


def nonzero(nodes: Any) -> Any:
    """Which entries of an array of nodes are not the constant zero."""
    nodes = np.asarray(nodes, dtype=object)
    return np.array([lift(n) is not ZERO for n in nodes.flat], dtype=bool).reshape(nodes.shape)


def _effort(outputs: Any) -> int:
    """How often ``jacobian`` would apply the chain rule."""
    return sum(node.reads.bit_count() for node in walk(np.ravel(outputs)) if node.args)


def affordable(outputs: Any) -> Any:
    """The outputs, unless their derivatives would take minutes and gigabytes to compile."""
    if (effort := _effort(outputs)) > MAX_EFFORT:
        raise ConfigError(
            f"System: lagrangian and forces are too large to compile: one of their derivatives "
            f"has {effort:,} terms, past the limit of {MAX_EFFORT:,} (a serial arm of about ten "
            "joints); lock some coordinates, or leave out weak couplings between them"
        )
    return outputs


def bends(slopes: Any, inputs: Any) -> Any:
    """For a Jacobian by the first variables: False where an output has no second derivative by one.

    A large graph is judged by the variables that its slopes hold, without those derivatives. That
    overlooks terms that cancel, so it may give True more often.
    """
    if _effort(slopes) <= _SLIGHT_EFFORT:
        return nonzero(jacobian(slopes, inputs)).any(axis=2)
    reads = np.frompyfunc(lambda slope: slope.reads % (1 << len(inputs)), 1, 1)(slopes)
    held = np.bitwise_or.reduce(reads, axis=1)[:, None] >> np.arange(len(inputs)).astype(object)
    return (reads != 0) | (held & 1 != 0)


def solve(matrix: Any, right: Any) -> Any:
    """matrix^-1 right, both 2-D, by elimination without pivoting: for mass-like matrices."""
    size = len(matrix)
    rows = np.hstack([matrix, right])
    for k in range(size):
        rows[k, k + 1 :] = rows[k, k + 1 :] * call("recip", rows[k, k])
        for below in k + 1 + np.flatnonzero(nonzero(rows[k + 1 :, k])):
            rows[below, k + 1 :] -= rows[k, k + 1 :] * rows[below, k]
    for k in reversed(range(size)):
        for above in np.flatnonzero(nonzero(rows[:k, k])):
            rows[above, size:] -= rows[k, size:] * rows[above, k]
    return rows[:, size:]
