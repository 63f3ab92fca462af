"""The projection that keeps every input within the limits on inputs alone.

It clips to the box. If a general row is then broken, the slow and then the fast inputs are drawn
towards the steady one. If only rounding breaks it they are drawn in together, which hardly changes
them.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, maximum, minimum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records import InputLimits, Model
from mr_vmpc.step.sizes import HAS_GENERAL, INPUT, INPUT_ROWS, N_U, P

_ROUNDING = 1e-6


@kernel
def _room(limits: InputLimits, base: Floats, move: Floats) -> float:
    """The share of a move that keeps the general rows within their limits."""
    values, slopes = vector(INPUT_ROWS), vector(INPUT_ROWS)
    values[...], slopes[...] = base @ limits.rows, move @ limits.rows
    share = 1.0
    for r in range(INPUT_ROWS.size):
        limit = limits.rows_upper[r] if slopes[r] > 0 else limits.rows_lower[r]
        if slopes[r] != 0:
            share = min(share, max(0.0, (1 - 1e-12) * (limit - values[r]) / slopes[r]))
    return share


@kernel
def project(limits: InputLimits, model: Model, stacked: Floats, signals: Floats) -> None:
    """Bring a stacked input within the limits, and write it to each micro step's signals."""
    stacked[...] = minimum(maximum(stacked, limits.lower), limits.upper)
    inside = True
    for m in range(P):
        u = signals[m, INPUT]
        for j in range(N_U):
            u[j] = stacked[model.input_index[m, j]]
        if HAS_GENERAL:
            value = u @ limits.rows
            inside &= at_most(value, limits.rows_upper) & at_most(limits.rows_lower, value)
    if inside:
        return
    steady = +limits.steady
    whole = 1.0
    for m in range(P):
        whole = min(whole, _room(limits, steady, signals[m, INPUT] - steady))
    slow_move = (signals[0, INPUT] - steady) * limits.is_slow
    rounding = whole > 1 - _ROUNDING
    base = steady + (whole if rounding else _room(limits, steady, slow_move)) * slow_move
    for m in range(P):
        u = signals[m, INPUT]
        fast_move = (u - steady) * (1.0 - limits.is_slow)
        u[...] = base + (whole if rounding else _room(limits, base, fast_move)) * fast_move
        for j in range(N_U):
            stacked[model.input_index[m, j]] = u[j]
