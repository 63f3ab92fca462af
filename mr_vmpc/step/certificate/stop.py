"""The stop of a plan with no declared bounds: an ellipsoid about a resting point that keeps every
limit, and that nothing leaves.

An error e with e' C^-1 e <= 1, under the feedback K e, becomes  Phi e + sum_j l_j t_j g_j + drift,
|t_j| <= 1. Each channel of each micro step adds a segment along its effect g_j, whose length l_j
bounds the remainder there, and the point need not rest exactly. Two facts bound the sums:

    segments lie in the ellipsoid of  (sum_j l_j n_j) sum_j l_j g_j g_j' / n_j,  for any n_j > 0;
    the ellipsoids of C1 and C2 add up to within that of  C1 / a + C2 / (1 - a),  for 0 < a < 1.

If the result lies within C, the step may be repeated for ever. The n_j below make the trace in the
stop's metric least. Nothing rests on that metric.
"""

import math

from mr_vmpc.codegen.algebra import kernel, matrix, multiply, total, vector
from mr_vmpc.codegen.matrices import blend, congruence, definite, extents, symmetrise, trace
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.frame import linearise_in_frame
from mr_vmpc.step.certificate.limits import broken_limit
from mr_vmpc.step.certificate.remainders import add_remainders
from mr_vmpc.step.dynamics.inputs import spread
from mr_vmpc.step.dynamics.linearise import closed_loop, closed_slopes, find_drive
from mr_vmpc.step.dynamics.rollout import solve_steps
from mr_vmpc.step.records.kinds import NO_OBSTACLE, THE_END
from mr_vmpc.step.records.problem import Bounds, Disturbance, Model, Scratch
from mr_vmpc.step.records.proof import Proof, Stop
from mr_vmpc.step.sizes import (
    CHANNELS,
    EFFECTS,
    N_CHANNELS,
    N_X,
    SIGNALS,
    STATE,
    P,
    U,
    X,
)

_TINY = 1e-150


@kernel
def _segment(shape: Floats, along: Floats) -> None:
    """Write the shape of the segment between a vector and its negative."""
    entries = vector(X)
    entries[...] = along
    for row in range(N_X):
        shape[row] = entries[row] * entries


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
def _best_split(metric: Floats, first: Floats, second: Floats) -> float:
    """The a for which first / a + second / (1 - a) has the least trace in the metric."""
    ours = abs(trace(metric, first)) ** 0.5 + _TINY
    theirs = abs(trace(metric, second)) ** 0.5 + _TINY
    return min(max(ours / (ours + theirs), 1e-12), 1 - 1e-12)  # type: ignore[no-any-return]


@kernel
def _add_ellipsoids(shape: Floats, split: float, first: Floats, second: Floats) -> None:
    """Write a shape that holds the sum of two. It is NaN unless the split is between 0 and 1."""
    valid = 1.0 if 0 < split < 1 else math.nan
    blend(shape, valid / split, first, valid / (1 - split), second)


@kernel
def holds(shape: Floats, offset: Floats) -> bool:
    """Whether an ellipsoid holds the point at this offset from its centre."""
    gap = matrix(X, X)
    _segment(gap, offset)
    blend(gap, 1.0, shape, -1.0, gap)
    return definite(gap, X)  # type: ignore[no-any-return]


@kernel
def _linear_widths(model: Model, stop: Stop, proof: Proof) -> None:
    loop, image = proof.loop, matrix(X, SIGNALS)
    find_drive(model, proof.linear, stop.tube.gain, loop.drive)
    closed_slopes(model, proof.linear, loop.drive, loop.slopes)
    for m in range(P):
        stop.tube.width[m] = extents(loop.slopes[m], stop.shape, image)


@kernel
def solve_rest(model: Model, scratch: Scratch, stop: Stop, proof: Proof) -> bool:
    """Solve the step at a stop's point anew, into ``proof.rest``."""
    rest = proof.rest
    proof.rest = stop.path
    spread(model, rest.y[U], rest.signals)
    return solve_steps(model, scratch, rest.y[X], rest.signals, P)  # type: ignore[no-any-return]


@kernel
def check_stop(
    model: Model,
    disturbance: Disturbance,
    limits: Bounds,
    scratch: Scratch,
    stop: Stop,
    proof: Proof,
) -> int:
    """``NO_OBSTACLE`` if the stop is invariant and keeps the limits. Writes its widths."""
    rest, found, remainder = proof.rest, proof.sensitivity, vector(CHANNELS)
    symmetrise(stop.shape, X)
    if not (definite(stop.shape, X) and solve_rest(model, scratch, stop, proof)):
        return THE_END
    linearise_in_frame(model, disturbance, scratch, rest, stop.tube, proof.linear, found)
    _linear_widths(model, stop, proof)
    if not add_remainders(model, rest, found, stop.tube.width, remainder):
        return THE_END
    broken: int = broken_limit(limits, rest.signals, stop.tube.width)
    if broken != NO_OBSTACLE:
        return broken
    carried, after, drift = matrix(X, X), matrix(X, X), matrix(X, X)
    closed_loop(proof.linear, stop.tube.gain, after)
    congruence(carried, after, stop.shape, X)
    _sum_segments(found.effect, remainder, stop.metric, after)
    _segment(drift, rest.signals[P - 1, STATE] - rest.y[X])
    _add_ellipsoids(after, _best_split(stop.metric, after, drift), after, drift)
    _add_ellipsoids(after, stop.split, carried, after)
    blend(after, 1.0, stop.shape, -1.0, after)
    return NO_OBSTACLE if definite(after, X) else THE_END
