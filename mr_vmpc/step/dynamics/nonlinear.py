"""The nonlinear limits' signals. See ``limit_routines`` for the pair of points that they read."""

from mr_vmpc.codegen.algebra import invoke, kernel, matrix
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.sizes import (
    BEFORE,
    HAS_BEFORE,
    INPUT,
    NODE_VELOCITY,
    NONLINEAR,
    PAIR,
    RATE,
    S_INPUT,
    STATE,
    S,
    X,
)


@kernel
def pair_of(signals: Floats, pair: Floats) -> None:
    """Write s at the end and at the start of a micro step, from its signals or their widths."""
    pair[0, X], pair[0, S_INPUT] = signals[STATE], signals[INPUT]
    pair[0, RATE] = signals[NODE_VELOCITY]
    pair[1] = pair[0]
    if HAS_BEFORE:
        pair[1, X] = signals[BEFORE]


@kernel
def write_limits(model: Model, signals: Floats, count: int) -> None:
    """Complete the signals of some micro steps that are solved."""
    pair = matrix(PAIR, S)
    for m in range(count):
        pair_of(signals[m], pair)
        invoke(model.limit, (pair, model.data, signals[m, NONLINEAR]))
