"""The nonlinear model, run forward under the policy U = U_aim + K (x - x_aim)."""

from typing import Any

from mr_vmpc.codegen.algebra import (
    accumulate,
    at_most,
    invoke,
    kernel,
    maximum,
    minimum,
    sweep,
)
from mr_vmpc.step.kernels.sizes import (
    BALANCE,
    CARRY,
    CURVED,
    EVERY_SLOW,
    HAS_GENERAL,
    HAS_SLOW,
    INPUT,
    N_U,
    S_INPUT,
    SLOW,
    STATE,
    P,
    U,
    X,
)

_NEWTON_STEPS = 25
# Newton's method stops once the curved signals move by this share of the step box. The result
# includes that last move, so its error is of the order of the square.
_SETTLED = 1e-6
_ROUNDING = 1e-6
_HUGE = 1e100


@kernel
def solve_steps(w: Any, x: Any, signals: Any, count: int) -> bool:
    """Solve ``count`` micro steps from x. The signals bring the inputs and a first guess."""
    w.carry[STATE] = x
    for _ in range(_NEWTON_STEPS):
        before = w.carry
        for m in range(count):
            signals_m = signals[m]
            invoke(
                w.advance, (before, signals_m, w.force, signals_m, w.local_slow[m], w.evaluated[m])
            )
            before = signals_m[CARRY]
        if HAS_SLOW:
            _correct_slow(w, signals, count)
        settled = True
        for m in range(count):
            settled &= at_most(abs(signals[m, CURVED] - w.evaluated[m]), _SETTLED * w.step_box)
        if settled:
            return at_most(abs(signals[count - 1]), _HUGE)
    return False


@kernel
def _correct_slow(w: Any, signals: Any, count: int) -> None:
    """Newton's step on the slow velocities, which makes the slow equations sum to zero."""
    tangent = w.tangent_slow
    for m in range(count):
        tangent[m] = w.local_slow[m][SLOW]
        if m > 0:
            accumulate(tangent[m], tangent[m - 1, EVERY_SLOW, CARRY], w.local_slow[m][CARRY])
    w.slow_inverse[...] = tangent[count - 1, EVERY_SLOW, BALANCE]
    sweep(w.slow_inverse, EVERY_SLOW)
    change = signals[count - 1, BALANCE] @ w.slow_inverse
    for m in range(count):
        signals[m] += change @ tangent[m]


@kernel
def _room(w: Any, base: Any, move: Any) -> float:
    """The share of a move that keeps the general rows on the input within their limits."""
    w.row_values[0], w.row_values[1] = base @ w.input_rows, move @ w.input_rows
    share = 1.0
    for r in range(len(w.input_rows_upper)):
        value, slope = w.row_values[0, r], w.row_values[1, r]
        limit = w.input_rows_upper[r] if slope > 0 else w.input_rows_lower[r]
        if slope != 0:
            share = min(share, max(0.0, (1 - 1e-12) * (limit - value) / slope))
    return share


@kernel
def _set_inputs(w: Any, path: Any) -> None:
    """Bring the stacked input within the limits on inputs, and hand it to the micro steps.

    If a general row is broken, the slow and then the fast inputs are drawn towards the steady one.
    If only rounding breaks it they are drawn in together, which hardly changes them.
    """
    stacked = path.y[U]
    stacked[...] = minimum(maximum(stacked, w.input_lower), w.input_upper)
    inside = True
    for m in range(P):
        u = path.signals[m, INPUT]
        for j in range(N_U):
            u[j] = stacked[int(w.input_index[m, j])]
        if HAS_GENERAL:
            value = u @ w.input_rows
            inside &= at_most(value, w.input_rows_upper) & at_most(w.input_rows_lower, value)
    if inside:
        return
    steady = w.operating_point[S_INPUT]
    whole = 1.0
    for m in range(P):
        whole = min(whole, _room(w, +steady, path.signals[m, INPUT] - steady))
    slow_move = (path.signals[0, INPUT] - steady) * w.is_slow_input
    rounding = whole > 1 - _ROUNDING
    base = steady + (whole if rounding else _room(w, +steady, slow_move)) * slow_move
    for m in range(P):
        u = path.signals[m, INPUT]
        fast_move = (u - steady) * (1.0 - w.is_slow_input)
        u[...] = base + (whole if rounding else _room(w, base, fast_move)) * fast_move
        for j in range(N_U):
            stacked[int(w.input_index[m, j])] = u[j]


@kernel
def follow(w: Any) -> bool:
    """Roll out from the start into each stage's ``trial``. False if the model breaks down."""
    w.stages[0].trial.y[X] = w.start
    for i in range(int(w.horizon)):
        stage = w.stages[i]
        aim, trial = stage.aim, stage.trial
        trial.y[U] = aim.y[U] + (trial.y[X] - aim.y[X]) @ stage.gain
        trial.signals = aim.signals
        _set_inputs(w, trial)
        if not solve_steps(w, trial.y[X], trial.signals, P):
            return False
        w.stages[i + 1].trial.y[X] = trial.signals[P - 1, STATE]
    return True


@kernel
def accept(w: Any) -> None:
    """Make the trial the seed."""
    for i in range(int(w.horizon) + 1):
        w.stages[i].seed = w.stages[i].trial
    w.seed, w.examined = w.trial, 0.0
