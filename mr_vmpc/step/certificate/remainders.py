"""Bounds on the Taylor remainders of phi, for signals within some width of a path.

The remainder is the integral of (1 - t) ds' H(s + t ds) ds over t from 0 to 1. Most of that
weight lies early on the way, so intervals on a box and on some smaller ones give

    -sum_a D[a, k] ds_a^2  <=  r_k  <=  sum_a C[a, k] ds_a^2,        [C D] = curvature,

for as long as the curved signals stay in the box. What is bounded is r less its ``centre``.
The step is implicit, so remainders move those signals further, and feed on themselves. If some
allowance for that is mapped into itself, the step has a solution inside it (Brouwer's theorem).
"""

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, matrix, maximum, minimum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.nonlinear import bound_limits
from mr_vmpc.step.records.problem import Model, Path, Sensitivity
from mr_vmpc.step.sizes import CURVED, DOWNWARD, HAS_NONLINEAR, PAIR, SIDES, UPWARD, P

_ROUNDS = 12
_ALLOWANCE, _GROWTH, _BOX_ROOM = 0.002, 1.1, 1.03


@kernel
def bound_curvature(model: Model, path: Path, box: Floats, found: Sensitivity) -> None:
    """Write the curvature within ``box`` of every micro step of a path. NaN at a singularity."""
    low = high = +path.signals[0, CURVED]
    for m in range(1, P):
        low = minimum(low, path.signals[m, CURVED])
        high = maximum(high, path.signals[m, CURVED])
    hull = matrix(PAIR, CURVED)
    hull[0], hull[1] = low, high
    invoke(model.curve, (hull, box, found.to_frame, model.data, found.curvature))


@kernel
def _bound(model: Model, path: Path, peak: Floats, found: Sensitivity, remainder: Floats) -> bool:
    """``peak`` is how far the curved signals move without the remainders."""
    box, most, allowance = vector(CURVED), vector(SIDES), _ALLOWANCE * peak
    for attempt in range(_ROUNDS):
        reach = peak + allowance
        if attempt == 0 or not at_most(reach, box):
            box[...] = _BOX_ROOM * reach + model.tolerance
            bound_curvature(model, path, box, found)
        most[...] = (reach * reach) @ found.curvature
        remainder[...] = maximum(most[UPWARD] - found.centre, most[DOWNWARD] + found.centre)
        found.middle[...] = 0.5 * (most[UPWARD] - most[DOWNWARD])
        if not at_most(remainder, 1e100):
            return False
        moved = remainder @ found.coupling.T[CURVED].T
        if at_most(moved, allowance):
            return True
        allowance = _GROWTH * moved + _ALLOWANCE * peak
    return False


@kernel
def add_remainders(
    model: Model, path: Path, found: Sensitivity, width: Floats, remainder: Floats
) -> bool:
    """Write a bound on each channel's ``remainder``, and add what they do to each ``width``.

    False, with no remainders, if they have no bound. It also writes ``found.curvature``.
    """
    peak = +width[0, CURVED]
    for m in range(1, P):
        peak = maximum(peak, width[m, CURVED])
    bounded: bool = _bound(model, path, peak, found, remainder)
    if not bounded:
        remainder[...] = 0.0
    moved = remainder @ found.coupling
    for m in range(P):
        width[m] += moved
    if HAS_NONLINEAR:
        bound_limits(model, path, width)
    return bounded
