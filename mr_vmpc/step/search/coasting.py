"""A step that leaves the stop out of the program, while no limit holds the tracking back.

The tracking part does not feel the stop then. So only that part is sketched, linearised and solved
for. The last plan's stop is steered on from the new end, by the gains of the last program that it
was in, which bring it to rest and hold it off the limits that it met. The whole is rolled out and
offered to the certificate like any other trial. If anything is amiss, the seed is put back and the
step is made in full.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, largest, root
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.dynamics.rollout import margin_of
from mr_vmpc.step.qp.newton import solve_without_rows
from mr_vmpc.step.qp.rows import trace_signals
from mr_vmpc.step.records.kinds import Phase, Taken
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.search.feedback import gain_of
from mr_vmpc.step.search.room import back_off_of
from mr_vmpc.step.search.seeds import presume_seed
from mr_vmpc.step.search.steering import is_safe, try_step
from mr_vmpc.step.search.steps import aim_along, pose_program, promise
from mr_vmpc.step.search.trials import accept, distance
from mr_vmpc.step.sizes import P
from mr_vmpc.step.timing import lap


@kernel
def may_coast(w: Workspace) -> bool:
    """Before a new state: whether the last step was whole and safe, and was not held back."""
    search = w.search
    free = search.smooth and search.unfelt and search.seeded
    free &= w.proof.fresh or search.steers
    free &= w.length > w.horizon and w.scene.count == 0 and search.coasted < tuning.COASTS
    if free and search.pause > 0:
        search.pause, free = search.pause - 1, False
    search.coasted += free
    return free


@kernel
def _track(w: Workspace, moved: Floats) -> tuple[bool, float]:
    """Aim the tracking stages. Returns whether they meet no limit, and the most they may cost."""
    solver, stages = w.solver, w.stages
    if not presume_seed(w, moved):
        return False, 0.0
    lap(w.clock, Phase.ROLLOUT.value)
    pose_program(w, False)
    solve_without_rows(solver, w.cost, stages, w.horizon)
    fits = trace_signals(w.model, solver, stages, w.horizon, False)
    lap(w.clock, Phase.SOLVE.value)
    aim_along(w.model, stages, w.horizon, 1.0, False)
    cost = promise(w)[2]
    return fits, cost + tuning.SHORTFALL * abs(cost - w.seed.cost)


@kernel
def _has_room(w: Workspace) -> bool:
    """Whether the trial's stop keeps enough of the back-off that the program would give it."""
    noise, clear = root(w.search.surprise), True
    roughness = largest(noise / w.cost.unit)
    share = tuning.COASTING_BACK_OFF if w.search.leant else 1.0
    for i in range(w.horizon, w.length):
        stage, limits = w.stages[i], limits_of(w, i)
        band = share * back_off_of(stage, noise, roughness)
        for m in range(P):
            signals, room = stage.trial.signals[m], band + margin_of(w, i)[m]
            clear &= at_most(signals + room, limits.upper[m])
            clear &= at_most(limits.lower[m], signals - room)
    return clear


@kernel
def coast(w: Workspace, moved: Floats) -> bool:
    """Try it, after a new estimate has ``moved`` the target's y. True if it is certified."""
    search, stages = w.search, w.stages
    for i in range(w.horizon + 1 if search.steered else 0):  # any other seed is the kept policy
        stages[i].former, stages[i].former_gain = stages[i].seed, stages[i].feedback
    for i in range(w.horizon, w.length):
        stage = stages[i]
        stage.aim[...] = stage.seed.y + moved  # the trial is still that seed, or near it
        if search.coasted == 1 or search.steered:
            gain_of(w.model, stage.program.held, stage.program.factor, stage.gain)
    search.span = w.horizon
    fits, most = _track(w, moved)
    search.span = w.length
    good = (
        fits
        and try_step(w, True)
        and w.trial.cost <= most
        and distance(w, w.trial) < tuning.PRESUMED
    )
    w.old_gains = w.length - w.horizon
    done: bool = good and _has_room(w) and is_safe(w)
    w.old_gains = 0
    if done:
        search.progress, search.taken = w.seed.cost - w.trial.cost, Taken.WHOLE.value
        search.smooth = True
        accept(w)
    else:
        for i in range(w.horizon + 1):
            stage = stages[i]
            stage.seed = stage.former if search.steered else stage.kept.path
            stage.feedback = stage.former_gain if search.steered else stage.kept.tube.gain
        search.pause, search.steers = tuning.COASTING_PAUSE, False
    search.presumed = search.strained = False
    return done
