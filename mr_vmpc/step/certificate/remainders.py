"""Bounds on the Taylor remainders of phi: |r_k| <= sum_a curvature[a, k] ds_a^2 within a box."""

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, matrix, maximum, minimum
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records import Model, Path, Sensitivity
from mr_vmpc.step.sizes import CURVED, PAIR, P

_HALVINGS = 10
_SMALL_GAIN_STEPS = 12


@kernel
def bound_curvature(model: Model, path: Path, found: Sensitivity) -> None:
    """Write ``found.curvature`` for its box about the path, halving that to avoid a singularity."""
    low = high = +path.signals[0, CURVED]
    for m in range(1, P):
        low = minimum(low, path.signals[m, CURVED])
        high = maximum(high, path.signals[m, CURVED])
    hull = matrix(PAIR, CURVED)
    for _ in range(_HALVINGS):
        hull[0], hull[1] = low - found.box, high + found.box
        invoke(model.curve, (hull, found.box, found.curvature))
        if at_most(found.box @ found.curvature, 1e100):
            return
        found.box[...] *= 0.5


@kernel
def bound_remainders(
    found: Sensitivity, peak: Floats, factor: float
) -> tuple[Floats, Floats, bool]:
    """Bound the remainders, given how far the curved signals move without them.

    Remainders move the signals further, and so feed on themselves. This looks for an allowance that
    the loop maps into itself, inside which the implicit step then has a solution. Returns the
    remainders' bound, the allowance, and whether it found one.
    """
    allowance, remainder = 0.0 * found.box, 0.0 * found.curvature[0]
    for _ in range(_SMALL_GAIN_STEPS):
        reach = peak + allowance
        remainder = (factor * reach * reach) @ found.curvature
        moved = remainder @ found.coupling.T[CURVED].T
        if at_most(moved, allowance):
            return remainder, allowance, True
        allowance = 1.1 * moved + 1e-3 * reach
    return remainder, allowance, False
