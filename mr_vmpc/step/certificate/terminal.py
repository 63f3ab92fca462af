"""A designed terminal set, centred on the resting point and slid to a ``place``.

Its level is the largest for which every limit holds there.
"""

from mr_vmpc.codegen.algebra import kernel, largest, matrix, maximum, multiply, total
from mr_vmpc.codegen.matrices import trace
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records import Rest, Terminal
from mr_vmpc.step.sizes import X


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
def level_of(V: Floats, shape: Floats) -> float:
    """A bound on |e|_V over a section: no eigenvalue of V C is above tr((V C)^16)^(1/16)."""
    power, square = matrix(X, X), matrix(X, X)
    multiply(power, V, shape)
    for _ in range(3):
        multiply(square, power, power)
        power[...] = square
    square[...] = power.T
    return abs(trace(power, square)) ** (1 / 32)  # type: ignore[no-any-return]
