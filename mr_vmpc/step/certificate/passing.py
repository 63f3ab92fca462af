"""The steps at rest in which the errors that a plan left die away.

At step n a signal c strays by at most  |c Phi^n Z| + sum_{t<n} |c Phi^(n-1-t) G| l_t,  where Z are
those errors and l_t the lengths that step t adds. Each l_t is a constant *base* plus a rise that
never falls. One walk, a stride at a time, finds the ``responses`` and the part of the errors and
the base. It keeps the most of that over each *spell*: a few strides in a row.

Then each spell is given a rise that holds throughout it. What the rises do is within the ``sums``
of the whole walk times the last of them, and within its ``peaks`` times their sum.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, minimum, unfilled, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.responses import (
    add_bows,
    begin,
    choose_stride,
    find_bows,
    find_returned,
    note_responses,
    take_stride,
)
from mr_vmpc.step.certificate.tube import node_of, widen
from mr_vmpc.step.certificate.zonotope import advance, bundles_of, measure, sum_of_sizes, through
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.proof import MOST_SPELLS, Passing, Proof, Spell
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import BUNDLED, CURVED, MICRO, SIGNALS, STATE, P, X

ROUNDS, ROOM = 80, 1.003  # in a search for lengths that hold
_GROWTH = 1.05  # of the reach, over a spell
# A spell lasts the second share of the steps so far or, while its curved signals' widths stay
# within the first share of each other, the third.
_ALIKE, _SHORT, _LONG = 0.03, 0.1, 0.33
_COARSE = 2.5  # times what a plan's tube may lose by a merge: at rest the inputs have more room
_LONGEST = 4000  # macro steps in which a response must die away
_DECAYED = 4e-3  # N l over l, for lengths of a typical size: about what the widths lose by it


@kernel
def drift_of(proof: Proof) -> Floats:
    """The lengths by which the resting point fails to rest."""
    return abs((proof.rest.signals[P - 1, STATE] - proof.rest.y[X]) @ proof.loop.basis.inverse)


@kernel
def _begin(w: Workspace, model: Model, width: Floats) -> None:
    """The base is what the first step adds."""
    proof, passing, whole = w.proof, w.proof.lasting.passing, w.proof.lasting.whole
    begin(proof.loop, whole.walk)
    measure(model, w.scratch, proof, passing.carried)
    width[...] = passing.carried
    widen(w, model, proof.rest, proof.parting, proof.reach, width, passing.base)
    passing.base[...] += drift_of(proof)
    passing.count, passing.beyond[...], passing.summed[...] = 0, 0.0, 0.0
    whole.sums[...], whole.peaks[...] = 0.0, 0.0


@kernel
def _carry(proof: Proof, size: Floats) -> Floats:
    """Move the plan's errors on by a stride. Returns a box that holds the sum of their bows."""
    loop, errors, walk = proof.loop, proof.errors, proof.lasting.whole.walk
    bows, box, none = matrix(BUNDLED, X), vector(X), vector(X)
    for b in range(bundles_of(errors) if walk.stride > 1 else 0):
        find_bows(errors.bundles[b], BUNDLED, loop, walk, bows, False)
        box[...] += sum_of_sizes(bows)
    advance(errors, walk.leap, loop.basis, none, size)
    return +box


@kernel
def _note_stride(passing: Passing, before: int, stride: int, width: Floats) -> None:
    """Take the widths of a stride, which begins after this many steps, into a spell."""
    spell = passing.spells[max(passing.count - 1, 0)]
    curved = spell.width[P - 1, CURVED]
    is_alike = at_most(abs(width[P - 1, CURVED] - curved), _ALIKE * curved)
    is_over = spell.steps >= (_LONG * before + 1 if is_alike else _SHORT * before)
    if passing.count == 0 or (is_over and passing.count < MOST_SPELLS):
        spell, passing.count = passing.spells[passing.count], passing.count + 1
        spell.steps, spell.width[...] = 0, 0.0
    spell.steps += stride
    for m in range(P):
        spell.width[m] = maximum(spell.width[m], width[m])


@kernel
def pass_errors(w: Workspace, model: Model) -> bool:
    """Write N, the responses and the spells, over L steps. False if nothing dies away.

    The steps of a stride count partly at its start and partly at its end, as on a straight line.
    """
    proof, passing, walk = w.proof, w.proof.lasting.passing, w.proof.lasting.whole.walk
    carried, first, box = unfilled(MICRO, SIGNALS), unfilled(MICRO, SIGNALS), vector(X)
    _begin(w, model, carried)
    size, returned = _COARSE * carried[P - 1, STATE] + proof.rounding, 1.0
    choose_stride(proof, walk)
    note_responses(model, w.scratch, proof, 0.5 * (walk.stride + 1))
    while walk.steps < _LONGEST and _DECAYED < returned < 1e9:
        before, inner = walk.steps, walk.stride - 1.0
        carried[...], first[...], box[...] = passing.carried, passing.latest, _carry(proof, size)
        take_stride(proof.loop, walk)
        box[...] += passing.base @ walk.bows
        returned, weight = find_returned(proof), 0.5 * inner
        if not returned <= _DECAYED:
            choose_stride(proof, walk)
            weight += 0.5 * (walk.stride + 1)
        measure(model, w.scratch, proof, passing.carried)
        note_responses(model, w.scratch, proof, weight)
        for m in range(P):
            rise, last = (passing.carried[m] - carried[m]) * (1 / (inner + 1)), passing.latest[m]
            width = carried[m] + passing.summed[m] + through(box, proof.loop.slopes[m])
            carried[m] = width + inner * maximum(rise + maximum(first[m], last), 0.0)
            passing.summed[m] += first[m] + (0.5 * inner) * (first[m] + last)
        _note_stride(passing, before, walk.steps - before, carried)
    add_bows(proof.loop, proof.lasting.whole)
    return returned <= _DECAYED


@kernel
def spell_widths(w: Workspace, model: Model, spell: Spell, width: Floats) -> bool:
    """Write widths that hold at each step of the next spell. False if none are found.

    It raises the ``most`` lengths to hold these steps too, and moves ``proof.reach`` on.
    """
    proof, passing, whole = w.proof, w.proof.lasting.passing, w.proof.lasting.whole
    lengths, most, reach, drift = vector(X), passing.most, proof.reach, drift_of(proof)
    reach[...] *= _GROWTH if spell.steps > 1 else 1.0
    for _ in range(ROUNDS):
        width[...], rise = spell.width, most - passing.base
        rises = passing.beyond + (spell.steps - 1.0) * rise
        for m in range(P):
            width[m] += minimum(rise @ whole.sums[m], rises @ whole.peaks[m])
        if not widen(w, model, proof.rest, proof.parting, reach, width, lengths):
            break
        reached, needed = node_of(width[P - 1]), lengths + drift
        held = spell.steps == 1 or (at_most(needed, most) and at_most(reached, reach))
        most[...] = maximum(most, needed if held else ROOM * needed)
        reach[...] = reached if held else maximum(reach, _GROWTH * reached)
        if held:
            passing.beyond[...] += spell.steps * (most - passing.base)
            return True
    return False
