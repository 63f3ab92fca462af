"""The certificate once more, in NumPy, for a reader and for the tests. No controller runs it.

It takes a policy and the JAX model, and nothing that the kernels computed. Write phi along a macro
step as its expansion about the path plus r, the Taylor remainders and the disturbance. The step is
then exactly linear in r and in the error e, and so is each point s at which it evaluates phi:

    e' = Phi e + G r,        ds = S e + T r,        |r_k| <= bound_k + |ds|' H_k |ds| / 2,

where H_k bounds the size of phi_k's Hessian. A micro step has three such *sites*: its middle, and
the two nodes, where the momentum gives the velocity. The kernels bound |T| by a product of sizes,
and stop short of the least bound on r, so their tube is a little wider than this one.
"""

from functools import cache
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
from mr_vmpc.problem import Problem

MIDDLE, END, START = SITES = range(3)
_ROUNDS, _ROOM, _TINY = 100, 1.001, 1e-150


class Move(NamedTuple):
    """One macro step of a policy: U = input + gain e. Any metric gives a valid tube."""

    input: Array
    gain: Array
    metric: Array


class Stop(NamedTuple):
    """The set e' shape^-1 e <= 1 about a state, and the move that is repeated in it for ever."""

    state: Array
    move: Move
    shape: Array
    step_split: float
    entry_split: float


class Section(NamedTuple):
    """One macro step of a tube. What rests on a remainder with no bound is NaN.

    Attributes:
        after: the path's next state.
        values, width: (p, rows), each row of the limits on the path, and how far it can stray.
        remainder: (sites, n_x), the bound on each component of phi.
        carried, added: the next errors lie in the sum of the ellipsoids of these shapes.
    """

    after: Array
    values: Array
    width: Array
    remainder: Array
    carried: Array
    added: Array


@in_64_bits
def _expand(grid: Grid, x: Any, stacked: Any, gain: Any, force: Any) -> Any:
    """The next state and the points (p, sites, n_s), each with its derivatives by e and r."""
    system, n_q = grid.system, grid.system.n_q

    def step(e: Any, r: Any) -> Any:
        applied = stacked + gain @ e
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
    return jax.jacfwd(step, (0, 1), has_aux=True)(jnp.zeros_like(x), none)


@cache
def _hessian_range(model: Model) -> Any:
    """Corners (..., 2 n_s) of a box -> (..., 2, n_x, n_s, n_s), bounds on phi's Hessians in it."""
    corners = graph.variables(2 * len(model.s)).reshape(2, -1)
    return at_points(np.array(enclose(model.curvatures, *corners)))


def _taylor(model: Model, points: Array, reach: Array) -> Array:
    """(sites, n_x): bounds on the remainders within ``reach`` of any micro step's points."""
    corners = np.hstack([points.min(axis=0) - reach, points.max(axis=0) + reach])
    sizes = np.abs(_hessian_range(model)(corners)).max(axis=1)
    return 0.5 * np.einsum("ja,jkab,jb->jk", reach, sizes, reach)


def _width(by_error: Array, by_r: Array, shape: Array, lengths: Array) -> Array:
    """The most that S e + T r gives, over the ellipsoid and |r| <= lengths."""
    square = np.einsum("...a,ab,...b->...", by_error, shape, by_error)
    return np.sqrt(np.abs(square)) + (np.abs(by_r) * lengths).sum(axis=(-3, -2, -1))


def section(problem: Problem, x: Array, move: Move, shape: Array, force: Any = 0.0) -> Section:
    """The macro step from the errors of this shape about x. ``force`` is the estimate."""
    ((Phi, G), (S, T)), (after, points) = _expand(problem.grid, x, move.input, move.gain, force)
    bound = np.zeros((len(SITES), len(x)))
    bound[MIDDLE, : problem.system.n_q] = problem.disturbance_bound

    # Remainders move the points, and so feed on themselves. A bound must be mapped into itself.
    remainder: Array = np.zeros_like(bound)
    for _ in range(_ROUNDS):
        needed = _taylor(problem.model, points, _width(S, T, shape, bound + remainder).max(axis=0))
        if (needed <= remainder).all() or not needed.max() < 1e30:
            break
        remainder = _ROOM * needed
    if not (needed <= remainder).all():
        remainder = np.full_like(bound, np.nan)

    rows, lengths = problem.limits.rows, bound + remainder
    site = np.where(problem.limits.on_input, START, END)
    values, by_error, by_r = (
        np.einsum("ra,mra...->mr...", rows, a[:, site]) for a in (points, S, T)
    )
    segments = (G * lengths).reshape(len(x), -1)
    norms = np.sqrt(np.abs(np.einsum("aj,ab,bj->j", segments, move.metric, segments))) + _TINY
    added = norms.sum() * (segments / norms) @ segments.T
    width = _width(by_error, by_r, shape, lengths)
    return Section(after, values, width, remainder, Phi @ shape @ Phi.T, added)


def add(first: Array, second: Array, split: float) -> Array:
    """A shape that holds the sum of two ellipsoids. NaN unless the split is between 0 and 1."""
    return first / split + second / (1 - split) if 0 < split < 1 else np.nan * first


def best_split(first: Array, second: Array, metric: Array) -> float:
    """The split that gives the sum its least trace in the metric."""
    ours, theirs = (abs(np.sum(metric * shape)) ** 0.5 + _TINY for shape in (first, second))
    return float(np.clip(ours / (ours + theirs), 1e-12, 1 - 1e-12))


def tube(
    problem: Problem, start: Array, moves: list[Move], force: Any = 0.0
) -> tuple[list[Section], list[Array]]:
    """Each move's section, and the shape at each macro node. The tube starts with no width."""
    sections: list[Section] = []
    shapes: list[Array] = [np.zeros((len(start),) * 2)]
    for move in moves:
        last = section(problem, sections[-1].after if sections else start, move, shapes[-1], force)
        sections.append(last)
        split = best_split(last.carried, last.added, move.metric)
        shapes.append(add(last.carried, last.added, split))
    return sections, shapes


def keeps_limits(problem: Problem, part: Section) -> bool:
    """Whether a section keeps all of ``limit_margin``, which the kernels ease in early stages."""
    limits, low, high = problem.planning_limits, part.values - part.width, part.values + part.width
    return bool(((limits.lower <= low) & (high <= limits.upper)).all())


def _definite(shape: Array) -> bool:
    if not (np.isfinite(shape).all() and (np.diag(shape) > 0).all()):
        return False
    scale = np.diag(shape) ** -0.5
    return bool(np.linalg.eigvalsh(scale[:, None] * (shape + shape.T) * scale)[0] > 0)


def is_invariant(problem: Problem, stop: Stop, force: Any = 0.0) -> bool:
    """Whether the stop keeps the limits and is mapped into itself, its point's drift included."""
    rest = section(problem, stop.state, stop.move, stop.shape, force)
    drift = np.outer(rest.after - stop.state, rest.after - stop.state)
    fresh = add(rest.added, drift, best_split(rest.added, drift, stop.move.metric))
    shrinks = _definite(stop.shape - add(rest.carried, fresh, stop.step_split))
    return _definite(stop.shape) and keeps_limits(problem, rest) and shrinks


def enters(stop: Stop, end: Array, shape: Array) -> bool:
    """Whether the stop holds the errors of this shape about the state ``end``."""
    offset = np.outer(end - stop.state, end - stop.state)
    return _definite(stop.shape - add(shape, offset, stop.entry_split))


def certifies(
    problem: Problem, start: Array, moves: list[Move], stop: Stop, force: Any = 0.0
) -> bool:
    """Whether the policy keeps every limit for ever, under every declared disturbance."""
    sections, shapes = tube(problem, start, moves, force)
    return (
        all(keeps_limits(problem, part) for part in sections)
        and enters(stop, sections[-1].after, shapes[-1])
        and is_invariant(problem, stop, force)
    )
