"""Scalar expression graphs that fold constants and share equal subexpressions as they are built.

The nodes are immutable and unique: building the same expression twice gives the same object.
A computer algebra system would do the same, but importing one and simplifying with it would cost
more than the rest of a warm start.
"""

from __future__ import annotations

import hashlib
import weakref
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

# Each operation, by its NumPy meaning. "positive" is 1 for a positive argument and NaN otherwise.
# The exponent of "pow" is a constant and no integer. "radial" is its first argument: the others,
# and its value, serve only its derivative (see ``norms``). "otherwise" is its first argument if
# that is finite, or else its second. It ends a routine, and has no derivative and no enclosure.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "mul": np.multiply,
    "recip": np.reciprocal,
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "atan": np.arctan,
    "asin": np.arcsin,
    "fabs": np.fabs,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "positive": lambda x: np.where(x > 0, 1.0, np.nan),
    "sign": np.sign,
    "atan2": np.arctan2,
    "pow": np.power,
    "radial": lambda value, *components: value,
    "otherwise": lambda x, y: np.where(np.isfinite(x), x, y),
}
_CODES = {op: code for code, op in enumerate(["const", "var", "power", *FUNCTIONS])}
_NODES: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()


class Expr:
    """A node. ``value`` is a constant's number, a variable's index or a power's exponent."""

    __slots__ = ("__weakref__", "args", "op", "rank", "reads", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any
    rank: int  # depends on the structure alone, so operands sort alike in every process
    reads: int  # bit i is set if variable i occurs

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else _add(self, lift(other))

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else _mul(self, lift(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * call("recip", other)

    def __rtruediv__(self, other: Any) -> Any:
        return call("recip", self) * other

    def __pow__(self, exponent: int) -> Expr:
        if exponent < 0:
            return call("recip", self) ** -exponent
        if exponent < 2:
            return self if exponent else ONE
        scale, core = _split(self)
        with np.errstate(all="ignore"):
            scale = np.float64(scale) ** exponent
        if core.op == "power":
            core, exponent = core.args[0], exponent * core.value
        if core.op == "fabs" and exponent % 2 == 0:
            return lift(scale) * core.args[0] ** exponent  # type: ignore[no-any-return]
        return _scaled(scale, ONE if core is ONE else _node("power", (core,), exponent))


def _node(op: str, args: tuple[Expr, ...], value: Any = 0) -> Expr:
    key = (op, value, *map(id, args))
    node = _NODES.get(key)
    if node is None:
        node = Expr()
        node.op, node.args, node.value = op, args, value
        node.rank = hash((_CODES[op], value if value == value else 0, *(a.rank for a in args)))
        node.reads = 1 << value if op == "var" else 0
        for arg in args:
            node.reads |= arg.reads
        _NODES[key] = node
    return node


def lift(value: Any) -> Expr:
    """A number as a constant node; a node as it is."""
    return value if isinstance(value, Expr) else _node("const", (), float(value) + 0.0)


ZERO, ONE = lift(0.0), lift(1.0)


def variables(count: int, start: int = 0) -> Any:
    """An object array of the variables start, ..., start + count - 1."""
    return np.array([_node("var", (), start + k) for k in range(count)], dtype=object)


def call(op: str, *operands: Any, value: Any = 0) -> Expr:
    """One of ``FUNCTIONS``, other than a sum or a product, applied to nodes or numbers."""
    args = tuple(map(lift, operands))
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return lift(FUNCTIONS[op](*(np.float64(arg.value) for arg in args)))
    if op in ("min", "max") and args[0] is args[1]:
        return args[0]
    return _node(op, args, value)


def _split(node: Expr) -> tuple[float, Expr]:
    """The node as a number times something that has no constant factor."""
    if node.op == "const":
        return node.value, ONE
    if node.op == "mul" and node.args[0].op == "const":
        return node.args[0].value, node.args[1]
    return 1.0, node


def _scaled(scale: float, core: Expr) -> Expr:
    if scale == 0.0 or core is ONE:
        return lift(scale)
    return core if scale == 1.0 else _node("mul", (lift(scale), core))


def _ordered(op: str, a: Expr, b: Expr) -> Expr:
    return _node(op, (a, b) if a.rank <= b.rank else (b, a))


def _add(a: Expr, b: Expr) -> Expr:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    (scale_a, core_a), (scale_b, core_b) = _split(a), _split(b)
    return _scaled(scale_a + scale_b, core_a) if core_a is core_b else _ordered("add", a, b)


def _mul(a: Expr, b: Expr) -> Expr:
    (scale_a, a), (scale_b, b) = _split(a), _split(b)
    if a is ONE or b is ONE:
        return _scaled(scale_a * scale_b, b if a is ONE else a)
    for sign, other in ((a, b), (b, a)):
        if sign.op == "sign" and sign.args[0] is other:
            return _scaled(scale_a * scale_b, call("fabs", other))
    (base_a, power_a), (base_b, power_b) = (
        (n.args[0], n.value) if n.op == "power" else (n, 1) for n in (a, b)
    )
    core = base_a ** (power_a + power_b) if base_a is base_b else _ordered("mul", a, b)
    return _scaled(scale_a * scale_b, core)


def walk(outputs: Iterable[Any]) -> list[Expr]:
    """Every node that the outputs need, once, each after its arguments."""
    done: dict[Expr, None] = {}
    stack = [lift(output) for output in outputs][::-1]
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack.extend(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def rebuild(node: Expr, args: list[Expr]) -> Expr:
    """The node's operation on other arguments."""
    if node.op in ("add", "mul"):
        return (_add if node.op == "add" else _mul)(*args)
    if node.op == "power":
        return args[0] ** node.value  # type: ignore[no-any-return]
    return call(node.op, *args, value=node.value) if args else node


def substitute(outputs: Any, values: Any) -> Any:
    """The outputs with variable i replaced by values[i]."""
    outputs = np.asarray(outputs, dtype=object)
    new: dict[Expr, Expr] = {}
    for node in walk(outputs.flat):
        args = [new[arg] for arg in node.args]
        new[node] = lift(values[node.value]) if node.op == "var" else rebuild(node, args)
    return np.array([new[lift(o)] for o in outputs.flat], dtype=object).reshape(outputs.shape)


def fingerprint(outputs: Iterable[Any]) -> str:
    """A digest that differs whenever the expressions do."""
    outputs = [lift(output) for output in outputs]
    number = {node: k for k, node in enumerate(walk(outputs))}
    listing = [(node.op, node.value, [number[arg] for arg in node.args]) for node in number]
    return hashlib.sha256(repr((listing, [number[o] for o in outputs])).encode()).hexdigest()
