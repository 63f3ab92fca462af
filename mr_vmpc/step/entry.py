"""The operations that the engine calls."""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, seconds, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.inputs import project
from mr_vmpc.step.dynamics.rollout import solve_steps
from mr_vmpc.step.records import Operation, Outcome, Phase, Workspace
from mr_vmpc.step.search.improve import iterate
from mr_vmpc.step.search.references import estimate, set_references, settle, to_momentum
from mr_vmpc.step.search.seeds import make_seed, resume, try_aim
from mr_vmpc.step.sizes import (
    INPUT,
    MICRO,
    N_U,
    NODE_POSITION,
    NODE_VELOCITY,
    OUT_COST,
    OUT_INPUT,
    OUT_STATE,
    OUT_TUBE,
    POSITION,
    RATE,
    SIGNALS,
    STATE,
    P,
    U,
    X,
)
from mr_vmpc.step.timing import lap

_LARGEST = 1e12


@kernel
def _begin(w: Workspace, shift: int, share: float) -> bool:
    """Take in the measured state, and make a seed from it. False if there is none.

    The estimate stops where no input within the limits could balance it.
    """
    model, rest, search = w.model, w.rest, w.search
    to_momentum(model, w.inputs.steady, w.measured, w.start)
    if not (at_most(abs(w.start), _LARGEST) and at_most(abs(w.measured), _LARGEST)):
        return False
    if share > 0:
        before = +model.force
        model.force[...] = estimate(w.observer, before, w.start, share)
        if not settle(model, w.balance, w.terminal, rest):
            model.force[...] = before
    if not (rest.settled or settle(model, w.balance, w.terminal, rest)):
        model.force[...], rest.s[...] = 0.0, w.balance.operating_point
        settle(model, w.balance, w.terminal, rest)
    rest.settled = True
    set_references(model, w.balance, rest, w.start, w.stages, w.horizon)
    search.certified, search.examined, search.solver_steps = False, False, 0
    search.seeded = make_seed(w, shift)
    lap(w.clock, Phase.ROLLOUT.value)
    return search.seeded


@kernel
def _finish(w: Workspace, out: Floats) -> None:
    """Write a row for each micro node of the seed, and one for the estimate and the cost."""
    out[0, OUT_STATE] = w.measured
    for i in range(w.horizon):
        stage = w.stages[i]
        for m in range(P):
            signals, margin, row = stage.seed.signals[m], stage.convex.margin[m], out[i * P + m + 1]
            out[i * P + m, OUT_INPUT] = signals[INPUT]
            row[POSITION], row[RATE] = signals[NODE_POSITION], signals[NODE_VELOCITY]
            tube = row[OUT_TUBE]
            if w.search.certified:
                tube[POSITION], tube[RATE] = margin[NODE_POSITION], margin[NODE_VELOCITY]
            else:
                tube[...] = 0.0
    out[w.horizon * P + 1, POSITION] = w.model.force
    out[w.horizon * P + 1, OUT_COST] = w.seed.cost
    w.observer.expected = w.stages[1].seed.y[X]


@kernel
def _predict(w: Workspace, commands: Floats, count: int) -> bool:
    """Move ``measured`` on by single micro steps, and make that the observer's expectation."""
    x, signals = w.observer.expected, matrix(MICRO, SIGNALS)
    to_momentum(w.model, w.inputs.steady, w.measured, x)
    signals[0] = 0.0
    for k in range(count):
        signals[0, INPUT] = commands[k, OUT_INPUT]
        if not solve_steps(w.model, w.scratch, x, signals, 1):
            return False
        x[...] = signals[0, STATE]
        w.measured[POSITION] = signals[0, NODE_POSITION]
        w.measured[RATE] = signals[0, NODE_VELOCITY]
    return True


@kernel
def _clip(w: Workspace, u: Floats) -> None:
    """Project one input in place. It writes nothing else, so any thread may ask for it."""
    stacked, signals = vector(U), matrix(MICRO, SIGNALS)
    for m in range(P):
        for j in range(N_U):
            stacked[w.model.input_index[m, j]] = u[j]
    project(w.inputs, w.model, stacked, signals)
    u[...] = signals[0, INPUT]


@kernel
def run(w: Workspace, out: Floats, operation: int, count: int, share: float) -> int:
    """The entry point: an ``Operation``, which returns an ``Outcome``.

    ``count`` is the macro steps since the last plan or, to predict, the micro steps to take.
    ``share`` is how much of this state's surprise the observer takes up.
    """
    whole, done = operation == Operation.STEP, True
    if operation == Operation.CLIP:
        _clip(w, out[0, OUT_INPUT])
        return Outcome.DONE.value
    if w.clock.running:
        w.clock.last = seconds()
        if whole or operation == Operation.BEGIN:
            w.clock.seconds[...] = 0.0
    if (whole or operation == Operation.BEGIN) and not _begin(w, count, share):
        return Outcome.FAILED.value
    if whole or operation == Operation.ITERATE:
        iterate(w)
    if whole or operation == Operation.FINISH:
        _finish(w, out)
    if operation == Operation.ADOPT:
        done = try_aim(w)
    if operation == Operation.RESUME:
        done = resume(w, count)
    if operation == Operation.PREDICT:
        done = _predict(w, out, count)
    if not done:
        return Outcome.FAILED.value
    return Outcome.CERTIFIED.value if w.search.certified else Outcome.DONE.value
