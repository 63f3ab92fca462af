"""The model along a seed, as a linear map of the deviations and of the remainders.

Each macro step has 2 p + 1 samples s = (q, v, u): the p points at which the integrator evaluates
phi = (dL/dq + f, dL/dv), then the p + 1 micro nodes, whose v solves p = dL/dv. Write

    phi(s) = phi(s_seed) + phi'(s_seed) (s - s_seed) + r

at each. The next state and every sample are then exactly linear in d = (dx, dU) and r, and their
coefficients on r are their derivatives by a constant added to phi.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.integrator import advance, in_64_bits, mechanics_of, velocity_at
from mr_vmpc.model.linearisation import approximation_points
from mr_vmpc.model.system import System
from mr_vmpc.problem import Problem
from mr_vmpc.step.proposal import Seed


class Linear(NamedTuple):
    """value + by_step @ d + by_remainder @ r, at each of the N stages.

    Attributes:
        value, by_step, by_remainder: (N, n), (N, n, n_x + n_stacked) and (N, n, remainders).
    """

    value: Array
    by_step: Array
    by_remainder: Array

    def combine(self, rows: Array) -> "Linear":
        """The linear combinations ``rows``, (count, n), of these quantities."""
        return Linear(self.value @ rows.T, rows @ self.by_step, rows @ self.by_remainder)


class Stages(NamedTuple):
    """The next state, whose ``by_step`` is (A, B), and the samples, laid end to end."""

    next_state: Linear
    samples: Linear


class Rows(NamedTuple):
    """lower <= matrix @ samples <= upper."""

    matrix: Array
    lower: Array
    upper: Array


class _Shape(NamedTuple):
    """What a compiled linearisation depends on. Problems that agree in it share one."""

    system: System
    micro_dt: float
    micro_steps: int
    remainders: tuple[int, ...]


def samples_of(grid: Grid, nodes: Any, stacked: Any, momentum: Any = 0.0) -> Any:
    """The samples of a step, end to end, in JAX. ``momentum`` is added to dL/dv at the nodes."""
    q, momenta = jnp.split(nodes, 2, axis=1)
    v = jax.vmap(functools.partial(velocity_at, grid.system))(q, momenta - momentum)
    u = stacked[np.vstack([grid.input_index, grid.input_index[-1]])]
    return jnp.append(approximation_points(grid, nodes, stacked, 0.5, 0.5), jnp.hstack([q, v, u]))


@in_64_bits
def _linearise(shape: _Shape, steps: Any, force: Any) -> Any:
    system, p = shape.system, shape.micro_steps
    grid, n_q, n_x = Grid(system, shape.micro_dt, p), system.n_q, system.n_x
    where = np.array(shape.remainders, dtype=int)

    def outputs(arguments: Any) -> Any:
        x, stacked, r = jnp.split(arguments, [n_x, n_x + grid.n_stacked])
        added = jnp.zeros((2 * p + 1) * n_x).at[where].set(r).reshape(-1, n_x)
        mechanics = mechanics_of(system, force + added[:p, :n_q], added[:p, n_q:])
        nodes = advance(grid, mechanics, x, stacked, 0.5, 0.5)
        result = jnp.append(nodes[-1], samples_of(grid, nodes, stacked, added[p:, n_q:]))
        return result, result

    return jax.vmap(jax.jacfwd(outputs, has_aux=True))(jnp.pad(steps, ((0, 0), (0, len(where)))))


def linearise(grid: Grid, seed: Seed, remainders: Any = ()) -> Stages | None:
    """Linearise about a seed, or None where the model is not finite along it.

    ``remainders`` are the entries of r to keep, as flat indices into (2 p + 1, n_x).
    """
    n_x = grid.system.n_x
    shape = _Shape(grid.system, grid.micro_dt, grid.micro_steps, tuple(map(int, remainders)))
    slopes, values = _linearise(shape, np.hstack([seed.states[:-1], seed.inputs]), seed.force)
    if not (np.isfinite(slopes).all() and np.isfinite(values).all()):
        return None
    parts = values, *np.split(slopes, [n_x + grid.n_stacked], axis=-1)
    return Stages(Linear(*(a[:, :n_x] for a in parts)), Linear(*(a[:, n_x:] for a in parts)))


def resting_seed(problem: Problem) -> Seed:
    """The seed that stays at the target."""
    grid, q = problem.grid, problem.target
    state, stacked = np.append(q, problem.model.momentum(q, 0 * q)), np.empty(grid.n_stacked)
    stacked[grid.input_index] = problem.steady_input
    plan = np.tile(state, (problem.horizon + 1, 1)), np.tile(stacked, (problem.horizon, 1))
    return Seed(*plan, *plan, centre=state, level=1.0, force=0 * q, cost=0.0, feasible=True)


def at_samples(grid: Grid, samples: Any, rows: Array) -> Array:
    """Rows on (q, v, u), applied to each of these samples in turn."""
    return np.kron(np.eye(2 * grid.micro_steps + 1)[samples], rows)


def limit_rows(problem: Problem) -> Rows:
    """The finite planning limits: on the state at micro nodes 1 to p, the others at 0 to p - 1."""
    grid, limits = problem.grid, problem.planning_limits
    p, n_x = grid.micro_steps, grid.system.n_x
    held = (grid.input_index == grid.input_index[0]).all(axis=0)
    changing = limits.on_state | limits.rows[:, n_x:][:, ~held].any(axis=1)
    finite = np.isfinite(limits.lower) | np.isfinite(limits.upper)
    parts = []
    for node in range(p + 1):
        with_input = (node == 0) | (changing & (node < p))
        kept = finite & np.where(limits.on_input, with_input, node > 0)
        matrix = at_samples(grid, [p + node], limits.rows[kept])
        parts.append((matrix, limits.lower[kept], limits.upper[kept]))
    return Rows(*(np.concatenate(part) for part in zip(*parts, strict=True)))
