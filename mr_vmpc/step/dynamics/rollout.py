"""The nonlinear model, run forward under the policy U = U_aim + K (x - x_aim)."""

import math

from mr_vmpc.codegen.algebra import (
    at_most,
    invoke,
    kernel,
    largest,
    matrix,
    maximum,
    sweep,
    unfilled,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.flow import find_lead
from mr_vmpc.step.dynamics.inputs import limit_changes, project
from mr_vmpc.step.dynamics.nonlinear import write_limits
from mr_vmpc.step.records.kinds import Checked
from mr_vmpc.step.records.problem import Model, Path, Scratch
from mr_vmpc.step.records.workspace import Stage, Workspace
from mr_vmpc.step.sizes import (
    BALANCE,
    CARRY,
    CURVED,
    EVERY_SLOW,
    HAS_NONLINEAR,
    HAS_SLOW,
    MICRO,
    SIGNALS,
    SLOW,
    STATE,
    P,
    U,
    X,
)

_NEWTON_STEPS = 60
_UNDAMPED = 3  # steps, after which one that gains little on the last is shortened
_SOLVED = 1e-9  # the share of a signal by which Newton's last step may move it
_ROUGH = 3e8  # times that, in a sketch: Newton's method then seldom takes a second step
_HUGE = 1e100


@kernel
def _correct_slow(scratch: Scratch, signals: Floats, count: int) -> None:
    """Newton's step on the slow velocities, which makes the slow equations sum to zero."""
    tangent, inverse = scratch.by_slow, matrix(SLOW, SLOW)
    inverse[...] = tangent[count, EVERY_SLOW, BALANCE]
    sweep(inverse, EVERY_SLOW)
    change = signals[count - 1, BALANCE] @ inverse
    for m in range(count):
        signals[m] += change @ tangent[m + 1]


@kernel
def _solve_steps(
    model: Model, scratch: Scratch, x: Floats, signals: Floats, count: int, looseness: float
) -> bool:
    start, evaluated = vector(CARRY), matrix(MICRO, CURVED)
    start[STATE] = x
    if HAS_SLOW:  # Newton's method moves them together, so they must start as one
        for m in range(1, count):
            signals[m, SLOW] = signals[0, SLOW]
    guess, last, share = unfilled(MICRO, SIGNALS), math.inf, 1.0
    for step in range(_NEWTON_STEPS):
        before = start
        if step >= _UNDAMPED:
            guess[...] = signals
        for m in range(count):
            here, earlier, slopes = signals[m], scratch.by_slow[m], scratch.by_slow[m + 1]
            force, data = model.force, model.data
            invoke(model.advance, (before, here, force, data, earlier, here, slopes, evaluated[m]))
            before = here[CARRY]
        if HAS_SLOW:
            _correct_slow(scratch, signals, count)
        solved, moves = True, 0.0 * model.tolerance
        for m in range(count):
            move = abs(signals[m, CURVED] - evaluated[m])
            solved &= at_most(move, looseness * (_SOLVED * abs(evaluated[m]) + model.tolerance))
            moves = maximum(moves, move)
        if solved:
            if HAS_NONLINEAR:
                write_limits(model, signals, count)
            return at_most(abs(signals[count - 1]), _HUGE)
        size = largest(moves / model.tolerance)
        if not size < _HUGE:
            return False
        if step >= _UNDAMPED:
            share = 0.5 * share if size > 0.9 * last else min(1.0, 1.5 * share)
            for m in range(count):
                signals[m] = guess[m] + share * (signals[m] - guess[m])
        last = size
    return False


@kernel
def solve_steps(model: Model, scratch: Scratch, x: Floats, signals: Floats, count: int) -> bool:
    """Solve ``count`` micro steps from x into ``signals``, which bring the inputs and a guess.

    Newton's step is the residual of the model's equations in the signals' own units. It is solved
    when that is rounding error, and the result includes even that last step.
    """
    return _solve_steps(model, scratch, x, signals, count, 1.0)


@kernel
def margin_of(w: Workspace, i: int) -> Floats:
    """A stage's. With no tube all are zero, and the first stands for them, to stay in the cache."""
    return w.stages[i if w.disturbance.declared else 0].margin


@kernel
def aim_at(stage: Stage, path: Path, gain: Floats) -> None:
    """Have the next rollout steer towards a path, which is its first guess too."""
    stage.aim, stage.trial, stage.gain = path.y, path, gain


@kernel
def roll_stage(w: Workspace, later: Model, i: int, exact: bool, spares: bool) -> bool:
    """Follow a stage's ``aim`` and ``gain`` into its ``trial``, once those before it have been.

    False if the model fails: that is ``later`` after the horizon. If it ``spares`` them, the inputs
    keep the stage's margin from their limits. Unless it is ``exact``, the equations are only
    nearly solved. The next stage's start has no lead yet.
    """
    stage, after, model = w.stages[i], w.stages[i + 1].trial, w.model if i < w.horizon else later
    trial, margin = stage.trial, margin_of(w, i) if spares else w.scratch.no_widths
    if i == 0:
        trial.y[X], w.proof.checked = w.start, Checked.NOTHING.value
    trial.y[U] = stage.aim[U] + (trial.y[X] - stage.aim[X]) @ stage.gain
    project(w.inputs, model, margin, trial.y[U], trial.signals)
    if w.inputs.has_changes:
        limit_changes(w.inputs, model, margin, trial.y, trial.signals)
    if not _solve_steps(model, w.scratch, trial.y[X], trial.signals, P, 1.0 if exact else _ROUGH):
        return False
    after.y[X] = trial.signals[P - 1, STATE]
    return True


@kernel
def roll_out(w: Workspace, later: Model, count: int, exact: bool, spares: bool) -> bool:
    """``roll_stage`` for the first stages.

    Where the plant ``leads``, each starts where the continuous motion ends, so that a tube need not
    carry the gap of its own centre. Unless it is ``exact``, the guess's lead will do.
    """
    for i in range(count):
        if not roll_stage(w, later, i, exact, spares):
            return False
        if w.plant.leads:
            if exact:
                find_lead(w.model if i < w.horizon else later, w.plant, w.stages[i].trial)
            w.stages[i + 1].trial.y[X] += w.stages[i].trial.lead
    return True
