"""The seed: the last plan's policy from the new state or, if that is lost, its best rival."""

from mr_vmpc.codegen.algebra import kernel, minimum, total
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.rollout import aim_at
from mr_vmpc.step.records.kinds import Linearised
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search.noise import learn
from mr_vmpc.step.search.trials import accept, certify, distance, draw, measure, penalised, try_aim
from mr_vmpc.step.search.tuning import (
    ADRIFT,
    COSTLY_STOP,
    FEEDBACK_AGE,
    LARGEST_SURPRISE,
    LOST,
    PAST_A_LIMIT,
    PENALTY,
    PRESUMED,
    STOP_WEIGHT,
)
from mr_vmpc.step.sizes import P, X


@kernel
def move_aim(w: Workspace, i: int, shift: int, moved: Floats) -> None:
    """For a stage that aims at a later one: follow the resting point, and shed the stop's bias."""
    w.stages[i].aim[...] += moved
    if i < w.horizon <= i + shift:
        w.stages[i].aim[...] -= w.stop_design.lift


@kernel
def shift_seed(w: Workspace, shift: int, moved: Floats) -> None:
    """Aim along the old seed, and then at its stop. Without one, aim to repeat its last stage.

    All of it is moved as the resting point was. Left to the feedback, a noisy estimate would keep
    the seed's end from rest, and so hand the plan to a rival.
    """
    stages, span, last = w.stages, w.search.span, w.stages[w.search.span]
    for i in range(span):
        stage, source = stages[i], stages[min(i + shift, w.length - 1)]
        if i + shift >= span and w.proof.holds and not w.search.steered:
            aim_at(stage, last.kept.path, last.kept.tube.gain)
        else:
            aim_at(stage, source.seed, source.feedback)
        move_aim(w, i, shift, moved)
        stage.feedback = stage.gain
        if w.disturbance.declared and not w.search.steered:
            later = stages[min(i + shift, span - 1)].margin
            for m in range(P):
                stage.margin[m] = minimum(stage.margin[m], later[m])
    w.search.foreseen = stages[0].trial.signals[0]


@kernel
def _aim_at_seed(w: Workspace, count: int) -> None:
    for i in range(count):
        aim_at(w.stages[i], w.stages[i].seed, w.stages[i].feedback)


@kernel
def _aim_at_target(w: Workspace, first: int, place: Floats, feedback: bool) -> None:
    """From this stage on, aim at the target's resting point, slid to a place."""
    for i in range(first, w.length):
        stage = w.stages[i]
        stage.aim[...] = w.rest.y + (0.0 if i < w.horizon else 1.0) * w.stop_design.lift
        stage.gain = w.terminal.gain if i < w.horizon else w.terminal.stop_gain
        stage.aim[X] += place @ w.terminal.slide
        stage.trial.signals[...] = 0.0
        if not feedback:
            stage.gain[...] = 0.0


@kernel
def _to_go(w: Workspace, i: int) -> tuple[float, Floats]:
    """The regulator's cost from a stage of the seed to the target, slid to a place; and that."""
    offset = w.stages[i].seed.y[X] - w.rest.y[X]
    place = offset @ w.terminal.project
    offset -= place @ w.terminal.slide
    return total((offset @ w.cost.regulator) * offset), place


@kernel
def replace_stop(w: Workspace) -> None:
    """If the horizon ends near the target and the stop goes far, try stopping on the target.

    No small step would find that: a pendulum that has swung up would always plan to fall back. The
    stop of a tube may go far only to back away from a fence, and must be left to do so.
    """
    (to_go, place), seed, slight = _to_go(w, w.horizon), w.seed, STOP_WEIGHT * w.cost.scale
    if not seed.objective - seed.cost > COSTLY_STOP * to_go + slight:
        return
    if w.disturbance.declared and _to_go(w, w.length)[0] < COSTLY_STOP * w.cost.scale:
        return
    _aim_at_seed(w, w.horizon)
    _aim_at_target(w, w.horizon, place, True)
    if try_aim(w) and w.trial.objective < seed.objective:
        penalty = PENALTY * (w.cost.scale + seed.objective)
        gain = penalised(w.cost, seed, penalty) - penalised(w.cost, w.trial, penalty)
        nearer = not (w.proof.fresh or w.search.presumed) and gain > 0
        if certify(w, False) or nearer:
            w.search.feedback_age, w.search.presumed = FEEDBACK_AGE, False
            accept(w)


@kernel
def _note_surprise(w: Workspace) -> None:
    """Learn how far the first micro node is apt to be from where the last plan put it."""
    first, search = w.stages[0], w.search
    error = minimum(abs(first.trial.signals[0] - search.foreseen), LARGEST_SURPRISE * w.cost.unit)
    search.surprises = learn(search.surprise, search.surprises, error * w.cost.is_state)


@kernel
def _is_clearly_past(w: Workspace) -> bool:
    """Whether the sketch serves as a seed, since no exact rollout of it would be certified."""
    past = w.trial.violation > PAST_A_LIMIT and w.scene.count == 0
    return w.solver.is_quick and past and distance(w, w.trial) < LOST


@kernel
def _looks_good(w: Workspace) -> bool:
    """Whether the sketch keeps its limits and ends near rest.

    A tube takes long to check, and the last one is there to fall back on. With one, near is enough.
    """
    if w.disturbance.declared:
        return distance(w, w.trial) < LOST  # type: ignore[no-any-return]
    return w.trial.violation == 0 and distance(w, w.trial) < PRESUMED  # type: ignore[no-any-return]


@kernel
def presume_seed(w: Workspace, moved: Floats) -> bool:
    """Make the seed a sketch of the last plan, one step on, if that looks good."""
    w.search.linearised = Linearised.NEITHER.value
    shift_seed(w, 1, moved)
    w.search.presumed = draw(w) and _looks_good(w)
    if w.search.presumed:
        _note_surprise(w)
        accept(w)
    return w.search.presumed


@kernel
def make_seed(w: Workspace, shift: int, moved: Floats, may_presume: bool) -> bool:
    """False if nothing can be rolled out from the state. A new estimate ``moved`` the target's y.

    The rivals are the old inputs without feedback, the target's regulator, and the steady input.
    With ``may_presume``, a seed that looks good is only sketched, and not yet certified.
    """
    found, place, w.search.linearised = False, +w.seed.place, Linearised.NEITHER.value
    for rival in range(0 if w.search.seeded else 2, 4):
        if rival == 0:
            shift_seed(w, shift, moved)
        elif rival == 1:
            for i in range(w.length):
                w.stages[i].trial, w.stages[i].gain[...] = w.stages[i].seed, 0.0
        else:
            w.seed.place[...] = (w.start - w.rest.y[X]) @ w.terminal.project
            _aim_at_target(w, 0, +w.seed.place, rival == 2)
        if rival > 0:
            w.search.feedback_age = FEEDBACK_AGE
        drawn = rival == 0 and may_presume and w.proof.holds and draw(w)
        presumed = drawn and _looks_good(w)
        if not (presumed or (drawn and _is_clearly_past(w)) or try_aim(w)):
            continue
        if rival == 0 and shift > 0:
            _note_surprise(w)
        away = distance(w, w.trial)
        if not found or away < distance(w, w.seed):
            w.search.presumed = presumed
            certified = presumed or certify(w, away < LOST)
            accept(w)
            found, place = True, +w.seed.place
            if certified or (rival == 0 and away < (LOST if w.seed.violation > 0 else ADRIFT)):
                break
    w.seed.place[...] = place
    return found


@kernel
def prove_seed(w: Workspace) -> bool:
    """Offer the certificate a seed that was presumed certified."""
    w.search.presumed = False
    _aim_at_seed(w, w.length)
    if try_aim(w):
        certify(w, True)
        accept(w)
    return w.proof.fresh


@kernel
def resume(w: Workspace) -> None:
    """Go on from the rollout of the last certified policy, which is in the trial."""
    w.rest.settled, w.search.linearised = False, Linearised.NEITHER.value
    w.search.steers = w.search.offered = False
    for i in range(w.length):
        w.stages[i].feedback, w.stages[i].margin[...] = w.stages[i].gain, 0.0
    w.seed.place[...] = (w.stages[w.length].kept.path.y[X] - w.rest.y[X]) @ w.terminal.project
    w.search.seeded = measure(w)
    accept(w)
