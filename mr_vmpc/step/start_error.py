"""How far the plant can be from the start of a plan, which is predicted from an estimate.

Two motions under the same inputs part as d' = J(t) d + w, with J within a radius R of a centre J0.
Either of these bounds |d(t)|, and the lesser is taken:

    |e^(J0 t)| |d(0)| + integral of |e^(J0 (t - s))| (R |d(s)| + |w|) ds,
    the solution of b' = M b + |w|, where M has J's greatest diagonal and greatest sizes elsewhere.

The first knows that an oscillation stays small, and the second that a steep friction only damps.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mr_vmpc.arrays import Array, exponential
from mr_vmpc.errors import DesignError
from mr_vmpc.model.motion import transitions
from mr_vmpc.problem import Problem
from mr_vmpc.step.ranges import Range, Ranges, slot_for

_CELLS = 96  # of the span, over each of which the integrand is taken at its greatest
_ROUNDS, _ROOM = 30, 1.02  # in the search for the error of z


@dataclass(frozen=True, eq=False)
class StartError:
    """The true x less the predicted is N d1 + d2, where N is the slope of x by (q, v, z) nearby.

    Attributes:
        given: (n_x,), the error of (q, v, z) before it is predicted.
        sensed: (n_x,), bounds d1. It is zero if the mass matrix is constant.
        unseen, bend: d2 is within unseen + reach @ bend, where N is taken ``reach`` away.
        later: ``sensed`` and ``unseen`` for a macro step more.
        corrected: the part of ``unseen`` that is due to feedback during the lead, which comes after
            the prediction is made.
    """

    ranges: Ranges
    given: Array
    sensed: Array
    unseen: Array
    bend: Array
    later: tuple[Array, Array]
    corrected: Array

    @property
    def measured(self) -> Array:
        """(n_x,): about what it all amounts to in (q, v, z)."""
        return self.sensed + self.ranges.from_x @ self.unseen

    @property
    def proved(self) -> bool:
        """Whether it rests on intervals, and not on samples."""
        return self.ranges.proved

    @cached_property
    def wander(self) -> Array:
        """(n_x, n_x): how far the slopes of dx/dt by x may differ between the two motions."""
        steps = self.later[0] + self.ranges.from_x @ self.later[1]
        return self.ranges.changes(steps).A.sum(axis=0)  # type: ignore[no-any-return]


def start_error(problem: Problem, unit: Array) -> StartError | None:
    """None for a problem with no tube. A new target seldom needs it to be found again."""
    if not problem.has_tube:
        return None
    unit = np.delete(unit, np.arange(problem.plain.n_x, problem.n_x))
    problem = replace(
        problem.plain,
        disturbance_bound=problem.disturbance_bound,
        estimate_error=problem.estimate_error,
    )
    limits, error, model = problem.limits, problem.estimate_error, problem.model
    fixed = ~limits.rows[:, model.cyclic].any(axis=1)
    parts = (model.values, limits.rows[fixed], limits.lower[fixed], limits.upper[fixed], error)
    slot = slot_for(model.graphs, *(part.tobytes() for part in parts))
    if slot[0] is None or not slot[0].serve(problem.operating_point):
        slot[0] = Ranges(problem, unit, 2 * error)
    ranges, spans = slot[0], (problem.longest_prediction, problem.grid.macro_dt)
    pushes = (problem.disturbance_bound.tobytes(), problem.feedback_limit.tobytes())
    slot = slot_for(ranges, *pushes, *spans, problem.settings.plan_lead)
    with np.errstate(all="ignore"):
        slot[0] = slot[0] or _find(problem, ranges)
    return slot[0]  # type: ignore[no-any-return]


def _find(problem: Problem, ranges: Ranges) -> StartError:
    span, error = problem.longest_prediction, _with_first_order(problem, ranges)
    sensed, unseen = _parting(problem, ranges, error, span)
    later = _parting(problem, ranges, error, span + problem.grid.macro_dt)
    lead, corrected = problem.settings.plan_lead * problem.grid.micro_dt, 0 * error
    if problem.feedback_limit.any():
        push = ranges.rates.size[:, len(error) :] @ problem.feedback_limit
        corrected, further = (
            growth(_by_state(ranges), np.diag(0 * error), push, seconds)
            for seconds in (lead, lead + problem.grid.macro_dt)
        )
        unseen, later = unseen + corrected, (later[0], later[1] + further)
    if not np.isfinite(later).all():
        raise DesignError(
            f"an error could grow without bound over a prediction of {span:g} s; shorten "
            "state_age, plan_lead or the delays, or narrow the limits"
        )
    bend = np.zeros((len(error),) * 2)
    if sensed.any():
        steps = 1e-3 * np.diff(ranges.sampled, axis=0)[0, : len(error)]
        bend = ranges.changes(steps).N @ sensed / steps[:, None]
    return StartError(ranges, error, sensed, unseen + sensed @ bend / 2, bend, later, corrected)


def _with_first_order(problem: Problem, ranges: Ranges) -> Array:
    """The error of (q, v, z). A z that is estimated settles where the errors of (q, v) drive it."""
    first, n_x = len(problem.estimate_error), problem.n_x
    error, slopes = np.pad(problem.estimate_error, (0, n_x - first)), ranges.rates
    coupling = slopes.size[first:, :first]
    if not coupling.any():
        return error
    decay = -_worst(Range(slopes.centre[first:, first:n_x], slopes.radius[first:, first:n_x]))
    span = problem.longest_prediction + problem.grid.macro_dt
    for _ in range(_ROUNDS if np.linalg.eigvals(decay).real.min() > 0 else 0):
        sensed, unseen = _parting(problem, ranges, error, span)
        settled = np.linalg.solve(decay, coupling @ (ranges.to_x @ sensed + unseen)[:first])
        if (settled <= error[first:]).all():
            return error
        error[first:] = _ROOM * settled
    raise DesignError(
        "estimate_error: no bound is found on the error of the estimated first-order states; "
        "measure them, and give it an entry for each after those of (q, v)"
    )


def _by_state(ranges: Ranges) -> Range:
    n_x = len(ranges.to_x)
    return Range(ranges.rates.centre[:, :n_x], ranges.rates.radius[:, :n_x])


def _parting(problem: Problem, ranges: Ranges, error: Array, span: float) -> tuple[Array, Array]:
    """Bounds on d1 and d2 at any time within a span."""
    n_q, n_x = problem.system.n_q, len(error)
    rates, (push, none) = _by_state(ranges), np.zeros((2, n_x))
    push[n_q : 2 * n_q] = problem.disturbance_bound
    if not problem.model.mass_varies:
        return none, growth(rates, ranges.to_momentum * error, push, span)
    sensed = growth(ranges.measured_rates, np.diag(error), none, span) if error.any() else none
    return sensed, growth(rates, np.diag(none), push, span)


def growth(slopes: Range, start: Array, push: Array, span: float) -> Array:
    """A bound on |d| up to the span, if |w| <= push and d(0) = start @ t with each |t_j| <= 1."""
    n, cell = len(push), span / _CELLS
    first = np.abs(start).sum(axis=1)
    within = _within(slopes.centre, cell)

    driven = np.block([[_worst(slopes), push[:, None]], [np.zeros(n + 1)]])
    plain = np.append(first, 1.0) @ transitions(driven, span, _CELLS)[:-1].swapaxes(1, 2)
    plain = np.nan_to_num(plain @ _within(driven, cell).T, nan=math.inf, posinf=math.inf)
    bound = np.maximum.accumulate(plain[:, :n])

    flows = transitions(slopes.centre, span, _CELLS)[:-1]
    kernel = cell * within @ np.abs(flows)
    free = np.abs(flows @ start).sum(axis=2) @ within.T
    free = np.maximum.accumulate(free) + np.cumsum(kernel @ push, axis=0)
    loop = kernel @ slopes.radius
    if np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop[0])).max() < 1:
        implicit = np.linalg.inv(np.eye(n) - loop[0])
        for k in range(_CELLS):
            earlier = np.einsum("jab,jb->a", loop[k:0:-1], bound[:k])
            bound[k] = np.fmin(bound[k], implicit @ (free[k] + earlier))
    return bound[-1]  # type: ignore[no-any-return]


def _worst(slopes: Range) -> Array:
    """M above."""
    worst = slopes.size
    np.fill_diagonal(worst, np.diag(slopes.centre + slopes.radius))
    return worst


def _within(A: Array, seconds: float) -> Array:
    """A bound on |e^(A t)| for t up to this."""
    sizes = np.abs(A)
    np.fill_diagonal(sizes, np.maximum(np.diag(A), 0.0))
    return exponential(sizes * seconds)
