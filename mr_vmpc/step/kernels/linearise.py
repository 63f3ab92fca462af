"""One macro step of the seed, linearised, with bounds on what the linearisation leaves out.

Micro step m maps its *causes* c_m (slow sum, state, slow velocities and input) and its channels'
Taylor remainders r_m to its signals: exactly, d signals_m = local_m' (dc_m, r_m). Chaining these,

    dx' = AB dy + effect' r,    dc_m = causes_m' dy + T_m r,

where |r_k| <= sum_a curvature[a, k] ds_a^2 while the curved signals s stay within the stage's box.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    accumulate,
    at_most,
    invoke,
    kernel,
    maximum,
    minimum,
    multiply,
    sweep,
)
from mr_vmpc.step.kernels.sizes import (
    BALANCE,
    BENT,
    BY_CHANNEL,
    CARRY,
    CARRY_AND_SLOW,
    CAUSES,
    CURVED,
    EVERY_SLOW,
    HAS_BENT,
    HAS_SLOW,
    HAS_STRAIGHT,
    INPUT,
    N_CHANNELS,
    N_U,
    N_X,
    NOT_BALANCE,
    SLOW,
    SLOW_VELOCITY,
    STATE,
    STRAIGHT,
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
def _chain_channels(w: Any, stage: Any, some: Any) -> None:
    """Fill in these channels' ``effect``, and the sums over time of what they do to the causes."""
    for n in range(P):  # the channels of micro step n reach only the steps after it
        tangent = w.tangent[n]
        for m in range(n + 1):
            tangent[m, some, CARRY] = 0.0
        tangent[n + 1, some, CARRY] = stage.local[n, BY_CHANNEL][some, CARRY]
    for m in range(1, P):
        for n in range(m):
            tangent = w.tangent[n]
            multiply(
                tangent[m + 1, some, CARRY], tangent[m, some, CARRY], stage.local[m, CARRY, CARRY]
            )
    if HAS_SLOW:
        for n in range(P):
            _respond(stage, w.tangent[n], some, w.channel_response[some])
    for k in range(some.start, some.stop):
        for m in range(P):
            stage.effect[m * N_CHANNELS + k] = w.tangent[m, P, k, STATE]
            size = abs(w.tangent[0, m, k])
            for n in range(1, P):
                size += abs(w.tangent[n, m, k])
            w.channel_sizes[m, k] = size


@kernel
def _couple(w: Any, stage: Any) -> None:
    """Bound what a remainder at every micro step can do to a signal at any one."""
    sizes, slopes = w.channel_sizes, w.largest_local
    for c in range(STATE.start, BY_CHANNEL.stop):
        if c < SLOW.stop or c >= BY_CHANNEL.start + BENT.start:
            most = abs(stage.local[0, c])
            for m in range(1, P):
                most = maximum(most, abs(stage.local[m, c]))
            slopes[c] = most
    stage.coupling[BENT] = slopes[BY_CHANNEL][BENT]
    if P > 1:
        for k in range(BENT.start, BENT.stop):
            for m in range(1, P):
                sizes[0, k] = maximum(sizes[0, k], sizes[m, k])
        accumulate(stage.coupling[BENT], sizes[0, BENT, NOT_BALANCE], slopes[NOT_BALANCE])


@kernel
def follow_channels(w: Any, stage: Any) -> None:
    """Fill in ``effect``, ``coupling`` and, under a disturbance, ``push``."""
    if HAS_BENT:
        _chain_channels(w, stage, BENT)
    if w.robust:
        if HAS_STRAIGHT:
            _chain_channels(w, stage, STRAIGHT)
        for m in range(P):
            w.cause_sizes[CARRY_AND_SLOW] = w.disturbance @ w.channel_sizes[m]
            stage.push[m] = through(stage, m, w.cause_sizes[CARRY_AND_SLOW])
            for k in range(N_CHANNELS):
                stage.push[m] += w.disturbance[k] * abs(stage.local[m, BY_CHANNEL.start + k])
    if HAS_BENT:
        _couple(w, stage)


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
