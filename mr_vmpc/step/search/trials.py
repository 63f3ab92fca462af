"""A trial: the rollout of an aim, how good it is, and what the certificate is offered for it."""

from mr_vmpc.codegen.algebra import at_most, kernel, maximum, minimum, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.certificate.policy import (
    check_rollout,
    check_tube,
    conclude_in_designed_set,
    conclude_in_new_stop,
    conclude_in_old_stop,
    steady_tube,
)
from mr_vmpc.step.certificate.terminal import depth_in_set, level_at
from mr_vmpc.step.dynamics.bias import stop_model
from mr_vmpc.step.dynamics.rollout import margin_of, roll_out
from mr_vmpc.step.qp.program import state_error, state_weight
from mr_vmpc.step.qp.slopes import find_slopes
from mr_vmpc.step.records.kinds import Checked, Linearised, Phase
from mr_vmpc.step.records.search import Cost, Merit
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search.ahead import excess_between
from mr_vmpc.step.search.caution import bearable, note_refusal
from mr_vmpc.step.search.gains import tube_gains
from mr_vmpc.step.search.leaning import lean_with
from mr_vmpc.step.search.planes import intrusion
from mr_vmpc.step.search.play import give_play
from mr_vmpc.step.search.stops import design_stop, find_gain, find_rest, size_stop
from mr_vmpc.step.search.tuning import UNREST_WEIGHT, WIDEST_STOP
from mr_vmpc.step.sizes import HAS_SCENE, NODE_VELOCITY, PLACE, RATE, P, X, Y
from mr_vmpc.step.timing import lap

_MARGIN = 1.01  # of the tube's width: rollouts keep their inputs this far inside the limits


@kernel
def _weigh(w: Workspace) -> None:
    """Write the trial's cost, objective and unrest."""
    cost, merit, weighed = w.cost, w.trial, vector(Y)
    merit.cost = merit.objective = merit.unrest = 0.0
    if cost.on_velocity:
        weighed[X] = w.measured - w.stages[0].reference[X]
        weighed[RATE] = w.measured[RATE] - w.stages[0].reference_rate
        merit.cost = merit.objective = total((weighed[X] @ cost.state) * weighed[X])
    for i in range(w.search.span + 1):
        stage = w.stages[i]
        error = stage.trial.y - stage.reference

        weighed[...] = (error @ cost.weights[stage.part]) * error
        merit.objective += total(weighed)
        if i <= w.horizon:
            merit.cost += total(weighed) if i < w.horizon else total(weighed[X])
        for m in range(P if cost.on_velocity and i < w.horizon else 0):
            miss = state_error(stage.trial.signals, stage, w.stages[i + 1], m)
            extra = total((miss @ state_weight(cost, m, i == w.horizon - 1)) * miss)
            merit.cost, merit.objective = merit.cost + extra, merit.objective + extra
        if cost.first_resting <= i < w.search.span:
            for m in range(P):
                velocity = stage.trial.signals[m, NODE_VELOCITY]
                merit.unrest += total(cost.unrest * velocity * velocity)


@kernel
def _violation(w: Workspace) -> float:
    """How far the trial, with the stages' margins, is past its limits and any designed set."""
    excess, last = 0.0 * w.cost.unit, w.stages[w.length]
    keeps_them = w.proof.checked == Checked.ROLLOUT and not w.disturbance.declared
    for i in range(0 if keeps_them else w.search.span):
        limits, margin = limits_of(w, i), margin_of(w, i)
        for m in range(P):
            signals = w.stages[i].trial.signals[m]
            beyond = maximum(signals - limits.upper[m], limits.lower[m] - signals)
            excess += maximum(beyond + margin[m] * (1 / _MARGIN), 0.0)
    violation: float = total(excess * w.cost.importance)
    if HAS_SCENE and w.scene.count:
        violation += intrusion(w, 1 / _MARGIN)
    if w.plant.first_only:
        violation += excess_between(w)
    if w.terminal.designed:
        depth = depth_in_set(w.terminal, w.rest, +last.trial.y[X], w.trial.place)
        w.trial.level = level_at(w.terminal, w.rest, +w.trial.place)
        violation += max(w.search.tube_level - depth, 0.0)
    return violation


@kernel
def distance(w: Workspace, merit: Merit) -> float:
    """How far a trajectory is from keeping its limits and ending at rest. See ``LOST``."""
    unrest = min(w.cost.stiffening, 1.0) * merit.unrest
    from_rest: float = (unrest / (UNREST_WEIGHT * w.cost.scale)) ** 0.5
    return merit.violation / (w.length * P) + 0.1 * from_rest


@kernel
def penalised(cost: Cost, merit: Merit, penalty: float) -> float:
    """What a search from an uncertified seed lowers."""
    return (
        merit.objective + min(cost.stiffening, 1.0) * merit.unrest + 2 * penalty * merit.violation
    )


@kernel
def measure(w: Workspace) -> bool:
    """Write the trial's merit. False if it is beyond all reason."""
    w.trial.place = w.seed.place
    _weigh(w)
    w.trial.violation = _violation(w)
    return w.trial.objective + w.trial.unrest + w.trial.violation < 1e150


@kernel
def _drop_trial(w: Workspace) -> None:
    if w.search.linearised == Linearised.TRIAL:
        w.search.linearised = Linearised.NEITHER.value


@kernel
def draw(w: Workspace) -> bool:
    """Sketch the aim into the trial, and measure it. False if there is nothing to measure."""
    _drop_trial(w)
    return roll_out(w, stop_model(w), w.search.span, False, True) and measure(w)  # type: ignore[no-any-return]


@kernel
def try_aim(w: Workspace) -> bool:
    """The same with an exact rollout, which the certificate checks."""
    _drop_trial(w)
    return check_rollout(w) and measure(w)  # type: ignore[no-any-return]


@kernel
def _find_gains(w: Workspace) -> None:
    """Write the gains of a tube about the trial."""
    design = w.stop_design
    give_play(w)
    for i in range(w.length):
        if design.is_fixed:
            lean_with(w.model, w.balance, design, w.stages[i].trial, w.stages[i].tube)
        else:
            find_slopes(w.model, w.stages[i].trial, w.stages[i].linear, False)
    lap(w.clock, Phase.LINEARISATION.value)
    if not design.is_fixed:
        tube_gains(design.weight, w.stop.metric, w.stages, w.length)
    w.search.linearised = Linearised.TRIAL.value
    lap(w.clock, Phase.TUBE.value)


@kernel
def _note_widths(w: Workspace) -> None:
    """Those that the next stop must leave room for. Among solids, what a plan leaves counts too."""
    lasting, width = w.proof.lasting, w.stop_design.width
    width[...] = lasting.steady
    if HAS_SCENE and w.scene.count:
        for m in range(P):
            width[m, PLACE] = minimum(lasting.widest[m, PLACE], WIDEST_STOP * width[m, PLACE])


@kernel
def _offer_stop(w: Workspace) -> bool:
    """The last design may serve at the new resting point. If it does not, make another."""
    stop, design, last = w.stop, w.stop_design, w.stages[w.length]
    stop.path = w.stages[w.length - 1].trial
    stop.path.y[X] = last.trial.y[X]
    if not find_rest(stop_model(w), w.scratch, design, stop.path):
        return False
    if w.disturbance.declared:
        certified: bool = find_gain(w.model, w.balance, design, stop) and conclude_in_new_stop(w)
        if w.proof.lasting.found:
            _note_widths(w)
        return certified
    for attempt in range(0 if design.ready else 1, 2):
        if attempt == 1 and not design_stop(design, stop):
            return False
        size_stop(design, last, stop)
        if conclude_in_new_stop(w):
            return True
    return False


@kernel
def probe(w: Workspace) -> bool:
    """Find the tube at rest on the target, into ``proof.lasting``. For the choice of its gains."""
    stop = w.stop
    stop.path.y, stop.path.signals[...] = w.rest.y, 0.0
    stop.path.y[...] += w.stop_design.lift
    found = find_rest(stop_model(w), w.scratch, w.stop_design, stop.path)
    return found and find_gain(w.model, w.balance, w.stop_design, stop) and steady_tube(w)  # type: ignore[no-any-return]


@kernel
def certify(w: Workspace, wants_tube: bool) -> bool:
    """Offer the trial to the certificate. With ``wants_tube``, find its tube even in vain."""
    if not (wants_tube or w.proof.checked == Checked.ROLLOUT):
        return False
    rolled_out = w.proof.checked == Checked.ROLLOUT
    if w.disturbance.declared:
        _find_gains(w)
        w.search.tubes += 1
    whole = wants_tube or not (w.proof.fresh or w.search.presumed)  # it may be accepted even so
    if not check_tube(w, whole):
        certified = False
        if not whole:
            w.search.linearised = Linearised.NEITHER.value
    elif w.terminal.designed:
        certified = conclude_in_designed_set(w)
    else:
        certified = conclude_in_old_stop(w) or _offer_stop(w)
    if w.disturbance.declared and rolled_out and not certified:
        note_refusal(w.search, w.observer, w.proof.obstacle)
    lap(w.clock, Phase.CERTIFICATE.value)
    return certified


@kernel
def set_margin(w: Workspace, i: int, width: Floats) -> None:
    """Make a stage's margin that for these widths, unless they have run away."""
    stage = w.stages[i]
    for m in range(P):
        if at_most(width[m] * w.cost.importance, 1e6):
            stage.margin[m] = maximum(bearable(w, m, _MARGIN * width[m]), stage.spare)


@kernel
def accept(w: Workspace) -> None:
    """Make the trial the seed and, if its tube was found, take that tube's gains and widths."""
    for i in range(w.search.span + 1):
        w.stages[i].seed = w.stages[i].trial
    has_tube = w.search.linearised == Linearised.TRIAL
    w.search.linearised = Linearised.SEED.value if has_tube else Linearised.NEITHER.value
    if has_tube:
        for i in range(w.length):
            w.stages[i].feedback = w.stages[i].tube.gain
            set_margin(w, i, w.stages[i].tube.width)
        w.search.tube_level = min(w.proof.level, 1.0)
        w.trial.violation = _violation(w)
    w.seed = w.trial
