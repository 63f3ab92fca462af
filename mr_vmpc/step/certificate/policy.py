"""The checks that make a trial the certified policy, and what is kept of it.

    check_rollout  ->  check_tube  ->  conclude

Each check needs the one before it to have passed on the same rollout. Between them the search may
propose the tube's gains and a stop, and nothing that it proposes is trusted.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, vector
from mr_vmpc.codegen.matrices import blend, trace
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import broken_limit
from mr_vmpc.step.certificate.stop import check_stop, holds
from mr_vmpc.step.certificate.terminal import depth_in_set, level_at, level_of
from mr_vmpc.step.certificate.tube import add_ellipsoids, advance, best_split
from mr_vmpc.step.dynamics.linearise import follow_channels, linearise
from mr_vmpc.step.dynamics.rollout import roll_out
from mr_vmpc.step.records import NO_OBSTACLE, THE_END, Checked, Kept, Phase, Proof, Workspace
from mr_vmpc.step.sizes import MICRO, N_X, SIGNALS, X
from mr_vmpc.step.timing import lap

_ROUNDING = 1e-9  # of a level, or of a shape's diagonal
_LAST_PLACES = 1e-14  # of a state


@kernel
def check_rollout(w: Workspace) -> bool:
    """Roll the aim out into the trial, and check its limits. False if there is no rollout."""
    proof, none = w.proof, matrix(MICRO, SIGNALS)
    proof.checked, proof.obstacle, none[...] = Checked.NOTHING.value, THE_END, 0.0
    if not roll_out(w.model, w.inputs, w.scratch, w.start, w.stages, w.length):
        return False
    lap(w.clock, Phase.ROLLOUT.value)
    for i in range(w.length):
        proof.obstacle = broken_limit(w.stages[i].limits, w.stages[i].trial.signals, none)
        if proof.obstacle != NO_OBSTACLE:
            return True
    proof.checked = Checked.ROLLOUT.value
    return True


@kernel
def check_tube(w: Workspace) -> bool:
    """Grow the tube about the trial from no width, and check its limits.

    Without a disturbance the rollout is the whole future, and every shape and width stays zero.
    """
    proof, stages = w.proof, w.stages
    passed = proof.checked == Checked.ROLLOUT
    if w.disturbance.declared:
        linear, found, after = proof.linear, proof.sensitivity, proof.successor
        stages[0].tube.shape[...] = 0.0
        for i in range(w.length):
            path, tube = stages[i].trial, stages[i].tube
            linearise(w.model, path, linear)
            follow_channels(w.disturbance, linear, w.scratch, found)
            bounded = advance(w.model, w.disturbance, path, linear, found, tube, after)
            split = best_split(tube.metric, after.carried, after.added)
            shape = stages[i + 1].tube.shape
            add_ellipsoids(shape, split, after.carried, after.added)
            for row in range(N_X):  # so that no direction is too thin to test a state against
                shape[row, row] *= 1 + _ROUNDING
            if passed:
                broken = broken_limit(stages[i].limits, path.signals, tube.width)
                proof.obstacle = broken if bounded else THE_END
                passed = proof.obstacle == NO_OBSTACLE
        lap(w.clock, Phase.BOUNDS.value)
    proof.checked = Checked.TUBE.value if passed else Checked.NOTHING.value
    return passed


@kernel
def _keep(w: Workspace) -> None:
    """Make the trial the certified policy. Its last stage is already there."""
    for i in range(w.length):
        stage = w.stages[i]
        stage.kept.path = stage.trial
        if w.disturbance.declared:
            stage.kept.tube = stage.tube
        else:  # there is no error for a gain to act on, but rounding must not grow
            finite = trace(stage.feedback, stage.feedback) < 1e200
            stage.kept.tube.gain = stage.feedback if finite else stage.gain
    w.proof.holds, w.proof.fresh, w.proof.age, w.proof.force = True, True, 0, w.model.force


@kernel
def conclude_in_old_stop(w: Workspace) -> bool:
    """Certify the trial if its tube ends in the stop that is already proved."""
    proof, last = w.proof, w.stages[w.length]
    same_model = at_most(abs(proof.force - w.model.force), 0.0)
    if not (proof.checked == Checked.TUBE and proof.holds and same_model):
        return False
    offset = last.trial.y[X] - last.kept.path.y[X]
    if not holds(last.kept.tube.shape, w.stop.entry_split, last.tube.shape, offset):
        return False
    _keep(w)
    return True


@kernel
def conclude_in_new_stop(w: Workspace) -> bool:
    """Certify the trial if the proposed stop is proved, and its tube ends in that."""
    proof, stop, last = w.proof, w.stop, w.stages[w.length]
    if proof.checked != Checked.TUBE:
        return False
    proof.obstacle = check_stop(w.model, w.disturbance, last.limits, w.scratch, stop, proof)
    if proof.obstacle != NO_OBSTACLE:
        return False
    offset = last.trial.y[X] - proof.rest.y[X]
    if not holds(stop.tube.shape, stop.entry_split, last.tube.shape, offset):
        proof.obstacle = THE_END
        return False
    last.kept.path, last.kept.tube = proof.rest, stop.tube
    _keep(w)
    return True


@kernel
def conclude_in_designed_set(w: Workspace) -> bool:
    """Certify the trial if its tube ends in the designed set, at the trial's place or nearer."""
    proof, terminal, last = w.proof, w.terminal, w.stages[w.length]
    at_rest = at_most(abs(w.rest.force - w.model.force), 0.0)
    if not (proof.checked == Checked.TUBE and terminal.designed and at_rest):
        return False
    depth = depth_in_set(terminal, w.rest, +last.trial.y[X], w.trial.place)
    if not depth + _ROUNDING >= level_of(terminal.V, last.tube.shape):
        proof.obstacle = THE_END
        return False
    kept, level = last.kept, level_at(terminal, w.rest, +w.trial.place)
    kept.path.y, kept.path.signals = w.rest.y, w.stages[w.length - 1].trial.signals
    kept.path.y[X] += w.trial.place @ terminal.slide
    kept.tube.gain = terminal.gain
    blend(kept.tube.shape, level * level, terminal.V_inverse, 0.0, terminal.V_inverse)
    _keep(w)
    return True


@kernel
def pass_time(proof: Proof, stages: int) -> None:
    """A new state has come, this many macro steps after the last."""
    proof.checked, proof.fresh = Checked.NOTHING.value, False
    proof.age += stages


@kernel
def withdraw(proof: Proof) -> None:
    """Give up the certified policy."""
    proof.holds = proof.fresh = False


@kernel
def _covers(proof: Proof, kept: Kept, x: Floats) -> bool:
    shape, point, rounding = matrix(X, X), matrix(X, X), vector(X)
    shape[...], point[...] = kept.tube.shape, 0.0
    rounding[...] = proof.rounding + _LAST_PLACES * abs(x)
    for row in range(N_X):
        shape[row, row] += rounding[row] ** 2
    return holds(shape, 1e-12, point, x - kept.path.y[X])  # type: ignore[no-any-return]


@kernel
def follow_kept(w: Workspace) -> bool:
    """Roll the certified policy out into the trial, if the state is still in its tube or its stop.

    That holds only for the estimate that it was certified with, so the estimate returns too. If the
    state is outside, the policy is given up.
    """
    proof, stages = w.proof, w.stages
    proof.holds = proof.holds and _covers(proof, stages[min(proof.age, w.length)].kept, w.start)
    if not proof.holds:
        return False
    w.model.force, proof.checked = proof.force, Checked.NOTHING.value
    for i in range(w.length):
        stage, kept = stages[i], stages[min(i + proof.age, w.length)].kept
        stage.aim, stage.gain, stage.margin[...] = kept.path, kept.tube.gain, 0.0
    proof.holds = roll_out(w.model, w.inputs, w.scratch, w.start, stages, w.length)
    return proof.holds
