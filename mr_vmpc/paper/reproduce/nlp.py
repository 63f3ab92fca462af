"""The multirate DMOC nonlinear program, solved by SciPy's trust-constr as in the paper.

The unknowns of stage i are its input, its micro nodes and its last momentum. The discrete
Euler-Lagrange equations are equality constraints, so nothing is simulated. The cost, the limits
and the terminal set are those of the controller, with the set fixed at the target. Derivatives
are exact and sparse, and the first guess is the straight line from the start to the target.
"""

import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, minimize

from mr_vmpc.arrays import Array
from mr_vmpc.model import integrator
from mr_vmpc.model.grid import Grid
from mr_vmpc.paper.algorithms.stages import limit_rows, resting_seed, samples_of
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.ingredients import Terminal


class Optimum(NamedTuple):
    """What the solver reached.

    Attributes:
        inputs: (N, n_stacked).
        violation: the most by which any constraint is broken.
        seconds: CPU time in the solver, without compilation.
    """

    cost: float
    inputs: Array
    violation: float
    converged: bool
    seconds: float


def _stage(grid: Grid, rows: Any, w: Any) -> Any:
    """The equations, then the limits' rows, for w = (x, U, unknown nodes, next momentum)."""
    n_q, n_x = grid.system.n_q, grid.system.n_x
    x, stacked, after = jnp.split(w, [n_x, n_x + grid.n_stacked])
    mechanics = integrator.mechanics_of(grid.system)
    g = integrator.equations(grid, mechanics, after, x, stacked, 0.5, 0.5)
    nodes = integrator.micro_nodes(grid, mechanics, after[:-n_q], x, stacked, 0.5, 0.5)
    return jnp.append(g, rows @ samples_of(grid, nodes, stacked))


@integrator.in_64_bits
def _stages(grid: Grid, rows: Any, w: Any, multipliers: Any) -> Any:
    """Each stage's constraints, their Jacobian, and their Hessians summed with the multipliers."""

    def one(w: Any, multipliers: Any) -> Any:
        def gradient(w: Any) -> Any:
            values, pull_back = jax.vjp(lambda w: _stage(grid, rows, w), w)
            return (values, *pull_back(multipliers)), values

        slopes, values = jax.jacfwd(gradient, has_aux=True)(w)
        return values, *slopes

    return jax.vmap(one)(w, multipliers)


class _Layout:
    """Where things are in (x_0, then U and ``after`` of each stage), of which x_0 is known."""

    def __init__(self, grid: Grid, horizon: int) -> None:
        n_q, n_x, slow, fast = grid.system.n_q, grid.system.n_x, grid.slow, grid.fast
        self.equations = len(slow) + grid.micro_steps * len(fast) + n_q
        self.own = n_x + np.arange(horizon * (grid.n_stacked + self.equations)).reshape(horizon, -1)
        self.inputs, after = np.split(self.own, [grid.n_stacked], axis=1)
        self.states = np.tile(np.arange(n_x), (horizon + 1, 1))
        self.states[1:, slow] = after[:, : len(slow)]
        self.states[1:, fast] = after[:, -n_q - len(fast) : -n_q]
        self.states[1:, n_q:] = after[:, -n_q:]
        self.stages = np.hstack([self.states[:-1], self.own])
        self._n_x = n_x

    def select(self, places: Any) -> Any:
        """The sparse derivative of these entries by the unknowns."""
        return sparse.identity(self._n_x + self.own.size, format="csr")[places.ravel(), self._n_x :]


def solve(problem: Problem, terminal: Terminal, start: Array) -> Optimum:
    """The optimal plan from ``start``, given as (q, v)."""
    grid, N, system = problem.grid, problem.horizon, problem.system
    layout, rows = _Layout(grid, N), limit_rows(problem)
    x0, resting = integrator.to_momenta(system, start), resting_seed(problem)
    rest, steady = resting.centre, resting.inputs[0]

    costed = np.append(np.hstack([layout.states[:-1], layout.inputs]), layout.states[-1])
    reference = np.append(np.tile(np.append(rest, steady), N), rest)
    weight = _diagonal([problem.stage_Q, problem.stage_R] * N + [terminal.P])
    to_costed, to_stages, to_end = map(layout.select, (costed, layout.stages, layout.states[-1]))
    cost_hessian = 2 * to_costed.T @ weight @ to_costed

    def cost(y: Array) -> tuple[float, Array]:
        offset = np.append(x0, y)[costed] - reference
        return offset @ (weight @ offset), 2 * to_costed.T @ (weight @ offset)

    lower, upper = (np.tile(np.append(np.zeros(layout.equations), b), N) for b in rows[1:])

    def stages(y: Array, multipliers: Array = np.zeros(len(lower))) -> Any:  # noqa: B008
        w = np.append(x0, y)[layout.stages]
        return _stages(grid, rows.matrix, w, multipliers.reshape(N, -1))

    def end(y: Array) -> Array:
        return np.append(x0, y)[layout.states[-1]] - rest  # type: ignore[no-any-return]

    constraints = [
        NonlinearConstraint(
            lambda y: stages(y)[0].ravel(),
            lower,
            upper,
            jac=lambda y: _diagonal(stages(y)[1]) @ to_stages,
            hess=lambda y, m: to_stages.T @ _diagonal(stages(y, m)[2]) @ to_stages,
        ),
        NonlinearConstraint(
            lambda y: end(y) @ terminal.V @ end(y),
            -np.inf,
            1.0,
            jac=lambda y: sparse.csr_matrix(2 * end(y) @ terminal.V) @ to_end,
            hess=lambda y, m: to_end.T @ sparse.csr_matrix(2 * m[0] * terminal.V) @ to_end,
        ),
    ]
    line = np.linspace(x0, rest, N * grid.micro_steps + 1)
    paths = [line[i * grid.micro_steps :][: grid.micro_steps + 1] for i in range(N)]
    guess = np.concatenate(
        [
            np.concatenate(
                [steady, path[-1, grid.slow], path[1:, grid.fast].ravel(), path[-1, system.n_q :]]
            )
            for path in paths
        ]
    )
    stages(guess)
    began = time.process_time()
    result = minimize(
        cost,
        guess,
        method="trust-constr",
        jac=True,
        hess=lambda y: cost_hessian,
        constraints=constraints,
        options={"maxiter": 3000, "gtol": 1e-7, "initial_tr_radius": 100.0},
    )
    seconds = time.process_time() - began
    inputs = np.append(x0, result.x)[layout.inputs]
    return Optimum(float(result.fun), inputs, result.constr_violation, result.success, seconds)


def _diagonal(blocks: Any) -> Any:
    return sparse.block_diag([sparse.coo_array(block) for block in blocks], "csr")
