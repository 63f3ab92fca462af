"""How far a nonlinear limit's h can rise above its value on a path. How far it falls is left out.

Its signal has the width of its linear part, like any other. The entries of s have theirs too, so s
lies in a box. Each of these bounds the rise, and the lesser is taken:

    that width, plus Taylor's remainder over the box, if h is smooth there;
    the top of h's interval over the box, less its value.

The first knows that the entries stray together. The second serves at a kink, and for a norm at
zero. Nothing depends on h, so nothing feeds back. Where h may have no value, it is broken.

Between nodes, h is looked at along the continuous motion as ``continuous`` does for a limit on the
state alone. The input is held meanwhile, and a limit that it makes jump is checked at the start.
A tube about that motion is wider than at the node by what h's slopes change over the micro step,
and by what they make of the entries' own gaps. That is an estimate too.
"""

from mr_vmpc.codegen.algebra import invoke, kernel, matrix, maximum, minimum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.nonlinear import pair_of
from mr_vmpc.step.records.kinds import Room
from mr_vmpc.step.records.problem import Bounds, Continuous, Gap, Model, Path
from mr_vmpc.step.records.proof import Parting
from mr_vmpc.step.sizes import INPUT, LIMITS, NONLINEAR, PAIR, S_INPUT, P, S, X

_POINTS = 8  # at least, in a micro step
_BETWEEN = 1.2  # over their number: the share of a bulge that can hide between them
_HUGE = 1e100


@kernel
def _cap(
    model: Model, low: Floats, high: Floats, value: Floats, added: Floats, width: Floats
) -> None:
    """Add to each width, but keep it within the top of h between two corners."""
    top = vector(LIMITS)
    invoke(model.limit_top, (low, high, model.data, top))
    for k in range(LIMITS.size):
        if abs(top[k]) < _HUGE:
            width[k] = min(width[k] + added[k], max(top[k] - value[k], 0.0))
        else:  # just broken, which is what the search can best mend: every limit is below zero
            width[k] += abs(value[k])


@kernel
def bound_limits(model: Model, path: Path, width: Floats) -> None:
    """Turn the width of each limit's linear part into a bound. The others' must be whole."""
    centre, reach, low, high = matrix(PAIR, S), matrix(PAIR, S), matrix(PAIR, S), matrix(PAIR, S)
    remainder = vector(LIMITS)
    for m in range(P):
        pair_of(path.signals[m], centre)
        pair_of(width[m], reach)
        for site in range(2):
            low[site], high[site] = centre[site] - reach[site], centre[site] + reach[site]
        invoke(model.limit_remainder, (low, high, reach, model.data, remainder))
        _cap(model, low, high, path.signals[m, NONLINEAR], remainder, width[m, NONLINEAR])


@kernel
def _look(model: Model, state: Floats, pair: Floats, slopes: Floats) -> Floats:
    """h at this state and the pair's input. Writes its slopes, and the state into the pair."""
    value = vector(LIMITS)
    pair[0, X], pair[1, X] = state, state
    invoke(model.limit_slopes, (pair, model.data, value, slopes))
    return +value


@kernel
def _state_at(plant: Continuous, count: int, k: int, part: float) -> Floats:
    """Part of the way through substep k, on the cubic that joins its ends."""
    h, rise = plant.micro_dt / count, plant.states[k + 1] - plant.states[k]
    bow = (1 - part) * (h * plant.rates[k] - rise) + part * (rise - h * plant.rates[k + 1])
    return plant.states[k] + part * (rise + (1 - part) * bow)


@kernel
def follow_limits(
    model: Model,
    plant: Continuous,
    limits: Bounds,
    path: Path,
    m: int,
    count: int,
    room: int,
    gap: Gap,
) -> None:
    """Write the limits' gap and the passage of micro step m, whose substeps are in ``plant``."""
    pair, slopes, at_node = matrix(PAIR, S), matrix(S, LIMITS), matrix(S, LIMITS)
    passage, at_end, each = (
        gap.passages[m],
        +plant.at_end[NONLINEAR],
        (_POINTS + count - 1) // count,
    )
    pair[0, S_INPUT], pair[1, S_INPUT] = path.signals[m, INPUT], path.signals[m, INPUT]
    last = _look(model, +plant.states[count], pair, at_node)
    first = _look(model, +plant.states[0], pair, slopes)
    passage.low[...], passage.high[...] = pair[0], pair[0]
    for a in range(S.size):
        passage.steepest[a], passage.turning[a] = abs(slopes[a]), abs(slopes[a] - at_node[a])
    most = _HUGE if room == Room.KNOWN else 0.0
    up, change = minimum(maximum(limits.upper[m, NONLINEAR] - first, 0.0), most), last - first
    high, hidden = 0.0 * first - _HUGE, _BETWEEN / (each * count)
    for point in range(count * each):
        state = _state_at(plant, count, point // each, (point % each + 1) / each)
        value, t = _look(model, state, pair, slopes) - first, (point + 1) / (count * each)
        spare, stretch = hidden * abs(value - t * change), 1 / t - 1
        if room == Room.SHARED:
            value, stretch = value + (1 - t) * change, 0.0
        high = maximum(high, value + spare + stretch * (value + spare - up))
        passage.low[...] = minimum(passage.low, pair[0])
        passage.high[...] = maximum(passage.high, pair[0])
        for a in range(S.size):
            passage.steepest[a] = maximum(passage.steepest[a], abs(slopes[a]))
            passage.turning[a] = maximum(passage.turning[a], abs(slopes[a] - at_node[a]))
    for a in range(S.size):
        passage.turning[a] *= at_end
    pair_of(plant.least_between, pair)
    beyond = plant.allowance * maximum(at_end * high + first - path.signals[m, NONLINEAR], 0.0)
    gap.above[m, NONLINEAR] = beyond + (pair[0, X] + plant.error) @ passage.steepest[X]
    gap.below[m, NONLINEAR] = 0.0


@kernel
def add_passages(
    model: Model, path: Path, parting: Parting, deviation: Floats, between: Floats, width: Floats
) -> None:
    """Widen the limits' signals, which hold the path's own gap already, for a tube about it.

    ``deviation`` bounds the state's at the step's start, and ``between`` is what it adds to the gap
    of each signal.
    """
    own, low, high, gaps = matrix(PAIR, S), matrix(PAIR, S), matrix(PAIR, S), matrix(PAIR, S)
    reach, added = vector(S), vector(LIMITS)
    pair_of(between, gaps)
    reach[X] = deviation + gaps[0, X]
    for m in range(P):
        passage = parting.passages[m]
        pair_of(width[m], own)
        reach[X], reach[S_INPUT] = maximum(reach[X], own[0, X]), own[0, S_INPUT]
        added[...] = reach @ passage.turning + gaps[0, X] @ passage.steepest[X]
        pair_of(path.signals[m], own)
        for site in range(2):
            low[site] = minimum(passage.low, own[site]) - reach
            high[site] = maximum(passage.high, own[site]) + reach
        _cap(model, low, high, path.signals[m, NONLINEAR], added, width[m, NONLINEAR])
