"""A step that needs no new tube, since its input and estimate are in the certified policy's play.

The search goes on as ever, but only sketches its trial and offers the certificate nothing. The plan
is then the certified policy with that first input, and the trial is just the next seed.
"""

from mr_vmpc.codegen.algebra import at_most, kernel
from mr_vmpc.step.certificate.kept import allows_estimate, covers, present_play
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search.play import note_wish
from mr_vmpc.step.search.trials import certify, distance, draw, try_aim
from mr_vmpc.step.search.tuning import PRESUMED
from mr_vmpc.step.sizes import U, X


@kernel
def _is_within_play(w: Workspace) -> bool:
    """Write the ``wish``: how far the aim's first input is from the certified policy's."""
    play, wish = present_play(w), w.search.wish
    if at_most(play, 0.0) or not (w.proof.holds and covers(w) and allows_estimate(w)):
        return False
    kept = w.stages[min(w.proof.age, w.length)].kept
    wish[...] = w.stages[0].aim[U] - kept.path.y[U] - (w.start - kept.path.y[X]) @ kept.tube.gain
    if at_most(abs(wish), 1e100):
        note_wish(w)
    return at_most(abs(wish), play)  # type: ignore[no-any-return]


@kernel
def try_step(w: Workspace, may_steer: bool) -> bool:
    """``try_aim``, unless a sketch will do. The search then ``steers``."""
    steers = may_steer and _is_within_play(w) and draw(w)
    w.search.steers = steers and w.trial.violation == 0 and distance(w, w.trial) < PRESUMED
    return w.search.steers or try_aim(w)


@kernel
def is_safe(w: Workspace) -> bool:
    """After ``try_step``: whether the old certificate covers the first input, or a new one does."""
    return w.search.steers or certify(w, False)
