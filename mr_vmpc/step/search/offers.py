"""A rough plan from outside, whose stop is somewhere that no step from the seed would lead to.

It is mended by a few whole steps. It takes the seed's place if one of them is certified, whatever
that costs, since the steps that follow will lower the cost again.
"""

from mr_vmpc.codegen.algebra import kernel
from mr_vmpc.step.certificate.kept import aim_at_kept
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.search.steps import aim_along, pose_program, solve_program
from mr_vmpc.step.search.trials import accept, certify, set_margin, try_aim


@kernel
def _mend(w: Workspace) -> bool:
    """Whether steps from the trial come to one that is certified."""
    tubes, w.solver.budget = 0, tuning.MENDING_STEPS
    for _ in range(tuning.MENDINGS):
        accept(w)
        w.search.feedback_age = tuning.FEEDBACK_AGE
        pose_program(w, False)
        aim_along(w.model, w.stages, w.length, 1.0, not solve_program(w)[0])
        if not try_aim(w):
            break
        if w.trial.violation <= tuning.PAST_A_LIMIT:
            if certify(w, True):
                return True
            tubes += 1
        if tubes == tuning.MENDED_TUBES:
            break
    return False


@kernel
def _put_back(w: Workspace) -> None:
    """Make the trial the certified policy again. No margin may clip its inputs."""
    aim_at_kept(w)
    for i in range(w.length):
        w.stages[i].margin[...] = 0.0
    w.search.seeded = try_aim(w)
    for i in range(w.length):
        w.stages[i].feedback = w.stages[i].gain
        set_margin(w, i, w.stages[i].kept.tube.width)


@kernel
def take_offer(w: Workspace) -> bool:
    """Try the ``aim``, while the seed is certified. If it is not taken, that seed is put back."""
    if not (w.proof.fresh and try_aim(w)):
        return False
    taken = _mend(w)
    w.search.strained = False
    if not taken:
        _put_back(w)
    accept(w)
    return taken
