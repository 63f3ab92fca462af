"""The checks that make a trial the certified policy. ``kept`` has what becomes of it.

    check_rollout  ->  check_tube  ->  conclude

Each check needs the one before it to have passed on the same rollout. Between them the search may
propose the tube's gains and a stop, and nothing that it proposes is trusted.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, maximum, vector
from mr_vmpc.codegen.matrices import blend, trace
from mr_vmpc.step.certificate.continuous import check_first, find_parting
from mr_vmpc.step.certificate.forever import check_forever, find_steady
from mr_vmpc.step.certificate.limits import broken_limit, limits_of
from mr_vmpc.step.certificate.scene import (
    blamed,
    pen_stop,
    touched_by_trial,
    touched_on_joining,
)
from mr_vmpc.step.certificate.stop import check_stop, holds, solve_rest
from mr_vmpc.step.certificate.terminal import depth_in_set, level_at, level_of
from mr_vmpc.step.certificate.tube import close_loop, doubt, node_of, start_tube, widen
from mr_vmpc.step.certificate.zonotope import advance, append_segment, measure
from mr_vmpc.step.dynamics.bias import stop_model
from mr_vmpc.step.dynamics.linearise import closed_slopes
from mr_vmpc.step.dynamics.rollout import roll_stage
from mr_vmpc.step.records.kinds import NO_OBSTACLE, THE_END, Checked, Phase
from mr_vmpc.step.records.problem import Bounds, Model
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import HAS_SCENE, STATE, P, X
from mr_vmpc.step.timing import lap

_ROUNDING = 1e-9  # of a level


@kernel
def _check_aim(w: Workspace, spares: bool) -> bool:
    proof, later, obstacle, none = w.proof, stop_model(w), NO_OBSTACLE, w.scratch.no_widths
    proof.checked, proof.obstacle = Checked.NOTHING.value, THE_END
    for i in range(w.length):
        if not roll_stage(w, later, i, True, spares):
            return False
        if w.plant.leads or w.disturbance.declared:
            stage, model = w.stages[i], w.model if i < w.horizon else later
            find_parting(model, w.plant, limits_of(w, i), stage.trial, stage.parting)
            w.stages[i + 1].trial.y[X] += stage.trial.lead
        if i == 0 and w.plant.first_only:
            obstacle = check_first(w.model, w.plant, limits_of(w, 0), w.stages[0].trial)
        if obstacle == NO_OBSTACLE:
            obstacle = broken_limit(limits_of(w, i), w.stages[i].trial.signals, none)
    lap(w.clock, Phase.ROLLOUT.value)
    if HAS_SCENE and obstacle == NO_OBSTACLE:
        obstacle = touched_by_trial(w, False)
    proof.obstacle = obstacle
    if obstacle == NO_OBSTACLE:
        proof.checked = Checked.ROLLOUT.value
    return True


@kernel
def check_rollout(w: Workspace) -> bool:
    """Roll the aim out into the trial, and check its limits. False if there is no rollout."""
    return _check_aim(w, True)


@kernel
def check_policy(w: Workspace) -> bool:
    """``check_rollout`` for a certified policy, whose inputs no margin may change."""
    return _check_aim(w, False)


@kernel
def _grow_tube(w: Workspace, whole: bool) -> int:
    """Write each stage's widths, and the errors at the end. Returns the first obstacle.

    It stops there, unless the ``whole`` tube is wanted.
    """
    proof, stages, disturbance, obstacle = w.proof, w.stages, w.disturbance, NO_OBSTACLE
    loop, errors, node, lengths = proof.loop, proof.errors, vector(X), vector(X)
    node[...], proof.reach[...] = w.measured, 0.0
    start_tube(w.model, disturbance, stages[0].trial, node, errors)
    stages[0].tube.gain[...] = 0.0  # the state that it is given is on the path
    later = stop_model(w)
    for i in range(w.length):
        path, tube, model = stages[i].trial, stages[i].tube, w.model if i < w.horizon else later
        close_loop(model, disturbance, w.scratch, path, node, tube, proof)
        measure(model, w.scratch, proof, tube.width)
        bounded = widen(w, model, path, stages[i].parting, proof.reach, tube.width, lengths)
        tube.doubt[...] = doubt(disturbance, loop, proof.reach)
        if obstacle == NO_OBSTACLE:
            broken = broken_limit(limits_of(w, i), path.signals, tube.width)
            obstacle = broken if bounded else THE_END
        if not (whole or obstacle == NO_OBSTACLE):
            break
        last = tube.width[P - 1]
        advance(errors, loop.closed, loop.basis, lengths, last[STATE] + proof.rounding)
        node[...], proof.reach[...] = node_of(path.signals[P - 1]), node_of(last)
    return obstacle


@kernel
def check_tube(w: Workspace, whole: bool) -> bool:
    """Grow the tube about the trial, and check its limits.

    With no bound declared the rollout is the whole future, and every width stays zero.
    """
    proof = w.proof
    passed = proof.checked == Checked.ROLLOUT
    if w.disturbance.declared:
        obstacle = _grow_tube(w, whole)
        if HAS_SCENE and passed and obstacle == NO_OBSTACLE:
            obstacle = touched_by_trial(w, True)
        if w.terminal.designed:
            proof.level = level_of(w.terminal.V, proof.errors)
        if passed:
            proof.obstacle, passed = obstacle, obstacle == NO_OBSTACLE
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
        elif i < w.length - w.old_gains:  # any finite gain will do: it only keeps rounding small
            stage.kept.tube.gain = stage.feedback
            if not trace(stage.feedback, stage.feedback) < 1e200:
                stage.kept.tube.gain[...] = 0.0
    w.proof.holds, w.proof.fresh, w.proof.age, w.proof.force = True, True, 0, w.model.force


@kernel
def conclude_in_old_stop(w: Workspace) -> bool:
    """Certify a trial with no tube if it ends in the stop that is already proved."""
    proof, last = w.proof, w.stages[w.length]
    same_model = at_most(abs(proof.force - w.model.force), 0.0)
    if w.disturbance.declared or not (proof.checked == Checked.TUBE and proof.holds and same_model):
        return False
    if not holds(proof.shape, last.trial.y[X] - last.kept.path.y[X]):
        return False
    if HAS_SCENE and w.scene.count and touched_on_joining(w) != NO_OBSTACLE:
        return False
    _keep(w)
    return True


@kernel
def _close_stop(w: Workspace, model: Model) -> bool:
    """Write ``proof.rest`` and ``proof.loop`` for the proposed stop. No tube outlives this."""
    proof, stop, node = w.proof, w.stop, vector(X)
    proof.checked = Checked.NOTHING.value
    if not solve_rest(model, w.scratch, stop, proof):
        return False
    node[...] = node_of(proof.rest.signals[P - 1])
    close_loop(model, w.disturbance, w.scratch, proof.rest, node, stop.tube, proof)
    closed_slopes(model, proof.linear, proof.loop.drive, proof.loop.slopes)
    find_parting(model, w.plant, limits_of(w, w.length), proof.rest, proof.parting)
    proof.parting.slip[...] += proof.parting.drift  # a resting point has no lead
    proof.rest.lead[...] = 0.0
    return True


@kernel
def steady_tube(w: Workspace) -> bool:
    """Whether a tube that starts from nothing stays bounded about the proposed stop."""
    model = stop_model(w)
    if not _close_stop(w, model):
        return False
    w.proof.errors.count, w.proof.reach[...] = 0, 0.0
    find_steady(w, model, limits_of(w, w.length))
    return w.proof.lasting.found


@kernel
def _tube_lasts(w: Workspace, limits: Bounds) -> int:
    """The obstacle, if the trial's tube goes on about the proposed stop."""
    proof, stop, last, model = w.proof, w.stop, w.stages[w.length], stop_model(w)
    if not _close_stop(w, model):
        return THE_END
    append_segment(proof.errors, last.trial.y[X] - proof.rest.y[X], 0)
    end = node_of(w.stages[w.length - 1].trial.signals[P - 1])
    proof.reach[...] += abs(end - node_of(proof.rest.signals[P - 1]))
    reach = +proof.reach
    obstacle: int = check_forever(w, model, limits)
    stop.tube.width = proof.lasting.widest
    reach = maximum(reach, node_of(stop.tube.width[P - 1]))
    stop.tube.doubt[...] = doubt(w.disturbance, proof.loop, reach)
    return obstacle


@kernel
def conclude_in_new_stop(w: Workspace) -> bool:
    """Certify the trial if the proposed stop keeps the limits for ever, from the trial's end."""
    proof, stop, last = w.proof, w.stop, w.stages[w.length]
    if proof.checked != Checked.TUBE:
        return False
    limits, penned = limits_of(w, w.length), True
    if HAS_SCENE and w.scene.count:
        limits, penned = w.scene.pen, pen_stop(w) == NO_OBSTACLE
    if w.disturbance.declared:
        proof.obstacle = _tube_lasts(w, limits)
    else:
        proof.obstacle = check_stop(w.model, w.disturbance, limits, w.scratch, stop, proof)
        inside = holds(stop.shape, last.trial.y[X] - proof.rest.y[X])
        if proof.obstacle == NO_OBSTACLE and not inside:
            proof.obstacle = THE_END
    if HAS_SCENE and w.scene.count:
        proof.obstacle = blamed(w, proof.obstacle, penned)
    if proof.obstacle != NO_OBSTACLE:
        return False
    last.kept.path, last.kept.tube, proof.shape = proof.rest, stop.tube, stop.shape
    _keep(w)
    return True


@kernel
def conclude_in_designed_set(w: Workspace) -> bool:
    """Certify the trial if its tube ends in the designed set, at the trial's place or nearer.

    The design knows of no error in the state, so a tube must also last as about any stop.
    """
    proof, terminal, last = w.proof, w.terminal, w.stages[w.length]
    at_rest = at_most(abs(w.rest.force - w.model.force), 0.0)
    if not (proof.checked == Checked.TUBE and terminal.designed and at_rest) or w.scene.count:
        return False
    depth = depth_in_set(terminal, w.rest, +last.trial.y[X], w.trial.place)
    if not depth + _ROUNDING >= (proof.level if w.disturbance.declared else 0.0):
        proof.obstacle = THE_END
        return False
    stop = w.stop
    stop.path.y, stop.path.signals = w.rest.y, w.stages[w.length - 1].trial.signals
    stop.path.y[X] += w.trial.place @ terminal.slide
    stop.tube.gain = terminal.gain
    if w.disturbance.declared:
        return conclude_in_new_stop(w)  # type: ignore[no-any-return]
    last.kept.path, last.kept.tube.gain = stop.path, terminal.gain
    level = level_at(terminal, w.rest, +w.trial.place)
    blend(proof.shape, level * level, terminal.V_inverse, 0.0, terminal.V_inverse)
    _keep(w)
    return True
