"""The terminal programs without a semidefinite solver, for orders at which one is too slow.

With a multiplier t_k for each uncertain term w_k = delta_k z_k, the programs' inequality reads

    |x'|^2_V + |y|^2_C + sum t_k |z_k|^2  <=  |x|^2_V + sum t_k |w_k|^2,

and its least solution V is that of the Riccati equation of a game between the input and w. So only
the multipliers, and for a set the weight C, are searched for, by BFGS. If X = F + A X A' for the
game's closed loop A and F = df/dV, then df = tr(X dC) + sum dt_k (|z_k|^2_X - |w_k|^2_X).
The answer is checked as the solver's is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from mr_vmpc.arrays import Array
from mr_vmpc.terminal.programs import Programs, Solution
from mr_vmpc.terminal.regulator import riccati

_MARGIN = 1e-6
_BARRIERS = (0.05, 1e-3)  # its weight while a solution is sought, and while one is improved
_SHARPNESS = 30.0  # of the smooth maximum over the rows
_CONTINUATION_STEPS, _DESCENT_STEPS, _HALVINGS = 40, 120, 12

_Objective = Callable[[Array], tuple[float, Array] | None]


class _Game(NamedTuple):
    """V; as matrices on x, y, the next state, z and w; and the barrier on w's concavity.

    The barrier's derivative is that of a random w of covariance ``noise``, which ``moves`` takes to
    the next state and z.
    """

    V: Array
    closed: Array
    step: Array
    z: Array
    w: Array
    barrier: float
    noise: Array
    moves: Array


class GamePrograms(Programs):
    """What this cannot do, a disturbance or a free gain for a set, goes to the solver."""

    def least_trace(self, weight: Array, K: Array | None = None) -> Solution | None:
        """The least tr(weight P), for S = P^-1, over all gains or for the one given."""
        weight, closed = self._trace_weight(weight), None if K is None else self._closed(K)
        cost = self.cost_root.T @ self.cost_root

        def trace(share: float) -> _Objective:
            def objective(logs: Array) -> tuple[float, Array] | None:
                game = self._play(logs, cost, closed, share)
                if game is None:
                    return None
                value = float(np.sum(weight * game.V))
                return np.log(value) + game.barrier, self._slopes(
                    game, logs, weight / value, share
                )[0]

            return objective

        self._barrier = _BARRIERS[0]
        logs = self._continue(trace) if self.logs is None else self.logs
        self._barrier = _BARRIERS[1]
        if logs is None:
            return None
        logs = _descend(trace(1.0), logs, _DESCENT_STEPS)
        self.logs = logs
        return self._verified(self._play(logs, cost, closed, 1.0), logs, 1.0)

    def largest(self, **options: Any) -> Solution | None:
        """The invariant set of nearly the greatest volume."""
        if set(options) != {"K"} or self.logs is None or not len(self.rows):
            return super().largest(**options)
        self._barrier = _BARRIERS[1]
        n_x, closed, count = self.n_x, self._closed(options["K"]), len(self.logs)
        rows, lower = self.rows @ closed, np.tril_indices(n_x)
        start = np.linalg.cholesky((self.cost_root @ closed).T @ (self.cost_root @ closed))

        def play(point: Array) -> tuple[_Game | None, Array]:
            factor, cost = np.zeros((n_x, n_x)), np.zeros((len(closed),) * 2)
            factor[lower] = point[count:]
            root = start @ factor
            cost[:n_x, :n_x] = (1 - 1e-4) * root @ root.T + 1e-4 * start @ start.T
            return self._play(point[:count], cost, closed, 1.0), root

        def objective(point: Array) -> tuple[float, Array] | None:
            game, root = play(point)
            if game is None:
                return None
            S = np.linalg.inv(game.V)
            pulled = rows @ S
            squares = np.sum(pulled * rows, axis=1) + 1e-300
            powers = _SHARPNESS * np.log(squares)
            value = np.linalg.slogdet(game.V)[1] / n_x + special.logsumexp(powers) / _SHARPNESS
            by_V = S / n_x - pulled.T * (special.softmax(powers) / squares) @ pulled
            by_logs, X = self._slopes(game, point[:count], by_V, 1.0)
            return value + game.barrier, np.concatenate([by_logs, (2 * start.T @ X @ root)[lower]])

        point = _descend(objective, np.append(self.logs, np.eye(n_x)[lower]), _DESCENT_STEPS)
        return self._verified(play(point)[0], point[:count], None)

    def _continue(self, objective: Callable[[float], _Objective]) -> Array | None:
        """Multipliers that admit a solution, by raising the uncertainty from a small share."""
        logs = np.log(np.linalg.norm(self.terms, axis=(0, 1)) + 1e-12)
        logs += np.log(np.sum(self.cost_root**2))
        share, growth = 1.0, 4.0
        while objective(share)(logs + np.log(share)) is None:
            share /= 10
            if share < 1e-9:
                return None
        logs += np.log(share)
        for _ in range(_CONTINUATION_STEPS):
            if share == 1.0:
                return logs
            logs = _descend(objective(share), logs, 10)
            for _ in range(4):
                factor = min(growth, 1 / share)
                if objective(share * factor)(logs + 1.5 * np.log(factor)) is not None:
                    logs += 1.5 * np.log(factor)
                    share = 1.0 if factor == 1 / share else share * factor
                    growth **= 1.5
                    break
                growth **= 0.5
            if growth < 1.002:
                break
        return None

    def _play(self, logs: Array, cost: Array, closed: Array | None, share: float) -> _Game | None:
        """The game's solution for this share of the uncertainty, if it has one."""
        n_x, multipliers = self.n_x, np.exp(logs)
        G = self.channels[..., self._used] * np.sqrt(self._spread(logs, share))
        G = G.reshape(len(G), -1)
        basis = np.eye(len(cost)) if closed is None else closed
        moves, n_y = np.hstack([self.N @ basis, G]), basis.shape[1]
        by_output = np.tile(np.bincount(self.output_of, multipliers, self.n_outputs), self.p)
        H = moves[n_x:].T * by_output @ moves[n_x:]
        H = (1 + _MARGIN) * (H + linalg.block_diag(basis.T @ cost @ basis, 0 * G.T @ G))
        H[n_y:, n_y:] -= np.eye(G.shape[1])
        AB = np.sqrt(1 + _MARGIN) * moves[:n_x]
        try:
            V = riccati(AB, H)[0]
            H = H + AB.T @ V @ AB
            np.linalg.cholesky(V)
            barrier = -2 * self._barrier * np.log(np.diag(np.linalg.cholesky(-H[n_y:, n_y:]))).sum()
            policy = np.vstack([np.eye(n_x), -np.linalg.solve(H[n_x:, n_x:], H[n_x:, :n_x])])
        except np.linalg.LinAlgError:
            return None
        if not np.abs(policy.T @ H @ policy - V).max() <= 1e-8 * np.abs(V).max():
            return None
        after = moves @ policy
        return _Game(
            V,
            basis @ policy[:n_y],
            after[:n_x],
            after[n_x:],
            policy[n_y:],
            barrier,
            -self._barrier * np.linalg.inv(H[n_y:, n_y:]),
            G,
        )

    @property
    def _used(self) -> Any:
        return np.unique(self.channel_of)

    def _spread(self, logs: Array, share: float) -> Array:
        """The terms of one channel act as one, of this squared size."""
        return np.bincount(self.channel_of, (share * self.sizes) ** 2 * np.exp(-logs))[self._used]

    def _slopes(self, game: _Game, logs: Array, by_V: Array, share: float) -> tuple[Array, Array]:
        """The derivatives of f by the logarithms, and by a weight on x."""
        n_x, pushed = self.n_x, game.moves @ game.noise
        X = linalg.solve_discrete_lyapunov(game.step, by_V + pushed[:n_x] @ game.moves[:n_x].T)
        z = np.sum(game.z @ X * game.z, axis=1) + np.sum(pushed * game.moves, axis=1)[n_x:]
        w = np.sum(game.w @ X * game.w, axis=1) + np.diag(game.noise) - self._barrier
        z, w = z.reshape(self.p, -1).sum(axis=0), w.reshape(self.p, -1).sum(axis=0)
        of_channel = (w / self._spread(logs, share))[np.searchsorted(self._used, self.channel_of)]
        return np.exp(logs) * z[self.output_of] - (share * self.sizes) ** 2 * np.exp(
            -logs
        ) * of_channel, X

    def _verified(self, game: _Game | None, logs: Array, rho: float | None) -> Solution | None:
        if game is None:
            return None
        S = np.linalg.inv(game.V)
        if not self._holds(
            S, game.closed, np.exp(-logs), np.ones(1), rho, 1.0, self.terms[..., :0]
        ):
            return None
        return self._unscaled(S, game.closed, np.inf)


def _descend(objective: _Objective, point: Array, steps: int) -> Array:
    """BFGS from a point of the domain, halving any step that leaves it."""
    found = objective(point)
    if found is None:
        return point
    (value, slope), inverse = found, np.eye(len(point)) / (np.abs(found[1]).max() + 1e-12)
    for _ in range(steps):
        move = -inverse @ slope
        move /= max(1.0, np.abs(move).max())
        for _ in range(_HALVINGS):
            found = objective(point + move)
            if found is not None and found[0] < value + 1e-4 * slope @ move:
                break
            move /= 2
        else:
            break
        change = found[1] - slope
        if (curvature := change @ move) > 0:
            turn = np.eye(len(point)) - np.outer(move, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / curvature
        point, (value, slope) = point + move, found
    return point
