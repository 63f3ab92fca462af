"""What a step needs to know of a problem beyond its settings: a regulator, and sizes from that."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.motion import slopes_at
from mr_vmpc.problem import Problem
from mr_vmpc.step.gaps import GapSlopes, gap_slopes
from mr_vmpc.step.limit_units import nonlinear_units
from mr_vmpc.step.records.problem import MOST_SUBSTEPS
from mr_vmpc.step.search import tuning
from mr_vmpc.step.start_error import StartError, start_error
from mr_vmpc.terminal.ingredients import Terminal
from mr_vmpc.terminal.regulator import regulator, riccati, stage_weight, weighted_for_gain
from mr_vmpc.terminal.uncertain import UncertainStep


@dataclass(frozen=True, eq=False)
class TubeGains:
    """What a search may find. With none, the gains are the regulator's for the stop's weights.

    Attributes:
        weights: (n_s,), other weights for that regulator.
        fixed: (n_stacked, n_x), one gain for every stage.
        bias: (n_q,), the force under which the stop is planned. See ``dynamics.bias``.
        bias_share: (n_q,), the share of the estimate that is added to it.
    """

    weights: Array | None = None
    fixed: Array | None = None
    bias: Array | None = None
    bias_share: Array | None = None

    def __bool__(self) -> bool:
        """Whether there are weights or a gain."""
        return not (self.weights is None and self.fixed is None)


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, and how its plans end. Build it with ``set_up``.

    Attributes:
        terminal: the designed set that plans end in, or None if they end in a stop of their own.
        linear, K, P: a macro step at the target, and the regulator's gain and cost to go there.
        stop_P: the cost to go for the weights that a stop's gain is chosen for.
        level: of the regulator's largest level set within the limits on rates and inputs.
        unit: (rows,), a typical size for each row of the limits: how far it strays on that set.
        start: the error of a plan's start, if it has a tube for declared bounds.
        nonlinear_unit: (n_h,), a typical size for each nonlinear limit.
        tube_gains: what a search has found for them.
        coarse: whether the discrete model is too far from the continuous for one tube to hold both.
    """

    problem: Problem
    terminal: Terminal | None
    linear: UncertainStep
    K: Array
    P: Array
    stop_P: Array
    level: float
    unit: Array
    start: StartError | None
    nonlinear_unit: Array
    tube_gains: TubeGains = TubeGains()
    coarse: bool = False

    @cached_property
    def fastest(self) -> float:
        """The radians or time constants in a micro step of the fastest mode at the target."""
        plain = self.problem.plain
        slopes = slopes_at(plain.model, plain.operating_point[None]).A[0]
        return float(np.abs(np.linalg.eigvals(slopes)).max() * plain.grid.micro_dt)

    @property
    def gaps(self) -> GapSlopes:
        """How a tube's width adds to the gap between the discrete model and the continuous."""
        assert self.start is not None
        return gap_slopes(self.problem.plain, self.start.ranges)

    @property
    def follows_plant(self) -> bool:
        """Whether the continuous motion is certified. The grid may be too coarse for that."""
        return self.problem.asks_for_plant and not self.coarse and self.fastest < MOST_SUBSTEPS

    @property
    def response(self) -> Array:
        """(n_q, n_s): the change of s at rest that makes up for each force."""
        return self.problem.response[: self.problem.system.n_q]

    def weight(self, problem: Problem) -> Array:
        """(n_y, n_y): a problem's cost of a macro step. A designed set keeps the paper's."""
        step = self.linear if self.terminal is None else None
        return stage_weight(problem, problem.grid, problem.Q, step)

    def gain_weight(self, tube_weights: Array | None) -> Array:
        """The cost of a macro step for which the gains of the stop and of the tube are chosen."""
        weight = self.weight(weighted_for_gain(self.problem, tube_weights))
        return made_definite(weight, self.stop_P)

    @cached_property
    def own_weight(self) -> Array:
        """That, where no search has found weights."""
        return self.gain_weight(None)

    @cached_property
    def last_metric(self) -> Array:
        """The cost to go, at the target, of the gain that a plan ends with."""
        if self.terminal is not None:
            return self.terminal.P
        if self.tube_gains.weights is None:
            return self.stop_P
        return riccati(self.linear.AB, self.gain_weight(self.tube_gains.weights))[0]

    @cached_property
    def stop_length(self) -> int:
        """``stop_horizon``, or enough macro steps to brake from the speed limits."""
        problem, n_q, n_x = self.problem, self.problem.system.n_q, self.problem.system.n_x
        if self.terminal is not None:
            return 0
        if problem.settings.stop_horizon is not None:
            return problem.settings.stop_horizon
        limits, horizon = problem.limits, problem.horizon
        speeds = np.maximum(limits.upper, -limits.lower)[n_q:n_x]
        mass = problem.model.mass(problem.target, np.zeros(n_q))
        load = (np.abs(mass @ self.response @ limits.rows.T) / problem.room).max(axis=1)
        limited, leaning = np.isfinite(speeds), self.leans
        closed = self.linear.AB @ np.vstack([np.eye(problem.n_x), self.K])
        settling = min(1 / (1 - np.abs(np.linalg.eigvals(closed)).max()), horizon)
        braking = tuning.BRAKING_ROOM * speeds[limited] * load[limited] / problem.grid.macro_dt
        # What brakes by leaning, and not by an input, must first lean and then come upright.
        # What brakes through a lag must wait for it in the same way.
        leaning = np.logical_or(leaning, problem.plain.system.n_z > 0)
        stages = (braking + settling * leaning[limited]).max(initial=settling) + self._slewing()
        stages *= tuning.TUBE_STOP if problem.has_tube and self.leans[limited].any() else 1.0
        if not (limited.any() and limited[problem.movable].all()):
            stages = max(stages, horizon)  # it cannot have gained more speed than in a horizon
        return math.ceil(min(max(stages, 2 * n_x, 10), max(tuning.LONGEST_STOP * horizon, 100)))

    def _slewing(self) -> float:
        """The macro steps in which the inputs go from rest to a limit and back, at their rates."""
        problem = self.problem
        if problem.settings.input_rate_max is None:
            return 0.0
        room, rates = problem.plain.input_room, problem.settings.input_rate_max
        seconds = np.where(np.isfinite(room), room, 0.0) / rates
        return 2 * float(seconds.max()) / problem.grid.macro_dt

    @cached_property
    def leans(self) -> Array:
        """(n_q,): which coordinates are accelerated by moving others."""
        mass = self.problem.model.mass(self.problem.target, np.zeros(self.problem.system.n_q))
        inertia = np.sqrt(np.diag(mass))
        moves = np.abs(mass @ self.response)[:, : len(mass)] * inertia / inertia[:, None]
        return moves.max(axis=1) > 1e-6 * self.problem.grid.macro_dt**2  # type: ignore[no-any-return]

    @cached_property
    def reach(self) -> float:
        """``target_reach``, or far enough that only the speed limits hold the system back."""
        problem, n_q = self.problem, self.problem.system.n_q
        if problem.settings.target_reach is not None:
            return problem.settings.target_reach
        speeds = np.maximum(problem.limits.upper, -problem.limits.lower)[n_q + problem.movable]
        from_velocity = np.linalg.inv(problem.to_velocity)
        P, k = from_velocity.T @ self.P @ from_velocity, problem.movable
        lag = P[n_q + k, n_q + k] / np.maximum(np.abs(P[k, n_q + k]), 1e-300)  # metres for each m/s
        seconds = np.maximum(lag, problem.horizon * problem.grid.macro_dt)
        distances = tuning.REACH_ROOM * (speeds * seconds)[np.isfinite(speeds)]
        return float(distances.max(initial=tuning.LEAST_REACH))

    def for_disturbance(self, multiple: float, rounded: Array | None = None) -> "Setup":
        """The same, for a multiple of the declared disturbance, which may be ``rounded`` down."""
        bound = multiple * self.problem.disturbance_bound if rounded is None else rounded
        terminal = self.terminal
        if terminal is not None:
            terminal = replace(
                terminal,
                least_level=multiple * terminal.least_level,
                limit_offset=multiple * terminal.limit_offset,
                box_offset=multiple * terminal.box_offset,
            )
        problem = replace(self.problem, disturbance_bound=bound)
        start = start_error(problem, self.unit)
        return replace(self, problem=problem, terminal=terminal, start=start)


def made_definite(weight: Array, P: Array) -> Array:
    """A macro step's weight, with a trace of a cost to go on each state."""
    weight = weight.copy()
    weight[: len(P), : len(P)] += 1e-7 * np.diag(np.diag(P))
    return weight


def set_up(problem: Problem, terminal: Terminal | None) -> Setup:
    """Raises DesignError if the system cannot be stabilised at the target."""
    linear, K, P = regulator(problem, problem.grid, each_node=terminal is None)
    for_gain = weighted_for_gain(problem)
    stop_P = P
    if for_gain is not problem:
        stop_P = regulator(for_gain, problem.grid, each_node=terminal is None)[2]
    limits, n_q = problem.limits, problem.system.n_q
    closed = np.vstack([np.eye(len(P)), K])
    slopes = limits.rows @ linear.C[problem.grid.micro_steps :] @ closed
    extent = np.sqrt(np.einsum("sri,ij,srj->sr", slopes, np.linalg.inv(P), slopes).max(axis=0))
    extent = np.where(extent > 0, extent, 1.0)  # an input that does nothing at the target

    # A target may be near a limit on position, or past it, so that distance says little of sizes.
    on_position = ~limits.rows[:, n_q:].any(axis=1) | np.isinf(problem.room)
    distance = np.abs(limits.excess(*np.split(problem.operating_point, [problem.n_x])))
    most = np.where(on_position, np.maximum(distance, extent), problem.room)
    most = np.minimum(most, (limits.upper - limits.lower) / 2)
    levels = np.where(on_position, np.inf, most / extent)
    level = next((float(x) for x in (levels.min(), (most / extent).min()) if x < np.inf), 1.0)
    unit = np.minimum(level * extent, most)
    start, sizes = start_error(problem, unit), nonlinear_units(problem, unit)
    return Setup(problem, terminal, linear, K, P, stop_P, level, unit, start, sizes)
