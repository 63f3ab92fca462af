"""Bounds on the Taylor remainders of phi, for signals within some width of a path.

Intervals give |r_k| <= sum_a curvature[a, k] ds_a^2 for as long as the curved signals stay in a
box. The step is implicit, so remainders move those signals further, and feed on themselves. If some
allowance for that is mapped into itself, the step has a solution inside it (Brouwer's theorem).
"""

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, matrix, maximum, minimum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records import Model, Path, Sensitivity
from mr_vmpc.step.sizes import CURVED, PAIR, P

_ROUNDS = 12
_ALLOWANCE, _GROWTH, _BOX_ROOM = 0.005, 1.1, 1.05


@kernel
def bound_curvature(model: Model, path: Path, box: Floats, curvature: Floats) -> None:
    """Write the curvature within ``box`` of every micro step of a path. NaN at a singularity."""
    low = high = +path.signals[0, CURVED]
    for m in range(1, P):
        low = minimum(low, path.signals[m, CURVED])
        high = maximum(high, path.signals[m, CURVED])
    hull = matrix(PAIR, CURVED)
    hull[0], hull[1] = low - box, high + box
    invoke(model.curve, (hull, box, model.data, curvature))


@kernel
def bound_remainders(
    model: Model, path: Path, peak: Floats, found: Sensitivity, remainder: Floats
) -> bool:
    """Write a bound on each channel's ``remainder``, or return False.

    ``peak`` is how far the curved signals move without them. It also writes ``found.curvature``.
    """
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
