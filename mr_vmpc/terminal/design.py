"""The terminal design: choose a box, bound the model on it, and solve for K, P and V."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import calculus
from mr_vmpc.errors import ConfigError, DesignError
from mr_vmpc.model.slopes import Region, extent, jacobian_range, region_slopes, secant_slopes
from mr_vmpc.problem import Problem, vector
from mr_vmpc.terminal.game import GamePrograms
from mr_vmpc.terminal.ingredients import Terminal
from mr_vmpc.terminal.programs import Programs, Solution
from mr_vmpc.terminal.regulator import regulator, weighted_for_gain
from mr_vmpc.terminal.uncertain import UncertainStep, uncertain_step

_LARGE = 40  # the order of inequality past which a semidefinite solver takes too long
_WIDENINGS, _WIDENING_COST = 3, 1.15
_SHRINK, _SEARCH_STEPS = 0.7, 25
_ACCEPTABLE_COST = 2.0  # a searched box may raise P this much, on average, above the linear model's
_CONTRACTIONS = (0.55, 0.35, 0.2, 0.08)  # shares of the closed loop's own, tried under disturbance


def design(problem: Problem) -> Terminal:
    """Checked terminal ingredients. Raises DesignError, with what to change, if there are none."""
    designer = _Designer(weighted_for_gain(problem), problem)
    rows, box = _given_box(problem)
    if box is not None:
        terminal = designer.on_box(rows, box, np.inf)
        if terminal is None:
            raise DesignError(
                "terminal_box: no one gain is proved to stabilise the model on this box; "
                "shrink it, or leave it unset to have one found"
            )
        return terminal
    box = designer.first_box()  # an observer needs room to move the resting point, at some cost
    for _ in range(_SEARCH_STEPS):
        terminal = designer.on_box(
            rows, box, _ACCEPTABLE_COST * (2 if problem.settings.observer_time else 1)
        )
        if terminal is not None:
            return terminal
        if not np.isfinite(box).any():
            break
        box = box * _SHRINK
    raise DesignError(
        "no terminal set was found even near the target, where the closed loop is too slow or too "
        "ill-conditioned; raise the smallest state_weights, or lengthen the macro step"
    )


def _given_box(problem: Problem) -> tuple[Array, Array | None]:
    settings, n_s = problem.settings, len(problem.operating_point)
    if settings.terminal_box_rows is None:
        unset = settings.terminal_box is None
        return np.eye(n_s), None if unset else vector(settings, "terminal_box", n_s, None)
    if settings.terminal_box is None:
        raise ConfigError("terminal_box is unset; give a half-width for each of terminal_box_rows")
    box = np.array(settings.terminal_box)
    rows = vector(settings, "terminal_box_rows", len(box) * n_s, None).reshape(len(box), n_s)
    if rows[:, problem.movable].any():
        raise ConfigError("terminal_box_rows involve a movable coordinate; make those entries 0")
    return rows, box


class _Designer:
    def __init__(self, problem: Problem, priced: Problem) -> None:
        self.problem = problem
        self.n_x = problem.system.n_x
        self.cost = linalg.block_diag(problem.stage_Q, problem.stage_R)
        self.true_cost = (
            None if priced is problem else linalg.block_diag(priced.stage_Q, priced.stage_R)
        )
        self.linear, self.K, self.P = regulator(problem, problem.grid)
        self.curved = calculus.nonzero(problem.model.curvatures).any(axis=(0, 1))
        self.room = problem.room

    @cached_property
    def _regulator_extents(self) -> Array:
        """How far each row of the limits strays on the linear regulator's unit level set."""
        covariance = _covariance(self.K, np.linalg.inv(self.P))
        rows = self.problem.limits.rows
        return self.linear.excursions(rows, covariance, np.zeros(0))[0] + 1e-12

    def first_box(self) -> Array:
        """The box of the regulator's largest level set within the limits and within 1 in each q."""
        n_q, n_s = self.problem.system.n_q, len(self.curved)
        room = self.room.copy()
        room[:n_q] = np.minimum(room[:n_q], np.where(self.curved[:n_q], 1.0, np.inf))
        extents = self._regulator_extents
        level = float(np.min(room / extents))
        level = 1.5 * level if np.isfinite(level) else 10.0 / float(extents[:n_s].max())
        most = np.minimum(1.05 * self._span()[:n_s], np.where(np.arange(n_s) < n_q, 1.5, np.inf))
        box = np.where(self.curved, np.minimum(level * extents[:n_s], most), np.inf)
        for k in np.flatnonzero(self.curved):  # widen each side for as long as that costs little
            allowed = _WIDENING_COST * self._uncertainty(box)
            for _ in range(_WIDENINGS):
                wider = np.where(np.arange(n_s) == k, np.minimum(2 * box, most), box)
                if wider[k] == box[k] or not self._uncertainty(wider) < allowed:
                    break
                box = wider
        return box

    def _uncertainty(self, box: Array) -> float:
        """How far the slopes' ranges on a box can move the regulator's unit level set."""
        centre, half = self.problem.operating_point, np.where(self.curved, box, 0.0)
        lower, upper = jacobian_range(self.problem.model, centre - half, centre + half)
        effects = np.sqrt(np.einsum("imk,ij,jmk->k", self.linear.E, self.P, self.linear.E))
        return float(effects @ (upper - lower) @ self._regulator_extents[: len(box)])

    def _span(self) -> Array:
        """How far each row can be from its resting value within its limits."""
        limits = self.problem.limits
        value = limits.rows @ self.problem.operating_point
        return np.maximum(limits.upper - value, value - limits.lower)

    def _bounded(self, rows: Array, box: Array) -> UncertainStep | None:
        problem, finite = self.problem, np.isfinite(box)
        region = Region(problem.operating_point, rows[finite], box[finite], extent(rows, box))
        # An observer moves the resting point, so the slopes must hold from anywhere in the box.
        slopes = region_slopes if problem.settings.observer_time else secant_slopes
        lower, upper = slopes(problem.model, region)
        unbounded = ~(np.abs(lower) + np.abs(upper) < 1e100)
        if unbounded.any():
            if np.isinf(region.extent[self.curved]).any():
                entry = int(np.argmax(self.curved & np.isinf(region.extent))) + 1
                raise DesignError(
                    f"terminal_box must bound entry {entry} of (q, v, u), in which the model is "
                    "not linear; give it a finite half-width"
                )
            return None
        try:
            return uncertain_step(problem.grid, lower, upper)
        except np.linalg.LinAlgError:
            return None

    def _programs(
        self, step: UncertainStep, rows: Array, box: Array, level: float, cost: Array | None = None
    ) -> Programs:
        """The programs, scaled to the regulator's set of this level."""
        problem, p = self.problem, step.micro_steps
        B = self.linear.AB[:, self.n_x :]
        state = np.linalg.cholesky(np.linalg.inv(self.P))
        inputs = np.linalg.cholesky(np.linalg.inv(problem.stage_R + B.T @ self.P @ B))
        scaling = np.block([[state, np.zeros_like(B)], [self.K @ state, inputs]])
        scaled = [
            (of[np.isfinite(room)] / room[np.isfinite(room), None]) @ sites
            for of, room, sites in (
                (problem.limits.rows, self.room, step.C[p:]),
                (rows, box, step.C),
            )
        ]
        unique = np.unique(np.vstack([*scaled[0], *scaled[1]]), axis=0)
        order = self.n_x + p * step.radius.any(axis=0).sum() + len(self.cost)
        kind = GamePrograms if order > _LARGE else Programs
        return kind(step, (self.cost if cost is None else cost) / level**2, level * scaling, unique)

    def on_box(self, rows: Array, box: Array, acceptable: float) -> Terminal | None:
        """The design on one box, unless it fails or its cost is more than acceptable."""
        problem = self.problem
        box = np.where(rows[:, problem.movable].any(axis=1), np.inf, box)
        step = self._bounded(rows, box)
        if step is None:
            return None
        costs = self._programs(step, rows, box, 1.0)
        widest = np.linalg.norm(costs.rows[:, : self.n_x], axis=1).max(initial=0.0)
        level = 1.0 / widest if widest else 1.0
        sets = self._programs(step, rows, box, level)
        from_velocity = np.linalg.inv(problem.to_velocity)
        trace_weight = from_velocity @ from_velocity.T  # the trace is taken on (q, v)

        if problem.settings.terminal_design == "largest_volume":
            invariant = self._invariant(sets, rho=problem.settings.terminal_rho / level**2)
            weight = invariant and costs.least_trace(trace_weight, invariant.K)
        else:
            weight = costs.least_trace(trace_weight)
            if weight and np.trace(np.linalg.inv(weight.S @ self.P)) > acceptable * self.n_x:
                return None
            sets.logs = costs.logs
            invariant = weight and self._invariant(sets, K=weight.K)
            if weight and not invariant and not problem.disturbed:
                invariant = weight  # the level sets of P are invariant too
        if weight and invariant and self.true_cost is not None:
            priced = self._programs(step, rows, box, 1.0, self.true_cost)
            if costs.logs is not None:  # the inequality is homogeneous, so these multipliers serve
                priced.logs = costs.logs + np.log(linalg.eigvalsh(self.true_cost, self.cost)[-1])
            weight = priced.least_trace(trace_weight, invariant.K)
        if not (weight and invariant):
            return None
        return self._fitted(step, invariant, np.linalg.inv(weight.S), rows, box)

    def _invariant(self, programs: Programs, **options: Any) -> Solution | None:
        """The largest set; under a disturbance, the largest of nearly the toughest."""
        bound = self.problem.disturbance_bound
        if not bound.any():
            return programs.largest(**options)
        closed = self.linear.AB @ np.vstack([np.eye(self.n_x), options.get("K", self.K)])
        decay = 1 - np.abs(np.linalg.eigvals(closed)).max() ** 2
        best, best_a = None, 1.0
        for share in _CONTRACTIONS:
            found = programs.toughest(disturbance=bound, a=1 - share * decay, **options)
            if best and not (found and found.tolerance > best.tolerance):
                break
            best, best_a = found, 1 - share * decay
        if best is None:
            return None
        tolerance = 0.95 * best.tolerance
        return programs.largest(disturbance=bound, a=best_a, tolerance=tolerance, **options) or best

    def _fitted(
        self, step: UncertainStep, invariant: Solution, P: Array, rows: Array, box: Array
    ) -> Terminal | None:
        """Scale the set until it just keeps the limits and the box, uncertainty included."""
        problem = self.problem
        covariance, bound = _covariance(invariant.K, invariant.S), problem.disturbance_bound
        limit_support, limit_offset = step.excursions(
            problem.limits.rows, covariance, bound, step.micro_steps
        )
        box_support, box_offset = step.excursions(rows, covariance, bound)
        room = np.concatenate([self.room, box])
        support = np.concatenate([limit_support, box_support]) + 1e-300
        if not np.isfinite(support).all():
            return None
        level = float(np.min(room / support))
        level = level if np.isfinite(level) else 1.0
        return Terminal(
            K=invariant.K,
            V=np.linalg.inv(invariant.S) / level**2,
            P=(P + P.T) / 2,
            least_level=1.0 / (invariant.tolerance * level),
            box_rows=rows,
            box=box,
            limit_support=level * limit_support,
            limit_offset=limit_offset,
            box_support=level * box_support,
            box_offset=box_offset,
        )


def _covariance(K: Array, S: Array) -> Array:
    closed = np.vstack([np.eye(len(S)), K])
    return closed @ S @ closed.T
