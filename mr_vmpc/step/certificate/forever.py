"""The tube after a plan's end: its stop's step, repeated for ever about a resting point.

There the closed loop Phi and the basis G are constant. While every step's lengths are at most l,
what n steps have added moves a signal c by at most  sum_{i<n} |c Phi^i G| l.  What has lasted L
steps is boxed in the basis again, as N l, so that sum stops at L for all time if

    (what a step adds at those widths) + N l  <=  l.

The errors that the plan left are carried along for L steps, and then they too are boxed, as lengths
b that are added just once. From then on they move the signal by at most  max_i |c Phi^i G| b,  and
later N b joins the sum. Both walks go in the strides of ``responses``.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, multiply, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import broken_limit
from mr_vmpc.step.certificate.responses import (
    add_bows,
    begin,
    choose_stride,
    find_bows,
    take_stride,
)
from mr_vmpc.step.certificate.tube import node_of, widen
from mr_vmpc.step.certificate.zonotope import (
    advance,
    box_of,
    bundles_of,
    measure,
    sum_of_sizes,
    through,
)
from mr_vmpc.step.records.kinds import NO_OBSTACLE, THE_END
from mr_vmpc.step.records.problem import Bounds, Disturbance, Model
from mr_vmpc.step.records.proof import Proof
from mr_vmpc.step.sizes import BUNDLED, MICRO, N_X, SIGNALS, STATE, P, X

_LONGEST = 4000  # macro steps in which a response must die away
_DECAYED = 4e-3  # N l over l, for lengths of a typical size: about what the widths lose by it
_ROUNDS, _ROOM = 80, 1.003  # in the search for l
_GROWTH = 1.05  # of the reach, over a stride


@kernel
def _typical(proof: Proof, lengths: Floats) -> None:
    """Write lengths in the proportions of a typical state."""
    lengths[...] = through(proof.rounding, proof.loop.basis.inverse)


@kernel
def _tabulate(proof: Proof) -> bool:
    """Write N and the responses over L steps."""
    loop, walk, returned, typical = (
        proof.loop,
        proof.lasting.whole,
        proof.lasting.returned,
        vector(X),
    )
    _typical(proof, typical)
    begin(loop, walk)
    while walk.steps < _LONGEST:
        choose_stride(typical, walk)
        take_stride(loop, walk, True)
        multiply(returned, walk.vectors, loop.basis.inverse)
        for k in range(N_X):
            returned[k] = abs(returned[k])
        if at_most(typical @ returned, _DECAYED * typical):
            add_bows(loop, walk)
            return True
        if not at_most(typical @ returned, 1e9 * typical):
            break
    return False


@kernel
def _drift(proof: Proof) -> Floats:
    """The lengths by which the resting point fails to rest."""
    return abs((proof.rest.signals[P - 1, STATE] - proof.rest.y[X]) @ proof.loop.basis.inverse)


@kernel
def _settle(
    model: Model,
    disturbance: Disturbance,
    limits: Bounds,
    once: Floats,
    proof: Proof,
    lengths: Floats,
    reach: Floats,
    width: Floats,
) -> int:
    """Raise ``lengths`` and ``reach`` until they hold for all time, and write their ``width``.

    Returns the obstacle. With errors to add ``once``, it gives up at the first limit that it meets.
    """
    needed, lasting, drift = vector(X), proof.lasting, _drift(proof)
    for _ in range(_ROUNDS):
        for m in range(P):
            width[m] = lengths @ lasting.whole.sums[m] + once @ lasting.whole.peaks[m]
        if not widen(model, disturbance, proof.rest, reach, proof, width, needed):
            break
        needed[...] += drift + (lengths + once) @ lasting.returned
        reached = node_of(width[P - 1])
        settled = at_most(needed, lengths) and at_most(reached, reach)
        broken: int = broken_limit(limits, proof.rest.signals, width)
        if settled or (broken != NO_OBSTACLE and not at_most(once, 0.0)):
            return broken
        lengths[...] = maximum(lengths, _ROOM * needed)
        reach[...] = maximum(reach, _ROOM * reached)
    return THE_END


@kernel
def find_steady(model: Model, disturbance: Disturbance, limits: Bounds, proof: Proof) -> int:
    """Write ``proof.lasting`` for the tube that starts from nothing. Returns its obstacle."""
    lasting, none, reach, obstacle = proof.lasting, vector(X), vector(X), THE_END
    lasting.lengths[...], none[...], reach[...] = 0.0, 0.0, 0.0
    if _tabulate(proof):
        lengths, width = lasting.lengths, lasting.steady
        obstacle = _settle(model, disturbance, limits, none, proof, lengths, reach, width)
    lasting.found = obstacle != THE_END
    return obstacle


@kernel
def _cover(widest: Floats, width: Floats) -> None:
    for m in range(P):
        widest[m] = maximum(widest[m], width[m])


@kernel
def _carry(proof: Proof, carried: Floats, before: Floats, rise: Floats) -> None:
    """Move the plan's errors on by a stride. ``carried`` is what they measure, now and then.

    Within the stride they stay under a line: from ``before``, by ``rise`` at each step.
    """
    loop, errors, walk = proof.loop, proof.errors, proof.lasting.so_far
    bows, box, none = matrix(BUNDLED, X), vector(X), vector(X)
    box[...], none[...], rise[...] = 0.0, 0.0, carried
    for b in range(bundles_of(errors) if walk.stride > 1 else 0):
        find_bows(errors.bundles[b], BUNDLED, loop, walk, bows)
        box[...] += sum_of_sizes(bows)
    size = proof.lasting.widest[P - 1, STATE] + proof.rounding
    advance(errors, walk.leap, loop.basis, none, size)
    measure(errors, loop.slopes, carried)
    for m in range(P):
        before[m] = rise[m] + through(box, loop.slopes[m])
        rise[m] = (carried[m] - rise[m]) * (1.0 / walk.stride)


@kernel
def _stride_widths(
    model: Model,
    disturbance: Disturbance,
    proof: Proof,
    carried: Floats,
    most: Floats,
    reach: Floats,
    width: Floats,
) -> bool:
    """Take a stride, and write widths that hold at each of its steps. False if none are found.

    ``most`` bounds the lengths of every step so far, and is raised to hold these too. ``reach`` is
    moved on to the stride's end.
    """
    loop, walk, drift = proof.loop, proof.lasting.so_far, _drift(proof)
    before, rise, inner = matrix(MICRO, SIGNALS), matrix(MICRO, SIGNALS), walk.stride - 1.0
    bowed, lengths = vector(X), vector(X)
    _carry(proof, carried, before, rise)
    take_stride(loop, walk, False)
    reach[...] *= _GROWTH if inner else 1.0
    for _ in range(_ROUNDS):
        bowed[...] = most @ walk.bows
        for m in range(P):
            first, last = most @ walk.earlier[m], most @ walk.latest[m]
            added = most @ walk.sums[m] - first - (0.5 * inner) * (first + last)
            width[m] = before[m] + added + through(bowed, loop.slopes[m])
            width[m] += inner * maximum(rise[m] + maximum(first, last), 0.0)
        if not widen(model, disturbance, proof.rest, reach, proof, width, lengths):
            break
        reached, needed = node_of(width[P - 1]), lengths + drift
        held = inner == 0 or (at_most(needed, most) and at_most(reached, reach))
        most[...] = maximum(most, needed if held else _ROOM * needed)
        reach[...] = reached if held else maximum(reach, _GROWTH * reached)
        if held:
            return True
    return False


@kernel
def check_forever(
    model: Model, disturbance: Disturbance, limits: Bounds, reach: Floats, proof: Proof
) -> int:
    """``NO_OBSTACLE`` if ``proof.errors`` about ``proof.rest`` keep the limits for ever.

    ``proof.loop`` is that of the resting point, and ``reach`` bounds those errors in (q, v, z). It
    uses both the errors and ``reach`` up, and writes ``proof.lasting``.
    """
    lasting, walk = proof.lasting, proof.lasting.so_far
    broken: int = find_steady(model, disturbance, limits, proof)
    lasting.widest = lasting.steady
    if broken != NO_OBSTACLE:
        return broken
    width, carried = matrix(MICRO, SIGNALS), matrix(MICRO, SIGNALS)
    most, once, typical = vector(X), vector(X), vector(X)
    most[...] = lasting.lengths
    _typical(proof, typical)
    begin(proof.loop, walk)
    measure(proof.errors, proof.loop.slopes, carried)
    while walk.steps < lasting.whole.steps:
        choose_stride(typical, walk)
        if not _stride_widths(model, disturbance, proof, carried, most, reach, width):
            return THE_END
        _cover(lasting.widest, width)
        passing: int = broken_limit(limits, proof.rest.signals, width)
        if passing != NO_OBSTACLE:
            return passing
    once[...] = box_of(proof.errors, proof.loop.basis)
    broken = _settle(model, disturbance, limits, once, proof, most, reach, width)
    _cover(lasting.widest, width)
    return broken if walk.steps == lasting.whole.steps else THE_END
