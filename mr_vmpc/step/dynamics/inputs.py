"""The projection that keeps every input within the limits on inputs alone, less a margin.

It clips to the box. If a general row is then broken, the slow and then the fast inputs are drawn
towards the steady one. If it is only just broken they are drawn in together, which hardly changes
them. A second projection then holds each input within reach of its last value.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, largest, maximum, minimum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.problem import InputLimits, Model
from mr_vmpc.step.sizes import GENERAL_ROWS, HAS_GENERAL, INPUT, INPUT_ROWS, N_U, P, U, X

_ONLY_JUST = 0.02


@kernel
def spread(model: Model, stacked: Floats, signals: Floats) -> None:
    """Hand a stacked input to each micro step's signals."""
    for m in range(P):
        for j in range(N_U):
            signals[m, INPUT.start + j] = stacked[model.input_index[m, j]]


@kernel
def _gather(model: Model, stacked: Floats, signals: Floats) -> None:
    """The other way. A slow input takes its first micro step's value, in the signals too."""
    for m in range(P - 1, -1, -1):
        for j in range(N_U):
            stacked[model.input_index[m, j]] = signals[m, INPUT.start + j]
    spread(model, stacked, signals)


@kernel
def _room(limits: InputLimits, margin: Floats, base: Floats, move: Floats) -> float:
    """The share of a move that keeps the general rows within their limits."""
    values, slopes = vector(INPUT_ROWS), vector(INPUT_ROWS)
    values[...], slopes[...] = base @ limits.rows, move @ limits.rows
    share = 1.0
    for r in range(INPUT_ROWS.size):
        if slopes[r] > 0:
            share = min(share, (limits.rows_upper[r] - margin[r] - values[r]) / slopes[r])
        elif slopes[r] < 0:
            share = min(share, (limits.rows_lower[r] + margin[r] - values[r]) / slopes[r])
    return max(share, 0.0)


@kernel
def project(
    limits: InputLimits, model: Model, margins: Floats, stacked: Floats, signals: Floats
) -> None:
    """Bring a stacked input within the limits, and write it to each micro step's signals."""
    inside, unclipped, row_margin = True, True, vector(INPUT_ROWS)
    spread(model, stacked, signals)
    for m in range(P):
        u = signals[m, INPUT]
        margin = minimum(margins[m, INPUT], limits.most_margin[INPUT])
        if not (at_most(limits.lower + margin, u) & at_most(u, limits.upper - margin)):
            u[...] = minimum(maximum(u, limits.lower + margin), limits.upper - margin)
            unclipped = False
        if HAS_GENERAL:
            allowed = minimum(margins[m, GENERAL_ROWS], limits.most_margin[GENERAL_ROWS])
            row_margin[...] = maximum(row_margin, allowed)
            value = u @ limits.rows
            inside &= at_most(value + allowed, limits.rows_upper)
            inside &= at_most(limits.rows_lower, value - allowed)
    if inside and unclipped:
        return
    if not inside:
        steady, whole = +limits.steady, 1.0
        for m in range(P):
            whole = min(whole, _room(limits, row_margin, steady, signals[m, INPUT] - steady))
        together = whole > 1 - _ONLY_JUST
        slow = (signals[0, INPUT] - steady) * limits.is_slow
        base = steady + (whole if together else _room(limits, row_margin, steady, slow)) * slow
        for m in range(P):
            fast = (signals[m, INPUT] - steady) * (1.0 - limits.is_slow)
            share = whole if together else _room(limits, row_margin, base, fast)
            signals[m, INPUT] = minimum(maximum(base + share * fast, limits.lower), limits.upper)
    _gather(model, stacked, signals)


@kernel
def limit_changes(
    limits: InputLimits, model: Model, margins: Floats, y: Floats, signals: Floats
) -> None:
    """After ``project``: shorten each step from the last input, which is within the limits too."""
    last, most, slack = vector(INPUT), vector(INPUT), vector(INPUT_ROWS)
    last[...], slack[...] = y[X] @ limits.recall, -0.5 * limits.rounding
    for m in range(P):
        u = signals[m, INPUT]
        for j in range(N_U):
            k = limits.change_signal[j]
            most[j] = limits.most_change[j] - min(margins[m, k], limits.most_margin[k])
        base = u + limits.is_remembered * (last - u)
        move = (u - base) * (1.0 - limits.is_slow * min(m, 1))
        step = minimum(maximum(move, -most), most)
        if HAS_GENERAL and _room(limits, slack, base, step) < 1:
            step = move * (1.0 / max(largest(abs(move) / most), 1.0))
            step = step * _room(limits, slack, base, step)
        u[...] = minimum(maximum(base + step, limits.lower), limits.upper)
        last[...] = u
    _gather(model, y[U], signals)
