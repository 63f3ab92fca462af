"""Algorithm 2: the cross-section V_i = S^-1 and gain K_i = Y S^-1 of each stage, from an SDP.

Going backwards from the terminal set, each stage maximises log det S subject to

    V_i >= (Phi + C + D K)' V_{i+1} (Phi + C + D K) + (Q + K' R K) / rho    for all (C, D),

and to the limits on the ellipsoid of radius 1. This is the terminal design's inequality with a
different matrix on each side, and rho is the largest terminal cost in the terminal set. The cost
term keeps the volume finite whatever the limits. "For all" is by the S-procedure, with one
multiplier for each nonlinear argument, so the program does not grow with the number of vertices.
"""

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag, eigh

from mr_vmpc.arrays import Array
from mr_vmpc.paper.algorithms.conic import Program
from mr_vmpc.paper.algorithms.polytope import ErrorBound
from mr_vmpc.paper.algorithms.stages import Linear
from mr_vmpc.paper.algorithms.tube import root
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.ingredients import Terminal

_TINY = 1e-12
_LEAST_ROOM = 0.2  # of the terminal set's reach, so that an active limit does not flatten the tube


def constant_shapes(terminal: Terminal, horizon: int) -> tuple[Array, Array]:
    """Algorithm 1: the terminal L and K at every stage."""
    return np.tile(root(terminal.V), (horizon + 1, 1, 1)), np.tile(terminal.K, (horizon, 1, 1))


class VaryingShapes(Program):
    """The stage SDP, in coordinates that make the next cross-section the unit ball.

    ``failures`` counts the stages that kept the next stage's V and K because theirs was unusable.
    """

    tolerance = 1e-3  # the tube is sound for any shape, so the volume need not be exact

    def __init__(self, problem: Problem, terminal: Terminal, arguments: int, rows: int) -> None:
        super().__init__()
        n_x, n_d = problem.system.n_x, problem.system.n_x + problem.grid.n_stacked
        rho = eigh(terminal.P, terminal.V, eigvals_only=True)[-1]
        self._terminal, self.failures = terminal, 0
        self._cost = block_diag(root(problem.stage_Q), root(problem.stage_R)) / np.sqrt(rho)

        # Z = (S, Y'; Y, X) >= 0 bounds (I; K) S (I; K)', so each limit is linear in Z.
        Z = cp.Variable((n_d, n_d), PSD=True)
        self._lifted, S = Z[:, :n_x], Z[:n_x, :n_x]
        room = np.eye(n_x + n_d + arguments)
        if arguments:
            multipliers = cp.Variable(arguments)
            taken = self.parameter("errors", n_x * n_x, arguments) @ multipliers
            first, last = room[:, :n_x], room[:, -arguments:]
            room = room - first @ cp.reshape(taken, (n_x, n_x), order="C") @ first.T
            room = room + last @ cp.diag(multipliers - 1) @ last.T
        image = self.parameter("maps", n_x + n_d + arguments, n_d) @ self._lifted
        constraints = [cp.bmat([[S, image.T], [image, room]]) >> 0]
        if rows:
            constraints.append(self.parameter("rows", rows, n_d * n_d) @ cp.vec(Z, order="C") <= 1)
        self.problem = cp.Problem(cp.Maximize(cp.log_det(S)), constraints)

    def along(
        self, next_state: Linear, error: ErrorBound, rows: Array, room: Array
    ) -> tuple[Array, Array]:
        """L and K along a seed. |rows[i] @ (dx, dU)| <= room[i] are the limits at stage i."""
        factors, gains = constant_shapes(self._terminal, len(rows))
        section = np.vstack([np.eye(len(factors[0])), gains[0]]) @ np.linalg.inv(factors[0])
        reach = np.linalg.norm(rows @ section, axis=-1) + _TINY
        rows = rows / np.maximum(room, _LEAST_ROOM * reach)[..., None]
        for i in reversed(range(len(rows))):
            errors = factors[i + 1] @ next_state.by_remainder[i]
            maps = factors[i + 1] @ next_state.by_step[i], error.arguments.by_step[i]
            found = self._stage(factors[i + 1], *maps, errors, error.gain[i], rows[i])
            if found is None:
                self.failures += 1
                found = factors[i + 1], gains[min(i + 1, len(gains) - 1)]
            factors[i], gains[i] = found
        return factors, gains

    def _stage(
        self, later: Array, dynamics: Array, arguments: Array, E: Array, gain: Array, rows: Array
    ) -> tuple[Array, Array] | None:
        n_x = len(later)
        input_scale = 1 / np.linalg.norm(np.vstack([dynamics, self._cost, rows])[:, n_x:], axis=0)
        basis = block_diag(np.linalg.inv(later), np.diag(input_scale))
        arguments, rows = arguments @ basis, rows @ basis
        lengths = np.linalg.norm(arguments, axis=1) + _TINY

        # Argument j adds a sum of segments E_k gain_kj. By Cauchy-Schwarz it lies in an ellipsoid.
        sizes = np.linalg.norm(E, axis=0) + _TINY
        total = sizes @ gain * lengths + _TINY
        ellipsoids = np.einsum("ak,bk,kj->abj", E / sizes, E, gain * lengths)
        arguments = arguments * (np.sqrt(total) / lengths)[:, None]
        found = self.solve(
            [self._lifted],
            maps=np.vstack([dynamics @ basis, self._cost @ basis, arguments]),
            errors=ellipsoids,
            rows=rows[:, :, None] * rows[:, None, :],
        )
        if found is None:
            return None
        S, Y = np.split(found[0], [n_x])
        spectrum, modes = np.linalg.eigh(S)
        if not spectrum[0] > 1e-8 * max(spectrum[-1], 1.0):
            return None
        factor = (modes / np.sqrt(spectrum)).T @ later
        return factor, input_scale[:, None] * np.linalg.solve(S, Y.T).T @ later
