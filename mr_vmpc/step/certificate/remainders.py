"""Bounds on the Taylor remainders of phi, for signals within some width of a path.

The remainder is the integral of (1 - t) ds' H(s + t ds) ds over t from 0 to 1. Three quarters of
that weight lies in the first half of the way, so intervals on a box and on half of it give
|r_k| <= sum_a curvature[a, k] ds_a^2 for as long as the curved signals stay in the box. The step is
implicit, so remainders move those signals further, and feed on themselves. If some allowance for
that is mapped into itself, the step has a solution inside it (Brouwer's theorem).
"""

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, matrix, maximum, minimum, vector
from mr_vmpc.codegen.matrices import blend
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.nonlinear import bound_limits
from mr_vmpc.step.records import Model, Path, Sensitivity
from mr_vmpc.step.sizes import CHANNELS, CURVED, HAS_NONLINEAR, PAIR, P

_ROUNDS = 12
_ALLOWANCE, _GROWTH, _BOX_ROOM = 0.002, 1.1, 1.01


@kernel
def bound_curvature(model: Model, path: Path, box: Floats, curvature: Floats) -> None:
    """Write the curvature within ``box`` of every micro step of a path. NaN at a singularity."""
    low = high = +path.signals[0, CURVED]
    for m in range(1, P):
        low = minimum(low, path.signals[m, CURVED])
        high = maximum(high, path.signals[m, CURVED])
    hull, nearer = matrix(PAIR, CURVED), matrix(CURVED, CHANNELS)
    hull[0], hull[1] = low - box, high + box
    invoke(model.curve, (hull, box, model.data, curvature))
    hull[0], hull[1] = low - 0.5 * box, high + 0.5 * box
    invoke(model.curve, (hull, box, model.data, nearer))
    blend(curvature, 0.25, curvature, 0.75, nearer)


@kernel
def _bound(model: Model, path: Path, peak: Floats, found: Sensitivity, remainder: Floats) -> bool:
    """``peak`` is how far the curved signals move without the remainders."""
    box, allowance = vector(CURVED), _ALLOWANCE * peak
    for attempt in range(_ROUNDS):
        reach = peak + allowance
        if attempt == 0 or not at_most(reach, box):
            box[...] = _BOX_ROOM * reach + model.tolerance
            bound_curvature(model, path, box, found.curvature)
        remainder[...] = (reach * reach) @ found.curvature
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
