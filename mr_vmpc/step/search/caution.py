"""How much of its room a plan uses, where its tube takes most of that room.

Remainders grow with what the plan itself does: a quadrotor's, with its tilt and its thrust. The
program cannot see that, and would keep asking for steps whose tubes do not fit. So each refusal
draws in the limits, and each step that presses on them and is taken whole lets them out a little.

Neither that, nor the back-off, nor a tube that fits nowhere may leave the system no way to rest.
"""

from mr_vmpc.codegen.algebra import kernel, largest, matrix, maximum, minimum
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.dynamics.inputs import spread
from mr_vmpc.step.dynamics.rollout import solve_steps
from mr_vmpc.step.records.kinds import THE_END, Taken
from mr_vmpc.step.records.search import Observer, Search
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.sizes import MICRO, SIGNALS, P, U, X

_FAR = 1e100


@kernel
def find_leeway(w: Workspace) -> None:
    """Write how far each signal is from each limit, at rest on the target."""
    signals, limits, leeway = matrix(MICRO, SIGNALS), limits_of(w, w.length), w.search.leeway
    leeway[...] = _FAR
    spread(w.model, w.rest.y[U], signals)
    if solve_steps(w.model, w.scratch, w.rest.y[X], signals, P):
        leeway[0] = minimum(maximum(limits.upper[0] - signals[0], 0.0), _FAR)
        leeway[1] = minimum(maximum(signals[0] - limits.lower[0], 0.0), _FAR)


@kernel
def bearable(w: Workspace, m: int, margin: Floats) -> Floats:
    """The part of a tube's margin that the search makes room for."""
    if w.proof.holds:
        return margin
    search, steady = w.search, w.stop_design.width[m]
    room = minimum(search.leeway[0], search.leeway[1]) + _FAR * search.is_position
    most = tuning.WIDEST_MARGIN * steady + (0.0 if largest(steady) > 0 else _FAR)
    return minimum(margin, minimum(most, tuning.FULLEST_MARGIN * room))


@kernel
def cautious(w: Workspace, side: int, margin: Floats, band: Floats) -> Floats:
    """The band before the upper limits, for side 0, or the lower."""
    search = w.search
    spare = maximum(search.leeway[side] - margin, 0.0)
    band = minimum(band, 0.5 * spare + _FAR * search.is_position)
    spare = minimum(spare, tuning.CAUTIOUS_UNITS * w.cost.unit) * search.bends
    most = minimum(maximum(spare - band, 0.0), tuning.CAUTIOUS_WIDTHS * margin)
    return band + search.caution * most


@kernel
def note_refusal(search: Search, observer: Observer, obstacle: int) -> None:
    """A rollout kept its limits, and its tube did not. A fence is no reason for caution."""
    search.wished[...] *= tuning.LESS_PLAY**2
    if search.period > 1:  # the play of a single stage is seldom to blame
        observer.unsteady[...] *= tuning.LESS_PLAY**2
    search.strained |= obstacle == THE_END or (obstacle >= 0 and search.bends[obstacle // 2] > 0)


@kernel
def adapt(search: Search, pressed: bool) -> None:
    """At the end of an iteration."""
    if search.strained and search.taken != Taken.WHOLE:
        search.caution = min(1 - tuning.SHYER * (1 - search.caution), tuning.MOST_CAUTION)
    elif pressed and search.taken == Taken.WHOLE:
        search.caution = max(1 - tuning.BOLDER * (1 - search.caution), 0.0)
    search.strained = False
