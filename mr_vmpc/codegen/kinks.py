"""A proof that a graph with switches has no kink or jump, or else its refusal.

``abs``, ``min`` and ``max`` are continuous, and their derivatives hold a sign, as comparisons do.
Take each sign(g) as a free variable. If a graph does not depend on that variable where g = 0, and
each g passes the same test, then the graph is continuous. A continuous choice among smooth pieces
is locally Lipschitz, with the pieces' derivatives almost everywhere. So a function that passes, and
whose slope passes, obeys Taylor's bound with any enclosure of its pieces' second derivatives.

The test is exact and may only err by refusing: each node becomes a sum of opaque terms with
rational coefficients, from which g = 0 eliminates one term.
"""

import math
from fractions import Fraction
from typing import Any

from mr_vmpc.codegen.calculus import affordable, jacobian
from mr_vmpc.codegen.graph import Expr, lift, rebuild, walk
from mr_vmpc.errors import ConfigError

_Sum = dict[int, Fraction]  # the coefficient of each term, by its number
_CONSTANT = 0
_SWITCHES = ("sign", "fabs", "min", "max")
_EXACT_AT_ZERO = ("fabs", "pow", "sqrt", "sin", "cos", "exp", "tanh", "atan", "asin", "radial")
_FAULTS = ("a jump", "a kink", "a jump in its second derivative, and so a kink in the motion,")


def refuse(outputs: Any, inputs: Any, order: int, label: str) -> None:
    """Raise unless the outputs and their derivatives up to ``order`` are continuous."""
    if not any(node.op in _SWITCHES for node in walk(outputs.flat)):
        return
    for degree in range(order + 1):
        outputs = jacobian(affordable(outputs), inputs) if degree else outputs
        if not _continuous(list(outputs.flat)):
            if not order:
                raise ConfigError(
                    f"System: {label} has a jump where a sign or comparison switches, or cannot be "
                    "shown to have none; write it with abs, maximum and minimum instead"
                )
            raise ConfigError(
                f"System: {label} has {_FAULTS[degree]} where an abs, sign, maximum, minimum, clip "
                "or comparison switches, or cannot be shown to have none, so its curvature cannot "
                "be bounded; v * abs(v) and maximum(x, 0)**2 work in forces, and abs(x)**3 in the "
                "lagrangian; otherwise smooth it, as sqrt(x**2 + e) or tanh(x / e)"
            )


def _continuous(outputs: list[Expr]) -> bool:
    nodes = walk(outputs)
    signs = [node for node in nodes if node.op == "sign"]
    outputs = outputs + [sign.args[0] for sign in signs]
    for sign in signs:
        after = {sign}
        for node in nodes:
            if not after.isdisjoint(node.args):
                after.add(node)
        if not _Surface(sign).hides_sign([output for output in outputs if output in after]):
            return False
    return True


class _Surface:
    """Nodes as sums, at the points where the argument of one sign is zero."""

    def __init__(self, sign: Expr) -> None:
        self.sign = sign
        self.terms: dict[Any, int] = {None: _CONSTANT}
        self.unknown: set[int] = set()  # the terms that depend on the sign, or are singular
        self.singular: set[int] = set()
        self.zero: _Sum = {}
        self.zero = self._sums([sign.args[0]])[0]

    def hides_sign(self, outputs: list[Expr]) -> bool:
        """Whether none of the outputs depends on the sign here."""
        return all(self.unknown.isdisjoint(total) for total in self._sums(outputs))

    def _sums(self, outputs: list[Expr]) -> list[_Sum]:
        sums: dict[Expr, _Sum] = {}
        pivot = max(self.zero, default=_CONSTANT)
        for node in walk(outputs):
            total = self._sum(node, [sums[arg] for arg in node.args])
            if pivot != _CONSTANT and pivot in total:
                total = _plus(total, self.zero, -total[pivot] / self.zero[pivot])
            sums[node] = total
        return [sums[output] for output in outputs]

    def _sum(self, node: Expr, args: list[_Sum]) -> _Sum:
        if node.op in ("var", "sign"):
            return self._term(node, unknown=node is self.sign)
        if any(not self.singular.isdisjoint(arg) for arg in args):  # not even 0 may cancel it
            return self._term(node, singular=True)
        if node.op == "add":
            return _plus(args[0], args[1], Fraction(1))
        fixed = [arg.get(_CONSTANT, Fraction(0)) for arg in args if set(arg) <= {_CONSTANT}]
        if node.op == "mul" and fixed:
            return _plus({}, args[1] if set(args[0]) <= {_CONSTANT} else args[0], fixed[0])
        if len(fixed) == len(args):
            value = rebuild(node, [lift(number) for number in fixed]).value
            if not math.isfinite(value):
                return self._term(node, singular=True)
            if node.op == "power":
                return _plus({}, {_CONSTANT: fixed[0]}, fixed[0] ** (node.value - 1))
            if node.op == "const" or (fixed[0] == 0 and node.op in _EXACT_AT_ZERO):
                return {_CONSTANT: Fraction(value)} if value else {}
        if node.op in ("min", "max") and args[0] == args[1]:
            return args[0]
        key = (node.op, node.value, *(frozenset(arg.items()) for arg in args))
        return self._term(key, unknown=any(not self.unknown.isdisjoint(arg) for arg in args))

    def _term(self, key: Any, *, unknown: bool = False, singular: bool = False) -> _Sum:
        number = self.terms.setdefault(key, len(self.terms))
        if unknown or singular:
            self.unknown.add(number)
        if singular:
            self.singular.add(number)
        return {number: Fraction(1)}


def _plus(first: _Sum, second: _Sum, factor: Fraction) -> _Sum:
    total = dict(first)
    for term, coefficient in second.items():
        total[term] = total.get(term, 0) + factor * coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}
