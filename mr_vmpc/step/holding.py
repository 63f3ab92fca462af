"""Whether the program holds the stop's fast inputs over each macro step, and the records for that.

The stop only has to exist, so it can usually do without the freedom that makes a stage dear.
"""

from contextlib import suppress

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.grid import Grid
from mr_vmpc.step.layout import Layout
from mr_vmpc.step.records.kinds import Part
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.scales import Setup
from mr_vmpc.step.search.tuning import HOLDING_COST, TRACKING_TETHER
from mr_vmpc.terminal.regulator import riccati


def fill_columns(model: Model, grid: Grid, layout: Layout) -> None:
    """Write the constant slopes. The first micro step's inputs stand for all in a held stage."""
    n_x, index, columns = layout.n_x, grid.input_index, np.eye(layout.n_columns)
    for held, (entries, n_y) in enumerate([(index, layout.n_y), (index[0], layout.n_s)]):
        given = model.columns[held]
        given.start[layout.signals["state"].slice] = columns[:n_x]
        given.slow, given.inputs = columns[n_y : n_y + layout.n_slow], columns[n_x + entries]
    model.hold[:n_x, :n_x] = np.eye(n_x)
    model.hold[n_x + index[0], n_x + index] = 1.0


def fill_stop(w: Workspace, setup: Setup) -> None:
    """Decide, and restate the weights that are already written for the program's variables."""
    cost, hold = w.cost, w.model.hold
    gain = _held_gain(setup, hold, cost.feedback) if w.length > w.horizon else None
    np.asarray(w.stages.program.held)[w.horizon : w.length] = gain is not None
    w.terminal.stop_gain = w.terminal.gain if gain is None else gain
    cost.stopping, cost.stop_feedback = cost.weights[Part.STOPPING], w.stop_design.weight
    metric = 1 / (w.stop_design.freedom * len(cost.stopping))
    metric[setup.problem.movable] = 0.0
    w.stages.program.metric = metric
    w.stages.program.metric[: w.horizon] *= TRACKING_TETHER
    if gain is not None:
        w.stages.program.metric[w.horizon : w.length, : len(hold)] = hold @ metric
        for weight in (cost.stopping, cost.stop_feedback, cost.hessians[Part.JOIN]):
            weight[: len(hold), : len(hold)] = hold @ weight @ hold.T


def _held_gain(setup: Setup, hold: Array, weight: Array) -> Array | None:
    """The regulator's K' with the inputs held. None if that saves nothing, or serves badly.

    It serves badly where a macro step is near a half period of a mode that only inputs can damp.
    And an input whose change is limited could then change only once in a macro step.
    """
    n_x = len(setup.P)
    if len(hold) == len(weight) or len(setup.problem.remembered):
        return None
    AB, H = setup.linear.AB @ hold.T, hold @ weight @ hold.T
    with suppress(np.linalg.LinAlgError):
        P, stable = riccati(AB, H)
        if stable and np.linalg.eigvals(np.linalg.solve(setup.P, P)).real.max() < HOLDING_COST:
            M = H + AB.T @ P @ AB
            return -np.linalg.solve(M[n_x:, n_x:], M[n_x:, :n_x]).T @ hold[n_x:, n_x:]  # type: ignore[no-any-return]
    return None
