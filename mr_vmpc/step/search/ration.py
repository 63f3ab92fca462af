"""One tube in a step, where a tube is most of a step's time.

If that tube is refused, the step *waits*: its plan is the certified policy's, and it keeps its seed
for the next, which tries a shorter share first. That one may not wait too, since a policy holds the
model to the estimate that it was certified with.
"""

from mr_vmpc.codegen.algebra import kernel
from mr_vmpc.step.certificate.kept import covers
from mr_vmpc.step.records.search import Search
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search.tuning import URGENT


@kernel
def has_fallback(w: Workspace) -> bool:
    """Whether a certified tube holds the new state."""
    return w.disturbance.declared and w.proof.holds and covers(w)


@kernel
def may_wait(w: Workspace) -> bool:
    """With a fallback: whether it has served for no longer than it was meant to."""
    return w.proof.age <= max(w.search.period, 1)


@kernel
def must_wait(w: Workspace, gain: float) -> bool:
    """Whether this step has had its one tube in vain, and what it could gain is not urgent."""
    spent = w.search.rationed and w.search.tubes > 0 and not w.proof.fresh
    return spent and may_wait(w) and gain < URGENT * (w.seed.objective + w.cost.scale)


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
