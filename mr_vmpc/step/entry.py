"""The operations that the engine calls."""

import math

from mr_vmpc.codegen.algebra import (
    at_most,
    kernel,
    largest,
    matrix,
    maximum,
    minimum,
    seconds,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.kept import allows_estimate, follow_kept, pass_time, review, withdraw
from mr_vmpc.step.dynamics.balance import settle, to_momentum
from mr_vmpc.step.dynamics.flow import flow
from mr_vmpc.step.dynamics.inputs import project
from mr_vmpc.step.dynamics.rollout import solve_steps
from mr_vmpc.step.records.kinds import NO_OBSTACLE, Operation, Outcome, Phase, Taken
from mr_vmpc.step.records.problem import Path
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.search.coasting import coast, may_coast
from mr_vmpc.step.search.offers import drop_offer, mend
from mr_vmpc.step.search.play import note_estimate
from mr_vmpc.step.search.ration import has_fallback
from mr_vmpc.step.search.references import add_rates_of_leaning, estimate, set_references
from mr_vmpc.step.search.seeds import make_seed, resume
from mr_vmpc.step.search.steps import iterate
from mr_vmpc.step.search.trials import accept, certify, measure, probe, try_aim
from mr_vmpc.step.sizes import (
    INPUT,
    MICRO,
    N_U,
    NODE_VELOCITY,
    OUT_ACCEPTANCE,
    OUT_COST,
    OUT_IN_STOP,
    OUT_INPUT,
    OUT_OBSTACLE,
    OUT_STATE,
    OUT_TUBE,
    POSITION,
    RATE,
    S_INPUT,
    SIGNALS,
    STATE,
    P,
    S,
    U,
    X,
    Y,
)
from mr_vmpc.step.timing import lap
from mr_vmpc.step.watch import judge

_LARGEST = 1e12
_VAST = 1e100  # of an input that can still be clipped
_PREDICTED = 1e-7  # units in a micro step


@kernel
def _budget(w: Workspace, shift: int, whole: bool) -> None:
    """Write how much this step may do, and that it has done nothing yet."""
    search, solver, has_tube = w.search, w.solver, w.disturbance.declared
    solver.steps, search.tubes, search.is_due = 0, 0, False
    search.taken, search.obstacle = Taken.NOTHING.value, NO_OBSTACLE
    search.last_objective = w.seed.objective
    quick = whole and solver.tolerance >= tuning.QUICK_TOLERANCE
    solver.budget = tuning.QUICK_STEPS if quick and not has_tube else tuning.SOLVER_STEPS
    solver.is_quick = quick and solver.affordable < tuning.QUICK_STEPS
    search.rationed = solver.is_quick and shift == 1 and has_fallback(w)
    solver.is_quick &= search.rationed or not has_tube


@kernel
def _begin(w: Workspace, shift: int, share: float, whole: bool) -> bool:
    """Take in the measured state, and make a seed from it. False if the state is unusable.

    The estimate stops where no input within the limits could balance it. A ``whole`` step may be
    over already, by coasting or by mending an offer: otherwise an iteration ``is_due``.
    """
    model, rest, search = w.model, w.rest, w.search
    if search.surprises == 0 and not w.disturbance.declared:  # a first plan has converged
        search.smooth |= w.proof.fresh
    coasts = whole and shift == 1 and may_coast(w)
    search.unproved[...] *= 0.0 if w.proof.fresh else 1.0
    pass_time(w.proof, shift)
    review(w)
    to_momentum(model, w.inputs.steady, w.measured, w.start)
    if not (at_most(abs(w.start), _LARGEST) and at_most(abs(w.measured), _LARGEST)):
        return False
    moved = vector(Y)
    search.steered, search.steers = search.steers, False
    if share > 0:
        before, resting = +model.force, +rest.y
        model.force[...] = estimate(w.observer, before, w.start, share)
        if not settle(model, w.balance, w.terminal, rest):
            model.force[...] = before
        elif rest.settled:
            moved[...] = rest.y - resting
        note_estimate(w.observer, model.force - before)
    if not (rest.settled or settle(model, w.balance, w.terminal, rest)):
        model.force[...], rest.s[...] = 0.0, w.balance.operating_point
        settle(model, w.balance, w.terminal, rest)
    rest.settled = True
    set_references(model, w.balance, rest, w.start, w.stages, w.horizon)
    for i in range(w.horizon + 1, w.length + 1):
        w.stages[i].reference[...] = rest.y + w.stop_design.lift
    w.stages[w.horizon].reference[U] = rest.y[U] + w.stop_design.lift[U]
    search.unproved[...] += moved
    _budget(w, shift, whole)
    may_presume, search.smooth = whole and (search.smooth or search.rationed), False
    if search.offered and search.mendings and whole and shift == 1 and mend(w, moved):
        return True
    if search.offered:
        drop_offer(w)
        shift, moved[...] = w.proof.age, search.unproved
    if not (coasts and w.proof.holds and coast(w, moved)):
        search.coasted = 0
        search.seeded = make_seed(w, shift, moved, may_presume)
        search.is_due = search.seeded
    lap(w.clock, Phase.ROLLOUT.value)
    return True


@kernel
def _about_to_lapse(w: Workspace) -> bool:
    """Whether the certificate would end here, with no tube to fall back on, and time is left."""
    lapses = w.proof.holds and not (w.proof.fresh or w.disturbance.declared)
    return lapses and w.solver.steps <= 1.5 * w.solver.budget


@kernel
def _path(w: Workspace, outcome: int, i: int) -> Path:
    """A stage of the plan. A certified one is the certificate's."""
    if outcome == Outcome.CERTIFIED:
        return w.stages[i].kept.path
    return w.stages[i].trial if outcome == Outcome.TAIL else w.stages[i].seed


@kernel
def _write_plan(w: Workspace, outcome: int, out: Floats) -> None:
    """Write a row for each micro node, and a last one."""
    out[0, OUT_STATE] = w.measured
    for i in range(w.length):
        kept, path = w.stages[min(i + w.proof.age, w.length)].kept, _path(w, outcome, i)
        for m in range(P):
            signals, width, row = path.signals[m], kept.tube.width[m], out[i * P + m + 1]
            out[i * P + m, OUT_INPUT] = signals[INPUT]
            row[X] = signals[STATE]
            row[RATE] = signals[NODE_VELOCITY]
            tube = row[OUT_TUBE]
            if outcome == Outcome.DONE:
                tube[...] = 0.0
            else:
                tube[...] = width[STATE]
                tube[RATE] = width[NODE_VELOCITY]
    last, search = out[w.length * P + 1], w.search
    last[POSITION], last[OUT_ACCEPTANCE] = w.model.force, search.taken
    last[OUT_COST] = w.trial.cost if search.steers and outcome != Outcome.DONE else w.seed.cost
    last[OUT_OBSTACLE], last[OUT_IN_STOP] = search.obstacle, search.in_stop
    w.observer.expected = _path(w, outcome, 1).y[X]


@kernel
def _finish(w: Workspace, out: Floats) -> int:
    """Go down the ladder as far as need be, and write the plan. Returns an ``Outcome``."""
    steers = w.search.steers and allows_estimate(w)
    if w.proof.fresh:
        outcome = Outcome.CERTIFIED.value
    elif steers and follow_kept(w, w.search.wish) and measure(w):
        outcome = Outcome.TAIL.value
    elif follow_kept(w, vector(U)):
        outcome = Outcome.TAIL.value
        resume(w)
    elif w.search.seeded:
        outcome = Outcome.DONE.value
    else:
        return Outcome.FAILED.value
    _write_plan(w, outcome, out)
    return outcome


@kernel
def _adopt(w: Workspace, certifies: bool) -> bool:
    """Take another solver's policy: if it ``certifies``, only when it is certified and no worse."""
    if not try_aim(w):
        return False
    if certifies:
        worse = w.proof.fresh and not w.trial.cost <= w.seed.cost
        if worse or not certify(w, False):
            return False
    else:
        withdraw(w.proof)
    accept(w)
    return True


@kernel
def _predict(w: Workspace, commands: Floats, count: int) -> bool:
    """Move ``measured`` on by single micro steps, and make that the observer's expectation."""
    x, signals = w.observer.expected, matrix(MICRO, SIGNALS)
    to_momentum(w.model, w.inputs.steady, w.measured, x)
    for k in range(count):
        signals[0, INPUT] = commands[k, OUT_INPUT]
        if not solve_steps(w.model, w.scratch, x, signals, 1):
            return False
        x[...] = signals[0, STATE]
        w.measured[...] = x
        w.measured[RATE] = signals[0, NODE_VELOCITY]
    return True


@kernel
def _flow(w: Workspace, rows: Floats, count: int, elapsed: float) -> bool:
    """From ``measured``, by the continuous model, write to each row the state after its input."""
    s, plant = vector(S), w.plant
    s[X], plant.error[...] = w.measured, 0.0
    for k in range(count):
        s[S_INPUT], share = rows[k, OUT_INPUT], 1.0 if k else 1.0 - elapsed
        if flow(w.model, plant, s, share * plant.micro_dt, _PREDICTED) == 0:
            return False
        rows[k, OUT_STATE] = s[X]
    return True


@kernel
def _clip(w: Workspace, u: Floats) -> None:
    """Project one input in place. It writes nothing else, so any thread may ask for it."""
    stacked, signals, margins = vector(U), matrix(MICRO, SIGNALS), matrix(MICRO, SIGNALS)
    for m in range(P):
        for j in range(N_U):
            stacked[w.model.input_index[m, j]] = u[j]
    project(w.inputs, w.model, margins, stacked, signals)
    u[...] = signals[0, INPUT]


@kernel
def _correct(w: Workspace) -> bool:
    """Add the law's change to an input, and clip the sum. False if either is unusable."""
    law = w.correction
    change = law.error @ law.gain
    law.wanted[...] += minimum(maximum(change, -law.limit), law.limit)
    if not (largest(abs(change)) < math.inf and at_most(abs(law.wanted), _VAST)):
        return False
    law.clipped[...] = law.wanted
    _clip(w, law.clipped)
    return True


@kernel
def run(w: Workspace, out: Floats, operation: int, count: int, share: float) -> int:
    """The entry point: an ``Operation``, which returns an ``Outcome``.

    ``count`` is the macro steps since the last plan; to predict, the micro steps to take; and
    to adopt or to finish, 1 if only a newly certified policy will do.
    ``share`` is how much of this state's surprise the observer takes up or, to flow, how much of
    the first micro step has passed.
    """
    whole, done = operation == Operation.STEP, True
    if operation == Operation.CLIP:
        _clip(w, out[0, OUT_INPUT])
        return Outcome.DONE.value
    if operation == Operation.CORRECT:
        return Outcome.DONE.value if _correct(w) else Outcome.FAILED.value
    if operation == Operation.LEAN:
        add_rates_of_leaning(w.leaning, w.stages, w.horizon)
        return Outcome.DONE.value
    if w.clock.running:
        w.clock.last = seconds()
        if whole or operation == Operation.BEGIN:
            w.clock.seconds[...] = 0.0
    if (whole or operation == Operation.BEGIN) and not _begin(w, count, share, whole):
        return Outcome.FAILED.value
    if w.search.is_due if whole else operation == Operation.ITERATE and w.search.seeded:
        for _ in range(2):
            iterate(w)
            if not (whole and _about_to_lapse(w)):
                break
    if whole or operation == Operation.FINISH:
        if not (whole or count == 0 or w.proof.fresh):
            withdraw(w.proof)
        return _finish(w, out)  # type: ignore[no-any-return]
    if operation == Operation.ADOPT:
        done = _adopt(w, count > 0)
    if operation == Operation.PROBE:
        done = probe(w)
    if operation == Operation.PREDICT:
        done = _predict(w, out, count)
    if operation in (Operation.FLOW.value, Operation.WATCH.value):
        done = _flow(w, out, count, share)
    if operation == Operation.WATCH and done:
        judge(w, out, count)
    return Outcome.DONE.value if done else Outcome.FAILED.value
