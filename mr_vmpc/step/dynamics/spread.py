"""How far a sum of segments moves each signal of a macro step: the sum of what each segment does.

A *bundle* of segments goes through the micro steps side by side, as the columns of a ``tile`` with
a row for each entry of y and each slow velocity. The sizes of their signals gather in
``scratch.sums`` until they are collected. Only ``Layout.measured_signals`` get a width.

Segments are *held* if each changes an input alike at every micro step, as a vehicle's gain does.
The signals that depend on the inputs alone are then measured just once.
"""

from mr_vmpc.codegen.algebra import (
    at_most,
    invoke,
    kernel,
    matrix,
    maximum,
    multiply,
    unfilled,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.problem import Drive, Linearisation, Model, Scratch, Sensitivity
from mr_vmpc.step.sizes import (
    BUNDLED,
    CURVED_CHANNELS,
    EACH_INPUT,
    EFFECTS,
    EVERY_SLOW,
    HAS_SLOW,
    HELD_U,
    N_CHANNELS,
    N_U,
    N_X,
    N_Y,
    NUDGES,
    PUSHES,
    SIGNALS,
    SLOW_VELOCITY,
    Y_AND_SLOW,
    P,
    U,
    X,
)


@kernel
def _spread_each(
    model: Model, scratch: Scratch, linear: Linearisation, tile: Floats, each: Floats, held: bool
) -> None:
    """``each`` takes the place of the tile's inputs, with those of one micro step after another."""
    values, x, move = linear.values, tile[X], 0 if held else N_U * LANES
    invoke(model.spread_inputs, (values, scratch.input_sums, x, each, move, 1 if held else P))
    invoke(model.spread, (values, scratch.sums, x, tile[SLOW_VELOCITY], each, 0, move, P))


@kernel
def _spread(
    model: Model, scratch: Scratch, linear: Linearisation, tile: Floats, held: bool
) -> None:
    each = unfilled(EACH_INPUT, BUNDLED)
    for m in range(1 if held else P):
        for j in range(N_U):
            each[m * N_U + j] = tile[N_X + model.input_index[m, j]]
    _spread_each(model, scratch, linear, tile, each, held)


@kernel
def collect(model: Model, scratch: Scratch, held: bool, width: Floats) -> None:
    """Add all that has been spread to the widths."""
    of_inputs = vector(SIGNALS)
    for m in range(P):
        if m == 0 or not held:
            of_inputs[...] = 0.0
            invoke(model.collect_inputs, (scratch.input_sums[m], of_inputs))
        width[m] += of_inputs
        invoke(model.collect, (scratch.sums[m], width[m]))


@kernel
def collect_apart(model: Model, scratch: Scratch, held: bool, m: int, sizes: Floats) -> None:
    """Write a row of widths for each lane. Take the micro steps in turn, with the same rows."""
    if m == 0 or not held:
        scratch.of_inputs[...] = 0.0
        invoke(model.part_inputs, (scratch.input_sums[m], scratch.of_inputs))
    sizes[...] = scratch.of_inputs
    invoke(model.part, (scratch.sums[m], sizes))


@kernel
def spread_errors(
    model: Model, scratch: Scratch, linear: Linearisation, drive: Drive, bundle: Floats
) -> None:
    """Spread a bundle of errors of the state, as rows, under the gain of ``drive``."""
    tile = unfilled(Y_AND_SLOW, BUNDLED)
    tile[X] = bundle.T
    if drive.held:
        multiply(tile[HELD_U], drive.slopes[HELD_U], tile[X])
    else:
        multiply(tile[U], drive.slopes[U], tile[X])
    if HAS_SLOW:
        multiply(tile[SLOW_VELOCITY], drive.slopes[SLOW_VELOCITY], tile[X])
    _spread(model, scratch, linear, tile, drive.held)


@kernel
def spread_changes(
    model: Model, scratch: Scratch, linear: Linearisation, count: int, held: bool
) -> None:
    """Spread the first rows of ``scratch.changes``, as segments of the input."""
    tile = unfilled(Y_AND_SLOW, BUNDLED)
    for j in range(count, count + LANES - 1):
        scratch.changes[0, j] = 0.0
    for b in range(-(-count // LANES)):
        tile[X], tile[U] = 0.0, scratch.changes[b].T
        if HAS_SLOW:
            multiply(tile[SLOW_VELOCITY], linear.response[EVERY_SLOW, U], tile[U])
        _spread(model, scratch, linear, tile, held)


@kernel
def spread_nudges(model: Model, scratch: Scratch, linear: Linearisation, sizes: Floats) -> None:
    """Spread a segment of this size for each nudge. None is held."""
    tile, each = unfilled(Y_AND_SLOW, BUNDLED), unfilled(EACH_INPUT, BUNDLED)
    for first in range(0, 0 if at_most(sizes, 0.0) else NUDGES.size, LANES):
        tile[...], each[...] = 0.0, 0.0
        for k in range(first, min(first + LANES, NUDGES.size)):
            each[model.nudged[k], k - first] = sizes[k]
            for r in range(EVERY_SLOW.size):
                tile[N_Y + r, k - first] = sizes[k] * linear.response[r, NUDGES.start + k]
        _spread_each(model, scratch, linear, tile, each, False)


@kernel
def _spread_pushes(model: Model, scratch: Scratch, linear: Linearisation, pushes: Floats) -> None:
    """``pushes`` has a row for each channel of each micro step."""
    tile = matrix(Y_AND_SLOW, BUNDLED)
    if HAS_SLOW:
        multiply(tile[SLOW_VELOCITY], linear.response[EVERY_SLOW, PUSHES], pushes)
    blocks, moves = (tile[X], tile[SLOW_VELOCITY], tile[HELD_U], pushes), (0, 0, N_CHANNELS * LANES)
    invoke(model.spread_pushes, (linear.values, scratch.sums, *blocks, *moves, P))


@kernel
def follow_channels(
    model: Model, scratch: Scratch, linear: Linearisation, found: Sensitivity
) -> None:
    """Write ``found``'s ``coupling`` and ``disturbed``, given its ``frame`` and ``bound``.

    Each channel has a segment at each micro step. Those with no remainder are all measured at once.
    """
    pushes, sizes, count = unfilled(EFFECTS, BUNDLED), vector(SIGNALS), 0
    for k in range(CURVED_CHANNELS.start):
        count += P * (found.bound[k] != 0)
    for first in range(0, count, LANES):
        pushes[...], lane = 0.0, -first
        for k in range(CURVED_CHANNELS.start):
            for m in range(P if found.bound[k] != 0 else 0):
                if 0 <= lane < LANES:
                    pushes[m * N_CHANNELS + k, lane] = found.bound[k]
                lane += 1
        _spread_pushes(model, scratch, linear, pushes)
    found.disturbed[...] = 0.0
    for m in range(P if count else 0):
        invoke(model.collect_pushes, (scratch.sums[m], found.disturbed[m]))
    for k in range(CURVED_CHANNELS.start, N_CHANNELS):
        for first in range(0, P, LANES):
            pushes[...] = 0.0
            for m in range(first, min(first + LANES, P)):
                for j in range(N_CHANNELS):
                    pushes[m * N_CHANNELS + j, m - first] = found.frame[k, j]
            _spread_pushes(model, scratch, linear, pushes)
        found.coupling[k] = 0.0
        for m in range(P):
            sizes[...] = 0.0
            invoke(model.collect_pushes, (scratch.sums[m], sizes))
            found.disturbed[m] += found.bound[k] * sizes
            found.coupling[k] = maximum(found.coupling[k], sizes)
