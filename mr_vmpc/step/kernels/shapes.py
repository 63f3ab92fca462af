"""Tube shapes and gains from one backward Riccati pass along the seed.

With Phi = A + B K and V_N = P, V_i >= Q + K'RK + Phi'V_{i+1}Phi. So an error of size |e|_V never
grows from one stage to the next, and costs at most |e|_V^2 from there on. Inputs near a limit get a
larger weight, which keeps the feedback off them and so their limits from being tightened.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    accumulate,
    eliminate,
    kernel,
    largest,
    maximum,
    minimum,
    multiply,
    root,
    sweep,
    total,
)
from mr_vmpc.step.kernels.linearise import bound_curvature, follow_channels, linearise, through
from mr_vmpc.step.kernels.sizes import BENT, CAUSES, N_CHANNELS, N_SIGNALS, N_X, P, U, X, Y
from mr_vmpc.step.kernels.timing import BOUNDS, LINEARISATION, TUBE, lap

_NEAR = 0.3  # an input is near its limit within this many units
_BARRIER = 1.0  # the weight that it then gains, relative to the cost of a unit
_REGULARISATION = 1e-9  # keeps V definite where Q is not


@kernel
def sensitivity(stage: Any, m: int, j: int) -> Any:
    """The slope by y of signal j of micro step m."""
    slope = 0.0 * stage.step
    for c in range(CAUSES.stop):
        if stage.local[m, c, j] != 0:
            slope += stage.local[m, c, j] * stage.causes[m, Y].T[c]
    return slope


@kernel
def _weigh_limits(w: Any, stage: Any) -> None:
    for m in range(P):
        signals = stage.seed.signals[m]
        slack = minimum(stage.upper[m] - signals, signals - stage.lower[m]) / w.unit
        nearness = maximum(1.0 - slack * (1.0 / _NEAR), 0.0) * w.is_input_limit
        if not largest(nearness) > 0:
            continue
        w.damped = 1.0
        weights, slope = w.row_signals[0], w.slope
        weights[...] = _BARRIER * w.cost_scale * nearness * nearness / (w.unit * w.unit)
        for j in range(N_SIGNALS):
            if weights[j] > 0:
                slope[...] = sensitivity(stage, m, j)
                for row in range(U.start, U.stop):
                    w.hessian[row] += weights[j] * slope[row] * slope


@kernel
def _riccati(w: Any, stage: Any, after: Any) -> None:
    """The gain and shape; also the step that would be best with no limits and no tube."""
    M = w.hessian
    M[...] = w.weight
    if not w.robust:  # a disturbance needs the feedback, whatever that does to the limits
        _weigh_limits(w, stage)
    multiply(w.half, after.shape, stage.AB)
    accumulate(M, stage.AB_t, w.half)
    eliminate(M, X, U)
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
        norms[...] = slopes[...] = 0.0
        for k in range(0 if w.robust else BENT.start, N_CHANNELS):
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
def extent(slopes: Any, ellipsoid: Any, image: Any) -> Any:
    """The most that each column of slopes gives over the ellipsoid {e : e' ellipsoid^-1 e <= 1}."""
    multiply(image, ellipsoid, slopes)
    square = slopes[0] * image[0]
    for row in range(1, N_X):
        square += slopes[row] * image[row]
    return root(square)


@kernel
def _lever(w: Any, stage: Any) -> None:
    """Bound how far each signal moves in a tube of unit radius, by way of y and of the causes."""
    invert(stage.inverse_shape, stage.shape)
    sizes = w.slope
    sizes[U] = extent(stage.gain, stage.inverse_shape, w.gain_image)
    for row in range(N_X):
        sizes[row] = abs(stage.inverse_shape[row, row]) ** 0.5
    for m in range(P):
        moved = sizes[0] * abs(stage.causes[m, 0])
        for row in range(1, Y.stop):
            moved += sizes[row] * abs(stage.causes[m, row])
        w.cause_sizes[...] = moved
        stage.leverage[m] = through(stage, m, w.cause_sizes)


@kernel
def shape_tube(w: Any) -> None:
    """Linearise the whole seed, and find its gains and shapes."""
    n = int(w.horizon)
    last = w.stages[n]
    last.gradient[X] = (last.seed.y[X] - last.reference[X]) @ w.terminal.P
    last.shape, last.costate = w.terminal.P, last.gradient[X]
    last.inverse_shape = w.terminal.P_inverse
    for i in range(n):
        linearise(w, w.stages[i])
    lap(w, LINEARISATION)
    w.attainable = w.damped = w.bounded = 0.0
    for i in range(n - 1, -1, -1):
        stage = w.stages[i]
        stage.gradient[...] = (stage.seed.y - stage.reference) @ w.weight
        _riccati(w, stage, w.stages[i + 1])
    lap(w, TUBE)


@kernel
def bound_errors(w: Any) -> None:
    """Bound the curvature, and what remainders and the tube's radius can do to each signal."""
    n = int(w.horizon)
    for i in range(n):
        stage = w.stages[i]
        bound_curvature(w, stage)
        follow_channels(w, stage)
        _size_effects(w, stage, w.stages[i + 1])
        lap(w, BOUNDS)
        _lever(w, stage)
        lap(w, TUBE)
    w.bounded = 1.0
