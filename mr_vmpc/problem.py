"""The control problem: settings and a system, checked against each other and put into arrays.

The cost of a macro step is p |x - x_ref|^2_Q + sum_m |u_m - u_ref|^2_R, so the weights are per
micro step and keep their meaning when p changes.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.phi import Model
from mr_vmpc.model.resting import Rest, RestFinder
from mr_vmpc.model.system import System
from mr_vmpc.settings import Settings

MAX_ROWS = 256
MAX_STAGE_SIZE = 400
# A target may move to a resting point by this share of its own size, as a number typed to three
# figures must, or by this share of the span of its limits.
_TYPED, _SPAN = 5e-3, 1e-3


@dataclass(frozen=True, eq=False)
class Limits:
    """lower <= rows @ (q, v, u) <= upper. The first n_x + n_u rows are the identity.

    Rows on the state alone hold at the end of each micro step, and the others at its start.
    """

    rows: Array
    lower: Array
    upper: Array
    n_x: int

    @cached_property
    def on_state(self) -> Any:
        """Which rows involve the state."""
        return self.rows[:, : self.n_x].any(axis=1)

    @cached_property
    def on_input(self) -> Any:
        """Which rows involve the input."""
        return self.rows[:, self.n_x :].any(axis=1)

    @cached_property
    def finite(self) -> Any:
        """Which rows have a limit on either side."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @cached_property
    def in_general_rows(self) -> Any:
        """Which entries of (q, v, u) have a part in a general row that has a limit."""
        count = self.rows.shape[1]
        return self.rows[count:][self.finite[count:]].any(axis=0)

    @cached_property
    def involve(self) -> Any:
        """Which entries of (q, v, u) have a part in any limit."""
        return self.finite[: self.rows.shape[1]] | self.in_general_rows

    def excess(self, states: Array, inputs: Array) -> Array:
        """(..., rows): how far each row is past its limit, negative inside it."""
        value = np.concatenate([states, inputs], axis=-1) @ self.rows.T
        return np.maximum(value - self.upper, self.lower - value)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the design and the solvers need to know. Build it with ``pose``."""

    settings: Settings
    model: Model
    grid: Grid
    Q: Array
    R: Array
    limits: Limits
    target: Array
    steady_input: Array
    disturbance_bound: Array
    rests: RestFinder

    @property
    def system(self) -> System:
        """The user's system."""
        return self.grid.system

    @property
    def horizon(self) -> int:
        """N, in macro steps."""
        return int(self.settings.horizon)

    @property
    def disturbed(self) -> bool:
        """Whether a disturbance is declared."""
        return bool(self.disturbance_bound.any())

    @property
    def asks_for_design(self) -> bool:
        """Whether its plans end in a set designed about the target, and not in a free stop."""
        settings = self.settings
        paper = settings.algorithm != "realtime" or settings.terminal_design == "largest_volume"
        boxed = settings.terminal_box is not None or settings.terminal_box_rows is not None
        return paper or boxed or not settings.terminal_movable

    def has_limits_of(self, other: "Problem") -> bool:
        """Whether a plan that is safe for one is safe for the other."""
        ours, theirs = (
            [*p.limits.lower, *p.limits.upper, p.settings.limit_margin, *p.disturbance_bound]
            for p in (self, other)
        )
        return ours == theirs

    @cached_property
    def limit_names(self) -> list[str]:
        """What each row of the limits is called."""
        system, names = self.system, self.settings.constraint_names or ()
        count = len(self.limits.rows) - system.n_x - system.n_u
        if len(names) != count:
            names = tuple(f"constraint row {row + 1}" for row in range(count))
        return [
            *system.coordinates,
            *(f"d/dt {n}" for n in system.coordinates),
            *system.inputs,
            *names,
        ]

    @cached_property
    def room(self) -> Array:
        """(rows,): how far each row is from its limits at rest. Infinite where rest can slide."""
        limits, point = self.planning_limits, np.split(self.operating_point, [self.system.n_x])
        return np.where(limits.rows[:, self.movable].any(axis=1), np.inf, -limits.excess(*point))

    def rest_near(self, q: Array, fixed: Sequence[int] | Indices = ()) -> Array:
        """The resting coordinates nearest to q, with those at the indices ``fixed`` held."""
        q = np.array(q, dtype=float)
        rest = self.rests.near(q, np.setdiff1d(np.arange(len(q)), fixed))
        if not rest.balanced:
            raise _no_equilibrium(self.system, q, rest, "choose a resting point")
        return rest.q

    @cached_property
    def operating_point(self) -> Array:
        """(q, v, u) at rest on the target."""
        return np.concatenate([self.target, np.zeros_like(self.target), self.steady_input])

    @cached_property
    def planning_limits(self) -> Limits:
        """The limits, drawn in by ``limit_margin`` where they involve the state."""
        limits = self.limits
        margin = self.settings.limit_margin * limits.on_state
        return Limits(limits.rows, limits.lower + margin, limits.upper - margin, limits.n_x)

    @cached_property
    def movable(self) -> Indices:
        """The coordinates along which a resting point slides with nothing else changed."""
        return self.model.cyclic[: None if self.settings.terminal_movable else 0]

    @cached_property
    def to_velocity(self) -> Array:
        """(n_x, n_x): the derivative of (q, v) by (q, p) at the operating point."""
        n_q, n_x = self.system.n_q, self.system.n_x
        momentum = self.model.jacobian(self.operating_point)[n_q:, :n_x]
        return np.linalg.inv(np.vstack([np.eye(n_q, n_x), momentum])).astype(float)

    @cached_property
    def stage_Q(self) -> Array:
        """The weight of a macro step on (q, p)."""
        return self.grid.micro_steps * self.to_velocity.T @ self.Q @ self.to_velocity

    @cached_property
    def stage_R(self) -> Array:
        """The weight of a macro step on the stacked input."""
        weight = np.zeros((self.grid.n_stacked,) * 2)
        for index in self.grid.input_index:
            weight[np.ix_(index, index)] += self.R
        return weight

    @cached_property
    def failsafe_input(self) -> Array:
        """The input for when there is no usable state."""
        return vector(self.settings, "failsafe_input", self.system.n_u, self.steady_input)


def pose(settings: Settings, system: System, model: Model | None = None) -> Problem:
    """Check the settings against the system. Pass ``model`` to save lowering it again."""
    model = model or Model(system)
    grid = Grid(system, settings.micro_dt, settings.micro_steps)
    if system.n_x + grid.n_stacked > MAX_STAGE_SIZE:
        raise ConfigError(
            f"micro_steps: a macro step would have {system.n_x + grid.n_stacked} states and "
            f"inputs, past the limit of {MAX_STAGE_SIZE}; use fewer micro steps or fast inputs"
        )
    Q = _weight(settings, "state_weights", system.n_x, definite=False)
    R = _weight(settings, "input_weights", system.n_u, definite=True)
    limits = _limits(settings, system)
    weights, alone = np.diag(Q)[: system.n_q], ~limits.on_state
    typical = np.where(weights > 0, weights, np.inf) ** -0.5
    input_limits = limits.rows[alone, system.n_x :], limits.lower[alone], limits.upper[alone]
    rests = RestFinder(model, R, typical, *input_limits)
    rest = _resting_target(rests, limits, vector(settings, "target", system.n_q, 0.0))
    problem = Problem(
        settings=settings,
        model=model,
        grid=grid,
        Q=Q,
        R=R,
        limits=limits,
        target=rest.q,
        steady_input=rest.u,
        disturbance_bound=vector(settings, "disturbance_bound", system.n_q, 0.0),
        rests=rests,
    )
    _check_rest(problem)
    return problem


def retarget(problem: Problem, settings: Settings) -> Problem:
    """``pose``, for settings that differ from a problem's in their target alone."""
    q = vector(settings, "target", problem.system.n_q, 0.0)
    rest = _resting_target(problem.rests, problem.limits, q)
    problem = replace(problem, settings=settings, target=rest.q, steady_input=rest.u)
    _check_rest(problem)
    return problem


def vector(settings: Settings, name: str, size: int, default: Any) -> Array:
    """The list parameter ``name``, which must have ``size`` entries, or the default."""
    value = settings[name]
    if value is None:
        return np.broadcast_to(np.asarray(default, dtype=float), (size,)).copy()
    if len(value) != size:
        raise ConfigError(f"{name} has {len(value)} entries; this system needs {size}")
    return np.array(value, dtype=float)


def _weight(settings: Settings, name: str, size: int, *, definite: bool) -> Array:
    values = np.ones(size) if settings[name] is None else np.array(settings[name], dtype=float)
    if values.size not in (size, size * size):
        raise ConfigError(
            f"{name} has {values.size} entries; give {size} (the diagonal) or {size * size}"
        )
    weight = np.diag(values) if values.size == size else values.reshape(size, size)
    if not np.allclose(weight, weight.T):
        raise ConfigError(f"{name} is not symmetric; give a symmetric matrix by rows")
    spectrum = np.linalg.eigvalsh(weight)
    if definite and spectrum[0] <= 1e-14 * spectrum[-1]:
        raise ConfigError(f"{name}: R is not positive definite; give every input a weight above 0")
    if spectrum[0] < -1e-12 * abs(spectrum[-1]) or spectrum[-1] <= 0:
        raise ConfigError(f"{name}: Q must be positive semidefinite and not zero; raise a weight")
    return (weight + weight.T) / 2


def _limits(settings: Settings, system: System) -> Limits:
    n_x, n_u = system.n_x, system.n_u
    count = max(len(settings.constraint_max or ()), len(settings.constraint_min or ()))
    if count > MAX_ROWS:
        raise ConfigError(f"constraint_max has {count} rows, past the limit of {MAX_ROWS}")
    if not count and (settings.constraint_state or settings.constraint_input):
        raise ConfigError("constraint_max is unset; give one limit for each row of F and G")
    if len(settings.given.get("constraint_names", [None] * count)) != count:
        raise ConfigError(f"constraint_names must have one name for each of the {count} rows")
    general = np.hstack(
        [
            vector(settings, name, count * width, 0.0).reshape(count, width)
            for name, width in (("constraint_state", n_x), ("constraint_input", n_u))
        ]
    )
    if not general.any(axis=1).all():
        raise ConfigError("constraint_state, constraint_input: a row is all zero; remove it")
    lower, upper = [], []
    for stem, size in (("state", n_x), ("input", n_u), ("constraint", count)):
        lower.append(vector(settings, f"{stem}_min", size, -np.inf))
        upper.append(vector(settings, f"{stem}_max", size, np.inf))
        if (lower[-1] >= upper[-1]).any():
            entry = int(np.argmax(lower[-1] >= upper[-1])) + 1
            raise ConfigError(f"{stem}_min must be below {stem}_max, and entry {entry} is not")
    rows = np.vstack([np.eye(n_x + n_u), general])
    return Limits(rows, np.concatenate(lower), np.concatenate(upper), n_x)


def _resting_target(rests: RestFinder, limits: Limits, q: Array) -> Rest:
    """Rest at q or, with a warning, at a resting point within the rounding of typed numbers."""
    held = rests.near(q, np.zeros(0, dtype=np.intp))
    if held.balanced:
        return held
    model, remedy = rests.model, "choose a resting point"
    near = rests.near(q, np.arange(len(q)))
    if near.balanced:
        inertia = np.sqrt(np.diag(model.mass(q, np.zeros_like(q))))
        size = np.linalg.norm(np.delete(inertia * q, model.cyclic)) / inertia
        span = np.nan_to_num((limits.upper - limits.lower)[: len(q)], posinf=0.0)
        allowed = np.maximum(_TYPED * size, _SPAN * span)
        noise = 1e-9 * np.linalg.norm(inertia * (near.q - q)) / inertia
        offer = [float(f"{value:.6g}") for value in np.where(np.abs(near.q) > noise, near.q, 0.0)]
        # With no limit and nothing but zeros, only the weights say what is small.
        allowed = np.where(allowed > 0, allowed, _SPAN * rests.typical)
        if (np.abs(near.q - q) <= allowed + noise).all():
            logging.getLogger("mr_vmpc").warning(
                "target: %s is not quite an equilibrium, so the target is %s", q.tolist(), offer
            )
            return near
        remedy += f", such as {offer}"
    raise _no_equilibrium(model.system, q, held, remedy)


def _no_equilibrium(system: System, q: Array, best: Rest, remedy: str) -> ConfigError:
    worst = int(np.argmax(np.abs(best.force)))
    return ConfigError(
        f"target: {q.tolist()} is no equilibrium: the best input leaves a force of "
        f"{best.force[worst]:.3g} on {system.coordinates[worst]}; {remedy}"
    )


def _check_rest(problem: Problem) -> None:
    """Resting on the target must be allowed, but for limits that rest can slide from."""
    limits, state = problem.planning_limits, problem.operating_point[: problem.system.n_x]
    if (problem.room <= 0).any():
        steady = [float(f"{value:.6g}") for value in problem.steady_input]
        which = problem.limit_names[int(np.argmax(problem.room <= 0))]
        raise ConfigError(
            f"target: resting there, with input {steady}, is not "
            f"strictly inside the limit on {which}; move the target or widen that limit"
        )
    if (limits.excess(state, problem.failsafe_input) > 0)[~limits.on_state].any():
        raise ConfigError("failsafe_input is outside the input limits; choose one inside them")
