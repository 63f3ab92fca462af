"""One macro step of a trajectory, linearised.

Each micro step maps its *causes* (slow sum, state, slow velocities and input) and its channels'
Taylor remainders r to its signals, exactly and linearly. Generated routines multiply by that map,
which is sparse (see ``tangents``). Chaining them, with slow velocities that keep the slow equations
summing to zero,

    dx' = AB dy + effect' r,    the change of the slow velocities = response (dy, r).
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    accumulate,
    at_most,
    invoke,
    kernel,
    matrix,
    multiply,
    sweep,
    unfilled,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.problem import Drive, Linearisation, Model, Path, Scratch
from mr_vmpc.step.sizes import (
    BALANCE,
    CARRY,
    COLUMNS,
    EVERY_SLOW,
    HAS_SLOW,
    INPUT,
    N_U,
    N_X,
    NUDGES,
    PUSHES,
    SIGNALS,
    SLOW_VELOCITY,
    STATE,
    WIDE,
    P,
    U,
    X,
    Y,
)


@kernel
def answer_slow(carried: Floats, slow: Any, causes: Any, response: Floats) -> None:
    """Write how the slow velocities answer these columns of a step's slopes, and add that in."""
    if HAS_SLOW:
        inverse, by_slow = matrix(EVERY_SLOW, EVERY_SLOW), unfilled(X, EVERY_SLOW)
        inverse[...], by_slow[...] = carried[BALANCE, slow], carried[STATE, slow]
        sweep(inverse, EVERY_SLOW)
        multiply(response[EVERY_SLOW, causes], inverse, carried[BALANCE, causes])
        accumulate(carried[STATE, causes], by_slow, response[EVERY_SLOW, causes])


@kernel
def linearise(model: Model, scratch: Scratch, path: Path, linear: Linearisation) -> None:
    """Write ``linear``."""
    carry, before, after, runs = vector(CARRY), scratch.start, scratch.carried, WIDE.size // LANES
    carry[STATE] = path.y[X]
    for m in range(P):
        here, values, inputs = path.signals[m], linear.values[m], scratch.inputs[m]
        invoke(model.differentiate, (carry, here, model.force, model.data, values))
        invoke(
            model.carry, (values, before, scratch.slow, inputs, scratch.channels[m], after, runs)
        )
        carry, before = here[CARRY], after
    answer_slow(after, SLOW_VELOCITY, WIDE, linear.response)
    linear.AB[...] = after[STATE, Y]
    linear.AB_t[...], linear.effect[...] = after[STATE, Y].T, after[STATE, PUSHES].T
    linear.nudge_effect[...] = after[STATE, NUDGES].T


@kernel
def closed_loop(linear: Linearisation, gain: Floats, transposed: Floats) -> None:
    """Write (A + B K)'."""
    transposed[...] = linear.AB_t[X]
    accumulate(transposed, gain, linear.AB_t[U])


@kernel
def find_drive(model: Model, linear: Linearisation, gain: Floats, drive: Drive) -> None:
    """Write ``drive``."""
    slopes, index = drive.slopes, model.input_index
    slopes[U], drive.held = gain.T, True
    for m in range(1, P):
        for j in range(N_U):
            drive.held &= at_most(abs(slopes[N_X + index[m, j]] - slopes[N_X + index[0, j]]), 0.0)
    if HAS_SLOW:
        slopes[SLOW_VELOCITY] = linear.response[EVERY_SLOW, X]
        accumulate(slopes[SLOW_VELOCITY], linear.response[EVERY_SLOW, U], slopes[U])


@kernel
def closed_slopes(model: Model, linear: Linearisation, drive: Drive, slopes: Floats) -> None:
    """Write the (micro steps, x, signals) slopes under that gain."""
    slow, inputs = matrix(EVERY_SLOW, COLUMNS), matrix(INPUT, COLUMNS)
    signals, before = unfilled(SIGNALS, COLUMNS), model.columns[0].start
    if HAS_SLOW:
        slow[EVERY_SLOW, X] = drive.slopes[SLOW_VELOCITY]
    for m in range(P):
        for j in range(N_U):
            inputs[j, X] = drive.slopes[N_X + model.input_index[m, j]]
        invoke(model.tangent, (linear.values[m], before, slow, inputs, signals, -(-N_X // LANES)))
        slopes[m], before = signals[SIGNALS, X].T, signals[CARRY]
