"""An extended Kalman filter on the model, for states that come without velocities or in parts.

Its state is (q, v, b), where b is the acceleration that the model misses. How fast each drifts,
beside the noise on q, is set by one time constant, so nothing is given in the user's units.
A coordinate that comes with its velocity is taken as it is, and only carried forward in time.
"""

from collections.abc import Callable, Iterable

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.model.angles import whole_turns
from mr_vmpc.problem import Problem

JUMP = 12.0
"""A surprise of this many times the usual size is a jump in the estimate, and not motion."""
USUAL = 20
"""The samples over which that size is averaged."""
_UNKNOWN = 1e4  # the variance of an unknown velocity, beside that of a known one

Inputs = Callable[[float, float], Iterable[tuple[float, Array | None]]]
"""(from, to) -> the seconds and the input of each piece of that time. None if it is unknown."""


class ModelFilter:
    """Attributes: ``time``, that of the estimate, which only goes forward."""

    def __init__(self, problem: Callable[[], Problem], inputs: Inputs, timeout: float) -> None:
        self._problem, self._inputs, self._timeout = problem, inputs, timeout
        system, grid = problem().system, problem().grid
        self._n = n = system.n_q
        self._periodic = np.isin(system.coordinates, system.periodic)
        self._tau, self._dt = problem().settings.filter_time or grid.macro_dt, grid.micro_dt
        self._whole: tuple[Array, float] | None = None
        self._identity = np.eye(3 * n)
        # Drift on q and v as well keeps a stiff mode, which b hardly moves, tied to its samples.
        self._drift = np.repeat(self._tau ** -np.array([2.0, 4.0, 6.0]), n)
        self._forget()

    def _forget(self) -> None:
        n = self._n
        self.time, self._modelled = -np.inf, False
        self._mean, self._covariance = np.zeros((3, n)), np.zeros((3 * n, 3 * n))
        self._seen, self._settles = np.full(n, -np.inf), np.full(n, np.inf)
        self._acceleration, self._usual, self._count, self._jumped = np.zeros((4, n))

    def start_from(self, x: Array, time: float) -> None:
        """Note a whole state, in case the next one is not."""
        self._whole = x, time

    def update(self, x: Array, time: float, z: Array | None = None) -> Array | None:
        """Take (q, v), with NaN for what is missing. Returns the estimate, once it is whole.

        z is the first-order states at the time of the last estimate, if they are known.
        """
        if self._whole is not None:
            (whole, then), self._whole = self._whole, None
            self._forget()
            self._begin(np.arange(self._n), whole[: self._n], then)
            self.time, self._mean[1], self._settles[:] = then, whole[self._n :], then
        if not abs(time - self.time) <= self._timeout:
            self._forget()
            self.time = time
        (q, v), (placed, paced) = x.reshape(2, -1), np.isfinite(x).reshape(2, -1)
        with np.errstate(all="ignore"):
            if time > self.time:
                self._advance(time, z)
            lost = time - self._seen > self._timeout
            self._begin(np.flatnonzero(placed & lost), q[placed & lost], time)
            # Another publisher's message may have overtaken this one.
            late, given = self.time - time, placed & paced
            gained = late * self._acceleration
            self._mean[:, given] = np.array([q + late * (v + gained / 2), v + gained, 0 * v])[
                :, given
            ]
            self._isolate(np.flatnonzero(given))
            self._settles[given] = time
            if len(measured := np.flatnonzero(placed & ~paced & ~lost)):
                self._correct(measured, (q - late * gained / 2)[measured], time)
        self._seen[placed] = time
        if not (np.isfinite(self._mean).all() and np.isfinite(self._covariance).all()):
            self._forget()
        return self._mean[:2].flatten() if (self._seen >= self._settles).all() else None

    def _isolate(self, coordinates: Indices) -> Indices:
        """Leave no doubt about these. Returns their entries in the filter's state."""
        entries = (coordinates + self._n * np.arange(3)[:, None]).ravel()
        self._covariance[entries], self._covariance[:, entries] = 0.0, 0.0
        return entries

    def _begin(self, coordinates: Indices, q: Array, time: float) -> None:
        if not len(coordinates):
            return
        entries = self._isolate(coordinates)
        variances = np.array([1.0, _UNKNOWN / self._tau**2, self._tau**-4]) / self._dt
        self._covariance[entries, entries] = np.repeat(variances, len(coordinates))
        self._mean[:, coordinates] = q, 0 * q, 0 * q
        self._seen[coordinates], self._settles[coordinates] = time, time + self._tau
        self._usual[coordinates] = self._count[coordinates] = self._jumped[coordinates] = 0.0

    def _advance(self, time: float, z: Array | None) -> None:
        """By a Pade approximant of the linearised motion, which is stable however stiff that is."""
        n, model, identity = self._n, self._problem().model, self._identity
        located = (time - self._seen <= self._timeout).all()
        z = self._problem().steady_first_order if z is None else z
        for span, u in self._inputs(self.time, time):
            q, v, bias = self._mean
            if (modelled := located and u is not None) != self._modelled:
                self._modelled, bias[:] = modelled, 0.0
            rates, slopes = np.concatenate([v, bias, 0 * v]), np.eye(3 * n, k=n)
            if modelled and u is not None:
                middle = z
                if len(z):
                    z = model.first_order_after(np.concatenate([q, v, z]), u, span)
                    middle = (middle + z) / 2
                # The slopes leave out second derivatives of the momentum. They only set the gain.
                jacobian = model.jacobian(np.concatenate([q, v, middle, u]))
                force, momentum = np.split(jacobian[: 2 * n, : 2 * n], 2)
                force[:, n:] -= momentum[:, :n]
                rates[n : 2 * n] += model.acceleration(q, v, u, z=middle)
                slopes[n : 2 * n, : 2 * n] = _solve(momentum[:, n:], force)
            slopes *= span
            mean_of = _solve(identity - slopes / 2 + slopes @ slopes / 12, identity)
            mean_rates, step = (mean_of @ rates).reshape(3, n), identity + mean_of @ slopes
            self._mean, self._acceleration = self._mean + span * mean_rates, mean_rates[1]
            self._covariance = step @ self._covariance @ step.T
            self._covariance += span * (mean_of * self._drift) @ mean_of.T
        self.time = time

    def _correct(self, coordinates: Indices, q: Array, time: float) -> None:
        n, mean = self._n, self._mean
        reads = self._identity[coordinates] - (self.time - time) * self._identity[n + coordinates]
        surprise = q - reads @ mean.ravel()
        turns = whole_turns(surprise) * self._periodic[coordinates]
        jumps = self._jumps(coordinates, surprise - turns)
        mean[0, coordinates] += turns + jumps
        noise = np.diag(1 / np.maximum(time - self._seen[coordinates], 1e-3 * self._dt))
        shared = reads @ self._covariance
        gain = _solve(shared @ reads.T + noise, shared).T
        mean += (gain @ (surprise - turns - jumps)).reshape(3, n)
        keep = self._identity - gain @ reads
        self._covariance = keep @ self._covariance @ keep.T + gain @ noise @ gain.T

    def _jumps(self, k: Indices, surprise: Array) -> Array:
        """The surprises that are jumps. Of two in a row, the second is one only if it goes back."""
        last, size = self._jumped[k], np.abs(surprise)
        far = (size > JUMP * self._usual[k]) & (self._count[k] >= USUAL / 2)
        jumped = np.where(last == 0, far, far & (np.abs(surprise + last) < np.abs(last) / 2))
        self._jumped[k] = surprise * (jumped & (last == 0))
        self._count[k] += ~jumped
        self._usual[k] += ~jumped * (size - self._usual[k]) / np.clip(self._count[k], 1, USUAL)
        return surprise * jumped  # type: ignore[no-any-return]


def _solve(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right).astype(float)
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)
