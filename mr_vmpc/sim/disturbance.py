"""The unknown generalised force that a simulation applies, and the error of its estimator."""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.problem import Problem, vector


class Disturbance:
    """(state) -> force, of the kind ``plant_disturbance`` and the size ``plant_force``."""

    def __init__(self, problem: Problem) -> None:
        settings, n_q = problem.settings, problem.system.n_q
        self._kind = settings.plant_disturbance
        self._size = vector(settings, "plant_force", n_q, problem.disturbance_bound)
        if self._kind == "none":
            if settings.plant_force and self._size.any():
                raise ConfigError(
                    "plant_force has no effect while plant_disturbance is none; set that to "
                    "constant, random or worst"
                )
            self._size = np.zeros(n_q)
        elif settings.plant_force is None and not self._size.any():
            raise ConfigError("plant_disturbance has no size; set plant_force or disturbance_bound")
        self._random = np.random.default_rng([settings.seed, 0])
        self._target = problem.target
        self._limits = _StateLimits(problem)
        self._inverse_mass = problem.to_velocity[n_q : 2 * n_q, n_q : 2 * n_q]

    def __call__(self, state: Array) -> Array:
        if self._kind == "random":
            return self._size * self._random.uniform(-1, 1, len(self._size))
        if self._kind == "worst":
            return np.abs(self._size) * self._worst_signs(state)
        return self._size

    def _worst_signs(self, state: Array) -> Array:
        """Each coordinate's force serves the nearest limit that it can move the state towards."""
        n_q = len(self._target)
        away = np.where(state[:n_q] >= self._target, 1.0, -1.0)
        rows, room = self._limits.near(state)
        # A force w changes v, and soon q, along M^-1 w: this is its effect on each limited row.
        effect = self._inverse_mass @ (rows[:, :n_q] + rows[:, n_q:]).T
        effect[np.abs(effect) < 1e-12 * np.abs(effect).max(initial=0)] = 0
        return _towards(effect, room, away)


class EstimateError:
    """(state) -> error, of the kind ``plant_estimate_error`` and the size ``estimate_error``."""

    def __init__(self, problem: Problem) -> None:
        self._size = problem.estimate_error[: problem.system.n_x]
        if not self._size.any():
            raise ConfigError("plant_estimate_error has no size; set estimate_error")
        self._worst = problem.settings.plant_estimate_error == "worst"
        self._random = np.random.default_rng([problem.settings.seed, 3])
        self._rest = problem.operating_point[: len(self._size)]
        self._limits = _StateLimits(problem)

    def __call__(self, state: Array) -> Array:
        if not self._worst:
            return self._size * self._random.uniform(-1, 1, len(self._size))
        away = np.where(state >= self._rest, 1.0, -1.0)
        (rows, room), n_q = self._limits.near(state), len(state) // 2
        effect = rows.T.copy()
        effect[n_q:] += effect[:n_q]  # a speed soon meets a limit on position
        return -self._size * _towards(effect, room, away)


class _StateLimits:
    """Each side of each limit on the state alone."""

    def __init__(self, problem: Problem) -> None:
        self._problem, limits = problem, problem.limits
        rows = limits.rows[:, : problem.system.n_x]
        bounds = np.concatenate([limits.upper, -limits.lower])
        sides = np.isfinite(bounds) & np.tile(~limits.on_input, 2)
        self._rows, self._bounds = np.vstack([rows, -rows])[sides], bounds[sides]

    def near(self, state: Array) -> tuple[Array, Array]:
        """Their slopes by (q, v) at this state, and the room that each has."""
        problem, rows, room = self._problem, self._rows, self._bounds - self._rows @ state
        if own := problem.nonlinear:
            point = np.append(state, problem.operating_point[len(state) :])
            slopes = own.slopes_at(point, problem.model.values)[~own.on_input, : len(state)]
            rows = np.vstack([rows, slopes])
            room = np.append(room, -problem.model.limits(point)[~own.on_input])
        return rows, room


def _towards(effect: Array, room: Array, otherwise: Array) -> Array:
    """For each row of ``effect``, its sign on the nearest limit that it has any effect on."""
    if not len(room):
        return otherwise
    nearest = np.where(effect != 0, room, np.inf).argmin(axis=1)
    signs = np.sign(effect[np.arange(len(effect)), nearest])
    return np.where(signs != 0, signs, otherwise)
