"""Products of a norm with its own entries, such as the drag v |v| on a vector.

The chain rule divides their derivatives by n = |x|, though these stay bounded at zero. So each
becomes one node, R(d, e) = n^d prod_i (x_i / n)^e_i, whose derivatives are of the same kind:

    dR(d, e) / dx_j = e_j R(d - 1, e - 1_j) + (d - sum e) R(d - 1, e + 1_j).

R is locally Lipschitz for d >= 1 and bounded for d >= 0. It is never differentiated beyond that.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from mr_vmpc.codegen.graph import ONE, ZERO, Expr, call, lift, rebuild, walk

_TINY = 1e-150  # in place of a norm of zero, where the direction is arbitrary


def _radial(x: tuple[Expr, ...], degree: float, exponents: tuple[int, ...]) -> Expr:
    norm = call("sqrt", sum(entry**2 for entry in x))
    value = norm ** int(degree) if degree % 1 == 0 else call("pow", norm, degree)
    for entry, exponent in zip(x, exponents, strict=True):
        direction = entry / call("max", norm, _TINY)
        value = value * call("min", call("max", direction, -1.0), 1.0) ** exponent
    if (
        degree == 0 and sum(map(bool, exponents)) > 1
    ):  # intervals would miss that it is a unit vector
        most = math.prod((e / sum(exponents)) ** (e / 2) for e in exponents) * (1 + 1e-12)
        value = call("min", call("max", value, -most), most)
    return call("radial", value, *x, value=(degree, exponents))


def _raised(exponents: tuple[int, ...], j: int, by: int) -> tuple[int, ...]:
    return (*exponents[:j], exponents[j] + by, *exponents[j + 1 :])


def slope(node: Expr, inner: list[Expr]) -> Any:
    """The derivative of a "radial" node, given those of the vector's entries."""
    x, (degree, exponents), total = node.args[1:], node.value, ZERO
    if degree < 1:
        raise ValueError("the direction of a vector has no bounded derivative")
    for j, change in enumerate(inner):
        for factor, by in ((exponents[j], -1), (degree - sum(exponents), 1)):
            if factor and change is not ZERO:
                total += factor * _radial(x, degree - 1, _raised(exponents, j, by)) * change
    return total


def _terms(node: Expr, whole: Any = ()) -> dict[Expr, float]:
    """The node as a weighted sum, in which the nodes ``whole`` are not taken apart."""
    weights, terms = {node: 1.0}, {}
    for part in reversed(walk([node])):
        if part not in weights:
            continue
        if part not in whole and part.op == "add":
            for arg in part.args:
                weights[arg] = weights.get(arg, 0.0) + weights[part]
        elif part not in whole and part.op == "mul" and part.args[0].op == "const":
            factor, core = part.args
            weights[core] = weights.get(core, 0.0) + factor.value * weights[part]
        else:
            terms[part] = weights[part]
    return terms


def _as_norm(node: Expr) -> tuple[Expr, float] | None:
    """(n^2, p), if the node is n^p for a norm n, and is written with a root or a real power."""
    if node.op not in ("sqrt", "pow"):
        return None
    base, power = node.args[0], 0.5 if node.op == "sqrt" else node.args[1].value
    if base.op in ("fabs", "sqrt"):
        base, power = base.args[0] ** (2 if base.op == "fabs" else 1), power / 2
    squares = (t.op == "power" and t.value % 2 == 0 and w > 0 for t, w in _terms(base).items())
    return (base, 2 * power) if power > 0 and all(squares) else None


def _gather(
    norm: Expr, square: Expr, power: float, factors: Counter[Expr], least_degree: int
) -> Any:
    """The product of the factors, with the norm inside radial nodes. None if the degree is low."""
    rest, degree = ONE, power * factors[norm]
    if degree > 0 and degree % 2 == 0:
        others = (factor**count for factor, count in factors.items() if factor is not norm)
        return math.prod(others, start=square ** int(degree // 2))
    entries = {t.args[0] ** (t.value // 2): math.sqrt(w) for t, w in _terms(square).items()}
    monomials = {(0,) * len(entries): 1.0}
    for factor, count in factors.items():
        if factor is square:
            degree += 2 * count
        elif factor is not norm:
            terms = _terms(factor, entries)
            if not terms.keys() <= entries.keys():
                rest = rest * factor**count
                continue
            degree += count
            for _ in range(count):
                before, monomials = monomials, {}
                for exponents, weight in before.items():
                    for j, (entry, scale) in enumerate(entries.items()):
                        if entry in terms:
                            key = _raised(exponents, j, 1)
                            monomials[key] = monomials.get(key, 0.0) + weight * terms[entry] / scale
    if degree < least_degree:
        return None
    x = tuple(entry * scale for entry, scale in entries.items())
    return rest * sum(w * _radial(x, degree, e) for e, w in monomials.items())


def regularise(outputs: Any, derivatives: int) -> Any:
    """The same functions, with each such product rewritten if it has that many bounded slopes."""
    nodes = walk(outputs.flat)
    if not any(map(_as_norm, nodes)):
        return outputs
    new: dict[Expr, Expr] = {}
    factors: dict[Expr, Counter[Expr]] = {}
    norms: dict[Expr, tuple[Expr, float]] = {}
    for node in nodes:
        new[node] = made = rebuild(node, [new[arg] for arg in node.args])
        if node.op == "mul":
            factors[node] = factors[node.args[0]] + factors[node.args[1]]
        elif node.op == "power":
            factors[node] = Counter({f: n * node.value for f, n in factors[node.args[0]].items()})
        else:
            factors[node] = Counter([made])
            if found := _as_norm(made):
                norms[made] = found
        for norm in (factor for factor in factors[node] if factor in norms):
            if (product := _gather(norm, *norms[norm], factors[node], derivatives)) is not None:
                new[node] = product
                break
    return np.array([new[lift(o)] for o in outputs.flat], dtype=object).reshape(outputs.shape)
