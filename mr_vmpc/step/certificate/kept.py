"""The certified policy as time passes: whether it still holds, and the input that it gives."""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, minimum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.scene import (
    touched_by_kept,
)
from mr_vmpc.step.certificate.stop import holds
from mr_vmpc.step.dynamics.bias import stop_model
from mr_vmpc.step.dynamics.rollout import aim_at, roll_out
from mr_vmpc.step.records.kinds import NO_OBSTACLE, Checked
from mr_vmpc.step.records.proof import Proof
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import HAS_SCENE, N_X, STATE, P, U, X

_LAST_PLACES = 1e-14  # of a state


@kernel
def pass_time(proof: Proof, stages: int) -> None:
    """A new state has come, this many macro steps after the last."""
    proof.checked, proof.fresh = Checked.NOTHING.value, False
    proof.age += stages


@kernel
def review(w: Workspace) -> None:
    """If the scene has changed, keep the certified policy only if it is clear of the new one."""
    if HAS_SCENE and w.scene.changed and w.proof.holds:
        w.proof.holds = touched_by_kept(w) == NO_OBSTACLE
    w.scene.changed = False


@kernel
def withdraw(proof: Proof) -> None:
    """Give up the certified policy."""
    proof.holds = proof.fresh = False


@kernel
def covers(w: Workspace) -> bool:
    """Whether the state is one that the kept policy can have led to.

    With bounds declared this is only a check on their truth: that they hold is what keeps the true
    state in the tube.
    """
    proof, age = w.proof, min(w.proof.age, w.length)
    offset = w.start - w.stages[age].kept.path.y[X]
    rounding = proof.rounding + _LAST_PLACES * abs(w.start)
    if w.disturbance.declared:
        reach = +w.stages[0].kept.tube.doubt  # of the true state
        if age > 0:  # the plan's last step ends near its stop, and not on it
            before = w.stages[min(proof.age - 1, w.length)].kept
            offset = w.start - before.path.signals[P - 1, STATE]
            reach = +before.tube.width[P - 1, STATE]
        return at_most(abs(offset), reach + w.stages[age].kept.tube.doubt + rounding)
    if age < w.length:
        return at_most(abs(offset), rounding)
    shape, least = matrix(X, X), vector(X)
    shape[...], least[...] = proof.shape, rounding
    for row in range(N_X):
        shape[row, row] += least[row] ** 2
    return holds(shape, offset)  # type: ignore[no-any-return]


@kernel
def _granted(w: Workspace, play: Floats) -> Floats:
    """A policy with no tube has none, whatever an earlier one has left in its memory."""
    return (1.0 if w.disturbance.declared else 0.0) * abs(play)


@kernel
def present_play(w: Workspace) -> Floats:
    """How far the input may be from the certified policy's, in this macro step."""
    return _granted(w, w.stages[min(w.proof.age, w.length)].kept.tube.play)


@kernel
def allows_estimate(w: Workspace) -> bool:
    """Whether the certified policy holds for the present estimate, in this macro step."""
    play = _granted(w, w.stages[min(w.proof.age, w.length)].kept.tube.force_play)
    return at_most(abs(w.model.force - w.proof.force), play)  # type: ignore[no-any-return]


@kernel
def aim_at_kept(w: Workspace) -> None:
    """Make what is left of the certified policy the aim."""
    for i in range(w.length):
        kept = w.stages[min(i + w.proof.age, w.length)].kept
        aim_at(w.stages[i], kept.path, kept.tube.gain)


@kernel
def follow_kept(w: Workspace, change: Floats) -> bool:
    """Roll the certified policy out into the trial, if the state is still in its tube or its stop.

    Its first input gets as much of the ``change`` as there is play for. Unless it allows the
    present estimate, the one that it was certified with returns. If the state is outside, it ends.
    """
    proof, play = w.proof, present_play(w)
    proof.holds = proof.holds and covers(w)
    if not proof.holds:
        return False
    for biased in (True, False):  # only the plant's own steps are shown to exist
        if not (biased and allows_estimate(w)):
            w.model.force = proof.force
        aim_at_kept(w)
        w.stages[0].aim[U] += minimum(maximum(change, -play), play)
        proof.holds = roll_out(w, stop_model(w) if biased else w.model, w.length, True, False)
        if proof.holds:
            break
    return proof.holds
