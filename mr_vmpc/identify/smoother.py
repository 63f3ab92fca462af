"""Tell the estimate's error from the unknown force, by a Kalman smoother on the model.

    measured (q, v) = true (q, v) + error,        force = slow part + brief part.

The error and the brief part are white, and the slow part is a random walk. The model is made linear
about the last answer, so that repeating a pass is a Gauss-Newton iteration. The same pass gives the
normal equations of any parameters, and the slope of the likelihood by each variance. It is in the
form of Durbin and Koopman's disturbance smoother, which inverts no covariance of the state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.identify.evidence import Stretch, interpolated
from mr_vmpc.identify.motion import Motion

_UNKNOWN = 1e12  # the variance of an entry that was not measured, in typical sizes
_EXACT = 1e-12  # the least share of its first guess that a variance falls to, or so
_BLOCK = 100  # states whose errors may be related, for the standard errors
_LEAP = 100.0  # the most that a variance changes in a pass


class Variances(NamedTuple):
    """In typical sizes: of each entry's error, and the densities of the force's two parts."""

    error: Array
    brief: Array
    slow: Array


class Pass(NamedTuple):
    """What a pass over a stretch of k states finds.

    Attributes:
        points: (k, size), with the slow force.
        forces: (k - 1, n_q), the whole force from each state to the next.
        unresolved: (k - 1, n_q), the standard deviation of the brief part that this misses.
        surprises, doubts: (k, n_x), each state less what the others say of it, and the standard
            deviation of what they say.
        blocks: (b, 1 + p, 1 + p), the weighted squares of the innovations and of their slopes by
            the parameters, summed over each block of states.
        seen, expected: the squares that bear on each variance, and what it makes one expect.
    """

    points: Array
    forces: Array
    unresolved: Array
    surprises: Array
    doubts: Array
    blocks: Array
    seen: Array
    expected: Array


class Smoother:
    """Attributes: ``unit``, a typical size for each entry of a point; ``variances``."""

    def __init__(self, motion: Motion, stretches: Sequence[Stretch]) -> None:
        self.motion, problem, n_q = motion, motion.problem, motion.n_q
        self._period = float(np.median(np.concatenate([np.diff(s.stamps) for s in stretches])))
        self._period = max(self._period, problem.grid.micro_dt)
        x = np.vstack([self.guess(stretch)[:, : motion.n_x] for stretch in stretches])
        speed = np.maximum(x[:, n_q:].std(axis=0), 1e-3)
        inertia = np.diag(problem.model.mass(problem.target, np.zeros(n_q)))
        force = inertia * speed / problem.grid.macro_dt
        inputs = max(float(np.ptp(s.commands.inputs, axis=0).max()) for s in stretches)
        first_order = np.abs(problem.steady_first_order) + max(inputs, force.max())
        self.unit = np.concatenate([speed * 10 * problem.grid.macro_dt, speed, first_order, force])
        self.variances = Variances(
            np.full(motion.n_x, 1e-3),
            np.full(n_q, 1e-3 * self._period),
            np.full(n_q, 1e-5 / self._period),
        )
        self._least = _EXACT * np.concatenate([np.ones(2 * n_q), *self.variances[1:]])

    def guess(self, stretch: Stretch) -> Array:
        """Points to start from: the measurements, and z as it is at rest."""
        motion, stamps = self.motion, stretch.stamps
        q, v = np.hsplit(interpolated(stamps, stamps, stretch.states), 2)
        reach = 2 * self._period
        ahead, behind = (interpolated(stamps + way, stamps, q) for way in (reach, -reach))
        v = np.where(np.isnan(v), (ahead - behind) / (2 * reach), v)
        rest = np.append(motion.problem.steady_first_order, np.zeros(motion.n_q))
        return np.hstack([q, v, np.tile(rest, (len(q), 1))])

    def learn(self, passes: Sequence[Pass]) -> float:
        """Move the variances towards the likeliest. Returns about the log-likelihood gained."""
        seen, expected = sum(p.seen for p in passes), sum(p.expected for p in passes)
        before = np.concatenate(self.variances)
        informed = expected * before > 1e-6
        ratio = np.divide(seen, expected, out=np.ones_like(before), where=informed)
        after = np.maximum(before * np.clip(ratio, 1 / _LEAP, _LEAP), self._least)
        self.variances = Variances(*np.split(after, np.array([2, 3]) * self.motion.n_q))
        return float(np.sum(before * (seen - expected) * np.log(after / before)) / 2)

    def smooth(
        self, stretch: Stretch, points: Array, delay: float, changes: Array | None = None
    ) -> Pass:
        """``changes``, (k - 1, size, p), are the slopes of each interval's end by parameters."""
        motion, unit, times = self.motion, self.unit, stretch.stamps - delay
        n_q, m, slow = motion.n_q, motion.n_x, slice(motion.n_whole, motion.size)
        with np.errstate(all="ignore"):
            ends, F = motion.moved(points[:-1], times[:-1], times[1:], stretch.commands)
        if not np.isfinite(F).all() or not np.isfinite(ends).all():
            lost = ~(np.isfinite(F).all(axis=(1, 2)) & np.isfinite(ends).all(axis=1))
            raise ConfigError(
                f"the model is not finite at {stretch.stamps[lost.argmax()]:.2f} s of the log; "
                "check --config, or leave that part out with --between"
            )
        F *= unit / unit[:, None]
        drives = (ends - points[1:])[..., None]
        drives = (drives if changes is None else np.dstack([drives, changes])) / unit[:, None]
        seconds = np.maximum(np.diff(times), 1e-6 * self._period)[:, None]
        # The brief force has a mean over each interval, and a tilt within it, which moves only q.
        G, brief = np.tile(F[:, :, slow], 2), self.variances.brief / seconds
        G[:, slow], G[:, n_q:, n_q:] = 0.0, 0.0
        G[..., n_q:] /= 3**0.5
        W = G * np.tile(brief, 2)[:, None] @ G.swapaxes(1, 2)
        W[:, slow, slow] += (self.variances.slow * seconds)[:, None] * np.eye(n_q)
        offsets = (stretch.states - points[:, :m]) / unit[:m]
        given = np.isfinite(offsets)
        R = np.where(given, self.variances.error, _UNKNOWN)
        means, P, innovations, inverses, gains = _forward(F, drives, W, np.nan_to_num(offsets), R)
        weighted = inverses @ innovations
        r, N, u, D = _backward(F, gains, inverses, weighted[..., 0])
        pull = np.einsum("kij,ki->kj", G, r[1:])
        points = points + unit * (means + np.einsum("kij,kj->ki", P, r))
        squares = innovations.swapaxes(1, 2) @ weighted
        # The first states only find where it started, so they say nothing of the variances.
        given[:2] = False
        seen = [u**2 * given, sum(np.hsplit(pull**2, 2)) / seconds, r[1:, slow] ** 2 * seconds]
        shown = (G * (N[1:] @ G)).sum(axis=1)
        expected = [
            D * given,
            sum(np.hsplit(shown, 2)) / seconds,
            np.einsum("kii->ki", N[1:, slow, slow]) * seconds,
        ]
        return Pass(
            points,
            points[:-1, slow] + unit[slow] * brief * pull[:, :n_q],
            unit[slow] * np.sqrt(np.maximum(brief - brief**2 * shown[:, :n_q], 0.0)),
            unit[:m] * u / D,
            unit[:m] * np.sqrt(np.maximum(1 / D - R, 0.0)),
            np.add.reduceat(squares, np.arange(0, len(squares), _BLOCK)),
            *(np.concatenate([part.sum(axis=0) for part in parts]) for parts in (seen, expected)),
        )


def _forward(F: Array, drives: Array, W: Array, offsets: Array, R: Array) -> tuple[Array, ...]:
    """The filter: its means and covariances before each state, and what it makes of that state."""
    (count, m), (n, columns) = offsets.shape, drives.shape[1:]
    means, covariances = np.empty((count, n)), np.empty((count, n, n))
    inverses, gains = R[:, None] * np.eye(m), np.empty((count, n, m))
    innovations = np.zeros((count, m, columns))
    innovations[..., 0] = offsets
    a, P = np.zeros((n, columns)), np.eye(n)
    for k in range(count):
        means[k], covariances[k] = a[:, 0], P
        innovations[k] -= a[:m]
        inverses[k] = inverse = np.linalg.inv(P[:m, :m] + inverses[k])
        gains[k] = K = P[:, :m] @ inverse
        if k < count - 1:
            # Joseph's form, which stays positive when the states are exact.
            FK, L = F[k] @ K, F[k].copy()
            L[:, :m] -= FK
            a = F[k] @ a + FK @ innovations[k] + drives[k]
            P = L @ P @ L.T + FK * R[k] @ FK.T + W[k]
    return means, covariances, innovations, inverses, gains


def _backward(F: Array, gains: Array, inverses: Array, weighted: Array) -> tuple[Array, ...]:
    """The likelihood's slope r by each point and u by each error, with their variances N and D."""
    count, n, m = gains.shape
    FK = F @ gains[:-1]
    L = F.copy()
    L[..., :m] -= FK
    r, N = np.zeros((count, n)), np.zeros((count, n, n))
    r[:, :m], N[:, :m, :m] = weighted, inverses
    for k in range(count - 2, -1, -1):
        step = L[k]
        r[k] += r[k + 1] @ step
        N[k] += step.T @ N[k + 1] @ step
    u, D = weighted.copy(), np.einsum("kii->ki", inverses).copy()
    u[:-1] -= np.einsum("kij,ki->kj", FK, r[1:])
    D[:-1] += (FK * (N[1:] @ FK)).sum(axis=1)
    return r, N, u, D
