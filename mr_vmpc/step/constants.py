"""A problem and its terminal design, written into the kernels' records."""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.problem import Problem, vector
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.layout import COST_SPLIT, TOLERANCE
from mr_vmpc.step.records import Workspace
from mr_vmpc.terminal.ingredients import Terminal
from mr_vmpc.terminal.regulator import linear_step

_INPUT_IMPORTANCE = 100.0  # a limit on inputs gives way only after every limit on states
_SMALLEST_LEVEL = 0.05  # a smaller terminal set would be valid, but too hard to reach
_STEP_BOX = 1.25  # by default, as a multiple of the terminal set's extent
_EASED_STAGES = 5
_MOST_BOLDNESS = 27.0
_SETTLED = 1e-6


def fill(w: Workspace, problem: Problem, terminal: Terminal, code: Compiled) -> None:
    """Write all that stays the same from step to step."""
    _fill_problem(w, problem, terminal, code)
    _fill_limits(w, problem, terminal, code)
    _fill_terminal(w, problem, terminal)
    _fill_balance(w, problem)


def _fill_problem(w: Workspace, problem: Problem, terminal: Terminal, code: Compiled) -> None:
    system, settings, n_x = problem.system, problem.settings, problem.system.n_x
    weight = w.cost.weight
    weight[:n_x, :n_x], weight[n_x:, n_x:] = problem.stage_Q, problem.stage_R
    w.cost.scale = np.linalg.eigvals(np.linalg.solve(terminal.V, terminal.P)).real.max()
    step, program = slice(1, 1 + len(weight)), w.cost.program_weight
    program[step.stop :, step.stop :] = np.eye(len(program) - step.stop)
    program[step, step] = (1 + COST_SPLIT) * weight
    at, causes = code.layout.signals, w.stages.linear.causes
    causes[:, 0, :n_x, at["state"].slice] = np.eye(n_x)
    for m, index in enumerate(problem.grid.input_index):
        causes[:, m, n_x + index, at["input"].slice] = np.eye(system.n_u)
    channels = code.routines.channels
    for name, address in code.addresses.items():
        setattr(w.model, name, address)
    w.horizon, w.model.input_index = problem.horizon, problem.grid.input_index
    w.search.step_tolerance, w.balance.reach = settings.step_tolerance, settings.target_reach
    w.channels.disturbed = problem.disturbed and settings.algorithm != "nominal"
    w.inputs.is_slow = [name not in system.fast_inputs for name in system.inputs]
    w.channels.disturbance = np.append(problem.disturbance_bound, np.zeros(system.n_q))[channels]
    w.channels.is_curved = code.routines.is_curved
    w.channels.same_as = [list(channels).index(channel) for channel in channels]
    w.search.tube_valid, w.search.most_boldness = True, _MOST_BOLDNESS


def _fill_limits(w: Workspace, problem: Problem, terminal: Terminal, code: Compiled) -> None:
    layout, cost, inputs = code.layout, w.cost, w.inputs
    limits, n_x, n_u = problem.planning_limits, problem.system.n_x, problem.system.n_u
    signals, input_only = layout.limit_signals, ~limits.on_state
    # The first stages can hardly be changed any more, so they give up half of the margin.
    eased = np.maximum(1 - np.arange(w.horizon + 1) / _EASED_STAGES, 0.0)[:, None, None]
    inset = (2 * TOLERANCE - eased * problem.settings.limit_margin / 2) * limits.on_state
    held = input_only & ~(limits.rows[:, n_x:] * (1 - inputs.is_slow)).any(axis=1)
    bounds = w.stages.limits
    for stages, side, limit in ((bounds.lower, -1, limits.lower), (bounds.upper, 1, limits.upper)):
        stages[...] = side * np.inf
        stages[:, :, signals] = limit - side * inset
        stages[:, 1:, signals[held]] = side * np.inf  # once in a stage is enough
    cost.unit, w.search.step_box = 1.0, 1.0

    unit = np.maximum(np.minimum(terminal.limit_support, (limits.upper - limits.lower) / 2), 1e-9)
    cost.unit[signals] = unit
    cost.importance[signals] = np.where(input_only, _INPUT_IMPORTANCE, 1.0) / unit
    cost.is_input_limit[signals] = input_only
    box = vector(problem.settings, "step_box", n_x + n_u, _STEP_BOX * unit[: n_x + n_u])
    curved = code.routines.curved
    w.search.step_box[: len(curved)] = box[curved]
    w.model.tolerance = _SETTLED * w.search.step_box

    inputs.lower[problem.grid.input_index] = limits.lower[n_x : n_x + n_u]
    inputs.upper[problem.grid.input_index] = limits.upper[n_x : n_x + n_u]
    inputs.steady = problem.steady_input
    general = code.routines.general
    if layout.n_general:
        inputs.rows = limits.rows[general, n_x:].T
        inputs.rows_lower = np.where(input_only, limits.lower, -np.inf)[general]
        inputs.rows_upper = np.where(input_only, limits.upper, np.inf)[general]


def _fill_terminal(w: Workspace, problem: Problem, terminal: Terminal) -> None:
    fields = w.terminal
    limits, movable = problem.planning_limits, problem.movable
    fields.gain, fields.V, fields.P = terminal.K.T, terminal.V, terminal.P
    fields.P_inverse = np.linalg.inv(terminal.P)
    fields.least_level = max(terminal.least_level, _SMALLEST_LEVEL)
    fields.stretch = np.sqrt(np.linalg.eigvals(fields.P_inverse @ terminal.V).real.max())
    slide = np.eye(problem.system.n_x)[movable]
    fields.slide[: len(movable)] = slide
    nearest = np.linalg.solve(slide @ terminal.V @ slide.T, slide @ terminal.V)
    fields.project[:, : len(movable)] = nearest.T

    rows = np.vstack([limits.rows, terminal.box_rows])
    centre = terminal.box_rows @ problem.operating_point
    offset = np.concatenate([terminal.limit_offset + 4 * TOLERANCE, terminal.box_offset])
    count = len(rows)
    fields.lower, fields.upper, fields.support = -np.inf, np.inf, 1.0
    fields.rows[:, :count] = rows.T
    fields.slide_rows[: len(movable), :count] = rows[:, movable].T
    fields.lower[:count] = np.concatenate([limits.lower, centre - terminal.box]) + offset
    fields.upper[:count] = np.concatenate([limits.upper, centre + terminal.box]) - offset
    fields.support[:count] = np.concatenate([terminal.limit_support, terminal.box_support])
    fields.support[:count] += 1e-12
    fields.is_input_limit[: len(limits.rows)] = ~limits.on_state


def _fill_balance(w: Workspace, problem: Problem) -> None:
    n_q, n_x = problem.system.n_q, problem.system.n_x
    point = problem.operating_point.copy()
    point[problem.movable] = 0.0
    slopes = problem.model.jacobian(point)

    # A force is balanced by the inputs if they can, and by the positions for what is left.
    by_input = np.linalg.pinv(slopes[:n_q, n_x:])
    left = np.eye(n_q) - slopes[:n_q, n_x:] @ by_input
    stiffness = slopes[:n_q, :n_q]
    by_position = _pseudo_inverse(left @ stiffness, np.abs(stiffness).max()) @ left
    by_input = by_input @ (np.eye(n_q) - stiffness @ by_position)

    # The constant force that best explains a macro step's error, measured by its energy.
    effect = linear_step(problem, problem.grid).E[:, : problem.grid.micro_steps, :n_q].sum(axis=1)
    energy = np.concatenate([np.abs(np.diag(stiffness)), 1 / np.diag(slopes[n_q:, n_q:n_x])])
    w.balance.operating_point = w.rest.s = point
    w.balance.is_movable = np.isin(np.arange(n_q), problem.movable)
    w.balance.response = np.vstack([by_position, np.zeros((n_q, n_q)), by_input]).T
    w.observer.gain = (np.linalg.pinv(effect.T * energy @ effect) @ (effect.T * energy)).T
    w.observer.limit = vector(problem.settings, "observer_limit", n_q, np.inf)


def _pseudo_inverse(matrix: Array, scale: float) -> Array:
    """One that ignores singular values that are rounding error beside ``scale``."""
    top = np.linalg.norm(matrix, 2)
    if top <= 1e-9 * scale:
        return np.zeros(matrix.T.shape)
    return np.linalg.pinv(matrix, rcond=1e-9 * scale / top)
