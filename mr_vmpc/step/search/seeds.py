"""The seed: the last plan's policy from the new state or, if that is lost, its best rival."""

from mr_vmpc.codegen.algebra import kernel, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.convex import judge
from mr_vmpc.step.dynamics.rollout import roll_out
from mr_vmpc.step.records import Workspace
from mr_vmpc.step.search.references import settle
from mr_vmpc.step.sizes import X, Y

_LOST = 0.5  # a shifted seed that breaks the limits by more than this has rivals


@kernel
def accept(w: Workspace) -> None:
    """Make the trial the seed."""
    for i in range(w.horizon + 1):
        w.stages[i].seed = w.stages[i].trial
    w.seed, w.search.examined = w.trial, False


@kernel
def _aim_at_rest(w: Workspace, first: int, rest: Floats, feedback: bool) -> None:
    """From this stage on, follow the terminal controller about a resting point."""
    for i in range(first, w.horizon):
        stage = w.stages[i]
        stage.aim.y[...] = rest
        stage.gain = w.terminal.gain
        if first > 0:
            stage.aim.signals = w.stages[i - 1].aim.signals
        else:
            stage.aim.signals[...] = 0.0
        if not feedback:
            stage.gain[...] = 0.0


@kernel
def try_aim(w: Workspace) -> bool:
    """Roll the aim out into the trial, and judge it."""
    if not roll_out(w.model, w.inputs, w.scratch, w.start, w.stages, w.horizon):
        return False
    w.trial.place = w.seed.place
    judge(w, w.trial, True)
    return w.trial.cost + w.trial.violation < 1e150


@kernel
def _centre(w: Workspace) -> Floats:
    centre = vector(Y)
    centre[...] = w.rest.y
    centre[X] += w.seed.place @ w.terminal.slide
    return +centre


@kernel
def _rival(w: Workspace, found: bool) -> bool:
    """Make the rollout of ``aim`` the seed if there is none, or if it breaks the limits less."""
    better = try_aim(w) and not (found and w.seed.violation <= w.trial.violation)
    if better:
        accept(w)
    return better


@kernel
def _shift(w: Workspace, shift: int) -> bool:
    """The old seed's policy from the new state, finished by the terminal controller."""
    for i in range(w.horizon - shift):
        w.stages[i].aim = w.stages[i + shift].seed
        if shift > 0:
            w.stages[i].gain = w.stages[i + shift].gain
    _aim_at_rest(w, max(w.horizon - shift, 0), _centre(w), True)
    return _rival(w, False)


@kernel
def make_seed(w: Workspace, shift: int) -> bool:
    """The rivals: the old inputs without feedback, the terminal controller, the steady input."""
    found = w.search.seeded and _shift(w, shift)
    if found and w.seed.violation <= _LOST:
        return True
    if w.search.seeded:
        for i in range(w.horizon):
            w.stages[i].gain[...] = 0.0
        found |= _rival(w, found)
    place = +w.seed.place
    for feedback in (True, False):
        w.seed.place[...] = (w.start - w.rest.y[X]) @ w.terminal.project
        _aim_at_rest(w, 0, _centre(w), feedback)
        if _rival(w, found):
            found, place = True, +w.seed.place
    w.seed.place[...] = place
    return found


@kernel
def resume(w: Workspace, age: int) -> bool:
    """Make the last certified plan's policy, ``age`` stages on, the seed.

    Its tube holds only for the estimate that it was certified with, so that returns too.
    """
    w.model.force = w.kept_end.force
    settle(w.model, w.balance, w.terminal, w.rest)
    for i in range(w.horizon - age):
        stage, kept = w.stages[i], w.stages[i + age].kept
        stage.aim.y, stage.aim.signals, stage.gain = kept.y, stage.seed.signals, kept.gain
    _aim_at_rest(w, max(w.horizon - age, 0), +w.kept_end.y, True)
    w.seed.place[...] = (w.kept_end.y[X] - w.rest.y[X]) @ w.terminal.project
    return _rival(w, False)
