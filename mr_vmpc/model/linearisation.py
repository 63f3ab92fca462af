"""The paper's two ways to linearise a macro step (section III). Theorem 1 says that they agree.

With y = (the unknown micro nodes, the next momentum), both give equation (7),

    0 = g(y, x, U) = M dy + D dx + J dU + e.

The Jacobian linearisation differentiates g. The variational one differentiates no equation of
motion: it puts a quadratic Lagrangian and linear forces, (8) and (9) with their mixed terms, into
the same integrator, whose equations are then affine (Lemma 1).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mr_vmpc.arrays import Array
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.integrator import (
    Mechanics,
    advance,
    equations,
    in_64_bits,
    mechanics_of,
    micro_nodes,
    places_of,
    points_of,
    unknowns_of,
)


class Linearisation(NamedTuple):
    """A macro step and its derivatives. ``A[-1]`` and ``B[-1]`` are those of equation (15).

    Attributes:
        nodes: (p + 1, n_x), the micro nodes as (q, p).
        points: (p, n_x + n_u), the approximation point (q, v, u) of each micro step.
        M, D, J: the derivatives of g by y, x and U.
        A, B: (p + 1, n_x, n_x) and (p + 1, n_x, n_stacked), those of each micro node by x and U.
    """

    nodes: Array
    points: Array
    M: Array
    D: Array
    J: Array
    A: Array
    B: Array


def approximation_points(grid: Grid, nodes: Any, stacked: Any, b: Any, c: Any) -> Any:
    """(p, n_x + n_u): the points of Theorem 1 and Remark 1, for a step through these nodes."""
    return jnp.hstack(points_of(grid, places_of(grid, nodes), stacked, b, c))


def expansion(mechanics: Mechanics, points: Any, n_q: int) -> Mechanics:
    """L to second order and f to first, each micro step about its own row of ``points``."""
    about = tuple(jnp.split(points, [n_q, 2 * n_q], axis=1))

    def lagrangians(q: Any, v: Any) -> Any:
        change = (q - about[0], v - about[1])

        def value_and_slope(*at: Any) -> Any:
            return jax.jvp(mechanics.lagrangians, at, change)

        (value, slope), (_, curvature) = jax.jvp(value_and_slope, about[:2], change)
        return value + slope + curvature / 2

    def forces(*s: Any) -> Any:
        change = tuple(now - then for now, then in zip(s, about, strict=True))
        value, slope = jax.jvp(mechanics.forces, about, change)
        return value + slope

    return Mechanics(lagrangians, forces)


def _coefficients(affine: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The matrix of an affine function, read off from its values one unit apart."""
    return lambda at: (jax.vmap(affine)(at + jnp.eye(len(at))) - affine(at)).T


def _linearisation(
    grid: Grid, mechanics: Mechanics, matrix_of: Any, nodes: Any, stacked: Any, b: Any, c: Any
) -> Linearisation:
    n_q, n_x = grid.system.n_q, grid.n_x
    after = jnp.concatenate([unknowns_of(grid, places_of(grid, nodes)), nodes[-1, n_q : 2 * n_q]])
    cuts = [len(after), len(after) + n_x]

    def g_and_nodes(arguments: Any) -> Any:
        y, *rest = jnp.split(arguments, cuts)
        g = equations(grid, mechanics, y, *rest, b, c)  # type: ignore[call-arg]
        return jnp.append(g, micro_nodes(grid, mechanics, y[:-n_q], *rest, b, c))  # type: ignore[call-arg]

    matrix = matrix_of(g_and_nodes)(jnp.concatenate([after, nodes[0], stacked]))
    of_g, of_nodes = jnp.split(matrix, cuts[:1])
    M, D, J = jnp.split(of_g, cuts, axis=1)
    solved = -jnp.linalg.solve(M, jnp.hstack([D, J]))
    total = (of_nodes[:, : cuts[0]] @ solved + of_nodes[:, cuts[0] :]).reshape(*nodes.shape, -1)
    points = approximation_points(grid, nodes, stacked, b, c)
    return Linearisation(nodes, points, M, D, J, total[..., :n_x], total[..., n_x:])  # type: ignore[arg-type]


@in_64_bits
def jacobian_linearisation(
    grid: Grid, x: Any, stacked: Any, *, force: Any = 0.0, b: Any = 0.5, c: Any = 0.5
) -> Linearisation:
    """Differentiate the nonlinear equations of the step from x."""
    mechanics = mechanics_of(grid.system, force)
    nodes = advance(grid, mechanics, x, stacked, b, c)
    return _linearisation(grid, mechanics, jax.jacfwd, nodes, stacked, b, c)


@in_64_bits
def variational_linearisation(
    grid: Grid, x: Any, stacked: Any, *, force: Any = 0.0, b: Any = 0.5, c: Any = 0.5
) -> Linearisation:
    """Expand L and f about the step from x, and read off the affine equations that result."""
    mechanics = mechanics_of(grid.system, force)
    nodes = advance(grid, mechanics, x, stacked, b, c)
    points = approximation_points(grid, nodes, stacked, b, c)
    expanded = expansion(mechanics, points, grid.system.n_q)
    return _linearisation(grid, expanded, _coefficients, nodes, stacked, b, c)


@in_64_bits
def linearised_rollout(
    grid: Grid, points: Any, x: Any, inputs: Any, *, b: Any = 0.5, c: Any = 0.5
) -> Any:
    """(N p + 1, n_x): the integrator with L and f expanded about ``points``, (N, p, n_x + n_u).

    One point throughout gives the model of Theorem 2, and a seed's points that of Remark 1.
    """

    def one(state: Any, stage: Any) -> tuple[Any, Any]:
        expanded = expansion(mechanics_of(grid.system), stage[0], grid.system.n_q)
        nodes = advance(grid, expanded, state, stage[1], b, c)
        return nodes[-1], nodes[1:]

    return jnp.vstack([x, jax.lax.scan(one, x, (points, inputs))[1].reshape(-1, len(x))])


@in_64_bits
def linearisation_error(
    grid: Grid, points: Any, after: Any, x: Any, stacked: Any, *, b: Any = 0.5, c: Any = 0.5
) -> Any:
    """e of equation (7), from the errors of expanding L and f about ``points`` and nothing else.

    The equations are linear in L, f and the two momenta, so e is what they give for the errors
    of L and f at zero momenta.
    """
    n_q = grid.system.n_q
    exact = mechanics_of(grid.system)
    expanded = expansion(exact, points, n_q)
    errors = Mechanics(
        lambda *s: exact.lagrangians(*s) - expanded.lagrangians(*s),
        lambda *s: exact.forces(*s) - expanded.forces(*s),
    )
    after, x = after.at[-n_q:].set(0.0), x.at[n_q : 2 * n_q].set(0.0)
    return equations(grid, errors, after, x, stacked, b, c)
