"""Interval arithmetic as a rewriting of scalar graphs.

Each node becomes a pair of nodes, its lower and upper bound, so the same enclosure runs in NumPy
offline and as machine code online. Every result is widened by sixteen units in the last place,
which covers the rounding of arithmetic and of the C library's functions. An interval that leaves a
function's domain gives NaN, which every later operation keeps.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from mr_vmpc.codegen.graph import Expr, call, lift, walk

Interval = tuple[Expr, Expr]
_ROUNDING = 2.0**-48


def least(*nodes: Any) -> Expr:
    """The minimum."""
    return reduce(lambda a, b: call("min", a, b), nodes)


def greatest(*nodes: Any) -> Expr:
    """The maximum."""
    return reduce(lambda a, b: call("max", a, b), nodes)


def off_cut(y: Expr, x: Expr) -> Expr:
    """1, but NaN where atan2(y, x) jumps: at the origin and along the negative x axis."""
    return call("positive", greatest(x, call("fabs", y)))


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y for x in a for y in b]
    return least(*corners), greatest(*corners)


def _power(a: Interval, exponent: int) -> Interval:
    low, high = a
    if exponent % 2:
        return low**exponent, high**exponent
    nearest, farthest = _size(a)
    return nearest**exponent, farthest**exponent


def _size(a: Interval) -> Interval:
    return greatest(a[0], -a[1], 0.0), greatest(-a[0], a[1])


def _angle(y: Interval, x: Interval) -> Interval:
    """A box that misses the cut is seen from the origin between two of its corners."""
    clear = call("positive", greatest(x[0], y[0], -y[1]))
    corners = [call("atan2", up, along) for up in y for along in x]
    return clear * least(*corners), clear * greatest(*corners)


def _wave(op: str, a: Interval, peak: float) -> Interval:
    """Sine or cosine: the values at the ends, unless a peak or a trough lies between them."""

    def passes(phase: float) -> Expr:  # +1 if the interval holds phase + 2 pi k, otherwise -1
        low, high = (call("floor", (end - phase) * (0.5 / math.pi)) for end in a)
        return 2.0 * least(high - low, 1.0) - 1.0  # type: ignore[no-any-return]

    ends = [call(op, end) for end in a]
    return least(*ends, -passes(peak + math.pi)), greatest(*ends, passes(peak))


def _enclose(node: Expr, args: list[Interval]) -> Interval:
    low, high = args[0]
    if node.op == "add":
        return low + args[1][0], high + args[1][1]
    if node.op == "mul" and node.args[0].op == "const":
        low, high = (low * end for end in args[1])
        return (low, high) if node.args[0].value > 0 else (high, low)
    if node.op == "mul":
        return _product(*args)
    if node.op == "power":
        return _power(args[0], node.value)
    if node.op == "recip":
        one_sided = call("positive", low * high)
        return one_sided / high, one_sided / low
    if node.op in ("sin", "cos"):
        return _wave(node.op, args[0], math.pi / 2 if node.op == "sin" else 0.0)
    if node.op == "fabs":
        return _size(args[0])
    if node.op == "sign":  # both signs, even if the interval only touches zero
        return call("sign", call("sign", low) - 0.5), call("sign", call("sign", high) + 0.5)
    if node.op in ("min", "max"):
        return call(node.op, low, args[1][0]), call(node.op, high, args[1][1])
    if node.op == "atan2":
        return _angle(*args)
    if node.op == "pow":
        ends = [call("pow", end, args[1][0]) for end in args[0]]
        return least(*ends), greatest(*ends)
    if node.op == "positive":
        return (call("positive", least(low, high)),) * 2
    if node.op == "radial":
        return args[0]
    return call(node.op, low), call(node.op, high)  # all the others increase


def enclose_operation(node: Expr, args: list[Interval]) -> Interval:
    """Bounds on a node, given those on its arguments."""
    low, high = _enclose(node, args)
    return low - _ROUNDING * call("fabs", low), high + _ROUNDING * call("fabs", high)


def enclose(outputs: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    """Bounds on an array of nodes while each variable i lies in [lower[i], upper[i]]."""
    outputs = np.asarray(outputs, dtype=object)
    bounds: dict[Expr, Interval] = {}
    for node in walk(outputs.flat):
        if node.op == "const":
            bounds[node] = node, node
        elif node.op == "var":
            bounds[node] = lift(lower[node.value]), lift(upper[node.value])
        else:
            bounds[node] = enclose_operation(node, [bounds[arg] for arg in node.args])
    ends = np.array([bounds[lift(output)] for output in outputs.flat], dtype=object)
    return ends[:, 0].reshape(outputs.shape), ends[:, 1].reshape(outputs.shape)
