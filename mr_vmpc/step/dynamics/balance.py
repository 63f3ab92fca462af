"""The Legendre transform, and the inputs and positions at which the forces balance."""

from mr_vmpc.codegen.algebra import (
    at_most,
    invoke,
    kernel,
    largest,
    maximum,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.problem import Balance, Model, Rest, Terminal
from mr_vmpc.step.sizes import ACCELERATION, MOTION, N_U, N_X, RATE, S_INPUT, P, S, X

_BALANCE_STEPS = 100
EXACT, ROUGH = 1e-12, 1e-4


@kernel
def balance_forces(
    model: Model, balance: Balance, motion: Floats, phi: Floats, tolerance: float
) -> bool:
    """Adjust the input, and if need be the position, of ``motion`` until no force is left."""
    for _ in range(_BALANCE_STEPS):
        invoke(model.balance, (motion, model.force, model.data, phi))
        change = phi @ balance.response
        if at_most(abs(change), tolerance * (balance.unit + abs(motion[S]))):
            return True
        motion[S] -= change
    return False


@kernel
def store(model: Model, motion: Floats, phi: Floats, y: Floats) -> None:
    """Write a motion as a state and a stacked input."""
    y[X] = motion[X]
    y[RATE] = phi[RATE]
    for m in range(P):
        for j in range(N_U):
            y[N_X + model.input_index[m, j]] = motion[S_INPUT.start + j]


@kernel
def to_momentum(model: Model, input_: Floats, measured: Floats, x: Floats) -> None:
    """Write the measured (q, v, z) into x as (q, p, z)."""
    motion, phi = vector(MOTION), vector(X)
    motion[X], motion[S_INPUT], motion[ACCELERATION] = measured, input_, 0.0
    invoke(model.balance, (motion, model.force, model.data, phi))
    x[...] = measured
    x[RATE] = phi[RATE]


@kernel
def settle(model: Model, balance: Balance, terminal: Terminal, rest: Rest) -> bool:
    """Move ``rest`` to balance the estimated force, if the input limits allow it."""
    motion, phi = vector(MOTION), vector(X)
    motion[S], motion[ACCELERATION] = rest.s, 0.0
    if not balance_forces(model, balance, motion, phi, EXACT):
        return False
    values = motion[S] @ terminal.rows
    outside = maximum(maximum(values - terminal.upper, terminal.lower - values), 0.0)
    if largest(outside * terminal.is_input_limit) > 0:
        return False
    rest.s[...], rest.values[...], rest.force = motion[S], values, model.force
    store(model, motion, phi, rest.y)
    return True
