"""Tube shapes and gains from one backward Riccati pass along the seed.

With Phi = A + B K and V_N = P, V_i >= Q + K'RK + Phi'V_{i+1}Phi. So an error of size |e|_V never
grows from one stage to the next, and costs at most |e|_V^2 from there on. Inputs near a limit get a
larger weight, which keeps the feedback off them and so their limits from being tightened.
"""

from typing import Any

from mr_vmpc.native.algebra import (
    accumulate,
    kernel,
    largest,
    maximum,
    minimum,
    multiply,
    root,
    sweep,
    total,
)
from mr_vmpc.tube.kernels.linearise import bound_curvature, linearise
from mr_vmpc.tube.kernels.sizes import N_CHANNELS, N_SIGNALS, N_X, P, U, X
from mr_vmpc.tube.kernels.timing import BOUNDS, LINEARISATION, TUBE, lap

_NEAR = 0.3  # an input is near its limit within this many units
_BARRIER = 0.3  # the weight that it then gains, relative to the cost of a unit
_REGULARISATION = 1e-9  # keeps V definite where Q is not


@kernel
def _weigh_limits(w: Any, stage: Any) -> None:
    for m in range(P):
        signals = stage.seed.signals[m]
        slack = minimum(w.upper[m] - signals, signals - w.lower[m]) / w.unit
        nearness = maximum(1.0 - slack * (1.0 / _NEAR), 0.0) * w.is_input_limit
        if not largest(nearness) > 0:
            continue
        w.damped = 1.0
        weights, sensitivity = w.closed[0, 0], stage.sensitivity[m]
        weights[...] = w.barrier * w.cost_scale * nearness * nearness / (w.unit * w.unit)
        for j in range(N_SIGNALS):
            if weights[j] > 0:
                for row in range(U.start, U.stop):
                    w.hessian[row] += weights[j] * sensitivity[row, j] * sensitivity.T[j]


@kernel
def _riccati(w: Any, stage: Any, after: Any) -> None:
    """The gain and shape; also the step that would be best with no limits and no tube."""
    M = w.hessian
    M[...] = w.weight
    if not w.robust:  # a disturbance needs the feedback, whatever that does to the limits
        _weigh_limits(w, stage)
    multiply(w.half, after.shape, stage.AB)
    accumulate(M, stage.AB_t, w.half)
    sweep(M, U)
    stage.shape[...] = M[X, X]
    for row in range(N_X):
        stage.shape[row, row] += _REGULARISATION * w.terminal.P[row, row]
        stage.gain[row] = -M[row, U]
    slope = w.slope
    slope[...] = stage.gradient + after.costate @ stage.AB
    stage.feedforward[...] = slope[U] @ M[U, U]
    stage.costate[...] = slope[X] - slope[U] @ M[U, X]
    w.attainable -= total(stage.feedforward * slope[U])


@kernel
def _size_effects(w: Any, stage: Any, after: Any) -> None:
    """The V-norm of each channel's effect, and the most that a unit of it can cost."""
    multiply(w.weighted, stage.effect, after.shape)
    stage.price = 0.0
    for m in range(P):
        norms, slopes = stage.effect_norm[m], w.channel_values
        for k in range(N_CHANNELS):
            row = m * N_CHANNELS + int(w.twin[k])
            norms[k] = total(w.weighted[row] * stage.effect[row])
            slopes[k] = total(after.costate * stage.effect[m * N_CHANNELS + k])
        norms[...] = root(norms) + 1e-150
        stage.price = max(stage.price, 2 * largest(abs(slopes) * w.is_curved / norms))


@kernel
def invert(inverse: Any, matrix: Any) -> None:
    """The inverse of a definite matrix on states."""
    inverse[...] = matrix
    sweep(inverse, X)
    for row in range(N_X):
        inverse[row] = -inverse[row]


@kernel
def extent(w: Any, stage: Any, m: int, ellipsoid: Any) -> Any:
    """The most that each signal of micro step m moves, under the feedback, over an ellipsoid."""
    closed, image = w.closed[0], w.closed[1]
    closed[...] = stage.sensitivity[m, X]
    accumulate(closed, stage.gain, stage.sensitivity[m, U])
    multiply(image, ellipsoid, closed)
    square = closed[0] * image[0]
    for row in range(1, N_X):
        square += closed[row] * image[row]
    return root(square)


@kernel
def shape_tube(w: Any) -> None:
    """Linearise the whole seed, bound its curvature and shape its tube."""
    n = int(w.horizon)
    last = w.stages[n]
    last.gradient[X] = (last.seed.y[X] - last.reference[X]) @ w.terminal.P
    last.shape, last.costate, last.inverse_shape = (
        w.terminal.P,
        last.gradient[X],
        w.terminal.P_inverse,
    )
    w.attainable = w.damped = 0.0
    for i in range(n - 1, -1, -1):
        stage, after = w.stages[i], w.stages[i + 1]
        linearise(w, stage)
        lap(w, LINEARISATION)
        bound_curvature(w, stage)
        _size_effects(w, stage, after)
        lap(w, BOUNDS)
        stage.gradient[...] = (stage.seed.y - stage.reference) @ w.weight
        _riccati(w, stage, after)
        invert(stage.inverse_shape, stage.shape)
        for m in range(P):
            stage.leverage[m] = extent(w, stage, m, stage.inverse_shape)
        lap(w, TUBE)
