"""The control problem: settings and a system, checked against each other and put into arrays.

A state here is whole: x = (q, v, z). The weights are per micro step, and so keep their meaning
when p changes. ``terminal.regulator`` makes the cost of a macro step from them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array, Indices, diagonal_blocks
from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.limits import Limits
from mr_vmpc.model.nonlinear import NonlinearLimits
from mr_vmpc.model.phi import Model
from mr_vmpc.model.resting import RestFinder
from mr_vmpc.model.system import System
from mr_vmpc.model.targets import no_equilibrium, rest_finder, resting_target
from mr_vmpc.settings import Settings

MAX_ROWS = 256
MAX_STAGE_SIZE = 400
_TERMS = 4  # the most that a formula shows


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
    steady_first_order: Array
    steady_input: Array
    disturbance_bound: Array
    estimate_error: Array
    rests: RestFinder

    @property
    def system(self) -> System:
        """The system, at the ``model`` parameter's values."""
        return self.grid.system

    @property
    def n_x(self) -> int:
        """The length of a whole state."""
        return self.grid.n_x

    @property
    def plain(self) -> "Problem":
        """The problem with no memory of its inputs."""
        return self

    @property
    def remembered(self) -> Indices:
        """The inputs whose last values end the state."""
        return np.zeros(0, dtype=np.intp)

    @property
    def change_weights(self) -> Array:
        """The weight on the square of each one's step from that value."""
        return np.zeros(0)

    @cached_property
    def response(self) -> Array:
        """(n_x, n_s): at the target, the change of s that gives each force and each g."""
        return self.rests.response(self.target, self.operating_point[self.system.n_x :])

    def held_at(self, q: Array) -> Array:
        """The (z, u) at which it would rest at q or, if it cannot, those of the target."""
        held = self.operating_point[self.system.n_x :]
        if not np.delete(q - self.target, self.model.cyclic).any():
            return held
        return self.rests.holding(q, held)

    @property
    def horizon(self) -> int:
        """N, in macro steps."""
        return int(self.settings.horizon)

    @property
    def disturbed(self) -> bool:
        """Whether a bound is declared, on a disturbance or on the estimate's error."""
        return bool(self.disturbance_bound.any() or self.estimate_error.any())

    @property
    def asks_for_plant(self) -> bool:
        """Whether the continuous motion is to be certified."""
        return self.settings.continuous_plant and self.settings.algorithm == "realtime"

    @property
    def has_tube(self) -> bool:
        """Whether its plans allow for declared bounds."""
        return self.disturbed and self.settings.algorithm == "realtime"

    @cached_property
    def feedback_limit(self) -> Array:
        """(n_u,): the most that feedback at the micro rate may add to each input, under a bound.

        A slow input gets none unless the user has asked for that scope.
        """
        limit = vector(self.settings, "feedback_limit", self.system.n_u, 0.0)
        if not ("feedback_scope" in self.settings.given and self.settings.feedback_scope == "all"):
            limit = limit * ~self.grid.is_held[0]
        return limit * self.settings.micro_feedback

    @property
    def steady_forces(self) -> list[Array]:
        """The estimates, each (n_q,), for which a tube is designed."""
        force = vector(self.settings, "steady_force", self.system.n_q, 0.0)
        used = force.any() and self.has_tube and self.settings.observer_time
        return [force, -force] if used else [0 * force]

    @property
    def longest_prediction(self) -> float:
        """The most seconds from when a state was true to when the plan from it takes effect."""
        settings, micro_dt = self.settings, self.grid.micro_dt
        age = 2 * micro_dt if settings.state_age is None else settings.state_age
        return age + settings.state_delay + settings.command_delay + settings.plan_lead * micro_dt

    @property
    def asks_for_design(self) -> bool:
        """Whether its plans end in a set designed about the target, and not in a free stop."""
        return asks_for_design(self.settings)

    def has_limits_of(self, other: "Problem") -> bool:
        """Whether a plan that is safe for one is safe for the other."""
        ours, theirs = (
            [*p.limits.lower, *p.limits.upper, p.settings.limit_margin, *p.disturbance_bound]
            for p in (self, other)
        )
        same_rows = np.array_equal(self.limits.rows, other.limits.rows)
        same_errors = np.array_equal(self.estimate_error, other.estimate_error)
        same_model = self.system.parameters == other.system.parameters
        return ours == theirs and same_rows and same_errors and same_model

    @cached_property
    def limit_names(self) -> list[str]:
        """What each row of the limits is called."""
        system, names = self.system, self.settings.constraint_names or ()
        count = len(self.limits.rows) - self.n_x - system.n_u - self.limits.n_changes
        rates = [f"d/dt {name}" for name in system.coordinates]
        entries = [*system.coordinates, *rates, *system.first_order, *system.inputs]
        if len(names) != count:
            names = tuple(formula(row, entries) for row in self.limits.rows[len(entries) :][:count])
        return [*entries, *names, *(f"d/dt {system.inputs[j]}" for j in self.remembered)]

    @cached_property
    def room(self) -> Array:
        """(rows,): how far each row is from its limits at rest. Infinite where rest can slide."""
        limits, point = self.planning_limits, np.split(self.operating_point, [self.n_x])
        return np.where(limits.rows[:, self.movable].any(axis=1), np.inf, -limits.excess(*point))

    @property
    def nonlinear(self) -> NonlinearLimits:
        """The system's own limits. They are no rows of ``limits``."""
        return self.model.graphs.limits

    @property
    def nonlinear_margin(self) -> Array:
        """(n_h,): ``limit_margin``, for each that involves the state."""
        return self.settings.limit_margin * self.nonlinear.on_state  # type: ignore[no-any-return]

    @cached_property
    def nonlinear_room(self) -> Array:
        """(n_h,): as ``room``. It is infinite for a *fence*, which rest can move away from."""
        plain, n_q = self.plain, self.system.n_q
        room = -self.model.limits(self.operating_point) - self.nonlinear_margin
        if (on_position := self.nonlinear.reads[:, :n_q]).any():
            moves = plain.rests.directions(self.target, plain.operating_point[plain.system.n_x :])
            inertia = np.sqrt(np.diag(plain.model.mass(self.target, np.zeros(n_q))))
            room[on_position @ (inertia * np.linalg.norm(moves, axis=1) > 1e-6)] = np.inf
        return room

    @cached_property
    def input_room(self) -> Array:
        """(n_u,): how far each input alone can move from rest within the limits on inputs."""
        alone = ~self.limits.on_state
        with np.errstate(divide="ignore"):
            return (self.room[alone, None] / np.abs(self.limits.rows[alone, self.n_x :])).min(
                axis=0
            )

    def rest_near(self, q: Array, fixed: Sequence[int] | Indices = ()) -> Array:
        """The resting coordinates nearest to q, with those at the indices ``fixed`` held."""
        q = np.array(q, dtype=float)
        rest = self.rests.near(q, np.setdiff1d(np.arange(len(q)), fixed))
        if not rest.balanced:
            raise no_equilibrium(self.system, q, rest, "choose a resting point")
        return rest.q

    @cached_property
    def operating_point(self) -> Array:
        """(q, v, z, u) at rest on the target."""
        still = np.zeros_like(self.target)
        return np.concatenate([self.target, still, self.steady_first_order, self.steady_input])

    @cached_property
    def planning_limits(self) -> Limits:
        """The limits, drawn in by ``limit_margin`` where they involve the state."""
        limits = self.limits
        margin = self.settings.limit_margin * ~limits.projected
        return replace(limits, lower=limits.lower + margin, upper=limits.upper - margin)

    @cached_property
    def movable(self) -> Indices:
        """The coordinates along which a resting point slides with nothing else changed."""
        return self.model.cyclic[: None if self.settings.terminal_movable else 0]

    @cached_property
    def to_velocity(self) -> Array:
        """(n_x, n_x): the derivative of (q, v, z) by (q, p, z) at the operating point."""
        slopes, momenta = np.eye(self.n_x), self.model.graphs.momenta
        slopes[momenta] = self.model.jacobian(self.operating_point)[momenta, : self.n_x]
        return np.linalg.inv(slopes).astype(float)

    @cached_property
    def stage_Q(self) -> Array:
        """The weight of a macro step on (q, p), if it is all charged at the macro node."""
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


def asks_for_design(settings: Settings) -> bool:
    """As ``Problem.asks_for_design``."""
    paper = settings.algorithm != "realtime" or settings.terminal_design == "largest_volume"
    boxed = settings.terminal_box is not None or settings.terminal_box_rows is not None
    return paper or boxed or not settings.terminal_movable


def pose(settings: Settings, system: System, model: Model | None = None) -> Problem:
    """Check the settings against the system. Pass ``model`` to save lowering it again."""
    system = with_parameters(system, settings.model or {})
    model = Model(system, model.graphs if model else None)
    grid = Grid(system, settings.micro_dt, settings.micro_steps)
    if grid.n_x + grid.n_stacked > MAX_STAGE_SIZE:
        raise ConfigError(
            f"micro_steps: a macro step would have {grid.n_x + grid.n_stacked} states and "
            f"inputs, past the limit of {MAX_STAGE_SIZE}; use fewer micro steps or fast inputs"
        )
    Q = diagonal_blocks(
        _weight(settings, "state_weights", system.n_x, definite=False),
        np.diag(vector(settings, "first_order_weights", system.n_z, 0.0)),
    )
    R = _weight(settings, "input_weights", system.n_u, definite=True)
    limits = _limits(settings, system)
    rests = rest_finder(model, Q, R, limits)
    rest = resting_target(rests, limits, vector(settings, "target", system.n_q, 0.0))
    with_z = len(settings.estimate_error or ()) > system.n_x
    problem = Problem(
        settings=settings,
        model=model,
        grid=grid,
        Q=Q,
        R=R,
        limits=limits,
        target=rest.q,
        steady_first_order=rest.u[: system.n_z],
        steady_input=rest.u[system.n_z :],
        disturbance_bound=vector(settings, "disturbance_bound", system.n_q, 0.0),
        estimate_error=vector(settings, "estimate_error", grid.n_x if with_z else system.n_x, 0.0),
        rests=rests,
    )
    periodic = {name: system.coordinates.index(name) for name in system.periodic}
    if system.limits:
        problem.nonlinear.refuse_winding(periodic, problem.operating_point, model.values)
    _check_rest(problem)
    return problem


def retarget(problem: Problem, settings: Settings) -> Problem:
    """``pose``, for settings that differ from a problem's in their target alone."""
    q = vector(settings, "target", problem.system.n_q, 0.0)
    rest = resting_target(problem.rests, problem.limits, q)
    z, u = np.split(rest.u, [problem.system.n_z])
    problem = replace(
        problem, settings=settings, target=rest.q, steady_first_order=z, steady_input=u
    )
    _check_rest(problem)
    return problem


def formula(row: Array, names: Sequence[str]) -> str:
    """What a row of the limits with no name is called, such as "x - 0.5 d/dt y"."""
    terms = []
    for k in np.flatnonzero(row).tolist():
        size = f"{abs(row[k]):.3g} "
        terms.append(f"{'+-'[int(row[k] < 0)]} {size * (size != '1 ')}{names[k]}")
    return " ".join(terms[:_TERMS] + ["..."] * (len(terms) > _TERMS)).removeprefix("+ ")


def vector(settings: Settings, name: str, size: int, default: Any) -> Array:
    """The list parameter ``name``, which must have ``size`` entries, or the default."""
    value = settings[name]
    if value is None:
        return np.broadcast_to(np.asarray(default, dtype=float), (size,)).copy()
    if len(value) != size:
        raise ConfigError(f"{name} has {len(value)} entries; this system needs {size}")
    return np.array(value, dtype=float)


def with_parameters(system: System, values: Mapping[str, float], label: str = "model") -> System:
    """The system with other values for some of its parameters."""
    for name in values:
        if name not in system.parameters:
            known = ", ".join(system.parameters) or "none; declare them in its `parameters`"
            raise ConfigError(f"{label}: {quoted(name)} is not one of the system's: it has {known}")
    changed = {**system.parameters, **values}
    return system if changed == system.parameters else replace(system, parameters=changed)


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
    n_x, n_z, n_u = system.n_x, system.n_z, system.n_u
    count = max(len(settings.constraint_max or ()), len(settings.constraint_min or ()))
    if count > MAX_ROWS:
        raise ConfigError(f"constraint_max has {count} rows, past the limit of {MAX_ROWS}")
    if not count and (settings.constraint_state or settings.constraint_input):
        raise ConfigError("constraint_max is unset; give one limit for each row of F and G")
    if len(settings.given.get("constraint_names", [None] * count)) != count:
        raise ConfigError(f"constraint_names must have one name for each of the {count} rows")
    width = n_x + n_z if len(settings.constraint_state or ()) > count * n_x else n_x
    general = np.hstack(
        [
            vector(settings, "constraint_state", count * width, 0.0).reshape(count, width),
            np.zeros((count, n_x + n_z - width)),
            vector(settings, "constraint_input", count * n_u, 0.0).reshape(count, n_u),
        ]
    )
    if not general.any(axis=1).all():
        raise ConfigError("constraint_state, constraint_input: a row is all zero; remove it")
    lower, upper = [], []
    for stem, size in (("state", n_x), ("first_order", n_z), ("input", n_u), ("constraint", count)):
        lower.append(vector(settings, f"{stem}_min", size, -np.inf))
        upper.append(vector(settings, f"{stem}_max", size, np.inf))
        if (lower[-1] >= upper[-1]).any():
            entry = int(np.argmax(lower[-1] >= upper[-1])) + 1
            raise ConfigError(f"{stem}_min must be below {stem}_max, and entry {entry} is not")
    rows = np.vstack([np.eye(n_x + n_z + n_u), general])
    return Limits(rows, np.concatenate(lower), np.concatenate(upper), n_x + n_z)


def _check_rest(problem: Problem) -> None:
    """Resting on the target must be allowed, but for limits that rest can slide from."""
    limits, state = problem.planning_limits, problem.operating_point[: problem.n_x]
    room, nonlinear = np.append(problem.room, problem.nonlinear_room), problem.nonlinear
    if (room <= 0).any():
        steady = [float(f"{value:.6g}") for value in problem.steady_input]
        which = [*problem.limit_names, *nonlinear.names][int(np.argmax(room <= 0))]
        raise ConfigError(
            f"target: resting there, with input {steady}, is not "
            f"strictly inside the limit on {which}; move the target or widen that limit"
        )
    excess = limits.excess(state, problem.failsafe_input)[~limits.on_state]
    curved = problem.model.limits(np.append(state, problem.failsafe_input))[~nonlinear.on_state]
    if (excess > 0).any() or (curved > 0).any():
        raise ConfigError("failsafe_input is outside the input limits; choose one inside them")
