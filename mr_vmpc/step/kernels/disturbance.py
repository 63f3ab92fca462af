"""The part of the tube that the declared disturbance needs, whatever the step.

Its effect on the state lies in the ellipsoid {e : e' C^-1 e <= 1} with C the stage's ``cloud``.
A sum of such sets C_j lies in (sum t_j) sum C_j / t_j for any t_j > 0; the t_j here make its trace
against the cost to go least. Each channel of each micro step adds a line segment, which covers the
disturbance and the Taylor remainder that the disturbance itself causes.
"""

from typing import Any

from mr_vmpc.codegen.algebra import accumulate, at_most, kernel, maximum, multiply, total
from mr_vmpc.step.kernels.shapes import extent
from mr_vmpc.step.kernels.sizes import CAUSES, CURVED, DISTURBANCE_SPLIT, N_CHANNELS, N_X, P, U, X

_SMALL_GAIN_STEPS = 12


@kernel
def bound_remainders(w: Any, stage: Any, peak: Any, factor: float) -> bool:
    """Bound the remainders, given how far the curved signals move without them.

    Remainders move the signals further, by ``w.echo``, and so feed on themselves. This looks for a
    bound that the loop maps into itself, inside which the implicit step then has a solution.
    """
    w.allowance[...] = 0.0
    for _ in range(_SMALL_GAIN_STEPS):
        reach = peak + w.allowance
        w.remainder[...] = (factor * reach * reach) @ stage.curvature
        w.echo[...] = w.remainder @ stage.coupling
        if at_most(w.echo[CURVED], w.allowance):
            return True
        w.allowance[...] = 1.1 * w.echo[CURVED] + 1e-3 * reach
    return False


@kernel
def _trace(A: Any, B: Any) -> float:
    """The trace of A B'."""
    products = A[0] * B[0]
    for row in range(1, N_X):
        products += A[row] * B[row]
    return total(products)  # type: ignore[no-any-return]


@kernel
def _propagate(w: Any, stage: Any, after: Any) -> None:
    transposed, half, moved = w.square[0], w.square[1], w.square[2]
    transposed[...] = stage.AB_t[X]
    accumulate(transposed, stage.gain, stage.AB_t[U])
    multiply(half, stage.cloud, transposed)
    multiply(moved, transposed.T, half)
    size = abs(_trace(after.shape, moved)) ** 0.5
    for row in range(N_X):
        after.cloud[row] = moved[row] * (1.0 / size if size > 0 else 0.0)
    for m in range(P):
        for k in range(N_CHANNELS):
            length = (w.disturbance[k] + w.remainder[k]) * (w.twin[k] == k)
            size += length * stage.effect_norm[m, k]
            row = m * N_CHANNELS + k
            w.weighted[row] = stage.effect[row] * (length / stage.effect_norm[m, k])
    accumulate(after.cloud, stage.effect.T, w.weighted)
    for row in range(N_X):
        after.cloud[row] *= size


@kernel
def _terminal_level(w: Any, cloud: Any) -> float:
    """A bound on |e|_V over the cloud: no eigenvalue of V C is above tr((V C)^16)^(1/16)."""
    power, square = w.square[0], w.square[1]
    multiply(power, w.terminal.V, cloud)
    for _ in range(3):
        multiply(square, power, power)
        power[...] = square
    square[...] = power.T
    return abs(_trace(power, square)) ** (1 / 32)  # type: ignore[no-any-return]


@kernel
def spread_disturbance(w: Any) -> None:
    """Fill in each stage's ``cloud`` and ``spread``.

    Where the remainders cannot be bounded they are left out, and nothing can be certified.
    """
    n = int(w.horizon)
    w.cloud_valid = 1.0
    for i in range(n):
        stage = w.stages[i]
        peak = 0.0 * w.step_box
        for m in range(P):
            w.closed[...] = stage.causes[m, X]  # the causes' slopes, under the feedback
            accumulate(w.closed, stage.gain, stage.causes[m, U])
            slopes = w.closed_signals[0]
            multiply(slopes, w.closed, stage.local[m, CAUSES])
            stage.spread[m] = stage.push[m] + extent(slopes, stage.cloud, w.closed_signals[1])
            peak = maximum(peak, stage.spread[m, CURVED])
        bounded = bound_remainders(w, stage, peak, 1 + DISTURBANCE_SPLIT)
        if not (bounded and w.cloud_valid and at_most(peak + w.allowance, stage.box)):
            w.cloud_valid, w.remainder[...], w.echo[...] = 0.0, 0.0, 0.0
        for m in range(P):
            stage.spread[m] += w.echo
        _propagate(w, stage, w.stages[i + 1])
    w.cloud_level = _terminal_level(w, w.stages[n].cloud)
