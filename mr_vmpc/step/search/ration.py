"""One tube in a step, where a tube is most of a step's time.

If that tube is refused, the step *waits*: its plan is the certified policy's, and it keeps its seed
for the next, which tries a shorter share first. That policy's tube has play for the new estimate,
so a wait assumes no more than a new plan would. It serves one step more than ``proof_period`` at
most, and the first step towards a new target does not wait.
"""

from mr_vmpc.codegen.algebra import kernel
from mr_vmpc.step.certificate.kept import allows_estimate, covers
from mr_vmpc.step.records.search import Search
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search.tuning import NEW_MOVE


@kernel
def has_fallback(w: Workspace) -> bool:
    """Whether a certified tube holds the new state."""
    return w.disturbance.declared and w.proof.holds and covers(w)


@kernel
def may_wait(w: Workspace) -> bool:
    """With a fallback: whether it was meant to serve this long, and allows the new estimate."""
    return w.proof.age <= w.search.longest_kept and allows_estimate(w)


@kernel
def must_wait(w: Workspace) -> bool:
    """Whether this step has had its one tube, in vain."""
    search = w.search
    new_move = w.seed.objective > NEW_MOVE * (search.last_objective + w.cost.scale)
    return search.rationed and search.tubes > 0 and may_wait(w) and not (w.proof.fresh or new_move)


@kernel
def wait(w: Workspace) -> None:
    """Keep the seed, and follow the certified policy: that is to steer it with no change."""
    w.search.steers, w.search.wish[...] = True, 0.0


@kernel
def lengthen(search: Search) -> None:
    """After an iteration. The whole step is tried again only once a few shorter ones are taken."""
    search.short_steps -= not search.steers
    if search.short_steps <= 0 or not search.rationed:
        search.first_share = search.short_steps = 0
