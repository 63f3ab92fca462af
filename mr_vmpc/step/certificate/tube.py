"""One macro step of a tube about a path of the model.

An error e with e' C^-1 e <= 1, under the feedback K e, becomes  Phi e + sum_j l_j t_j g_j,
|t_j| <= 1. Here Phi = A + B K, and each channel of each micro step adds a segment along its effect
g_j, whose length l_j bounds the disturbance and the remainder there. Two facts bound the sums:

    segments lie in the ellipsoid of  (sum_j l_j n_j) sum_j l_j g_j g_j' / n_j,  for any n_j > 0;
    the ellipsoids of C1 and C2 add up to within that of  C1 / a + C2 / (1 - a),  for 0 < a < 1.

The n_j and a below make the trace in the section's metric least. Nothing rests on that metric.
"""

import math

from mr_vmpc.codegen.algebra import accumulate, kernel, matrix, maximum, multiply, total, vector
from mr_vmpc.codegen.matrices import blend, congruence, extents, trace
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.remainders import bound_remainders
from mr_vmpc.step.dynamics.linearise import closed_loop
from mr_vmpc.step.records import (
    Disturbance,
    Linearisation,
    Model,
    Path,
    Section,
    Sensitivity,
    Successor,
)
from mr_vmpc.step.sizes import CAUSES, CHANNELS, CURVED, EFFECTS, N_CHANNELS, N_X, SIGNALS, P, U, X

_TINY = 1e-150


@kernel
def _linear_widths(linear: Linearisation, disturbed: Floats, tube: Section) -> Floats:
    """Write ``tube.width`` without the remainders. Returns the curved signals' greatest."""
    closed, slopes, image = matrix(X, CAUSES), matrix(X, SIGNALS), matrix(X, SIGNALS)
    for m in range(P):
        closed[...] = linear.causes[m, X]
        accumulate(closed, tube.gain, linear.causes[m, U])
        multiply(slopes, closed, linear.local[m, CAUSES])
        tube.width[m] = disturbed[m] + extents(slopes, tube.shape, image)
    peak = +tube.width[0, CURVED]
    for m in range(1, P):
        peak = maximum(peak, tube.width[m, CURVED])
    return peak


@kernel
def _sum_segments(effect: Floats, lengths: Floats, metric: Floats, added: Floats) -> None:
    weighted, size = matrix(EFFECTS, X), 0.0
    multiply(weighted, effect, metric)
    for m in range(P):
        for k in range(N_CHANNELS):
            row = m * N_CHANNELS + k
            norm = abs(total(weighted[row] * effect[row])) ** 0.5 + _TINY
            size += lengths[k] * norm
            weighted[row] = effect[row] * (lengths[k] / norm)
    multiply(added, effect.T, weighted)
    for row in range(N_X):
        added[row] *= size


@kernel
def advance(
    model: Model,
    disturbance: Disturbance,
    path: Path,
    linear: Linearisation,
    found: Sensitivity,
    tube: Section,
    successor: Successor,
) -> bool:
    """Write ``tube.width`` and ``successor``. False if it leaves out unbounded remainders."""
    remainder = vector(CHANNELS)
    peak = _linear_widths(linear, found.disturbed, tube)
    bounded: bool = bound_remainders(model, path, peak, found, remainder)
    if not bounded:
        remainder[...] = 0.0
    moved = remainder @ found.coupling
    for m in range(P):
        tube.width[m] += moved
    lengths, transposed = vector(CHANNELS), matrix(X, X)
    lengths[...] = disturbance.bound + remainder
    _sum_segments(found.effect, lengths, tube.metric, successor.added)
    closed_loop(linear, tube.gain, transposed)
    congruence(successor.carried, transposed, tube.shape, X)
    return bounded


@kernel
def best_split(metric: Floats, first: Floats, second: Floats) -> float:
    """The a for which first / a + second / (1 - a) has the least trace in the metric."""
    ours = abs(trace(metric, first)) ** 0.5 + _TINY
    theirs = abs(trace(metric, second)) ** 0.5 + _TINY
    return min(max(ours / (ours + theirs), 1e-12), 1 - 1e-12)  # type: ignore[no-any-return]


@kernel
def add_ellipsoids(shape: Floats, split: float, first: Floats, second: Floats) -> None:
    """Write a shape that holds the sum of two. It is NaN unless the split is between 0 and 1."""
    valid = 1.0 if 0 < split < 1 else math.nan
    blend(shape, valid / split, first, valid / (1 - split), second)
