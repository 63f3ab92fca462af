"""Feedback gains: along a trajectory by the Riccati recursion, and at rest by doubling."""

import math

from mr_vmpc.codegen.algebra import accumulate, kernel, matrix, multiply, total
from mr_vmpc.codegen.matrices import blend, congruence, invert, symmetrise
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.qp.riccati import read_gain, riccati_step
from mr_vmpc.step.records.problem import Linearisation
from mr_vmpc.step.records.proof import Stop
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import EVERY_INPUT, N_X, U, X, Y

_DOUBLINGS = 30
_DECAYED = 1e-12  # the squared size of a power of the closed loop that counts as none


@kernel
def tube_gains(weight: Floats, end: Floats, stages: Stage, n: int) -> None:
    """Write each stage's tube gain, for this weight and the last cost to go."""
    factor, after = matrix(Y, Y), matrix(X, X)
    after[...] = end
    for i in range(n - 1, -1, -1):
        factor[...] = weight
        riccati_step(factor, stages[i].linear, after)
        read_gain(factor, stages[i].tube.gain)
        after[...] = factor[X, X]


@kernel
def _size(transposed: Floats, scale: Floats) -> float:
    """The squared size of a map of states, given a squared size for each of their entries."""
    size = 0.0
    for row in range(N_X):
        size += scale[row] * total(transposed[row] * transposed[row] / scale)
    return size


@kernel
def regulate(linear: Linearisation, weight: Floats, scale: Floats, stop: Stop) -> bool:
    """Write the regulator's gain, and its cost to go as the metric. False if it is not stable.

    The weight is definite. Each round doubles the horizon.
    """
    A, G, P = matrix(X, X), matrix(X, X), stop.metric
    inverse, drive = matrix(U, U), matrix(U, X)
    invert(inverse, weight[U, U], EVERY_INPUT)
    multiply(drive, inverse, linear.AB_t[U])
    multiply(G, linear.AB[X, U], drive)
    A[...], P[...] = linear.AB[X, X], weight[X, X]
    multiply(drive, inverse, weight[U, X])  # the feedback that leaves no terms across x and U
    blend(drive, -1.0, drive, 0.0, drive)
    accumulate(A, linear.AB[X, U], drive)
    accumulate(P, weight[X, U], drive)
    P_inverse, S, T, half = matrix(X, X), matrix(X, X), matrix(X, X), matrix(X, X)
    for _ in range(_DOUBLINGS):
        invert(P_inverse, P, X)
        blend(S, 1.0, P_inverse, 1.0, G)
        invert(S, S, X)
        multiply(half, P_inverse, S)  # (I + G P)^-1
        multiply(T, A, half)
        congruence(S, A, S, X)
        blend(P, 1.0, P, 1.0, S)
        symmetrise(P, X)
        multiply(half, T, G)
        accumulate(G, half, A.T)
        symmetrise(G, X)
        multiply(half, T, A)
        A[...] = half
        if _size(A.T, scale) < _DECAYED:
            factor = matrix(Y, Y)
            factor[...] = weight
            riccati_step(factor, linear, P)
            read_gain(factor, stop.tube.gain)
            return True
    return False


@kernel
def decay(transposed: Floats, scale: Floats) -> float:
    """A little over the spectral radius of a stable map, from a high power of it. Else NaN."""
    power, square, exponent = matrix(X, X), matrix(X, X), 0.5
    power[...] = transposed
    for _ in range(_DOUBLINGS):
        size = _size(power, scale)
        if size < _DECAYED**3:
            return max(size**exponent, 0.1)  # type: ignore[no-any-return]
        multiply(square, power, power)
        power[...], exponent = square, 0.5 * exponent
    return math.nan


@kernel
def lyapunov(C: Floats, transposed: Floats, split: float, scale: Floats) -> None:
    """Turn C from W into the solution of  C = Phi C Phi' / split + W."""
    power, square = matrix(X, X), matrix(X, X)
    blend(power, split**-0.5, transposed, 0.0, transposed)
    for _ in range(_DOUBLINGS):
        congruence(square, power, C, X)
        blend(C, 1.0, C, 1.0, square)
        multiply(square, power, power)
        power[...] = square
        if not _size(power, scale) > _DECAYED:
            break
    symmetrise(C, X)
