"""The tube after a plan's end: its stop's step, repeated for ever about a resting point.

There the closed loop Phi and the basis G are constant. While every step's lengths are at most l,
what n steps have added moves a signal c by at most  sum_{i<n} |c Phi^i G| l.  What has lasted L
steps is boxed in the basis again, as N l, so that sum stops at L for all time if

    (what a step adds at those widths) + N l  <=  l.

The errors that the plan left are carried along for L steps (see ``passing``), and then they too are
boxed, as lengths b that are added just once. From then on they move the signal by at most
max_i |c Phi^i G| b,  and later N b joins the sum.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import broken_limit
from mr_vmpc.step.certificate.passing import ROOM, ROUNDS, drift_of, pass_errors, spell_widths
from mr_vmpc.step.certificate.tube import node_of, widen
from mr_vmpc.step.certificate.zonotope import box_of
from mr_vmpc.step.records.kinds import NO_OBSTACLE, THE_END
from mr_vmpc.step.records.problem import Bounds, Model
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import MICRO, SIGNALS, P, X


@kernel
def _settle(
    w: Workspace,
    model: Model,
    limits: Bounds,
    once: Floats,
    lengths: Floats,
    reach: Floats,
    width: Floats,
) -> int:
    """Raise ``lengths`` and ``reach`` until they hold for all time, and write their ``width``.

    Returns the obstacle. With errors to add ``once``, it gives up at the first limit that it meets.
    """
    proof, lasting, needed, drift = w.proof, w.proof.lasting, vector(X), drift_of(w.proof)
    for _ in range(ROUNDS):
        for m in range(P):
            width[m] = lengths @ lasting.whole.sums[m] + once @ lasting.whole.peaks[m]
        if not widen(w, model, proof.rest, proof.parting, reach, width, needed):
            break
        needed[...] += drift + (lengths + once) @ lasting.returned
        reached = node_of(width[P - 1])
        settled = at_most(needed, lengths) and at_most(reached, reach)
        broken: int = broken_limit(limits, proof.rest.signals, width)
        if settled or (broken != NO_OBSTACLE and not at_most(once, 0.0)):
            return broken
        lengths[...] = maximum(lengths, ROOM * needed)
        reach[...] = maximum(reach, ROOM * reached)
    return THE_END


@kernel
def find_steady(w: Workspace, model: Model, limits: Bounds) -> int:
    """Write ``proof.lasting`` for the tube that starts from nothing. Returns its obstacle.

    On the way it moves ``proof.errors`` on by L steps.
    """
    lasting, none, reach, obstacle = w.proof.lasting, vector(X), vector(X), THE_END
    lasting.lengths[...] = 0.0
    if pass_errors(w, model):
        obstacle = _settle(w, model, limits, none, lasting.lengths, reach, lasting.steady)
    lasting.found = obstacle != THE_END
    return obstacle


@kernel
def _cover(widest: Floats, width: Floats) -> None:
    for m in range(P):
        widest[m] = maximum(widest[m], width[m])


@kernel
def check_forever(w: Workspace, model: Model, limits: Bounds) -> int:
    """``NO_OBSTACLE`` if ``proof.errors`` about ``proof.rest`` keep the limits for ever.

    ``proof.loop`` is that of the resting point. It uses the errors and their ``reach`` up, and
    writes ``proof.lasting``.
    """
    proof, lasting, passing = w.proof, w.proof.lasting, w.proof.lasting.passing
    broken: int = find_steady(w, model, limits)
    lasting.widest = lasting.steady
    if broken != NO_OBSTACLE:
        return broken
    width, once = matrix(MICRO, SIGNALS), vector(X)
    passing.most[...] = maximum(passing.base, lasting.lengths)
    for k in range(passing.count):
        if not spell_widths(w, model, passing.spells[k], width):
            return THE_END
        _cover(lasting.widest, width)
        meanwhile: int = broken_limit(limits, proof.rest.signals, width)
        if meanwhile != NO_OBSTACLE:
            return meanwhile
    once[...] = box_of(proof.errors, proof.loop.basis)
    broken = _settle(w, model, limits, once, passing.most, proof.reach, width)
    _cover(lasting.widest, width)
    return broken
