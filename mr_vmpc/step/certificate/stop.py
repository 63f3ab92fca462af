"""A stop: an ellipsoid about a resting point that keeps every limit, and that nothing leaves.

The proof is one more step of the tube. If the section's successor lies within the section, then the
same step may be repeated for ever. The point need not rest exactly: its drift is one more segment.
"""

from mr_vmpc.codegen.algebra import kernel, matrix, vector
from mr_vmpc.codegen.matrices import blend, definite, symmetrise
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import broken_limit
from mr_vmpc.step.certificate.tube import add_ellipsoids, advance, best_split
from mr_vmpc.step.dynamics.inputs import spread
from mr_vmpc.step.dynamics.linearise import follow_channels, linearise
from mr_vmpc.step.dynamics.rollout import solve_steps
from mr_vmpc.step.records import (
    NO_OBSTACLE,
    THE_END,
    Bounds,
    Disturbance,
    Model,
    Proof,
    Scratch,
    Stop,
)
from mr_vmpc.step.sizes import N_X, STATE, P, U, X


@kernel
def _segment(shape: Floats, along: Floats) -> None:
    """Write the shape of the segment between a vector and its negative."""
    entries = vector(X)
    entries[...] = along
    for row in range(N_X):
        shape[row] = entries[row] * entries


@kernel
def holds(outer: Floats, split: float, inner: Floats, offset: Floats) -> bool:
    """Whether an ellipsoid holds another whose centre is at this offset from its own."""
    gap = matrix(X, X)
    _segment(gap, offset)
    add_ellipsoids(gap, split, inner, gap)
    blend(gap, 1.0, outer, -1.0, gap)
    return definite(gap, X)  # type: ignore[no-any-return]


@kernel
def check_stop(
    model: Model,
    disturbance: Disturbance,
    limits: Bounds,
    scratch: Scratch,
    stop: Stop,
    proof: Proof,
) -> int:
    """``NO_OBSTACLE`` if the stop is invariant and keeps the limits. Writes its widths.

    It solves the step at the resting point anew, into ``proof.rest``.
    """
    rest, tube, successor = proof.rest, stop.tube, proof.successor
    proof.rest = stop.path
    spread(model, rest.y[U], rest.signals)
    symmetrise(tube.shape, X)
    if not (definite(tube.shape, X) and solve_steps(model, scratch, rest.y[X], rest.signals, P)):
        return THE_END
    linearise(model, rest, proof.linear)
    follow_channels(disturbance, proof.linear, scratch, proof.sensitivity)
    if not advance(model, disturbance, rest, proof.linear, proof.sensitivity, tube, successor):
        return THE_END
    broken: int = broken_limit(limits, rest.signals, tube.width)
    if broken != NO_OBSTACLE:
        return broken
    after, drift = matrix(X, X), matrix(X, X)
    _segment(drift, rest.signals[P - 1, STATE] - rest.y[X])
    add_ellipsoids(after, best_split(tube.metric, successor.added, drift), successor.added, drift)
    add_ellipsoids(after, stop.step_split, successor.carried, after)
    blend(after, 1.0, tube.shape, -1.0, after)
    return NO_OBSTACLE if definite(after, X) else THE_END
