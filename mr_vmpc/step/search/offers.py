"""A rough plan from outside, whose stop is somewhere that no step from the seed would lead to.

It takes the seed's place, and each of the next few steps *mends* it with one whole step of the
program. It becomes the plan as soon as it is certified, whatever that costs, since the steps that
follow will lower the cost again.

Meanwhile the certified policy is followed. A step has one tube: see ``ration``. That goes to the
offer if it looks near, and otherwise renews that policy for the present state and estimate.
"""

from mr_vmpc.codegen.algebra import kernel
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.kept import aim_at_kept
from mr_vmpc.step.certificate.policy import check_policy
from mr_vmpc.step.records.kinds import Linearised, Phase
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.search.ration import has_fallback, may_wait, wait
from mr_vmpc.step.search.seeds import move_aim, shift_seed
from mr_vmpc.step.search.steps import aim_along, pose_program, solve_program
from mr_vmpc.step.search.trials import accept, certify, draw, measure, set_margin, try_aim
from mr_vmpc.step.timing import lap


@kernel
def _improve(w: Workspace, moved: Floats) -> bool:
    """Move the offer on to the new state, and sketch its next version in the trial."""
    w.search.linearised, w.search.presumed = Linearised.NEITHER.value, False
    shift_seed(w, 1, moved)
    if not draw(w):
        return False
    accept(w)
    lap(w.clock, Phase.ROLLOUT.value)
    budget, w.solver.budget = w.solver.budget, tuning.MENDING_STEPS
    w.search.feedback_age = tuning.FEEDBACK_AGE
    pose_program(w, False)
    w.solver.budget = budget
    pressed = solve_program(w)[0]
    lap(w.clock, Phase.SOLVE.value)
    aim_along(w.model, w.stages, w.length, 1.0, not pressed)
    return draw(w)  # type: ignore[no-any-return]


@kernel
def _renew(w: Workspace) -> None:
    """Offer the certificate what is left of the certified policy, moved as the estimate has."""
    aim_at_kept(w)
    for i in range(w.length):
        move_aim(w, i, w.proof.age, w.search.unproved)
    if check_policy(w) and measure(w):
        certify(w, False)


@kernel
def mend(w: Workspace, moved: Floats) -> bool:
    """A whole step, after a new estimate has ``moved`` the target's y. False if it has no plan."""
    search, found, covered = w.search, _improve(w, moved), has_fallback(w)
    waits = covered and may_wait(w)
    near = found and w.trial.violation <= tuning.PAST_A_LIMIT and (waits or not search.rationed)
    if near:
        found = near = try_aim(w)
    taken = near and certify(w, True)
    search.mendings = search.mendings - 1 if found else 0
    if found:
        accept(w)
    if not (taken or (near and waits)):
        _renew(w)
    search.offered, search.strained = not taken, False
    if not taken and (covered or w.proof.fresh):
        wait(w)
    return covered or w.proof.fresh


@kernel
def drop_offer(w: Workspace) -> None:
    """Make the seed the certified policy again, as it was at its start."""
    for i in range(w.length):
        stage = w.stages[i]
        stage.seed, stage.feedback = stage.kept.path, stage.kept.tube.gain
        set_margin(w, i, stage.kept.tube.width)
    w.search.offered = w.search.steered = False
