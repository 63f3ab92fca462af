"""The certificate once more, in NumPy, for a reader and for the tests. No controller runs it.

It takes a policy and the JAX model, and nothing that the kernels computed. Write phi along a macro
step as its expansion about the path plus r, the Taylor remainders and the disturbance. The step is
then exactly linear in r, in the error e and in a change c of its input, and so is each point s at
which it evaluates phi:

    e' = Phi e + B c + G r,      ds = S e + D c + T r,      |r_k| <= bound_k + |ds|' H_k |ds| / 2,

where H_k bounds phi_k's Hessian, each way by itself. A micro step has three such *sites*: its
middle, and the two nodes, where the momentum gives the velocity. Sets of errors are sums of
segments, held as columns. None is ever boxed or merged here, so the kernels' tube is wider.
It is about the discrete model: the gap to the continuous plant is left out.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import graph
from mr_vmpc.codegen.evaluate import at_points
from mr_vmpc.codegen.intervals import enclose
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.integrator import advance, in_64_bits, mechanics_of, velocity_at
from mr_vmpc.model.linearisation import approximation_points
from mr_vmpc.model.phi import Model
from mr_vmpc.model.system import evaluate
from mr_vmpc.problem import Problem
from mr_vmpc.step.layout import BOXES, FINE_BOXES

MIDDLE, END, START = SITES = range(3)
_ROUNDS, _ROOM, _TINY = 300, 1.001, 1e-150
_LONGEST, _GONE = 5000, 1e-13


class Move(NamedTuple):
    """One macro step of a policy: U = input + gain e, give or take its ``play``.

    Its path has the further force ``bias``, (n_q,), which is taken off the remainders again. The
    middle site's remainders are bounded as the r' in r = r' F, for a ``frame`` F, (n_x, n_x).
    The estimate may be off by its ``force_play``, (n_q,).
    """

    input: Array
    gain: Array
    bias: Any = 0.0
    frame: Array | None = None
    play: Any = 0.0
    force_play: Any = 0.0


class Stop(NamedTuple):
    """A state, and the move that is repeated about it for ever.

    With no bound declared it has a set e' shape^-1 e <= 1. Any metric and split give a valid check.
    """

    state: Array
    move: Move
    shape: Array
    metric: Array
    split: float


class Doubt(NamedTuple):
    """The fields of ``start_error.StartError``, and the bound on a correction of each input."""

    sensed: Array
    unseen: Array
    bend: Array
    correction: Array


class Section(NamedTuple):
    """One macro step of a tube. What rests on a remainder with no bound is NaN.

    Attributes:
        after: the path's next state.
        values, width: (p, rows), each row of the limits on the path, and how far it can stray.
        remainder: (sites, n_x), the bound on each component of phi.
        closed, added: the next error is ``closed`` times the last, plus segments along ``added``.
        highest: (p, checks), the most that a nonlinear limit can be at each.
    """

    after: Array
    values: Array
    width: Array
    remainder: Array
    closed: Array
    added: Array
    highest: Array


Spread = Callable[[Array, Array, Array], Array]
"""(rows, closed, added) -> the most that each row, (..., n_x), gives over a section's errors."""


@in_64_bits
def _expand(grid: Grid, x: Any, stacked: Any, gain: Any, force: Any) -> Any:
    """The next state and the points (p, sites, n_s), each with its slopes by e, c and r."""
    system, n_q = grid.system, grid.system.n_q

    def step(e: Any, c: Any, r: Any) -> Any:
        applied = stacked + gain @ e + c
        on_force, on_momentum, on_rates = jnp.split(r[:, MIDDLE], [n_q, 2 * n_q], axis=1)
        mechanics = mechanics_of(system, force + on_force, on_momentum, on_rates)
        nodes = advance(grid, mechanics, x + e, applied, 0.5, 0.5)
        middle = approximation_points(grid, nodes, applied, 0.5, 0.5)
        q, p, z = jnp.split(jnp.vstack([nodes[1:], nodes[:-1]]), [n_q, 2 * n_q], axis=1)
        p = p - jnp.vstack([r[:, END], r[:, START]])[:, n_q : 2 * n_q]
        v = jax.vmap(lambda *state: velocity_at(system, *state))(q, p)
        ends = jnp.hstack([q, v, z, jnp.tile(applied[grid.input_index], (2, 1))])
        result = nodes[-1], jnp.stack([middle, *jnp.split(ends, 2)], axis=1)
        return result, result

    none = jnp.zeros((grid.micro_steps, len(SITES), len(x)))
    return jax.jacfwd(step, (0, 1, 2), has_aux=True)(0 * x, 0 * stacked, none)


@cache
def _hessian_range(model: Model) -> Any:
    """Corners (..., 2 n_s) of a box -> (..., 2, n_x, n_s, n_s), bounds on phi's Hessians in it."""
    corners = graph.variables(2 * len(model.s)).reshape(2, -1)
    return at_points(np.array(enclose(model.curvatures, *corners)))


def _taylor(
    model: Model, points: Array, reach: Array, centre: Array, to_frame: Array | None
) -> Array:
    """(sites, n_x): how far the remainders are from a centre, within ``reach`` of these points."""
    most: Any = 0.0
    square, shares = np.eye(reach.shape[1], dtype=bool), BOXES if to_frame is None else FINE_BOXES
    for before, share in pairwise(shares):
        corners = points.min(axis=0) - share * reach, points.max(axis=0) + share * reach
        low, high = _hessian_range(model)(np.hstack(corners)).swapaxes(0, 1)
        if to_frame is not None:
            ends = np.einsum("jk,ejab->ejkab", to_frame, [low[MIDDLE], high[MIDDLE]])
            low[MIDDLE], high[MIDDLE] = ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0)
        size = np.where(square, [high, -low], np.maximum(high, -low))
        rows = np.einsum("ja,sjkab,jb->sjka", reach, size, reach)
        most += ((1 - before) ** 2 - (1 - share) ** 2) * np.maximum(rows, 0.0).sum(axis=-1)
    up, down = 0.5 * most
    return np.maximum(up - centre, down + centre)  # type: ignore[no-any-return]


@in_64_bits
def _limits_at(grid: Grid, points: Any) -> Any:
    """The nonlinear limits at points (..., n_s), and their slopes."""
    system = grid.system

    def limits(s: Any) -> Any:
        q, v, z, u = jnp.split(s, [system.n_q, system.n_x, grid.n_x])
        each = (evaluate(system, limit, q, v, u, z) for limit in system.limits.values())
        return jnp.concatenate([jnp.atleast_1d(values) for values in each])

    at_each = jnp.vectorize(
        lambda s: (limits(s), jax.jacfwd(limits)(s)), signature="(s)->(h),(h,s)"
    )
    return at_each(points)


@cache
def _limit_ranges(model: Model, k: int) -> list[Any]:
    """Corners and parameters -> (..., 2, ...), bounds on limit k, its Hessian and its switches."""
    limits, n_s = model.graphs.limits, len(model.s)
    low, high, given = np.split(graph.variables(2 * n_s + len(model.values)), [n_s, 2 * n_s])
    parts = limits.nodes[k : k + 1], limits.curvatures[k], [1.0, *limits.switches(k)]
    return [at_points(np.array(enclose(part, [*low, *given], [*high, *given]))) for part in parts]


def _highest(model: Model, k: int, linear: float, point: Array, reach: Array) -> float:
    """The most that limit k can be within ``reach`` of a point, given the most of its tangent."""
    box = np.concatenate([point - reach, point + reach, model.values])
    values, (least, most), switches = (part(box) for part in _limit_ranges(model, k))
    size = np.maximum(-least, most)
    np.fill_diagonal(size, np.maximum(np.diag(most), 0.0))
    taylor = linear + 0.5 * reach @ size @ reach
    smooth = np.isfinite(taylor) and (switches[0] * switches[1] > 0).all()
    return float(np.minimum(values[1, 0], taylor if smooth else np.inf))


def section(
    problem: Problem, x: Array, move: Move, spread: Spread, changes: Array, force: Any = 0.0
) -> Section:
    """The macro step from x. ``changes`` are the input's segments, and ``force`` the estimate."""
    slopes, (after, points) = _expand(problem.grid, x, move.input, move.gain, force + move.bias)
    (Phi, B, G), (S, D, T) = slopes
    bound, centre = np.zeros((2, len(SITES), len(x)))
    bound[MIDDLE, : problem.system.n_q] = problem.disturbance_bound + np.abs(move.force_play)
    centre[MIDDLE, : problem.system.n_q] = move.bias
    to_frame = None
    if move.frame is not None:
        to_frame = np.linalg.inv(move.frame)
        bound[MIDDLE], centre[MIDDLE] = bound[MIDDLE] @ np.abs(to_frame), centre[MIDDLE] @ to_frame
        G, T = np.array(G), np.array(T)
        for by_channel in (G, T):
            by_channel[..., MIDDLE, :] = by_channel[..., MIDDLE, :] @ move.frame.T

    def added(lengths: Array) -> Array:
        columns = np.hstack([B @ changes, (G * lengths).reshape(len(x), -1)])
        return columns[:, columns.any(axis=0)]

    def width(S: Array, D: Array, T: Array, lengths: Array) -> Array:
        new = np.abs(D @ changes).sum(axis=-1) + (np.abs(T) * lengths).sum(axis=(-3, -2, -1))
        return spread(S, Phi, added(lengths)) + new  # type: ignore[no-any-return]

    # Remainders move the points, and so feed on themselves. A bound must be mapped into itself.
    remainder: Array = np.zeros_like(bound)
    for _ in range(_ROUNDS):
        reach = width(S, D, T, bound + remainder).max(axis=0)
        needed = _taylor(problem.model, points, reach, centre, to_frame)
        if (needed <= remainder).all() or not needed.max() < 1e30:
            break
        remainder = _ROOM * needed
    if not (needed <= remainder).all():
        remainder = np.full_like(bound, np.nan)

    rows, lengths = problem.limits.rows, bound + remainder
    site = np.where(problem.limits.on_input, START, END)
    values, *by = (np.einsum("ra,mra...->mr...", rows, a[:, site]) for a in (points, S, D, T))
    strays = width(by[0], by[1], by[2], lengths)

    own = problem.nonlinear
    highest = np.zeros((len(points), len(own.checks)))
    if own:
        site = np.where(own.at_start, START, END)
        h, tangent = (part[:, site, own.checks] for part in _limits_at(problem.grid, points))
        tangent = np.where(np.isfinite(tangent), tangent, 0.0)
        by = [np.einsum("mka,mka...->mk...", tangent, a[:, site])[:, None] for a in (S, D, T)]
        linear, reach = h + width(by[0], by[1], by[2], lengths)[:, 0], width(S, D, T, lengths)
        for m, k in np.ndindex(highest.shape):
            near = points[m, site[k]], reach[m, site[k]]
            highest[m, k] = _highest(problem.model, int(own.checks[k]), linear[m, k], *near)
    return Section(after, values, strays, remainder, Phi, added(lengths), highest)


def keeps_limits(problem: Problem, part: Section) -> bool:
    """Whether a section keeps all of ``limit_margin``, which the kernels ease in early stages."""
    limits, low, high = problem.planning_limits, part.values - part.width, part.values + part.width
    own = (part.highest <= -problem.nonlinear_margin[problem.nonlinear.checks]).all()
    return bool(own and ((limits.lower <= low) & (high <= limits.upper)).all())


def _given_errors(problem: Problem, doubt: Doubt, x: Array, reach: Array) -> Array:
    """The segments of the error of a state that is given while the true one is near x."""
    model, n_q = problem.model, problem.system.n_q
    q, v, to_momentum = x[:n_q], model.velocity(x[:n_q], x[n_q : 2 * n_q]), np.eye(len(x))
    at = np.concatenate([q, v, x[2 * n_q :], problem.steady_input])
    to_momentum[n_q : 2 * n_q] = model.jacobian(at)[n_q : 2 * n_q, : len(x)]
    return np.hstack([to_momentum * doubt.sensed, np.diag(doubt.unseen + reach @ doubt.bend)])


def _changes(problem: Problem, doubt: Doubt, x: Array, move: Move, reach: Array) -> Array:
    given = _given_errors(problem, doubt, x, reach)
    return np.hstack([move.gain @ given, np.diag(doubt.correction + np.abs(move.play))])


def tube(
    problem: Problem, doubt: Doubt, start: Array, moves: list[Move], force: Any = 0.0
) -> tuple[list[Section], Array]:
    """Each move's section, and the errors at the end. The first move has no feedback."""
    sections: list[Section] = []
    x = start
    reach: Array = np.zeros(len(start))
    errors = _given_errors(problem, doubt, x, reach)

    def spread(rows: Array, *_: Array) -> Array:
        return np.abs(rows @ errors).sum(axis=-1)  # type: ignore[no-any-return]

    for move in [moves[0]._replace(gain=0 * moves[0].gain), *moves[1:]]:
        last = section(problem, x, move, spread, _changes(problem, doubt, x, move, reach), force)
        sections.append(last)
        errors = np.hstack([last.closed @ errors, last.added])
        x, reach = last.after, last.width[-1, : len(x)]
    return sections, errors


def forever(
    problem: Problem, doubt: Doubt, stop: Stop, last: Section, errors: Array, force: Any = 0.0
) -> Section:
    """The widest that a tube gets about a stop, after its ``last`` section with these errors."""
    x, move, none = stop.state, stop.move, np.zeros((len(stop.move.input), 0))
    plain = section(problem, x, move, lambda rows, *_: 0.0 * rows[..., 0], none, force)
    powers = [np.eye(len(x))]
    while len(powers) < _LONGEST and 1e30 > np.abs(powers[-1]).max() > _GONE:
        powers.append(plain.closed @ powers[-1])
    if not np.abs(powers[-1]).max() <= _GONE:
        return plain._replace(width=np.nan * plain.width)
    left = np.column_stack([errors, last.after - x])
    old: dict[Any, tuple[Array, Array]] = {}

    def spread(rows: Array, _: Array, added: Array) -> Array:
        if rows.shape not in old:
            later = rows.reshape(-1, len(x)) @ np.array(powers)
            old[rows.shape] = later, np.array([np.abs(c @ left).sum(axis=-1) for c in later])
        later, carried = old[rows.shape]
        each = np.abs(later @ np.column_stack([added, plain.after - x])).sum(axis=-1)
        widest = (carried + np.cumsum(each, axis=0) - each).max(axis=0)
        return widest.reshape(rows.shape[:-1])  # type: ignore[no-any-return]

    reach = last.width[-1, : len(x)] + np.abs(last.values - plain.values)[-1, : len(x)]
    for _ in range(_ROUNDS):
        old.clear()
        rest = section(problem, x, move, spread, _changes(problem, doubt, x, move, reach), force)
        if not (doubt.bend.any() and (rest.width[-1, : len(x)] > reach).any()):
            return rest
        reach = np.maximum(reach, _ROOM * rest.width[-1, : len(x)])
    return rest._replace(width=np.nan * rest.width)


def _definite(shape: Array) -> bool:
    if not (np.isfinite(shape).all() and (np.diag(shape) > 0).all()):
        return False
    scale = np.diag(shape) ** -0.5
    return bool(np.linalg.eigvalsh(scale[:, None] * (shape + shape.T) * scale)[0] > 0)


def in_set(problem: Problem, stop: Stop, force: Any = 0.0) -> Section:
    """The macro step from anywhere in a stop's ellipsoid."""

    def spread(rows: Array, *_: Array) -> Array:
        return np.sqrt(np.abs(np.einsum("...a,ab,...b->...", rows, stop.shape, rows)))  # type: ignore[no-any-return]

    return section(
        problem, stop.state, stop.move, spread, np.zeros((len(stop.move.input), 0)), force
    )


def is_invariant(problem: Problem, stop: Stop, force: Any = 0.0) -> bool:
    """Whether the ellipsoid keeps the limits and is mapped into itself, with its point's drift."""
    rest = in_set(problem, stop, force)
    segments = np.column_stack([rest.added, rest.after - stop.state])
    norms = np.sqrt(np.abs(np.einsum("aj,ab,bj->j", segments, stop.metric, segments))) + _TINY
    added = norms.sum() * (segments / norms) @ segments.T
    if not 0 < stop.split < 1:
        return False
    after = rest.closed @ stop.shape @ rest.closed.T / stop.split + added / (1 - stop.split)
    return _definite(stop.shape) and keeps_limits(problem, rest) and _definite(stop.shape - after)


def certifies(
    problem: Problem, doubt: Doubt, start: Array, moves: list[Move], stop: Stop, force: Any = 0.0
) -> bool:
    """Whether the policy keeps every limit for ever, under all the declared bounds."""
    sections, errors = tube(problem, doubt, start, moves, force)
    if not all(keeps_limits(problem, part) for part in sections):
        return False
    if errors.any():
        return keeps_limits(problem, forever(problem, doubt, stop, sections[-1], errors, force))
    offset = sections[-1].after - stop.state
    return _definite(stop.shape - np.outer(offset, offset)) and is_invariant(problem, stop, force)
