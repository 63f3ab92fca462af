"""One macro step of the seed, linearised, with bounds on what the linearisation leaves out.

Micro step m maps its *causes* c_m (slow sum, state, slow velocities and input) and its channels'
Taylor remainders r_m to its signals: exactly, d signals_m = local_m' (dc_m, r_m). Chaining these,

    dx' = AB dy + effect' r,    dc_m = causes_m' dy + T_m r,

where |r_k| <= sum_a curvature[a, k] ds_a^2 while the curved signals s stay within the stage's box.
"""

from typing import Any

from mr_vmpc.native.algebra import (
    accumulate,
    at_most,
    invoke,
    kernel,
    maximum,
    minimum,
    multiply,
    sweep,
)
from mr_vmpc.tube.kernels.sizes import (
    BALANCE,
    BY_CHANNEL,
    CARRY,
    CARRY_AND_SLOW,
    CAUSES,
    CHANNEL,
    CURVED,
    EVERY_SLOW,
    HAS_SLOW,
    INPUT,
    N_CHANNELS,
    N_U,
    N_X,
    NOT_BALANCE,
    SLOW,
    SLOW_VELOCITY,
    STATE,
    Y_AND_SLOW,
    P,
    X,
    Y,
)

_HALVINGS = 10


@kernel
def _respond(stage: Any, tangent: Any, rows: Any, response: Any) -> None:
    """Let the slow velocities answer these rows, so that the slow equations still sum to zero."""
    multiply(response, tangent[P, rows, BALANCE], stage.slow_inverse)
    for m in range(P + 1):
        tangent[m, rows, SLOW] = response
        if m > 0:
            accumulate(tangent[m, rows, CARRY], response, stage.causes[m, SLOW_VELOCITY, CARRY])


@kernel
def linearise(w: Any, stage: Any) -> None:
    """Fill in ``local``, ``causes`` and AB. The constant parts of ``causes`` are already there."""
    w.carry[STATE] = stage.seed.y[X]
    before, causes = w.carry, stage.causes
    for m in range(P):
        invoke(w.differentiate, (before, stage.seed.signals[m], w.force, stage.local[m]))
        before = stage.seed.signals[m, CARRY]
    for m in range(P):
        local, after = stage.local[m, CAUSES, CARRY], causes[m + 1, Y_AND_SLOW, CARRY]
        if m == 0:
            after[...] = 0.0
            after[X] = local[STATE]
        else:
            multiply(after, causes[m, Y_AND_SLOW, CARRY], local[CARRY])
        for j in range(N_U):
            after[N_X + int(w.input_index[m, j])] += local[INPUT.start + j]
        if HAS_SLOW:
            for j in range(SLOW.size):
                after[SLOW_VELOCITY.start + j] += local[SLOW.start + j]
    if HAS_SLOW:
        stage.slow_inverse[...] = causes[P, SLOW_VELOCITY, BALANCE]
        sweep(stage.slow_inverse, EVERY_SLOW)
        _respond(stage, causes, Y, w.slow_response)
    stage.AB_t[...] = causes[P, Y, STATE]
    stage.AB[...] = causes[P, Y, STATE].T


@kernel
def through(stage: Any, m: int, sizes: Any) -> Any:
    """The most that each signal of micro step m moves, given the most that each cause does."""
    moved = 0.0 * stage.seed.signals[m]
    for c in range(STATE.start, len(sizes)):
        moved += sizes[c] * abs(stage.local[m, c])
    return moved


@kernel
def follow_channels(w: Any, stage: Any) -> None:
    """Fill in ``effect``, and the sums of magnitudes in ``coupling`` and ``push``."""
    sizes, largest_sizes, largest_local = w.channel_sizes[0], w.channel_sizes[1], w.largest_local
    for n in range(P):  # the channels of micro step n reach only the steps after it
        tangent = w.tangent[n]
        for m in range(n + 1):
            tangent[m, CHANNEL, CARRY] = 0.0
        tangent[n + 1, CHANNEL, CARRY] = stage.local[n, BY_CHANNEL, CARRY]
    for m in range(1, P):
        for n in range(m):
            tangent = w.tangent[n]
            multiply(
                tangent[m + 1, CHANNEL, CARRY],
                tangent[m, CHANNEL, CARRY],
                stage.local[m, CARRY, CARRY],
            )
    for n in range(P):
        if HAS_SLOW:
            _respond(stage, w.tangent[n], CHANNEL, w.channel_response)
        for k in range(N_CHANNELS):
            stage.effect[n * N_CHANNELS + k] = w.tangent[n, P, k, STATE]

    for m in range(P):
        for k in range(N_CHANNELS):
            size = abs(w.tangent[0, m, k])
            for n in range(1, P):
                size += abs(w.tangent[n, m, k])
            sizes[k] = size
            largest_sizes[k] = maximum(size, largest_sizes[k]) if m > 0 else size
        for c in range(STATE.start, BY_CHANNEL.stop):
            slopes = abs(stage.local[m, c])
            largest_local[c] = maximum(slopes, largest_local[c]) if m > 0 else slopes
        if w.robust:
            w.cause_sizes[CARRY_AND_SLOW] = w.disturbance @ sizes
            stage.push[m] = through(stage, m, w.cause_sizes[CARRY_AND_SLOW])
            for k in range(N_CHANNELS):
                stage.push[m] += w.disturbance[k] * abs(stage.local[m, BY_CHANNEL.start + k])
    stage.coupling[...] = largest_local[BY_CHANNEL]
    if P > 1:
        accumulate(stage.coupling, largest_sizes[CHANNEL, NOT_BALANCE], largest_local[NOT_BALANCE])


@kernel
def bound_curvature(w: Any, stage: Any) -> None:
    """Enclose the Hessians over the step box about the seed, halving it to avoid a singularity."""
    low = high = +stage.seed.signals[0, CURVED]
    for m in range(1, P):
        low = minimum(low, stage.seed.signals[m, CURVED])
        high = maximum(high, stage.seed.signals[m, CURVED])
    stage.box[...] = w.step_box * w.box_scale
    for _ in range(_HALVINGS):
        w.hull[0], w.hull[1] = low - stage.box, high + stage.box
        invoke(w.curve, (w.hull, stage.box, stage.curvature))
        if at_most(stage.box @ stage.curvature, 1e100):
            return
        stage.box[...] *= 0.5
