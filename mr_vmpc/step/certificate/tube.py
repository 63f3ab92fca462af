"""The part of the tube that the declared disturbance needs, whatever the step.

Its effect on the state lies in the ellipsoid {e : e' C^-1 e <= 1} with C the section's ``shape``.
A sum of such sets C_j lies in (sum t_j) sum C_j / t_j for any t_j > 0; the t_j here make its trace
against the cost to go least. Each channel of each micro step adds a line segment, which covers the
disturbance and the Taylor remainder that the disturbance itself causes.
"""

from mr_vmpc.codegen.algebra import (
    accumulate,
    at_most,
    kernel,
    matrix,
    maximum,
    multiply,
    root,
    total,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.remainders import bound_remainders
from mr_vmpc.step.records import Channels, Stage
from mr_vmpc.step.sizes import (
    CAUSES,
    CHANNELS,
    CURVED,
    DISTURBANCE_SPLIT,
    EFFECTS,
    N_CHANNELS,
    N_X,
    SIGNALS,
    P,
    U,
    X,
)


@kernel
def extent(slopes: Floats, ellipsoid: Floats, image: Floats) -> Floats:
    """The most that each column of slopes gives over the ellipsoid {e : e' ellipsoid^-1 e <= 1}."""
    multiply(image, ellipsoid, slopes)
    square = slopes[0] * image[0]
    for row in range(1, N_X):
        square += slopes[row] * image[row]
    return root(square)


@kernel
def _trace(A: Floats, B: Floats) -> float:
    """The trace of A B'."""
    products = A[0] * B[0]
    for row in range(1, N_X):
        products += A[row] * B[row]
    return total(products)  # type: ignore[no-any-return]


@kernel
def _propagate(channels: Channels, lengths: Floats, stage: Stage, after: Stage) -> None:
    transposed, half, moved, weighted = matrix(X, X), matrix(X, X), matrix(X, X), matrix(EFFECTS, X)
    found, shape = stage.sensitivity, after.tube.shape
    transposed[...] = stage.linear.AB_t[X]
    accumulate(transposed, stage.gain, stage.linear.AB_t[U])
    multiply(half, stage.tube.shape, transposed)
    multiply(moved, transposed.T, half)
    size = abs(_trace(after.convex.shape, moved)) ** 0.5
    for row in range(N_X):
        shape[row] = moved[row] * (1.0 / size if size > 0 else 0.0)
    for m in range(P):
        for k in range(N_CHANNELS):
            length = lengths[k] * (channels.same_as[k] == k)
            size += length * found.effect_norm[m, k]
            row = m * N_CHANNELS + k
            weighted[row] = found.effect[row] * (length / found.effect_norm[m, k])
    accumulate(shape, found.effect.T, weighted)
    for row in range(N_X):
        shape[row] *= size


@kernel
def level_of(V: Floats, shape: Floats) -> float:
    """A bound on |e|_V over a section: no eigenvalue of V C is above tr((V C)^16)^(1/16)."""
    power, square = matrix(X, X), matrix(X, X)
    multiply(power, V, shape)
    for _ in range(3):
        multiply(square, power, power)
        power[...] = square
    square[...] = power.T
    return abs(_trace(power, square)) ** (1 / 32)  # type: ignore[no-any-return]


@kernel
def grow_tube(channels: Channels, stages: Stage, count: int) -> bool:
    """Write each stage's ``tube``. False if the remainders cannot be bounded, and are left out."""
    valid, lengths = True, vector(CHANNELS)
    closed, slopes, image = matrix(X, CAUSES), matrix(X, SIGNALS), matrix(X, SIGNALS)
    for i in range(count):
        stage = stages[i]
        linear, found, width = stage.linear, stage.sensitivity, stage.tube.width
        peak = 0.0 * found.box
        for m in range(P):
            closed[...] = linear.causes[m, X]  # the causes' slopes, under the feedback
            accumulate(closed, stage.gain, linear.causes[m, U])
            multiply(slopes, closed, linear.local[m, CAUSES])
            width[m] = found.disturbed[m] + extent(slopes, stage.tube.shape, image)
            peak = maximum(peak, width[m, CURVED])
        remainder, allowance, bounded = bound_remainders(found, peak, 1 + DISTURBANCE_SPLIT)
        valid = valid and bounded and at_most(peak + allowance, found.box)
        lengths[...] = channels.disturbance
        if valid:
            lengths[...] += remainder
            moved = remainder @ found.coupling
            for m in range(P):
                width[m] += moved
        _propagate(channels, lengths, stage, stages[i + 1])
    return valid
