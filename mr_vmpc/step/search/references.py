"""The target's resting point, each stage's reference, and the observer that moves them."""

from mr_vmpc.codegen.algebra import (
    at_most,
    invoke,
    kernel,
    largest,
    maximum,
    minimum,
    total,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records import Balance, Model, Observer, Rest, Stage, Terminal
from mr_vmpc.step.sizes import ACCELERATION, MOTION, N_U, N_X, POSITION, RATE, S_INPUT, P, S, U, X

_BALANCE_STEPS = 100
_EXACT, _ROUGH = 1e-12, 1e-4


@kernel
def _balance(model: Model, balance: Balance, motion: Floats, phi: Floats, tolerance: float) -> bool:
    """Adjust the input, and if need be the position, of ``motion`` until no force is left."""
    for _ in range(_BALANCE_STEPS):
        invoke(model.balance, (motion, model.force, phi))
        change = phi[POSITION] @ balance.response
        if at_most(abs(change), tolerance * (1.0 + abs(motion[S]))):
            return True
        motion[S] -= change
    return False


@kernel
def _store(model: Model, motion: Floats, phi: Floats, y: Floats) -> None:
    """Write a motion as a state and a stacked input."""
    y[POSITION], y[RATE] = motion[POSITION], phi[RATE]
    for m in range(P):
        for j in range(N_U):
            y[N_X + model.input_index[m, j]] = motion[S_INPUT.start + j]


@kernel
def to_momentum(model: Model, input_: Floats, measured: Floats, x: Floats) -> None:
    """Write the measured (q, v) into x as (q, p)."""
    motion, phi = vector(MOTION), vector(X)
    motion[X], motion[S_INPUT], motion[ACCELERATION] = measured, input_, 0.0
    invoke(model.balance, (motion, model.force, phi))
    x[POSITION], x[RATE] = measured[POSITION], phi[RATE]


@kernel
def settle(model: Model, balance: Balance, terminal: Terminal, rest: Rest) -> bool:
    """Move ``rest`` to balance the estimated force, if the input limits allow it."""
    motion, phi = vector(MOTION), vector(X)
    motion[S], motion[ACCELERATION] = rest.s, 0.0
    if not _balance(model, balance, motion, phi, _EXACT):
        return False
    values = motion[S] @ terminal.rows
    outside = maximum(maximum(values - terminal.upper, terminal.lower - values), 0.0)
    if largest(outside * terminal.is_input_limit) > 0:
        return False
    rest.s[...], rest.values[...] = motion[S], values
    _store(model, motion, phi, rest.y)
    return True


@kernel
def estimate(observer: Observer, force: Floats, x: Floats, share: float) -> Floats:
    """The estimate, moved by a share of the force that would explain the surprise in x."""
    moved = force + share * ((x - observer.expected) @ observer.gain)
    return minimum(maximum(moved, -observer.limit), observer.limit)


@kernel
def set_references(
    model: Model, balance: Balance, rest: Rest, start: Floats, stages: Stage, count: int
) -> None:
    """Turn each stage's ``goal`` into its ``reference``, drawing a far goal nearer."""
    away = (stages[0].goal[0] - start[POSITION]) * balance.is_movable
    distance = total(away * away) ** 0.5
    away *= 1.0 - balance.reach / distance if distance > balance.reach else 0.0
    correction = rest.s - balance.operating_point
    motion, phi, asked = vector(MOTION), vector(X), vector(S)
    for i in range(count + 1):
        stage = stages[i]
        if i > 0 and not balance.moving:
            stage.reference = stages[0].reference
            continue
        asked[...] = balance.operating_point
        asked[POSITION], asked[RATE] = stage.goal[0] - away, stage.goal[1]
        motion[S], motion[ACCELERATION] = asked + correction, stage.goal[2]
        if _balance(model, balance, motion, phi, _ROUGH if balance.moving else _EXACT):
            correction = motion[S] - asked
        else:
            motion[S] = asked + correction
            invoke(model.balance, (motion, model.force, phi))
        _store(model, motion, phi, stage.reference)
        if i > 0:  # an input is held over the macro step, so it takes the mean of the two ends
            held = stages[i - 1].reference[U]
            held[...] = 0.5 * (held + stage.reference[U])
