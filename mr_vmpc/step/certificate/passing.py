"""The steps at rest in which the errors that a plan left die away, a stride at a time.

At step n a signal c strays by at most  |c Phi^n Z| + sum_{t<n} |c Phi^(n-1-t) G| l_t,  where Z are
those errors and l_t the lengths that step t adds. Each l_t is a constant *base*, whose part is
summed along the walk, plus a rise that never falls and is mostly zero. What the rises do is within
the ``sums`` of the whole walk times the last of them, and within its ``peaks`` times their sum.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, minimum, unfilled, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.responses import begin, choose_stride, find_bows, take_stride
from mr_vmpc.step.certificate.tube import node_of, widen
from mr_vmpc.step.certificate.zonotope import advance, bundles_of, measure, sum_of_sizes, through
from mr_vmpc.step.dynamics.spread import collect, spread_errors
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.proof import Proof
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import BUNDLED, MICRO, N_X, SIGNALS, STATE, P, X

ROUNDS, ROOM = 80, 1.003  # in a search for lengths that hold
_GROWTH = 1.05  # of the reach, over a stride


@kernel
def drift_of(proof: Proof) -> Floats:
    """The lengths by which the resting point fails to rest."""
    return abs((proof.rest.signals[P - 1, STATE] - proof.rest.y[X]) @ proof.loop.basis.inverse)


@kernel
def _respond(w: Workspace, model: Model) -> None:
    """Write the ``latest`` response to the base."""
    proof, passing, bundle = w.proof, w.proof.lasting.passing, unfilled(BUNDLED, X)
    for first in range(0, N_X, LANES):
        bundle[...] = 0.0
        for k in range(first, min(first + LANES, N_X)):
            bundle[k - first] = passing.base[k] * passing.walk.vectors[k]
        spread_errors(model, w.scratch, proof.linear, proof.loop.drive, bundle)
    passing.latest[...] = 0.0
    collect(model, w.scratch, proof.loop.drive.held, passing.latest)


@kernel
def begin_passing(w: Workspace, model: Model) -> None:
    """The base is what the first step adds, or the tube at rest if that is more."""
    proof, passing, width = w.proof, w.proof.lasting.passing, unfilled(MICRO, SIGNALS)
    begin(proof.loop, passing.walk)
    measure(model, w.scratch, proof, passing.carried)
    width[...] = passing.carried
    widen(model, w.disturbance, w.scratch, proof.rest, proof.reach, proof, width, passing.base)
    passing.base[...] = maximum(passing.base + drift_of(proof), proof.lasting.lengths)
    passing.most, passing.beyond[...], passing.summed[...] = passing.base, 0.0, 0.0
    _respond(w, model)


@kernel
def _carry(proof: Proof) -> Floats:
    """Move the plan's errors on by a stride. Returns a box that holds the sum of their bows."""
    loop, errors, walk = proof.loop, proof.errors, proof.lasting.passing.walk
    bows, box, none = matrix(BUNDLED, X), vector(X), vector(X)
    for b in range(bundles_of(errors) if walk.stride > 1 else 0):
        find_bows(errors.bundles[b], BUNDLED, loop, walk, bows)
        box[...] += sum_of_sizes(bows)
    size = proof.lasting.widest[P - 1, STATE] + proof.rounding
    advance(errors, walk.leap, loop.basis, none, size)
    return +box


@kernel
def _take_stride(w: Workspace, model: Model, width: Floats) -> None:
    """Write the most that the plan's errors and the base move each signal at any of its steps."""
    proof, passing, walk = w.proof, w.proof.lasting.passing, w.proof.lasting.passing.walk
    first, box = unfilled(MICRO, SIGNALS), vector(X)
    choose_stride(proof, walk)
    width[...], first[...], box[...] = passing.carried, passing.latest, _carry(proof)
    take_stride(proof.loop, walk)
    measure(model, w.scratch, proof, passing.carried)
    _respond(w, model)
    inner = walk.stride - 1.0
    box[...] += passing.base @ walk.bows
    for m in range(P):
        rise, last = (passing.carried[m] - width[m]) * (1.0 / walk.stride), passing.latest[m]
        width[m] += passing.summed[m] + through(box, proof.loop.slopes[m])
        width[m] += inner * maximum(rise + maximum(first[m], last), 0.0)
        passing.summed[m] += first[m] + (0.5 * inner) * (first[m] + last)


@kernel
def stride_widths(w: Workspace, model: Model, width: Floats) -> bool:
    """Take a stride, and write widths that hold at each of its steps. False if none are found.

    It raises the ``most`` lengths to hold these steps too, and moves ``proof.reach`` on.
    """
    proof, passing, whole = w.proof, w.proof.lasting.passing, w.proof.lasting.whole
    based, lengths, most, reach = unfilled(MICRO, SIGNALS), vector(X), passing.most, proof.reach
    _take_stride(w, model, based)
    stride, drift = passing.walk.stride, drift_of(proof)
    reach[...] *= _GROWTH if stride > 1 else 1.0
    for _ in range(ROUNDS):
        width[...], rise = based, most - passing.base
        rises = passing.beyond + (stride - 1.0) * rise
        for m in range(0 if at_most(rises, 0.0) else P):
            width[m] += minimum(rise @ whole.sums[m], rises @ whole.peaks[m])
        if not widen(model, w.disturbance, w.scratch, proof.rest, reach, proof, width, lengths):
            break
        reached, needed = node_of(width[P - 1]), lengths + drift
        held = stride == 1 or (at_most(needed, most) and at_most(reached, reach))
        most[...] = maximum(most, needed if held else ROOM * needed)
        reach[...] = reached if held else maximum(reach, _GROWTH * reached)
        if held:
            passing.beyond[...] += stride * (most - passing.base)
            return True
    return False
