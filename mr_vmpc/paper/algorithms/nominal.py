"""Successive linearisation with no tube: a baseline that guarantees nothing.

With d_i = (z_i, v_i), one sparse quadratic program minimises the cost subject to z_0 = 0,
z_{i+1} = (A_i, B_i) d_i and the linearised limits. There is a terminal weight but no terminal set,
and nothing allows for the error of linearising.

OSQP's own scaling leaves it thousands of iterations from the answer once a state limit is active.
So each limit is scaled here by how far a unit of cost can move it, and the dynamics by far more.
"""

import numpy as np
import osqp
from scipy import linalg, sparse

from mr_vmpc.arrays import Array
from mr_vmpc.paper.algorithms.stages import limit_rows, linearise, resting_seed
from mr_vmpc.problem import Problem
from mr_vmpc.step.proposal import Proposal, Seed
from mr_vmpc.terminal.ingredients import Terminal
from mr_vmpc.terminal.regulator import regulator

_ABSOLUTE, _RELATIVE = 1e-4, 1e-3
_STIFFNESS = 1000.0


class NominalStepper:
    """The unknowns are (d_0, ..., d_{N-1}, z_N). OSQP is set up once and starts warm."""

    def __init__(self, problem: Problem, terminal: Terminal) -> None:
        N, n_x = problem.horizon, problem.system.n_x
        self._grid, self._rows = problem.grid, limit_rows(problem)
        self._gains = np.tile(terminal.K, (N, 1, 1))
        self._shapes = np.tile(terminal.V, (N + 1, 1, 1))
        self._weight = sparse.block_diag(
            [problem.stage_Q, problem.stage_R] * N + [sparse.coo_matrix(terminal.P)], "csc"
        )
        self._weight.eliminate_zeros()
        self._solver: osqp.OSQP | None = None

        linear, K, P = regulator(problem, problem.grid)
        B = linear.AB[:, n_x:]
        self._closed = np.vstack([np.eye(n_x), K])
        freedom = np.linalg.inv(problem.stage_R + B.T @ P @ B)
        self._freedom = linalg.block_diag(np.zeros_like(P), freedom)
        self._stiffness = _STIFFNESS * np.sqrt(np.diag(P))

        # The rows are z_0, then a block for each stage: its dynamics, then its limits. Numbering
        # the entries, with the -1 on each z_i last, shows where each one is stored.
        height, width = n_x + len(self._rows.matrix), n_x + problem.grid.n_stacked
        stage, row, column = np.indices((N, height, width)).reshape(3, -1)
        node, entry = np.indices((N + 1, n_x)).reshape(2, -1)
        rows = [n_x + stage * height + row, np.maximum(n_x + (node - 1) * height, 0) + entry]
        columns = np.concatenate([stage * width + column, node * width + entry])
        numbers = np.arange(1.0, len(columns) + 1)
        shape = n_x + N * height, n_x + N * width
        self._matrix = sparse.csc_matrix((numbers, (np.concatenate(rows), columns)), shape)
        self._order = self._matrix.data.astype(int) - 1
        linearise(problem.grid, resting_seed(problem))  # compile now, and not in the control loop

    def propose(self, seed: Seed) -> Proposal | None:
        """The full step, never certified, or None if the program is infeasible."""
        stages = linearise(self._grid, seed)
        if stages is None:
            return None
        limits, n_x = stages.samples.combine(self._rows.matrix), seed.states.shape[1]
        dynamics = stages.next_state.by_step
        scale = self._scale(dynamics, limits.by_step)
        blocks = np.hstack([self._stiffness[:, None] * dynamics, scale[..., None] * limits.by_step])
        entries = np.append(blocks, np.tile(-self._stiffness, len(seed.states)))[self._order]
        lower, upper = (
            np.append(
                np.zeros(n_x),
                np.hstack([np.zeros((len(blocks), n_x)), scale * (side - limits.value)]),
            )
            for side in (self._rows.lower, self._rows.upper)
        )
        states, inputs = seed.states - seed.reference_states, seed.inputs - seed.reference_inputs
        offset = np.append(np.hstack([states[:-1], inputs]), states[-1])
        step = self._solve(self._weight @ offset, entries, lower, upper)
        if step is None:
            return None
        z, v = np.split(step[:-n_x].reshape(len(blocks), -1), [n_x], axis=1)
        cost = float((offset + step) @ (self._weight @ (offset + step)))
        z = np.vstack([z, step[-n_x:]])
        return Proposal(z, v, self._gains, np.zeros(len(z)), self._shapes, cost, certified=False)

    def _scale(self, dynamics: Array, rows: Array) -> Array:
        """(N, rows): one over each row's reach, for a unit of cost beyond the regulator's."""
        reach = [self._freedom]
        for closed in self._closed @ dynamics[:-1]:
            reach.append(closed @ reach[-1] @ closed.T + self._freedom)
        squares = np.sum(rows @ np.array(reach) * rows, axis=-1)
        return 1 / np.sqrt(np.maximum(squares, 1e-14))  # type: ignore[no-any-return]

    def _solve(self, slope: Array, entries: Array, lower: Array, upper: Array) -> Array | None:
        if self._solver is None:
            self._matrix.data = entries
            self._solver = osqp.OSQP()
            self._solver.setup(
                sparse.triu(self._weight, format="csc"),
                slope,
                self._matrix,
                lower,
                upper,
                eps_abs=_ABSOLUTE,
                eps_rel=_RELATIVE,
                adaptive_rho_interval=100,  # by default it depends on the clock
                scaling=0,
                rho=1.0,
                verbose=False,
            )
        else:
            self._solver.update(q=slope, Ax=entries, l=lower, u=upper)
        result = self._solver.solve(raise_error=False)
        if "infeasible" in result.info.status or not np.isfinite(result.x).all():
            self._solver = None  # its iterates have diverged, and would be a poor start
            return None
        return np.array(result.x)
