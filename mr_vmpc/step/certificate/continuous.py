"""The gap between one macro step of a path and the continuous motion from the same start.

It is an estimate: the motion is integrated numerically, with an allowance for its error.
Let a signal move as c(t) over a micro step, for t from 0 to 1.

A limit on the state alone is checked at the step's end. With the room g >= 0 that the signal has at
the start, let n be the least number for which c(t) <= (1 - t) (c(0) + g) + t n throughout. If n
keeps the limit then so does all of c or, if c starts past it, c gets no worse. For a limit with an
input in it, n is the greatest c(t). ``above`` is how far n is beyond the value that is checked.
"""

import math

from mr_vmpc.codegen.algebra import (
    at_most,
    kernel,
    maximum,
    minimum,
    multiply,
    unfilled,
    vector,
    with_lane,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.nonlinear import follow_limits
from mr_vmpc.step.certificate.zonotope import through
from mr_vmpc.step.dynamics.flow import TOLERANCE, begin_path, flow
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.kinds import NO_OBSTACLE, THE_END, Room
from mr_vmpc.step.records.problem import Bounds, Continuous, Gap, Model, Path, Watched
from mr_vmpc.step.records.proof import Parting
from mr_vmpc.step.sizes import (
    BEZIER,
    BUNDLED,
    HAS_NONLINEAR,
    HAS_SCENE,
    INPUT,
    N_SIGNALS,
    PLACE,
    S_INPUT,
    SIGNALS,
    STATE,
    P,
    S,
    X,
)

_FAR = 1e100


@kernel
def _extremes(
    plant: Continuous, some: Watched, count: int, up: Floats, down: Floats, shared: bool
) -> tuple[Floats, Floats]:
    """n - c(0) for each side, given the rooms g.

    A cubic joins the ends of each substep. It is below any line that its Bezier points are below.
    """
    states, rates, h = plant.states, plant.rates, plant.micro_dt / (3 * count)
    moves, along = unfilled(BEZIER, X), unfilled(BEZIER, BUNDLED)
    high, low, after = -_FAR * some.at_end, _FAR * some.at_end, 0.0 * some.at_end
    for k in range(count):
        moves[0], moves[1] = h * rates[k], h * rates[k + 1]
        moves[2], moves[3] = states[k + 1] - states[0], states[count] - states[0]
        multiply(along, moves, some.rows[X])
        before, lead, lead_after, after, change = after, +along[0], +along[1], +along[2], +along[3]
        for j in range(1, 4):
            value = before + lead if j == 1 else after - (3 - j) * lead_after
            t = (3 * k + j) / (3 * count)
            stretch = (1 / t - 1) * some.at_end
            if shared:
                value, stretch = value + (1 - t) * change * some.at_end, 0.0 * stretch
            high = maximum(high, value + stretch * (value - up))
            low = minimum(low, value + stretch * (value + down))
    return high, low


@kernel
def _pick(some: Watched, signals: Floats) -> Floats:
    picked = +vector(BUNDLED)
    for k in range(LANES):
        picked = with_lane(picked, k, signals[some.signals[k]])
    return picked


@kernel
def follow_plant(
    model: Model, plant: Continuous, limits: Bounds, path: Path, room: int, gap: Gap
) -> bool:
    """Write the gap, for a kind of ``Room``. False if the motion cannot be integrated."""
    s, first, above, below = vector(S), vector(S), vector(BUNDLED), vector(BUNDLED)
    if not begin_path(model, plant, path, s):
        return False
    for m in range(P):
        s[S_INPUT] = path.signals[m, INPUT]
        first[...] = s
        count = flow(model, plant, s, plant.micro_dt, TOLERANCE)
        if count == 0:
            return False
        gap.above[m], gap.below[m] = plant.least_between, plant.least_between
        for b in range(plant.n_bundles):
            some = plant.bundles[b]
            start = first @ some.rows
            up = down = 0.0 * start
            if room == Room.KNOWN:
                up = minimum(maximum(_pick(some, limits.upper[m]) - start, 0.0), _FAR)
                down = minimum(maximum(start - _pick(some, limits.lower[m]), 0.0), _FAR)
            high, low = _extremes(plant, some, count, up, down, room == Room.SHARED)
            offset = start - _pick(some, path.signals[m])
            least = _pick(some, plant.least_between) + through(plant.error, some.rows)
            above[...] = plant.allowance * maximum(high + offset, 0.0) + least
            below[...] = plant.allowance * maximum(-low - offset, 0.0) + least
            for k in range(LANES):
                gap.above[m, some.signals[k]], gap.below[m, some.signals[k]] = above[k], below[k]
        if HAS_NONLINEAR:
            follow_limits(model, plant, limits, path, m, count, room, gap)
    gap.drift[...] = plant.moving * abs(plant.x - path.signals[P - 1, STATE])
    return at_most(gap.drift, _FAR)  # type: ignore[no-any-return]


@kernel
def check_first(model: Model, plant: Continuous, limits: Bounds, path: Path) -> int:
    """The first limit that the motion from an exact start breaks, or ``NO_OBSTACLE``."""
    signals, gap = path.signals, plant.gap
    if not follow_plant(model, plant, limits, path, Room.KNOWN.value, gap):
        gap.above[...], gap.below[...] = 0.0, 0.0
        return THE_END
    for m in range(P):
        high, low = signals[m] + gap.above[m], signals[m] - gap.below[m]
        if at_most(high, limits.upper[m]) and at_most(limits.lower[m], low):
            continue
        for j in range(N_SIGNALS):
            if not signals[m, j] + gap.above[m, j] <= limits.upper[m, j]:
                return 2 * j
            if not limits.lower[m, j] <= signals[m, j] - gap.below[m, j]:
                return 2 * j + 1
    return NO_OBSTACLE


@kernel
def find_parting(
    model: Model, plant: Continuous, limits: Bounds, path: Path, parting: Parting
) -> None:
    """Write that, and the ``lead`` by which the next step then starts on the continuous motion.

    Its gap is NaN if that cannot be found. A width serves both sides, so the gap on the side with
    more room counts for that much less.
    """
    gap, up, down = plant.gap, vector(SIGNALS), vector(SIGNALS)
    parting.followed, path.lead[...] = False, 0.0
    if not (plant.followed and follow_plant(model, plant, limits, path, Room.NONE.value, gap)):
        unknown = math.nan if plant.followed else 0.0
        parting.beyond[...], parting.drift[...], parting.slip[...] = unknown, unknown, unknown
        return
    parting.drift, path.lead[...] = gap.drift, plant.moving * (plant.x - path.signals[P - 1, STATE])
    parting.slip[...] = plant.least_drift + plant.error @ plant.to_momentum
    if HAS_NONLINEAR:
        parting.followed = True
        for m in range(P):
            parting.passages[m] = gap.passages[m]  # type: ignore[index]
    for m in range(P):
        up[...] = minimum(limits.upper[m] - path.signals[m], _FAR)
        down[...] = minimum(path.signals[m] - limits.lower[m], _FAR)
        if HAS_SCENE:  # a solid may be on either side
            up[PLACE], down[PLACE] = 0.0, 0.0
        least = minimum(up, down)
        parting.beyond[m] = maximum(gap.above[m] - (up - least), gap.below[m] - (down - least))
