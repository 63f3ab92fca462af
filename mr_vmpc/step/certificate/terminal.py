"""A designed terminal set, centred on the resting point and slid to a ``place``.

Its level is the largest for which every limit holds there.
"""

from mr_vmpc.codegen.algebra import (
    kernel,
    largest,
    matrix,
    maximum,
    multiply,
    total,
)
from mr_vmpc.codegen.matrices import trace
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.zonotope import segment
from mr_vmpc.step.records.problem import Rest, Terminal
from mr_vmpc.step.records.proof import Zonotope
from mr_vmpc.step.sizes import N_X, X


@kernel
def level_at(terminal: Terminal, rest: Rest, place: Floats) -> float:
    """The largest level at which the set may stand at this place."""
    values = rest.values + place @ terminal.slide_rows
    needed: float = largest(
        maximum(values - terminal.upper, terminal.lower - values) / terminal.support
    )
    return 1.0 if needed <= -1.0 else -needed


@kernel
def _depth(terminal: Terminal, rest: Rest, x: Floats, place: Floats) -> float:
    offset = x - rest.y[X] - place @ terminal.slide
    distance: float = abs(total((offset @ terminal.V) * offset)) ** 0.5
    level: float = level_at(terminal, rest, place)
    if level >= terminal.least_level:
        return level - distance
    return min(0.0, terminal.least_level - distance) + level - terminal.least_level - 1e-6


@kernel
def depth_in_set(terminal: Terminal, rest: Rest, x: Floats, place: Floats) -> float:
    """How deep x lies in the set; negative outside. ``place`` moves nearer to x if that helps."""
    nearest = (x - rest.y[X]) @ terminal.project
    depth: float = _depth(terminal, rest, x, +place)
    other: float = _depth(terminal, rest, x, nearest)
    if other > depth:
        place[...] = nearest
        return other
    return depth


@kernel
def level_of(V: Floats, errors: Zonotope) -> float:
    """A bound on |e|_V over the errors.

    They lie in the ellipsoid of C = (sum_j n_j) sum_j g_j g_j' / n_j, with n_j = |g_j|_V, and no
    eigenvalue of V C is above tr((V C)^16)^(1/16).
    """
    power, square, size = matrix(X, X), matrix(X, X), 0.0
    square[...] = 0.0
    for j in range(errors.count):
        along = segment(errors, j)
        norm = abs(total((along @ V) * along)) ** 0.5 + 1e-150
        for row in range(N_X):
            square[row] += (along[row] / norm) * along
        size += norm
    multiply(power, V, square)
    for _ in range(3):
        multiply(square, power, power)
        power[...] = square
    square[...] = power.T
    return size**0.5 * abs(trace(power, square)) ** (1 / 32)  # type: ignore[no-any-return]
