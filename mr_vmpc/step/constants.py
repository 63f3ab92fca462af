"""A setup, written into the kernels' records: all that stays the same from step to step."""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import DesignError
from mr_vmpc.model.grid import Grid
from mr_vmpc.problem import Problem, vector
from mr_vmpc.step import holding
from mr_vmpc.step.basis import basis_recipe
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.gaps import ALLOWANCE, DEGREE, GapSlopes, gap_slopes
from mr_vmpc.step.layout import LANES, Layout
from mr_vmpc.step.records.kinds import Part
from mr_vmpc.step.records.workspace import EASED_STAGES, Watch, Workspace
from mr_vmpc.step.scales import Setup, TubeGains, made_definite
from mr_vmpc.step.search import tuning
from mr_vmpc.step.solids import fill_vehicle
from mr_vmpc.terminal.regulator import stage_weight

_ROUNDING = 1e-9  # in units: limits are drawn in by this, for Newton's method and for rounding
_LAST_PLACES = 1e-14  # and by this share of their own size
_PREDICTION = 1e-6  # in units, for each micro step: ten times the error that a prediction aims at
_SMALLEST_LEVEL = 0.05  # a smaller designed set would be valid, but too hard to reach


def fill_shape(w: Workspace, setup: Setup, code: Compiled) -> None:
    """Write what no live change can alter."""
    problem, system, n_x = setup.problem, setup.problem.system, setup.problem.n_x
    for name, address in code.addresses.items():
        setattr(w.model, name, address)
    w.model.input_index = problem.grid.input_index
    _fill_columns(w, problem.grid, code.layout)
    w.stop_design.framed[: code.layout.n_framed] = code.routines.framed
    holding.fill_columns(w.model, problem.grid, code.layout)
    w.inputs.is_slow = [name not in system.fast_inputs for name in system.inputs]
    which, first = problem.remembered, n_x - len(problem.remembered)
    w.inputs.has_changes, w.inputs.is_remembered[which] = len(which) > 0, 1.0
    w.inputs.recall[first:, which] = np.eye(len(which))
    w.inputs.change_signal[which] = code.layout.limit_signals[problem.limits.on_change]
    w.balance.onward, w.search.leeway = 0.5, np.inf
    if setup.terminal is None:
        middles = (np.arange(problem.grid.micro_steps)[:, None] + 0.5) / problem.grid.micro_steps
        w.balance.onward[problem.grid.input_index] = np.where(w.inputs.is_slow, 0.5, middles)
    w.horizon, w.length = problem.horizon, problem.horizon + setup.stop_length
    w.search.span = w.length
    parts = np.full(w.length + 1, Part.STOPPING)
    parts[: w.horizon], parts[-1], parts[w.horizon] = Part.TRACKING, Part.END, Part.JOIN
    w.stages.part = parts  # type: ignore[assignment]
    resting = max(2, round(tuning.RESTING_SHARE * setup.stop_length)) if setup.stop_length else 0
    w.cost.first_resting = w.length - resting


def _fill_columns(w: Workspace, grid: Grid, layout: Layout) -> None:
    """See ``dynamics.linearise``."""
    scratch, nudged = w.scratch, np.nonzero(grid.is_held)
    columns, ends = np.eye(layout.n_wide), [layout.n_x, layout.n_y, layout.n_y_and_slow]
    scratch.start[layout.signals["state"].slice], inputs, scratch.slow, rest = np.split(
        columns, ends
    )
    scratch.inputs = inputs[grid.input_index]
    scratch.inputs[nudged] += rest[layout.n_effects :][: len(nudged[0])]
    w.model.nudged[: len(nudged[0])] = np.flatnonzero(grid.is_held)
    scratch.channels = rest[: layout.n_effects].reshape(scratch.channels.shape)


def fill(w: Workspace, setup: Setup, code: Compiled, *, limits: bool = True) -> None:
    """Write the rest. Limits that have not changed are best left as the last proof knew them."""
    problem = setup.problem
    w.solver.tolerance = problem.settings.step_tolerance
    w.solver.affordable = max(
        tuning.QUICK_WORK // (w.length * code.layout.n_y**2), tuning.FEW_STEPS
    )
    w.disturbance.declared = problem.disturbed and problem.settings.algorithm != "nominal"
    w.search.period = min(problem.settings.proof_period, w.horizon // 2)  # its plan is then stale
    may_wait = w.solver.affordable < tuning.QUICK_STEPS  # see ``search.ration``
    w.search.longest_kept = max(w.search.period, 1) - (not may_wait)
    w.stages.tube.play = w.stages.tube.force_play = 0.0
    bound = np.zeros(problem.n_x)
    bound[: problem.system.n_q] = problem.disturbance_bound * w.disturbance.declared
    w.disturbance.bound = bound[code.routines.channels]
    _fill_units(w, setup, code)
    fill_gains(w, setup, code, setup.tube_gains)
    _fill_plant(w, setup, code)
    _fill_cost(w, setup)
    if w.disturbance.declared:
        unit = w.cost.unit[code.layout.signals["state"].slice]
        bounds, recipe = w.disturbance, basis_recipe(setup, code.routines.channels, unit)
        bounds.basis_of_states, bounds.basis_of_channels, bounds.basis_of_inputs = recipe
    if limits:
        _fill_limits(w, setup, code)
    w.inputs.steady, input_only = problem.steady_input, problem.limits.projected
    room = np.nan_to_num(problem.room, posinf=0.0) * input_only
    w.inputs.most_margin[code.layout.limit_signals] = 0.9 * room
    _fill_back_off(w, code)
    _fill_terminal(w, setup)
    holding.fill_stop(w, setup)
    if (designed := setup.terminal) is not None:  # what a tail reports once it is in that set
        widths = w.stages.kept.tube.width[w.length]
        widths[:, code.layout.limit_signals] = designed.limit_support + designed.limit_offset
    _fill_balance(w, setup)
    if code.layout.place >= 0:
        fill_vehicle(w.scene, setup, code.layout.place)


def _fill_units(w: Workspace, setup: Setup, code: Compiled) -> None:
    problem, cost, layout = setup.problem, w.cost, code.layout
    n_q, n_x, n_s = layout.n_q, layout.n_x, layout.n_s
    signals, on_state, unit = layout.limit_signals, ~problem.limits.projected, setup.unit
    state = setup.level * np.sqrt(np.diag(np.linalg.inv(setup.P)))
    state[:n_q], state[2 * n_q :] = unit[:n_q], unit[2 * n_q : n_x]
    cost.unit = 1.0
    cost.unit[layout.signals["state"].slice], cost.unit[signals] = state, unit
    cost.importance[signals] = np.where(on_state, 1.0, tuning.INPUT_IMPORTANCE) / unit
    cost.blame[signals] = np.where(np.isinf(problem.room), tuning.FENCE_BLAME, 1.0) * unit
    rows, travel = problem.limits.rows, np.append(problem.movable, n_q + problem.movable)
    w.search.is_position[signals] = ~rows[:, n_q:].any(axis=1) | np.isinf(problem.room)
    w.search.bends[signals] = ~rows[:, travel].any(axis=1)
    cost.is_state[signals], cost.is_unclipped[signals] = ~problem.limits.on_input, on_state
    cost.is_state[signals[problem.plain.n_x : n_x]] = 0.0  # the memory of an input
    cost.scale, w.balance.unit = setup.level**2, unit[:n_s]
    w.stop_design.freedom[:n_x] = state**2
    w.stop_design.freedom[n_x + problem.grid.input_index] = unit[n_x:n_s] ** 2
    own, nonlinear, of = layout.nonlinear_signals, problem.nonlinear, problem.nonlinear.checks
    fence, size = np.isinf(problem.nonlinear_room[of]), setup.nonlinear_unit[of]
    cost.unit[own], cost.is_state[own] = size, ~nonlinear.on_input[of]
    cost.importance[own] = np.where(nonlinear.on_state[of], 1.0, tuning.INPUT_IMPORTANCE) / size
    cost.blame[own] = np.where(fence, tuning.FENCE_BLAME, 1.0) * size
    # Wide limits make large units, so the size that costs 1 counts too.
    curved = code.routines.curved
    w.model.tolerance = 1.0
    w.model.tolerance[: len(curved)] = 0.1 * _ROUNDING * unit[curved] / max(setup.level, 1.0)


def _fill_plant(w: Workspace, setup: Setup, code: Compiled) -> None:
    """The continuous model, and the error of a plan's start."""
    problem, plant, errors, start = setup.problem, w.plant, w.disturbance, setup.start
    limits, signals, n_x = problem.limits, code.layout.limit_signals, code.layout.n_x
    watched, own = limits.finite & ~limits.projected, slice(problem.plain.n_x)
    if (place := code.layout.place) >= 0:
        watched[place : place + 3] = True
    nonlinear, curved = problem.nonlinear, code.layout.nonlinear_signals
    watched[:n_x] |= nonlinear.reads[:, :n_x].any(axis=0)
    plant.watched[curved] = nonlinear.on_state[nonlinear.checks]
    plant.at_end[curved] = ~nonlinear.at_start
    plant.followed, plant.micro_dt = setup.follows_plant, problem.grid.micro_dt
    plant.first_only = plant.followed and start is None and watched.any()
    plant.leads = plant.followed and start is not None
    plant.unit, plant.moving[own] = setup.unit[:n_x] / max(setup.level, 1.0), 1.0
    plant.to_momentum = np.abs(np.linalg.inv(problem.to_velocity)).T
    which = np.flatnonzero(watched)
    rows = np.append(which, which[-1:].repeat(-len(which) % LANES)).reshape(-1, LANES)
    plant.n_bundles, bundles = len(rows), plant.bundles[: len(rows)]
    bundles.signals, bundles.at_end = signals[rows], ~limits.on_input[rows]
    bundles.rows = limits.rows[rows].swapaxes(1, 2)
    plant.watched[signals] = watched
    plant.allowance = 1.0 if start is None else ALLOWANCE
    errors.sensed = errors.unseen = errors.bend = errors.correction = errors.turn = 0.0
    plant.gap.above = plant.gap.below = errors.nudge = 0.0
    errors.drift_by_force = errors.between_by_force = 0.0
    errors.drift_slope = errors.between_slope = plant.least_drift = plant.least_between = 0.0
    if start is not None:
        errors.sensed[own], errors.unseen[own] = start.sensed, start.unseen
        errors.bend[own, own] = start.bend
        # The last input is given as it was planned, and may yet be corrected.
        errors.unseen[own.stop :] = problem.feedback_limit[problem.remembered]
        held = problem.grid.is_held
        errors.correction[problem.grid.input_index] = problem.feedback_limit * ~held
        errors.nudge[: held.sum()] = (problem.feedback_limit * held)[held]
    if start is not None and plant.followed:
        steps = 1 + problem.longest_prediction / problem.grid.micro_dt
        errors.unseen += _PREDICTION * steps * (plant.moving * plant.unit) @ plant.to_momentum
        errors.least_deviation[own] = start.measured
        _fill_gaps(w, setup, code)


def fill_watch(watch: Watch, setup: Setup) -> None:
    """For a monitor. The slopes of a large model take a while, so only that asks for them."""
    problem, start, own = setup.problem.plain, setup.start, slice(setup.problem.plain.n_x)
    assert start is not None
    watch.cells, watch.mass_varies = (
        2 + min(math.ceil(8 * setup.fastest), 62),
        problem.model.mass_varies,
    )
    watch.bound[problem.system.n_q : problem.system.n_x] = problem.disturbance_bound
    watch.later[:, own], watch.corrected[own] = start.later, start.corrected
    watch.wander[own, own] = start.wander.T


def _fill_gaps(w: Workspace, setup: Setup, code: Compiled) -> None:
    """The slopes are those of the problem without its memory of inputs."""
    problem, plant, errors, layout = setup.problem, w.plant, w.disturbance, code.layout
    gaps, own = setup.gaps, problem.plain.n_x
    bias = np.abs(errors.bias)
    bound = problem.disturbance_bound + bias + bias.max() * (errors.bias_share != 0)
    ys, ss, signals = (
        np.delete(whole, np.arange(own, layout.n_x))
        for whole in (np.arange(layout.n_y), np.arange(layout.n_s), layout.limit_signals)
    )
    signals, state = signals[: len(gaps.between)], layout.signals["state"].start + np.arange(own)

    def by_signal(gaps: GapSlopes) -> Array:
        between = np.zeros((layout.n_signals, gaps.between.shape[1]))
        between[signals] = gaps.between * plant.watched[signals, None]
        between[state] = np.maximum(between[state], gaps.whole)
        return between

    between = by_signal(gaps)
    errors.between_slope[ss], errors.drift_slope[ss, :own] = (
        between.T[: len(ss)],
        gaps.drift.T[: len(ss)],
    )
    errors.drift_change[ss], errors.most_change = DEGREE / setup.unit[ss], ALLOWANCE - 1
    errors.between_by_force = between.T[len(ss) :]
    errors.drift_by_force[:, :own], errors.turn[ys, :own] = gaps.drift.T[len(ss) :], gaps.turn.T
    plant.least_between = bound @ errors.between_by_force
    plant.least_drift = bound @ errors.drift_by_force
    if errors.nudge.any():  # ``turn`` is for held inputs, so a nudge counts with all its gap
        sizes, inputs = problem.feedback_limit * problem.grid.is_held[0], slice(own, len(ss))
        free = gap_slopes(problem.plain, setup.start.ranges, nudged=True)  # type: ignore[union-attr]
        plant.least_between += by_signal(free)[:, inputs] @ sizes
        plant.least_drift[:own] += free.whole[:, inputs] @ sizes


def _stop_weight(problem: Problem) -> Array:
    """The stage weight, less what it says of where to rest, and most of how fast to go there."""
    n_q, n_x, plain = problem.system.n_q, problem.system.n_x, problem.plain
    along = plain.rests.directions(plain.target, plain.operating_point[n_x:])
    Q = np.diag(np.diag(problem.Q))
    for part, kept in ((slice(n_q), 0.0), (slice(n_q, n_x), tuning.STOP_SPEED_WEIGHT)):
        block = problem.Q[part, part]
        pull = block @ along
        Q[part, part] = block - (1 - kept) * pull @ np.linalg.pinv(along.T @ pull) @ pull.T
    return stage_weight(problem, problem.grid, Q, None)


def _fill_cost(w: Workspace, setup: Setup) -> None:
    problem, cost = setup.problem, w.cost
    n_q, n_x = problem.system.n_q, problem.n_x
    tracking = setup.weight(problem)
    P = setup.P if setup.terminal is None else setup.terminal.P
    anywhere = _stop_weight(problem)
    weights = cost.weights
    weights[Part.TRACKING], weights[Part.END] = tracking, 0.0
    weights[Part.STOPPING] = weights[Part.JOIN] = tuning.STOP_WEIGHT * anywhere
    weights[Part.JOIN, :n_x] = weights[Part.JOIN, :, :n_x] = 0.0
    weights[Part.JOIN, :n_x, :n_x] = P
    if setup.terminal is not None:
        weights[Part.JOIN, n_x:, n_x:] = 0.0
    from_velocity = np.linalg.inv(problem.to_velocity)
    cost.regulator, cost.last_state = P, from_velocity.T @ P @ from_velocity
    cost.state = problem.Q
    # A designed set's cost to go was proved for weights on the momentum, so it keeps those.
    cost.on_velocity = setup.terminal is None and problem.model.mass_varies
    if cost.on_velocity:
        weights[Part.TRACKING] = stage_weight(problem, problem.grid, 0 * problem.Q, None)
        weights[Part.JOIN, :n_x, :n_x] = 0.0
    cost.hessians = weights
    cost.hessians[Part.END if setup.terminal is None else Part.JOIN, n_x:, n_x:] = problem.stage_R
    on_rates = np.diag(cost.last_state)[n_q : 2 * n_q]
    cost.unrest = tuning.UNREST_WEIGHT * on_rates / problem.grid.micro_steps
    cost.stiffening = 1.0
    cost.feedback = made_definite(tracking, setup.P)
    w.stop.metric = setup.last_metric


def fill_gains(w: Workspace, setup: Setup, code: Compiled, gains: TubeGains) -> None:
    """What the gains of the stop and of the tube come from, and the stop's bias."""
    design, bounds, problem, n_x = w.stop_design, w.disturbance, setup.problem, code.layout.n_x
    design.weight = setup.own_weight if gains.weights is None else setup.gain_weight(gains.weights)
    design.is_fixed, design.ready = gains.fixed is not None and bounds.declared, False
    if gains.fixed is not None:
        design.fixed = gains.fixed.T
    w.stages.tube.lean = w.stop.tube.lean = 0.0
    coordinates, channels = np.arange(code.layout.n_q), code.routines.channels
    curved = np.isin(coordinates, channels[code.routines.is_curved])  # only those have a remainder
    bounds.bias, bounds.bias_share = (
        0.0 if part is None else part * curved * bounds.declared
        for part in (gains.bias, gains.bias_share)
    )
    bounds.is_biased, bounds.to_channels = bool(bounds.bias.any()), coordinates[:, None] == channels
    lift = -bounds.bias @ setup.response
    design.lift[:n_x], design.lift[n_x + problem.grid.input_index] = lift[:n_x], lift[n_x:]


def _fill_limits(w: Workspace, setup: Setup, code: Compiled) -> None:
    problem, layout, inputs = setup.problem, code.layout, w.inputs
    limits, n_x, n_s = problem.planning_limits, layout.n_x, layout.n_s
    signals, input_only = layout.limit_signals, ~limits.on_state
    eased = np.maximum(1 - np.arange(EASED_STAGES + 2) / EASED_STAGES, 0.0)[:, None, None]
    sizes = np.nan_to_num(np.abs([limits.lower, limits.upper]), posinf=0.0).max(axis=0)
    rounding = 4 * (_ROUNDING * setup.unit + _LAST_PLACES * sizes)
    inset = (rounding - eased * problem.settings.limit_margin / 2) * ~limits.projected
    held = limits.projected & ~(limits.rows[:, n_x:] * (1 - inputs.is_slow)).any(axis=1)
    bounds = w.limits
    for stages, side, limit in ((bounds.lower, -1, limits.lower), (bounds.upper, 1, limits.upper)):
        stages[...] = side * np.inf
        stages[:, :, signals] = limit - side * inset
        stages[:, 1:, signals[held]] = side * np.inf  # once in a stage is enough
    margin = (1 - eased / 2) * problem.nonlinear_margin + 4 * _ROUNDING * setup.nonlinear_unit
    bounds.upper[:, :, layout.nonlinear_signals] = -margin[..., problem.nonlinear.checks]

    inputs.lower, inputs.upper = limits.lower[n_x:n_s], limits.upper[n_x:n_s]
    w.proof.rounding = _ROUNDING * w.cost.unit[layout.signals["state"].slice]
    inputs.most_change = np.inf
    inputs.most_change[problem.remembered] = (limits.upper - rounding)[limits.on_change]
    if layout.n_general:
        inputs.rounding = rounding[n_s:]
        inputs.rows = limits.rows[n_s:, n_x:].T
        inputs.rows_lower = np.where(input_only, limits.lower + rounding, -np.inf)[n_s:]
        inputs.rows_upper = np.where(input_only, limits.upper - rounding, np.inf)[n_s:]


def _fill_back_off(w: Workspace, code: Compiled) -> None:
    stage = np.arange(w.length + 1)
    ramp = (stage / w.horizon) ** 2
    tracking = tuning.FIRST_BACK_OFF + (tuning.LAST_BACK_OFF - tuning.FIRST_BACK_OFF) * ramp
    on_state = np.where(stage < w.horizon, tracking, tuning.STOP_BACK_OFF)[:, None]
    on_input = np.where(stage < w.horizon, 0.0, tuning.STOP_BACK_OFF)[:, None]
    is_input = w.inputs.most_margin > 0
    w.stages.back_off = np.where(is_input, on_input, on_state) * w.cost.unit
    ahead = np.minimum(ramp, 1.0)
    w.stages.spare = tuning.INPUT_SPARE * np.sqrt(ahead)[:, None] * is_input * w.cost.unit
    w.stages.for_noise = tuning.NOISE_BACK_OFF * (1 + tuning.NOISE_GROWTH * ahead)  # type: ignore[assignment]
    w.stages.for_roughness = (
        tuning.ROUGH_BACK_OFF * np.where(is_input, ahead[:, None], 1.0) * w.cost.unit
    )
    recovery = np.minimum(stage / (tuning.RECOVERY_SHARE * w.horizon), 1.0) ** 3
    w.stages.recovery = recovery  # type: ignore[assignment]


def _fill_terminal(w: Workspace, setup: Setup) -> None:
    problem, designed, fields = setup.problem, setup.terminal, w.terminal
    limits, movable, count = problem.planning_limits, problem.movable, len(problem.limits.rows)
    K, V = (setup.K, setup.P / setup.level**2) if designed is None else (designed.K, designed.V)
    if not np.linalg.eigvalsh(V / np.sqrt(np.outer(np.diag(V), np.diag(V))))[0] > 0:
        raise DesignError(
            "the terminal cost is not positive definite; raise the least state_weights"
        )
    fields.designed, fields.gain = designed is not None, K.T
    fields.V, fields.V_inverse = V, np.linalg.inv(V)
    slide = np.eye(problem.n_x)[movable]
    fields.slide[: len(movable)] = slide
    fields.project[:, : len(movable)] = np.linalg.solve(slide @ V @ slide.T, slide @ V).T

    rows, lower, upper = limits.rows, limits.lower, limits.upper
    # The estimate stops where the stop's back-off would leave no input that rests.
    support, offset = setup.unit, 1.5 * tuning.STOP_BACK_OFF * setup.unit
    if designed is not None:
        centre = designed.box_rows @ problem.operating_point
        rows = np.vstack([rows, designed.box_rows])
        lower, upper = (
            np.append(lower, centre - designed.box),
            np.append(upper, centre + designed.box),
        )
        support = (
            np.concatenate([designed.limit_support, designed.box_support]) * (1 + 1e-8) + 1e-300
        )
        offset = np.concatenate(
            [designed.limit_offset + 2 * _ROUNDING * setup.unit, designed.box_offset]
        )
        fields.least_level = max(designed.least_level, _SMALLEST_LEVEL)
    used = slice(len(rows))
    fields.lower, fields.upper, fields.support = -np.inf, np.inf, 1.0
    fields.rows[:, used], fields.slide_rows[: len(movable), used] = rows.T, rows[:, movable].T
    fields.lower[used], fields.upper[used] = lower + offset, upper - offset
    fields.support[used], fields.is_input_limit[:count] = support, ~limits.on_state


def _fill_balance(w: Workspace, setup: Setup) -> None:
    problem, n_q, n_x = setup.problem, setup.problem.system.n_q, setup.problem.system.n_x
    point = problem.operating_point.copy()
    point[problem.movable] = 0.0
    w.balance.operating_point = w.rest.s = point
    w.rest.force = np.nan
    w.balance.response, w.balance.reach = problem.response, setup.reach
    w.balance.is_movable, w.rest.settled = np.isin(np.arange(n_q), problem.movable), False
    fenced, limits = w.balance.is_movable > 0, problem.planning_limits
    w.balance.lower = np.where(fenced, limits.lower[:n_q], -np.inf)
    w.balance.upper = np.where(fenced, limits.upper[:n_q], np.inf)
    w.observer.limit = vector(problem.settings, "observer_limit", n_q, np.inf)
    if problem.settings.observer_time:
        # The constant force that best explains a macro step's error, measured by its energy.
        slopes = problem.model.jacobian(point)
        effect = setup.linear.E[:n_x, : problem.grid.micro_steps, :n_q].sum(axis=1)
        energy = np.concatenate([np.abs(np.diag(slopes[:n_q])), 1 / np.diag(slopes)[n_q:n_x]])
        gain = np.linalg.pinv(effect.T * energy @ effect) @ (effect.T * energy)
        w.observer.gain[:n_x] = gain.T * vector(problem.settings, "observer_shares", n_q, 1.0)
