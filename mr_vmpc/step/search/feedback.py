"""The gains with which the search steers its rollouts."""

from mr_vmpc.codegen.algebra import kernel, matrix
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.qp.riccati import read_gain, riccati_within
from mr_vmpc.step.qp.slopes import repeat_inputs
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.search import Cost
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import HELD_U, HELD_Y, N_X, U, X, Y


@kernel
def gain_of(model: Model, held: bool, factor: Floats, gain: Floats) -> None:
    """Write K', for all of U, from a stage's factor."""
    if held:
        for row in range(N_X):
            gain[row] = -repeat_inputs(model, factor[row, HELD_U])
    else:
        read_gain(factor, gain)


@kernel
def find_feedback(
    model: Model, cost: Cost, end: Floats, stages: Stage, horizon: int, n: int
) -> None:
    """Write each stage's ``feedback``: a regulator along the seed, with this last cost to go."""
    factor, after = matrix(Y, Y), matrix(X, X)
    after[...] = end
    for i in range(n - 1, -1, -1):
        stage, weight = stages[i], cost.feedback if i < horizon else cost.stop_feedback
        if stage.program.held:
            factor[HELD_Y, HELD_Y] = weight[HELD_Y, HELD_Y]
            riccati_within(factor, stage.linear, after, HELD_Y, HELD_U)
        else:
            factor[...] = weight
            riccati_within(factor, stage.linear, after, Y, U)
        gain_of(model, stage.program.held, factor, stage.feedback)
        after[...] = factor[X, X]
