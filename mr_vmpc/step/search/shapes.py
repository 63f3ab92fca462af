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
    matrix,
    maximum,
    minimum,
    multiply,
    root,
    sweep,
    total,
    vector,
)
from mr_vmpc.step.certificate.remainders import bound_curvature
from mr_vmpc.step.certificate.tube import extent
from mr_vmpc.step.dynamics.linearise import (
    follow_channels,
    linearise,
    signal_slope,
    through,
)
from mr_vmpc.step.records import Phase, Stage, Workspace
from mr_vmpc.step.sizes import (
    CAUSES,
    CHANNELS,
    CURVED_CHANNELS,
    EFFECTS,
    N_CHANNELS,
    N_SIGNALS,
    N_X,
    SIGNALS,
    P,
    U,
    X,
    Y,
)
from mr_vmpc.step.timing import lap

_NEAR = 0.3  # an input is near its limit within this many units
_BARRIER = 1.0  # the weight that it then gains, relative to the cost of a unit
_REGULARISATION = 1e-9  # keeps V definite where Q is not


@kernel
def _weigh_limits(w: Workspace, stage: Stage, M: Any) -> None:
    for m in range(P):
        signals = stage.seed.signals[m]
        slack = (
            minimum(stage.limits.upper[m] - signals, signals - stage.limits.lower[m]) / w.cost.unit
        )
        nearness = maximum(1.0 - slack * (1.0 / _NEAR), 0.0) * w.cost.is_input_limit
        if not largest(nearness) > 0:
            continue
        w.search.damped = True
        weights, slope = vector(SIGNALS), vector(Y)
        weights[...] = _BARRIER * w.cost.scale * nearness * nearness / (w.cost.unit * w.cost.unit)
        for j in range(N_SIGNALS):
            if weights[j] > 0:
                slope[...] = signal_slope(stage.linear, m, j)
                for row in range(U.start, U.stop):
                    M[row] += weights[j] * slope[row] * slope


@kernel
def _riccati(w: Workspace, stage: Stage, after: Stage) -> None:
    """The gain and shape; also the step that would be best with no limits and no tube."""
    M, half = matrix(Y, Y), matrix(X, Y)
    M[...] = w.cost.weight
    if (
        not w.channels.disturbed
    ):  # a disturbance needs the feedback, whatever that does to the limits
        _weigh_limits(w, stage, M)
    multiply(half, after.convex.shape, stage.linear.AB)
    accumulate(M, stage.linear.AB_t, half)
    eliminate(M, X, U)
    stage.convex.shape[...] = M[X, X]
    for row in range(N_X):
        stage.convex.shape[row, row] += _REGULARISATION * w.terminal.P[row, row]
        stage.gain[row] = -M[row, U]
    slope = vector(Y)
    slope[...] = stage.convex.gradient + after.convex.costate @ stage.linear.AB
    stage.convex.feedforward[...] = slope[U] @ M[U, U]
    stage.convex.costate[...] = slope[X] - slope[U] @ M[U, X]
    w.search.attainable -= total(stage.convex.feedforward * slope[U])


@kernel
def _size_effects(w: Workspace, stage: Stage, after: Stage) -> None:
    """The V-norm of each channel's effect, and the most that a unit of it can cost."""
    weighted = matrix(EFFECTS, X)
    multiply(weighted, stage.sensitivity.effect, after.convex.shape)
    stage.convex.price = 0.0
    for m in range(P):
        norms, slopes = stage.sensitivity.effect_norm[m], vector(CHANNELS)
        norms[...] = slopes[...] = 0.0
        for k in range(0 if w.channels.disturbed else CURVED_CHANNELS.start, N_CHANNELS):
            row = m * N_CHANNELS + w.channels.same_as[k]
            norms[k] = total(weighted[row] * stage.sensitivity.effect[row])
            slopes[k] = total(after.convex.costate * stage.sensitivity.effect[m * N_CHANNELS + k])
        norms[...] = root(norms) + 1e-150
        stage.convex.price = max(
            stage.convex.price, 2 * largest(abs(slopes) * w.channels.is_curved / norms)
        )


@kernel
def invert(inverse: Any, matrix: Any) -> None:
    """The inverse of a definite matrix on states."""
    inverse[...] = matrix
    sweep(inverse, X)
    for row in range(N_X):
        inverse[row] = -inverse[row]


@kernel
def _lever(w: Workspace, stage: Stage) -> None:
    """Bound how far each signal moves in a tube of unit radius, by way of y and of the causes."""
    invert(stage.convex.inverse_shape, stage.convex.shape)
    sizes = vector(Y)
    sizes[U] = extent(stage.gain, stage.convex.inverse_shape, matrix(X, U))
    for row in range(N_X):
        sizes[row] = abs(stage.convex.inverse_shape[row, row]) ** 0.5
    for m in range(P):
        moved = sizes[0] * abs(stage.linear.causes[m, 0])
        for row in range(1, Y.stop):
            moved += sizes[row] * abs(stage.linear.causes[m, row])
        causes = vector(CAUSES)
        causes[...] = moved
        stage.convex.leverage[m] = through(stage.linear, m, causes)


@kernel
def shape_tube(w: Workspace) -> None:
    """Linearise the whole seed, and find its gains and shapes."""
    n = w.horizon
    last = w.stages[n]
    last.convex.gradient[X] = (last.seed.y[X] - last.reference[X]) @ w.terminal.P
    last.convex.shape, last.convex.costate = w.terminal.P, last.convex.gradient[X]
    last.convex.inverse_shape = w.terminal.P_inverse
    for i in range(n):
        linearise(w.model, w.stages[i].seed, w.stages[i].linear)
    lap(w.clock, Phase.LINEARISATION.value)
    w.search.attainable, w.search.damped, w.search.bounded = 0.0, False, False
    for i in range(n - 1, -1, -1):
        stage = w.stages[i]
        stage.convex.gradient[...] = (stage.seed.y - stage.reference) @ w.cost.weight
        _riccati(w, stage, w.stages[i + 1])
    lap(w.clock, Phase.TUBE.value)


@kernel
def bound_errors(w: Workspace) -> None:
    """Bound the curvature, and what remainders and the tube's radius can do to each signal."""
    n = w.horizon
    for i in range(n):
        stage = w.stages[i]
        stage.sensitivity.box[...] = w.search.step_box * w.search.box_scale
        bound_curvature(w.model, stage.seed, stage.sensitivity)
        follow_channels(w.channels, stage.linear, w.scratch, stage.sensitivity)
        _size_effects(w, stage, w.stages[i + 1])
        lap(w.clock, Phase.BOUNDS.value)
        _lever(w, stage)
        lap(w.clock, Phase.TUBE.value)
    w.search.bounded = True
