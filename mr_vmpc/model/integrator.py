"""The multirate variational integrator, equations (3) and (4) of the paper, in JAX.

A macro step visits the micro nodes q_0, ..., q_p. Slow coordinates lie on the line from q_0 to
q_p, so the unknowns are the slow part of q_p and the fast part of q_1, ..., q_p. Micro step m has

    L_d = dt L(b q_m + c q_{m+1}, (q_{m+1} - q_m) / dt),    f^- = f^+ = dt / 2 f(the same, u_m),

and the unknowns make the action plus the virtual work stationary. With p = 1 this is the
single-rate scheme. b = c = 1/2 is the midpoint rule, and b + c = 1 is needed for consistency.

First-order states take the same quadrature, z_{m+1} = z_m + dt g, at every micro step. They ride
along as further columns of the path.

States are x = (q, p, z) and inputs are stacked as in ``Grid``. Functions marked ``in_64_bits`` take
and return NumPy arrays. The others are for use inside JAX transformations.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mr_vmpc.codegen.precision import double_precision
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.system import System, evaluate

_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-11
_OFF_REST = 1e-60  # JAX finds no slope for a drag such as |v| v at rest, though it has one


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """An option that halves XLA's compile time for these small functions, if this JAX has it."""
    options = {"compiler_options": {"xla_cpu_use_fusion_emitters": False}}
    try:
        jax.jit(jnp.negative, **options)(1.0)  # type: ignore[call-overload]
    except (TypeError, ValueError, RuntimeError):
        return {}
    return options


def in_64_bits(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function once for each first argument, and run it in double precision.

    JAX's own precision setting, which belongs to the user, is left as it is.
    """
    compiled = functools.cache(lambda: jax.jit(function, static_argnums=0, **_compiler_options()))

    @functools.wraps(function)
    def run(subject: Any, *arrays: Any, **options: Any) -> Any:
        arrays, options = jax.tree.map(
            lambda a: np.asarray(a, dtype=float),
            (arrays, options),
            is_leaf=lambda a: isinstance(a, list),
        )
        with double_precision():
            return jax.tree.map(np.array, compiled()(subject, *arrays, **options))

    return run


class Mechanics(NamedTuple):
    """L and f for all the micro steps at once, so that each step may have its own.

    Attributes:
        lagrangians: q, v, each (p, n_q) -> (p,).
        forces: q, v and (z, u), (p, n_z + n_u) -> (f, g), (p, n_q + n_z).
    """

    lagrangians: Callable[[Any, Any], Any]
    forces: Callable[[Any, Any, Any], Any]


def mechanics_of(
    system: System, force: Any = 0.0, momentum: Any = 0.0, rate: Any = 0.0
) -> Mechanics:
    """The system, with these added to f, dL/dv and g. Each may have a row for each micro step."""

    def each(name: str, q: Any, v: Any, held: Any) -> Any:
        z, u = jnp.split(held, [system.n_z], axis=1)
        v = v + _OFF_REST
        return jax.vmap(lambda *s: jnp.asarray(evaluate(system, name, *s)))(q, v, u, z)

    def forces(*s: Any) -> Any:
        rates = [each("first_order_rates", *s) + rate] if system.n_z else []
        return jnp.hstack([each("forces", *s) + force, *rates])

    return Mechanics(
        lambda q, v: jax.vmap(_lagrangian(system))(q, v) + jnp.sum(momentum * v, axis=1), forces
    )


def _lagrangian(system: System) -> Callable[[Any, Any], Any]:
    return functools.partial(evaluate, system, "lagrangian")


def newton(residual: Callable[[Any], Any], guess: Any) -> Any:
    """The root near ``guess``, differentiable by the implicit function theorem. NaN if none."""

    def solve_linear(linear: Callable[[Any], Any], right: Any) -> Any:
        return jnp.linalg.solve(jax.jacfwd(linear)(right), right)

    def iterate(function: Callable[[Any], Any], start: Any) -> Any:
        def improve(carry: Any) -> Any:
            count, y, _ = carry
            change = solve_linear(*reversed(jax.linearize(function, y)))
            size = jnp.abs(change).max() / (1 + jnp.abs(y).max())
            return count + 1, y - change, size

        def unfinished(carry: Any) -> Any:
            return (carry[0] < _NEWTON_STEPS) & (carry[2] > _NEWTON_TOLERANCE)

        _, root, size = jax.lax.while_loop(unfinished, improve, (0, start, jnp.inf))
        return jnp.where(size <= _NEWTON_TOLERANCE, root, jnp.nan)

    return jax.lax.custom_root(residual, guess, iterate, solve_linear)


def places_of(grid: Grid, states: Any) -> Any:
    """(..., n_x) -> their (q, z), of which a path is made."""
    return jnp.concatenate([states[..., : grid.system.n_q], states[..., grid.system.n_x :]], -1)


def _free(grid: Grid) -> Any:
    """The columns of a path that are unknown at every micro node."""
    return np.concatenate([grid.fast, grid.system.n_q + np.arange(grid.system.n_z)])


def path_of(grid: Grid, q: Any, unknowns: Any) -> Any:
    """(p + 1, n_q + n_z): the micro nodes that start at ``q``, which is (q, z)."""
    slow, fast = grid.slow, _free(grid)
    share = np.linspace(0.0, 1.0, grid.micro_steps + 1)[:, None]
    line = (1 - share) * q[slow] + share * unknowns[: len(slow)]
    free = jnp.vstack([q[fast], unknowns[len(slow) :].reshape(grid.micro_steps, len(fast))])
    return jnp.hstack([line, free])[:, np.argsort(np.concatenate([slow, fast]))]


def unknowns_of(grid: Grid, path: Any) -> Any:
    """The inverse of ``path_of``."""
    return jnp.concatenate([path[-1, grid.slow], path[1:, _free(grid)].ravel()])


def quadrature_points(grid: Grid, start: Any, end: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """(q, v) at which the micro steps between these nodes evaluate L and f."""
    return b * start + c * end, (end - start) / grid.micro_dt


def points_of(grid: Grid, path: Any, stacked: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    """The q, the v and the (z, u) at which each micro step evaluates f and g."""
    n_q = grid.system.n_q
    place, rate = quadrature_points(grid, path[:-1], path[1:], b, c)
    return place[:, :n_q], rate[:, :n_q], jnp.hstack([place[:, n_q:], stacked[grid.input_index]])


def impulses(
    grid: Grid, mechanics: Mechanics, path: Any, stacked: Any, b: Any, c: Any
) -> tuple[Any, Any, Any]:
    """D_1 L_d + f^- and D_2 L_d + f^+ of each micro step, each (p, n_q), and z's residuals."""
    n_q = grid.system.n_q

    def action(start: Any, end: Any) -> Any:
        points = quadrature_points(grid, start, end, b, c)
        return grid.micro_dt * jnp.sum(mechanics.lagrangians(*points))

    left, right = jax.grad(action, (0, 1))(path[:-1, :n_q], path[1:, :n_q])
    push = grid.micro_dt * mechanics.forces(*points_of(grid, path, stacked, b, c))
    half = push[:, :n_q] / 2
    return left + half, right + half, (push - jnp.diff(path, axis=0))[:, n_q:]


def equations(
    grid: Grid, mechanics: Mechanics, after: Any, x: Any, stacked: Any, b: Any, c: Any
) -> Any:
    """g of equation (1), for ``after`` = (unknowns, next momentum): (4a, c, e), then (4b, d)."""
    n_q, slow, fast = grid.system.n_q, grid.slow, grid.fast
    path = path_of(grid, places_of(grid, x), after[:-n_q])
    left, right, lagging = impulses(grid, mechanics, path, stacked, b, c)
    at_nodes = jnp.vstack([x[n_q : 2 * n_q], right]) + jnp.vstack([left, jnp.zeros(n_q)])
    share = np.linspace(0.0, 1.0, grid.micro_steps + 1)
    arriving = at_nodes[-1].at[slow].set(share @ at_nodes[:, slow])
    balance = (1 - share) @ at_nodes[:, slow], jnp.hstack([at_nodes[:-1, fast], lagging]).ravel()
    return jnp.concatenate([*balance, after[-n_q:] - arriving])


def micro_nodes(
    grid: Grid, mechanics: Mechanics, unknowns: Any, x: Any, stacked: Any, b: Any, c: Any
) -> Any:
    """(p + 1, n_x): the states at the micro nodes. Each step adds its impulse to the momentum.

    For fast coordinates this is equation (6). Slow momenta have no equation between macro nodes,
    and this extends them so that the last one satisfies (4b).
    """
    n_q = grid.system.n_q
    path = path_of(grid, places_of(grid, x), unknowns)
    left, right, _ = impulses(grid, mechanics, path, stacked, b, c)
    momenta = jnp.cumsum(jnp.vstack([x[n_q : 2 * n_q], left + right]), axis=0)
    return jnp.hstack([path[:, :n_q], momenta, path[:, n_q:]])


def advance(grid: Grid, mechanics: Mechanics, x: Any, stacked: Any, b: Any, c: Any) -> Any:
    """(p + 1, n_x): solve one macro step, starting Newton's method from standing still."""
    n_q = grid.system.n_q

    def balance(unknowns: Any) -> Any:
        after = jnp.concatenate([unknowns, x[n_q : 2 * n_q]])
        return equations(grid, mechanics, after, x, stacked, b, c)[:-n_q]

    still = unknowns_of(grid, jnp.tile(places_of(grid, x), (grid.micro_steps + 1, 1)))
    return micro_nodes(grid, mechanics, newton(balance, still), x, stacked, b, c)


def momentum_at(system: System, q: Any, v: Any) -> Any:
    """p = dL/dv."""
    return jax.grad(_lagrangian(system), 1)(q, v)


def velocity_at(system: System, q: Any, p: Any) -> Any:
    """The v at which dL/dv = p."""
    return newton(lambda v: momentum_at(system, q, v) - p, jnp.zeros_like(p))


@in_64_bits
def step(grid: Grid, x: Any, stacked: Any, *, force: Any = 0.0, b: Any = 0.5, c: Any = 0.5) -> Any:
    """(p + 1, n_x): the micro nodes of the macro step from x. The last is the next state.

    ``force``, (n_q,) or (p, n_q), is added to f. The result is NaN if Newton's method fails.
    """
    return advance(grid, mechanics_of(grid.system, force), x, stacked, b, c)


@in_64_bits
def rollout(
    grid: Grid, x: Any, inputs: Any, *, force: Any = 0.0, b: Any = 0.5, c: Any = 0.5
) -> Any:
    """(N p + 1, n_x): every micro node under ``inputs``, (N, n_stacked)."""

    def one(state: Any, stacked: Any) -> tuple[Any, Any]:
        nodes = advance(grid, mechanics_of(grid.system, force), state, stacked, b, c)
        return nodes[-1], nodes[1:]

    return jnp.vstack([x, jax.lax.scan(one, x, inputs)[1].reshape(-1, len(x))])


def _each_state(change: Callable[[System, Any, Any], Any], system: System, states: Any) -> Any:
    def one(state: Any) -> Any:
        q, other, z = jnp.split(state, [system.n_q, system.n_x])
        return jnp.concatenate([q, change(system, q, other), z])

    return jax.vmap(one)(states.reshape(-1, states.shape[-1])).reshape(states.shape)


@in_64_bits
def to_momenta(system: System, states: Any) -> Any:
    """The Legendre transform: (..., n_x) as (q, v) -> the same as (q, p)."""
    return _each_state(momentum_at, system, states)


@in_64_bits
def to_velocities(system: System, states: Any) -> Any:
    """Its inverse: (..., n_x) as (q, p) -> the same as (q, v)."""
    return _each_state(velocity_at, system, states)


@in_64_bits
def energy(system: System, states: Any) -> Any:
    """(K,): p v - L at states (K, n_x) given as (q, p)."""
    q, v, _ = jnp.split(_each_state(velocity_at, system, states), [system.n_q, system.n_x], axis=1)
    momenta = states[:, system.n_q : system.n_x]
    return jnp.sum(momenta * v, axis=1) - jax.vmap(_lagrangian(system))(q, v)


@in_64_bits
def forces_at(system: System, q: Any, v: Any, u: Any) -> Any:
    """(K, n_q): f at K points."""
    return mechanics_of(system).forces(q, v, u)
