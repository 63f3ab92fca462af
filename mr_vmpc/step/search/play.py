"""How much play a new policy is offered with, so that later steps can steer within it, or wait.

It is a few deviations of the changes that steps have wished for, and of those of the estimate. See
``steering`` and ``ration``.
"""

from mr_vmpc.codegen.algebra import kernel, minimum, root
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.search import Observer
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search.noise import learn
from mr_vmpc.step.search.tuning import LEAST_PLAY, MOST_PLAY, PLAY
from mr_vmpc.step.sizes import U


@kernel
def _unit(w: Workspace) -> Floats:
    return root(w.stop_design.freedom[U])


@kernel
def note_wish(w: Workspace) -> None:
    """A large one is a new target, and says no more of the noise than the most play does."""
    search, size = w.search, minimum(abs(w.search.wish), (MOST_PLAY / PLAY) * _unit(w))
    search.wishes = learn(search.wished, search.wishes, size)


@kernel
def note_estimate(observer: Observer, change: Floats) -> None:
    """The estimate has taken this step."""
    observer.steps = learn(observer.unsteady, observer.steps, change)


@kernel
def give_play(w: Workspace) -> None:
    """Write it for the trial's tube."""
    play = PLAY * root(w.search.wished) + LEAST_PLAY * _unit(w)
    for i in range(1, w.search.period):
        w.stages[i].tube.play[...] = play
    for i in range(1, w.search.longest_kept + 1):
        w.stages[i].tube.force_play[...] = PLAY * root(i * w.observer.unsteady)
