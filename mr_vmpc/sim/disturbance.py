"""The unknown generalised force that a simulation applies."""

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
        limits = problem.limits
        rows = limits.rows[:, : 2 * n_q]
        bounds = np.concatenate([limits.upper, -limits.lower])
        sides = np.isfinite(bounds) & np.tile(~limits.on_input, 2)
        self._rows, self._bounds = np.vstack([rows, -rows])[sides], bounds[sides]
        # A force w changes v, and soon q, along M^-1 w: this is its effect on each limited row.
        inverse_mass = problem.to_velocity[n_q : 2 * n_q, n_q : 2 * n_q]
        self._effect = inverse_mass @ (self._rows[:, :n_q] + self._rows[:, n_q:]).T
        self._effect[np.abs(self._effect) < 1e-12 * np.abs(self._effect).max(initial=0)] = 0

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
        if not len(self._bounds):
            return away
        room = np.where(self._effect != 0, self._bounds - self._rows @ state, np.inf)
        signs = np.sign(self._effect[np.arange(n_q), room.argmin(axis=1)])
        return np.where(signs != 0, signs, away)
