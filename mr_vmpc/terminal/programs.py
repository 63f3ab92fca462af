"""The semidefinite programs of the terminal design, and the check of their solutions.

With S the inverse of V or P, Y = K S and M = [S Y'; Y Y S^-1 Y'], one inequality serves them all:

    diag(S, multipliers, rho I)  >=  N M N' / a  +  uncertainty  +  disturbance,

where N maps y to the next state, to the variables that the uncertain slopes multiply, and to the
root of the stage cost. By the S-procedure it holds for all slopes in their intervals at once. It
says that the ellipsoid of S is invariant, and with the cost rows that rho S^-1 bounds the cost to
go. A solver's answer counts only once the inequality has been checked on it in NumPy.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.terminal.uncertain import UncertainStep

# Each attempt draws the inequality in by a margin, for the check to spend on the solver's error.
_MARGINS = (1e-6, 2e-4, 2e-3)
_SOLVER_STEPS = 60  # a program that needs more is at the edge of feasibility
_MOST_VOLUME = 1e4  # bounds a set that nothing else does, in scaled units


@dataclass(frozen=True, eq=False)
class Solution:
    """A checked gain and ellipsoid, and the multiple of the disturbance that it withstands."""

    K: Array
    S: Array
    tolerance: float


class Programs:
    """The programs for one uncertain step.

    They work in the coordinates y = scaling @ y_scaled, in which the answer is near the identity.
    ``scaling`` is block lower triangular. ``rows`` (count, n_y) must stay within +-1 on the set.
    """

    def __init__(self, step: UncertainStep, cost: Array, scaling: Array, rows: Array) -> None:
        n_x, p = len(step.AB), step.micro_steps
        self.n_x, self.p, self.scaling = n_x, p, scaling
        unscale = np.linalg.inv(scaling[:n_x, :n_x])
        components, variables = np.nonzero(step.radius)
        outputs, self.output_of = np.unique(variables, return_inverse=True)
        C = step.C[:p, outputs] @ scaling
        size = np.linalg.norm(C, axis=2).max(axis=0) + 1e-12
        spectrum, modes = np.linalg.eigh(scaling.T @ cost @ scaling)
        self.cost_root = np.sqrt(np.abs(spectrum))[:, None] * modes.T
        self.N = np.vstack([unscale @ step.AB @ scaling, *(C / size[:, None])])
        through = step.T[:p, outputs, :p] / size[:, None, None]
        # (order, p, n_x): how each channel reaches the next state and the uncertain variables.
        self.channels = np.concatenate([np.tensordot(unscale, step.E[:, :p], 1), *through])
        self.n_outputs, self.channel_of = len(outputs), components
        self.sizes = step.radius[components, variables] * size[self.output_of]
        self.terms = self.channels[..., components] * self.sizes
        self.rows = rows @ scaling
        self.logs: Array | None = None  # of the multipliers, where a search can start from them

    def least_trace(self, weight: Array, K: Array | None = None) -> Solution | None:
        """The least tr(weight P), for S = P^-1, over all gains or for the one given."""
        root = np.linalg.cholesky(self._trace_weight(weight))
        return self._solve(lambda S, _: cp.matrix_frac(root, S), K=K, rho=1.0, limited=False)

    def largest(self, **options: Any) -> Solution | None:
        """The invariant set of greatest volume."""
        return self._solve(lambda S, _: -cp.log_det(S), **options)

    def toughest(self, **options: Any) -> Solution | None:
        """The invariant set that withstands the greatest multiple of the disturbance."""
        return self._solve(lambda _, burden: burden, **options)

    def _trace_weight(self, weight: Array) -> Array:
        """The weight in scaled coordinates, with a floor so that no direction is left to chance."""
        state = self.scaling[: self.n_x, : self.n_x]
        weight = np.linalg.solve(state, np.linalg.solve(state, weight).T)
        return weight / np.trace(weight) + 1e-3 / self.n_x * np.eye(self.n_x)

    def _closed(self, K: Array) -> Array:
        """[I; K] in scaled coordinates."""
        state = self.scaling[: self.n_x, : self.n_x]
        return np.linalg.solve(self.scaling, np.vstack([np.eye(self.n_x), K]) @ state)

    def _unscaled(self, S: Array, closed: Array, tolerance: float) -> Solution:
        state = self.scaling[: self.n_x, : self.n_x]
        gain = np.linalg.solve(state.T, (self.scaling @ closed)[self.n_x :].T).T
        return Solution(gain, state @ S @ state.T, tolerance)

    def _inequality(
        self, xp: Any, S: Any, M: Any, weights: Any, rho: Any, a: float, gusts: Any
    ) -> Any:
        """Its two sides, from CVXPY variables or from numbers."""
        terms, outputs, pushes = weights
        N = self.N if rho is None else np.vstack([self.N, self.cost_root])
        order = len(N)
        place = np.eye(order)
        left = place[:, : self.n_x] @ S @ place[: self.n_x]
        right = N @ M @ N.T / a
        for j in range(self.n_outputs):
            chosen = place[self.n_x + j : len(self.N) : self.n_outputs]
            left = left + outputs[j] * (chosen.T @ chosen)
        if rho is not None:
            left = left + rho * (place[len(self.N) :].T @ place[len(self.N) :])
        for columns, factors in ((self.terms, terms), (gusts, pushes)):
            if columns.shape[-1]:
                columns = np.tensordot(place[:, : len(self.N)], columns, 1)
                squares = np.einsum("imk,jmk->ijk", columns, columns).reshape(order**2, -1)
                right = right + xp.reshape(squares @ factors, (order, order), order="C")
        return left, right

    def _solve(
        self,
        objective: Any,
        *,
        K: Array | None = None,
        rho: float | None = None,
        limited: bool = True,
        disturbance: Array | None = None,
        a: float = 1.0,
        tolerance: float | None = None,
    ) -> Solution | None:
        n_x, scaling = self.n_x, self.scaling
        pushed = np.flatnonzero(disturbance) if disturbance is not None else np.arange(0)
        gusts = self.channels[..., pushed] * (1.0 if disturbance is None else disturbance[pushed])
        # Scale the disturbance to about what a unit set could take.
        unit = (1 - a) / np.linalg.norm(gusts, axis=0).sum() if len(pushed) else 1.0
        gusts = gusts * unit * np.sqrt(self.p / (1 - a) if len(pushed) else 1.0)

        S: Any = cp.Variable((n_x, n_x), symmetric=True)
        terms, outputs, pushes = (
            cp.Variable(max(1, n), nonneg=True)
            for n in (len(self.output_of), self.n_outputs, len(pushed))
        )
        if K is None:
            Y: Any = cp.Variable((len(scaling) - n_x, n_x))
            M = cp.bmat([[S, Y.T], [Y, cp.Variable((Y.shape[0],) * 2, symmetric=True)]])
            constraints = [M >> 0]
        else:
            closed = self._closed(K)
            M, constraints = closed @ S @ closed.T, [S >> 0]
        for j in range(self.n_outputs):  # at most the harmonic sum of its terms' multipliers
            shares = [
                cp.quad_over_lin(outputs[j], terms[t]) for t in np.flatnonzero(self.output_of == j)
            ]
            constraints.append(sum(shares) <= outputs[j])
        if limited:
            constraints.append(cp.trace(S) <= _MOST_VOLUME * n_x)
            if len(self.rows):
                constraints.append(cp.sum(cp.multiply(self.rows @ M, self.rows), axis=1) <= 1)
        burden = cp.sum(cp.inv_pos(pushes))  # (unit / tolerance)^2
        if tolerance is not None:
            constraints.append(burden <= (unit / tolerance) ** 2)
        left, right = self._inequality(cp, S, M, (terms, outputs, pushes), rho, a, gusts)

        for margin in _MARGINS:
            inequality = (1 - margin) * left - right >> 0
            program = cp.Problem(cp.Minimize(objective(S, burden)), [*constraints, inequality])
            if not _run(program):
                if (
                    program.status is None
                ):  # the solver broke down, and a new margin may get past that
                    continue
                return None
            if np.linalg.eigvalsh(S.value)[0] <= 1e-7:
                return None
            if K is None:
                closed = np.vstack([np.eye(n_x), np.linalg.solve(S.value, Y.value.T).T])
            by_term, by_push = [
                np.maximum(v.value, 1e-12) if v.value is not None else np.ones(1)
                for v in (terms, pushes)
            ]
            if self._holds(S.value, closed, by_term, by_push, rho, a, gusts):
                withstood = unit / np.sqrt(np.sum(1 / by_push)) if len(pushed) else np.inf
                return self._unscaled(S.value, closed, float(withstood))
        return None

    def _holds(
        self, S: Array, closed: Array, terms: Array, pushes: Array, rho: Any, a: float, gusts: Array
    ) -> bool:
        outputs = [1 / np.sum(1 / terms[self.output_of == j]) for j in range(self.n_outputs)]
        M = closed @ S @ closed.T
        left, right = self._inequality(np, S, M, (terms, outputs, pushes), rho, a, gusts)
        unit = np.linalg.inv(np.linalg.cholesky(left))
        return bool(np.linalg.eigvalsh(unit @ right @ unit.T)[-1] <= 1 - 1e-9)


def _run(program: Any) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver=cp.CLARABEL, max_iter=_SOLVER_STEPS)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in a Rust solver is not an Exception
        return False
    solved = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return solved and program.solver_stats.num_iters < _SOLVER_STEPS
