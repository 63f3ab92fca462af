"""The tube after a plan's end: its stop's step, repeated for ever about a resting point.

There the closed loop Phi and the basis G are constant. While every step's lengths are at most l,
what n steps have added moves a signal c by at most  sum_{i<n} |c Phi^i G| l.  What has lasted L
steps is boxed in the basis again, as N l, so that sum stops at L for all time if

    (what a step adds at those widths) + N l  <=  l.

The errors that the plan left are carried along until they too may be boxed, as lengths b that are
added just once. From then on they move the signal by at most  max_i |c Phi^i G| b,  and later N b
joins the sum.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, multiply, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import broken_limit
from mr_vmpc.step.certificate.tube import node_of, widen
from mr_vmpc.step.certificate.zonotope import advance, box_of, measure
from mr_vmpc.step.records import (
    NO_OBSTACLE,
    THE_END,
    Bounds,
    Disturbance,
    Lasting,
    Loop,
    Model,
    Proof,
    Responses,
)
from mr_vmpc.step.sizes import MICRO, N_X, SIGNALS, STATE, P, X

_LONGEST = 4000  # macro steps in which a response must die away
_DECAYED = 4e-3  # N l over l, for lengths of a typical size: about what the widths lose by it
_ROUNDS, _ROOM = 80, 1.003  # in the search for l
_SOONER, _LATER = 0.98, 1.2  # times the step of the last try to box the plan's errors


@kernel
def _respond(loop: Loop, block: Floats, responses: Responses) -> None:
    """Add the response to a block of columns to the sums and the peaks, and move it a step on."""
    image, moved = matrix(X, SIGNALS), matrix(X, X)
    for m in range(P):
        multiply(image, block.T, loop.slopes[m])
        for k in range(N_X):
            responses.sums[m, k] += abs(image[k])
            responses.peaks[m, k] = maximum(responses.peaks[m, k], abs(image[k]))
    multiply(moved, loop.closed.T, block)
    block[...] = moved


@kernel
def _begin(loop: Loop, block: Floats, responses: Responses) -> None:
    block[...] = loop.basis.vectors.T
    for m in range(P):
        responses.sums[m], responses.peaks[m] = 0.0, 0.0


@kernel
def _tabulate(loop: Loop, size: Floats, lasting: Lasting) -> bool:
    """Write L, N and the responses. ``size`` has the proportions of a typical state."""
    block, returned, typical = matrix(X, X), lasting.returned, 0.0 * size
    _begin(loop, block, lasting.whole)
    for k in range(N_X):
        typical += size[k] * abs(loop.basis.inverse[k])
    for steps in range(1, _LONGEST):
        _respond(loop, block, lasting.whole)
        multiply(returned, block.T, loop.basis.inverse)
        for k in range(N_X):
            returned[k] = abs(returned[k])
        lasting.steps = steps
        if at_most(typical @ returned, _DECAYED * typical):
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
    if _tabulate(proof.loop, proof.rounding, lasting):
        lengths, width = lasting.lengths, lasting.steady
        obstacle = _settle(model, disturbance, limits, none, proof, lengths, reach, width)
    lasting.found = obstacle != THE_END
    return obstacle


@kernel
def _cover(widest: Floats, width: Floats) -> None:
    for m in range(P):
        widest[m] = maximum(widest[m], width[m])


@kernel
def check_forever(
    model: Model, disturbance: Disturbance, limits: Bounds, reach: Floats, proof: Proof
) -> int:
    """``NO_OBSTACLE`` if ``proof.errors`` about ``proof.rest`` keep the limits for ever.

    ``proof.loop`` is that of the resting point, and ``reach`` bounds those errors in (q, v, z). It
    uses both the errors and ``reach`` up, and writes ``proof.lasting``.
    """
    loop, rest, errors, lasting = proof.loop, proof.rest, proof.errors, proof.lasting
    broken: int = find_steady(model, disturbance, limits, proof)
    lasting.widest = lasting.steady
    if broken != NO_OBSTACLE:
        return broken

    width, block, drift = matrix(MICRO, SIGNALS), matrix(X, X), _drift(proof)
    most, none, lengths, later, once = vector(X), vector(X), vector(X), vector(X), vector(X)
    most[...], none[...] = 0.0, 0.0
    _begin(loop, block, lasting.so_far)
    due = int(_SOONER * lasting.boxed_at)  # a try that fails is slow, and any step is as sound
    for steps in range(lasting.steps):
        if steps >= min(due, lasting.steps - 1):
            due = int(_LATER * steps) + 4
            once[...], lengths[...], later[...] = 0.0, maximum(most, lasting.lengths), reach
            for b in range(errors.count):
                once[...] += box_of(errors.blocks[b], loop.basis)
            broken = _settle(model, disturbance, limits, once, proof, lengths, later, width)
            if broken == NO_OBSTACLE:
                _cover(lasting.widest, width)
                lasting.boxed_at = steps
                return NO_OBSTACLE
        measure(errors, loop.slopes, width)
        for m in range(P):
            width[m] += most @ lasting.so_far.sums[m]
        if not widen(model, disturbance, rest, reach, proof, width, lengths):
            return THE_END
        _cover(lasting.widest, width)
        passing: int = broken_limit(limits, rest.signals, width)
        if passing != NO_OBSTACLE:
            return passing
        most[...], reach[...] = maximum(most, lengths + drift), node_of(width[P - 1])
        advance(errors, loop.closed, loop.basis, none, width[P - 1, STATE] + proof.rounding)
        _respond(loop, block, lasting.so_far)
    return broken
