"""One macro step of a trajectory, linearised, and what its channels do.

Micro step m maps its *causes* c_m (slow sum, state, slow velocities and input) and its channels'
Taylor remainders r_m to its signals: exactly, d signals_m = local_m' (dc_m, r_m). Chaining these,

    dx' = AB dy + effect' r,    dc_m = causes_m' dy + T_m r.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    accumulate,
    invoke,
    kernel,
    matrix,
    maximum,
    multiply,
    sweep,
    unfilled,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.problem import (
    Disturbance,
    Linearisation,
    Model,
    Path,
    Scratch,
    Sensitivity,
)
from mr_vmpc.step.sizes import (
    BALANCE,
    BY_CHANNEL,
    CARRY,
    CAUSES,
    CURVED_CHANNELS,
    EVERY_SLOW,
    HAS_CURVED,
    HAS_SLOW,
    HAS_STRAIGHT,
    INPUT,
    N_CHANNELS,
    N_U,
    N_X,
    NOT_BALANCE,
    PASSED,
    SIGNALS,
    SLOW,
    SLOW_VELOCITY,
    SOURCES,
    STATE,
    STRAIGHT_CHANNELS,
    Y_AND_SLOW,
    P,
    U,
    X,
    Y,
)


@kernel
def _respond(linear: Linearisation, tangent: Floats, rows: Any) -> None:
    """Let the slow velocities answer these rows, so that the slow equations still sum to zero."""
    response = matrix(rows, SLOW)
    multiply(response, tangent[P, rows, BALANCE], linear.slow_inverse)
    for m in range(P + 1):
        tangent[m, rows, SLOW] = response
        if m > 0:
            accumulate(tangent[m, rows, CARRY], response, linear.causes[m, SLOW_VELOCITY, CARRY])


@kernel
def linearise(model: Model, path: Path, linear: Linearisation) -> None:
    """Write ``linear``, in which the constant parts of ``causes`` are already there."""
    before, causes = vector(CARRY), linear.causes
    before[...] = 0.0
    before[STATE] = path.y[X]
    for m in range(P):
        here = path.signals[m]
        invoke(model.differentiate, (before, here, model.force, model.data, linear.local[m]))
        before = here[CARRY]
    for m in range(P):
        local, after = linear.local[m, CAUSES, CARRY], causes[m + 1, Y_AND_SLOW, CARRY]
        if m == 0:
            after[...] = 0.0
            after[X] = local[STATE]
        else:
            multiply(after, causes[m, Y_AND_SLOW, CARRY], local[CARRY])
        for j in range(N_U):
            after[N_X + model.input_index[m, j]] += local[INPUT.start + j]
        if HAS_SLOW:
            for j in range(SLOW.size):
                after[SLOW_VELOCITY.start + j] += local[SLOW.start + j]
    if HAS_SLOW:
        linear.slow_inverse[...] = causes[P, SLOW_VELOCITY, BALANCE]
        sweep(linear.slow_inverse, EVERY_SLOW)
        _respond(linear, causes, Y)
    linear.AB_t[...] = causes[P, Y, STATE]
    linear.AB[...] = causes[P, Y, STATE].T


@kernel
def _through(linear: Linearisation, m: int, sizes: Floats) -> Floats:
    """The most that each signal of micro step m moves, given the most that each cause does."""
    moved = sizes[STATE.start] * abs(linear.local[m, STATE.start])
    for c in range(STATE.start + 1, len(sizes)):
        moved += sizes[c] * abs(linear.local[m, c])
    return moved


@kernel
def _chain(linear: Linearisation, some: Any, scratch: Scratch, effect: Floats) -> None:
    """Write these channels' ``effect``, and the sums over time of what they do to the causes."""
    for n in range(P):  # the channels of micro step n reach only the steps after it
        tangent = scratch.by_channel[n]
        for m in range(n + 1):
            tangent[m, some, CARRY] = 0.0
        tangent[n + 1, some, CARRY] = linear.local[n, BY_CHANNEL][some, CARRY]
    for m in range(1, P):
        for n in range(m):
            tangent = scratch.by_channel[n]
            multiply(
                tangent[m + 1, some, CARRY], tangent[m, some, CARRY], linear.local[m, CARRY, CARRY]
            )
    if HAS_SLOW:
        for n in range(P):
            _respond(linear, scratch.by_channel[n], some)
    for k in range(some.start, some.stop):
        for m in range(P):
            effect[m * N_CHANNELS + k] = scratch.by_channel[m, P, k, STATE]
            size = abs(scratch.by_channel[0, m, k])
            for n in range(1, P):
                size += abs(scratch.by_channel[n, m, k])
            scratch.channel_sizes[m, k] = size


@kernel
def _couple(linear: Linearisation, sizes: Floats, coupling: Floats) -> None:
    """Bound what a remainder at every micro step does to a signal at any one. Spoils ``sizes``."""
    slopes, curved = unfilled(SOURCES, SIGNALS), CURVED_CHANNELS
    for c in range(STATE.start, BY_CHANNEL.stop):
        if c < SLOW.stop or c >= BY_CHANNEL.start + curved.start:
            most = abs(linear.local[0, c])
            for m in range(1, P):
                most = maximum(most, abs(linear.local[m, c]))
            slopes[c] = most
    coupling[curved] = slopes[BY_CHANNEL][curved]
    if P > 1:
        for k in range(curved.start, curved.stop):
            for m in range(1, P):
                sizes[0, k] = maximum(sizes[0, k], sizes[m, k])
        accumulate(coupling[curved], sizes[0, curved, NOT_BALANCE], slopes[NOT_BALANCE])


@kernel
def follow_channels(
    disturbance: Disturbance, linear: Linearisation, scratch: Scratch, found: Sensitivity
) -> None:
    """Write ``found``'s ``effect``, ``coupling`` and ``disturbed``, given its ``bound``."""
    if HAS_CURVED:
        _chain(linear, CURVED_CHANNELS, scratch, found.effect)
    found.disturbed[...] = 0.0
    if disturbance.declared:
        if HAS_STRAIGHT:
            _chain(linear, STRAIGHT_CHANNELS, scratch, found.effect)
        sizes = vector(PASSED)
        for m in range(P):
            sizes[...] = found.bound @ scratch.channel_sizes[m]
            moved = _through(linear, m, sizes)
            for k in range(N_CHANNELS):
                moved += found.bound[k] * abs(linear.local[m, BY_CHANNEL.start + k])
            found.disturbed[m] = moved
    if HAS_CURVED:
        _couple(linear, scratch.channel_sizes, found.coupling)


@kernel
def closed_loop(linear: Linearisation, gain: Floats, transposed: Floats) -> None:
    """Write (A + B K)'."""
    transposed[...] = linear.AB_t[X]
    accumulate(transposed, gain, linear.AB_t[U])
