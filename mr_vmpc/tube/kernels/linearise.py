"""One macro step of the seed, linearised, with bounds on what the linearisation leaves out.

If r holds the Taylor remainder of every channel at every micro step, then exactly

    dx' = AB dy + effect' r,    d signals_m = sensitivity_m' dy + T_m r,

and |r_k| <= sum_a curvature[a, k] ds_a^2 while the curved signals s stay within the stage's box.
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
    BY_INPUT,
    CARRY,
    CHANNELS,
    CURVED,
    EVERY_COLUMN,
    EVERY_SLOW,
    HAS_SLOW,
    N_CHANNELS,
    N_U,
    N_X,
    SLOW,
    SLOW_VELOCITY,
    STATE,
    P,
    X,
    Y,
)

_HALVINGS = 10


@kernel
def _chain(w: Any, stage: Any) -> None:
    """The tangents of each micro step's signals by y, the channels and the slow velocities."""
    w.carry[STATE] = stage.seed.y[X]
    before, local = w.carry, w.local
    for m in range(P):
        signals, tangent = stage.seed.signals[m], w.tangent[m]
        invoke(w.differentiate, (before, signals, w.force, local))
        before = signals[CARRY]
        if m == 0:
            tangent[...] = 0.0
            tangent[X] = local[STATE]
        else:
            multiply(tangent, w.tangent[m - 1, EVERY_COLUMN, CARRY], local[CARRY])
        for j in range(N_U):
            tangent[N_X + int(w.input_index[m, j])] += local[BY_INPUT.start + j]
        for k in range(N_CHANNELS):
            tangent[CHANNELS.start + m * N_CHANNELS + k] = local[BY_CHANNEL.start + k]
        if HAS_SLOW:
            for j in range(SLOW.size):
                tangent[SLOW_VELOCITY.start + j] += local[SLOW.start + j]


@kernel
def _eliminate_slow(w: Any) -> None:
    """Let the slow velocities respond, so that the slow equations still sum to zero."""
    last = w.tangent[P - 1]
    w.slow_inverse[...] = last[SLOW_VELOCITY, BALANCE]
    sweep(w.slow_inverse, EVERY_SLOW)
    multiply(w.slow_response, last[EVERY_COLUMN, BALANCE], w.slow_inverse)
    for m in range(P):
        w.slow_rows = w.tangent[m, SLOW_VELOCITY]
        accumulate(w.tangent[m], w.slow_response, w.slow_rows)


@kernel
def linearise(w: Any, stage: Any) -> None:
    """Fill in AB, ``effect``, ``sensitivity``, and the sums of |T| in ``coupling`` and ``push``."""
    _chain(w, stage)
    if HAS_SLOW:
        _eliminate_slow(w)
    last = w.tangent[P - 1]
    stage.AB_t[...] = last[Y, STATE]
    stage.AB[...] = last[Y, STATE].T
    stage.effect[...] = last[CHANNELS, STATE]
    for m in range(P):
        stage.sensitivity[m] = w.tangent[m, Y]
        by_channel = w.tangent[m, CHANNELS]
        stage.push[m] = 0.0
        for k in range(N_CHANNELS):
            size = abs(by_channel[k])
            for n in range(1, P):
                size += abs(by_channel[n * N_CHANNELS + k])
            stage.coupling[k] = maximum(size, stage.coupling[k]) if m > 0 else size
            stage.push[m] += w.disturbance[k] * size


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
