"""Limits and weights on the change of an input, by a state that remembers its last value.

Under the midpoint rule, a first-order state m with the rate 2 (u - m) / dt is exactly the last
micro step's input. So a change is the general row u - m, and its cost is quadratic in (x, U).
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array, Indices, diagonal_blocks
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.limits import Limits
from mr_vmpc.model.phi import Model
from mr_vmpc.model.system import System, evaluate
from mr_vmpc.problem import Problem, vector

# A regulator that ignores a limit on a rate overshoots once that limit holds it back. So by default
# a rate costs as much as the change that it makes in this share of the time from rest to a limit.
_SLEW_SHARE = 0.3
_LEAST_WEIGHT = 1e-2  # of the input's own, on each step: it gives the memory a scale


@dataclass(frozen=True, eq=False)
class Remembering(Problem):
    """A problem whose state ends in the last values of the inputs ``which``."""

    base: Problem
    which: Indices
    weights: Array

    @property
    def plain(self) -> Problem:
        """The problem that it was made from."""
        return self.base

    @property
    def remembered(self) -> Indices:
        """As ``Problem.remembered``."""
        return self.which

    @property
    def change_weights(self) -> Array:
        """As ``Problem.change_weights``."""
        return self.weights

    @cached_property
    def response(self) -> Array:
        """As ``Problem.response``: a memory moves with its input."""
        base, n_x = self.base, self.base.n_x
        at = np.full(len(self.which), n_x)
        response = np.insert(base.response, at, base.response[:, n_x + self.which], axis=1)
        own = -self.grid.micro_dt / 2 * np.eye(len(at), response.shape[1], n_x)
        return np.vstack([response, own])


def remembering(problem: Problem, like: Problem | None = None) -> Problem:
    """The problem with the memory that its settings need. ``like`` is the one that is running."""
    system, settings, grid = problem.system, problem.settings, problem.grid
    most = vector(settings, "input_rate_max", system.n_u, np.inf)
    weights = vector(settings, "input_rate_weights", system.n_u, _suited(problem, most))
    which = np.flatnonzero(_sharing_rows(problem.limits, np.isfinite(most)) | (weights > 0))
    if like is not None:
        if len(new := np.setdiff1d(which, like.remembered)):
            raise ConfigError(
                f"input_rate_max, input_rate_weights: {system.inputs[new[0]]} started with "
                "neither, so it cannot have one while running; start it with a wide limit"
            )
        which = like.remembered
    if not len(which):
        return problem
    is_fast = np.isin(system.inputs, system.fast_inputs)
    period = np.where(is_fast, grid.micro_dt, grid.macro_dt)
    weights = np.maximum(weights / (grid.micro_dt * period), _LEAST_WEIGHT * np.diag(problem.R))
    longer = _with_memory(system, which, grid.micro_dt)
    changed: dict[str, Any] = {
        "model": Model(longer, like.model.graphs if like else None),
        "grid": Grid(longer, grid.micro_dt, grid.micro_steps),
        "Q": diagonal_blocks(problem.Q, np.zeros((len(which),) * 2)),
        "limits": _with_changes(problem.limits, which, (most * period)[which]),
        "steady_first_order": np.append(problem.steady_first_order, problem.steady_input[which]),
    }
    kept = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    return Remembering(**kept | changed, base=problem, which=which, weights=weights[which])


def _suited(problem: Problem, most: Array) -> Array:
    """The default weights on the rates. An input with no limit takes a macro step as its time."""
    room = problem.input_room
    with np.errstate(invalid="ignore"):
        seconds = np.where(np.isfinite(room), _SLEW_SHARE * room / most, problem.grid.macro_dt)
    return np.where(np.isfinite(most), np.diag(problem.R) * seconds**2, 0.0)


def _sharing_rows(limits: Limits, chosen: Any) -> Any:
    """Those inputs, and all that limits on inputs alone tie to them. They are held back as one."""
    ties = limits.rows[~limits.on_state, limits.n_x :] != 0
    for _ in chosen:
        chosen = ties[ties[:, chosen].any(axis=1)].any(axis=0)
    return chosen


def _with_memory(system: System, which: Indices, dt: float) -> System:
    import jax.numpy as jnp

    n_z = system.n_z

    def unaware(function: Any, q: Any, v: Any, u: Any, z: Any, named: Any = None) -> Any:
        return evaluate(system, function, q, v, u, z[:n_z], parameters=named)

    def rates(q: Any, v: Any, u: Any, z: Any, named: Any = None) -> Any:
        recalled = jnp.stack([2 / dt * (u[j] - z[n_z + k]) for k, j in enumerate(which.tolist())])
        if not n_z:
            return recalled
        own = evaluate(system, "first_order_rates", q, v, u, z[:n_z], parameters=named)
        return jnp.concatenate([jnp.asarray(own), recalled])

    names = [*system.first_order, *(f"the last {system.inputs[j]}" for j in which)]
    forces = partial(unaware, system.forces)
    limits = {name: partial(unaware, limit) for name, limit in system.limits.items()}
    return replace(system, forces=forces, limits=limits, first_order=names, first_order_rates=rates)


def _with_changes(limits: Limits, which: Indices, steps: Array) -> Limits:
    count, n_x = len(which), limits.n_x + len(which)
    at, identity = np.full(count, limits.n_x), np.eye(limits.rows.shape[1] + count)
    general = np.insert(limits.rows[limits.rows.shape[1] :], at, 0.0, axis=1)
    return Limits(
        np.vstack([identity, general, identity[n_x + which] - identity[limits.n_x : n_x]]),
        np.append(np.insert(limits.lower, at, -np.inf), -steps),
        np.append(np.insert(limits.upper, at, np.inf), steps),
        n_x,
        count,
    )
