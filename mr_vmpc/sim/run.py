"""The record of one run, whether it was simulated here, read from a folder or taken from a bag."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Breach
from mr_vmpc.model.angles import wrap
from mr_vmpc.model.limits import Limits
from mr_vmpc.model.system import unit_of
from mr_vmpc.problem import Problem, formula
from mr_vmpc.sim.surroundings import Surroundings

REFLEXES = ("recovery", "spooling", "idle")
"""The statuses that only a multirotor's commands have."""
STATUSES = ("certified", "tail", "uncertified", "failsafe", "waiting", "silent", *REFLEXES)
"""A plan's statuses, then: no command yet, no command any more, and those."""
FORECASTS = 12
"""A run keeps a whole plan from each of this many stretches."""


def watched_rows(limits: Limits) -> Any:
    """The numbers of the rows that are followed between nodes: those that limit the state."""
    return np.flatnonzero(limits.on_state & (np.isfinite(limits.lower) | np.isfinite(limits.upper)))


def all_limits(problem: Problem) -> Limits:
    """Its limits, then a row for each nonlinear one, which only marks the entries that it reads."""
    limits, reads = problem.limits, problem.nonlinear.reads
    return replace(
        limits,
        rows=np.vstack([limits.rows, reads]),
        lower=np.append(limits.lower, np.full(len(reads), -np.inf)),
        upper=np.append(limits.upper, np.zeros(len(reads))),
    )


def row_values(rows: Array, points: Array) -> Array:
    """(points, rows): the value of each row at each point. NaN where it reads a missing entry."""
    missing = ~np.isfinite(points)
    if not missing.any():
        return points @ rows.T
    values = np.where(missing, 0.0, points) @ rows.T
    values[missing @ (rows != 0).T] = np.nan
    return values


class Forecast(NamedTuple):
    """One whole plan: times (N + 1,), with states and tube half-widths (N + 1, n_x)."""

    times: Array
    states: Array
    tube: Array


class Breaches(NamedTuple):
    """How often the monitor found a bound too small, and the largest for each coordinate."""

    number: int
    largest: tuple[Breach, ...]

    def plain(self) -> dict[str, Any]:
        """As a summary holds it."""
        return {"count": self.number, "largest": [breach._asdict() for breach in self.largest]}

    @classmethod
    def of(cls, plain: Any) -> "Breaches | None":
        """From a summary's, which is None if nothing was monitored."""
        if plain is None:
            return None
        each = (
            Breach(str(b["coordinate"]), str(b["parameter"]), float(b["size"]))
            for b in plain["largest"]
        )
        return cls(int(plain["count"]), tuple(each))

    def __str__(self) -> str:
        if not self.number:
            return "none: the declared bounds allow every state"
        return f"{self.number}, which would need {', '.join(map(str, self.largest))}"


@dataclass(frozen=True, eq=False)
class Setup:
    """What is needed of a problem to judge and draw a run of it, without running its code.

    The last ``n_nonlinear`` rows of ``limits`` are no formulas: see ``all_limits``.
    """

    system: str
    coordinates: Sequence[str]
    inputs: Sequence[str]
    periodic: Sequence[str]
    micro_dt: float
    micro_steps: int
    Q: Array
    R: Array
    steady_input: Array
    limits: Limits
    parameters: dict[str, Any]
    first_order: Sequence[str] = ()
    constraint_names: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    n_nonlinear: int = 0

    @classmethod
    def of(cls, problem: Problem) -> "Setup":
        """From a problem."""
        system, grid, rows = problem.system, problem.grid, problem.limits.rows
        return cls(
            system=(problem.settings.system or "system").rpartition(":")[2],
            coordinates=system.coordinates,
            inputs=system.inputs,
            periodic=system.periodic,
            micro_dt=grid.micro_dt,
            micro_steps=grid.micro_steps,
            Q=problem.Q[: system.n_x, : system.n_x],
            R=problem.R,
            steady_input=problem.steady_input,
            limits=all_limits(problem),
            parameters=problem.settings.given,
            first_order=system.first_order,
            constraint_names=[
                *problem.limit_names[rows.shape[1] : len(rows)],
                *problem.nonlinear.names,
            ],
            units=system.units,
            n_nonlinear=len(problem.nonlinear),
        )

    @property
    def row_names(self) -> list[str]:
        """A name for each row of the limits: q, v, z, u, then the general constraints."""
        rates = [f"d/dt {name}" for name in self.coordinates]
        names = [*self.coordinates, *rates, *self.first_order, *self.inputs]
        general = self.limits.rows[len(names) :]
        if len(self.constraint_names) == len(general):
            return [*names, *self.constraint_names]
        return names + [formula(row, names) for row in general]

    @property
    def row_units(self) -> list[str]:
        """Each row's unit, or "". A name that an input shares is the coordinate's."""
        names, n_x = self.row_names, 2 * len(self.coordinates)
        shared = [k >= n_x and name in self.coordinates for k, name in enumerate(names)]
        return ["" if s else unit_of(self.units, n) for n, s in zip(names, shared, strict=True)]

    @property
    def row_labels(self) -> list[str]:
        """Each name with its unit."""
        pairs = zip(self.row_names, self.row_units, strict=True)
        return [f"{name} ({unit})" if unit else name for name, unit in pairs]


@dataclass(frozen=True, eq=False)
class Run:
    """T rows. NaN, or an empty status, marks what a row does not have.

    Attributes:
        times: (T,) seconds.
        states: (T, n_x), the true (q, v).
        first_order: (T, n_z), the true z.
        inputs: (T, n_u), the command from that time to the next.
        references: (T, n_x), the (q, v) asked for.
        statuses: (T,), the status of that command.
        solve_times: (T,), the seconds taken by a solve that began at that time.
        tubes: (T, n_x), the widest half-widths over that solve's horizon.
        lowest, highest: (T, rows), the extremes of each watched row of the limits since the time
            before. Only a simulation here can know them.
        nonlinear: (T, n_h), the value of each nonlinear limit.
        forecasts: a few whole plans.
        breaches: None if no monitor watched it.
        surroundings: its obstacles, if it had any.
        diverged: whether it ended because the plant's state was no longer finite.
        note: what a reader should know of where it came from.
        measurements: (k, 2 + n_x), the arrival, the stamp and the (q, v) of each state that the
            controller was given. None if they were not kept.
    """

    setup: Setup
    times: Array
    states: Array
    first_order: Array
    inputs: Array
    references: Array
    statuses: Any
    solve_times: Array
    tubes: Array
    lowest: Array
    highest: Array
    nonlinear: Array
    forecasts: Sequence[Forecast] = ()
    breaches: Breaches | None = None
    surroundings: Surroundings | None = None
    diverged: bool = False
    note: str = ""
    measurements: Array | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        times: Any,
        states: Any,
        inputs: Any,
        statuses: Any = None,
        solve_times: Any = None,
        tubes: Any = None,
        references: Any = None,
        lowest: Any = None,
        highest: Any = None,
        first_order: Any = None,
        scenes: Any = (),
        nonlinear: Any = None,
        **rest: Any,
    ) -> "Run":
        """From arrays. Without references, the run is judged against the problem's target."""
        count, n_x = len(times), problem.system.n_x

        def filled(values: Any, default: Any, *shape: int) -> Array:
            values = default if values is None else values
            return np.broadcast_to(np.asarray(values, dtype=float), (count, *shape))

        setup, n_z, n_u = Setup.of(problem), problem.system.n_z, problem.system.n_u
        parts = zip((states, first_order, inputs), (n_x, n_z, n_u), strict=True)
        states, first_order, inputs = (filled(part, np.nan, size) for part, size in parts)
        if nonlinear is None:
            nonlinear = problem.model.limits(np.hstack([states, first_order, inputs]))
        return cls(
            setup=setup,
            times=np.asarray(times, dtype=float),
            states=states,
            first_order=first_order,
            inputs=inputs,
            references=filled(references, problem.operating_point[:n_x], n_x),
            statuses=np.array([""] * count if statuses is None else list(map(str, statuses))),
            solve_times=filled(solve_times, np.nan),
            tubes=filled(tubes, np.nan, n_x),
            lowest=filled(lowest, np.nan, len(setup.limits.rows)),
            highest=filled(highest, np.nan, len(setup.limits.rows)),
            nonlinear=nonlinear,
            surroundings=Surroundings.of(problem, scenes),
            **rest,
        )

    @property
    def errors(self) -> Array:
        """(T, n_x): the states less the references, the short way round in periodic angles."""
        errors = self.states - self.references
        for name in self.setup.periodic:
            k = self.setup.coordinates.index(name)
            errors[:, k] = wrap(errors[:, k])
        return errors

    @property
    def row_values(self) -> Array:
        """(T, rows): the value of each row of the limits. NaN where it reads a missing entry."""
        points = np.hstack([self.states, self.first_order, self.inputs])
        rows = self.setup.limits.rows
        linear = row_values(rows[: len(rows) - self.setup.n_nonlinear], points)
        return np.hstack([linear, self.nonlinear])

    @property
    def excess(self) -> Array:
        """(T, rows): how far each row is past its limit. Negative inside; -inf if unknown."""
        return self._past(self.row_values, self.row_values)

    @property
    def envelope(self) -> tuple[Array, Array]:
        """(T, rows) twice: the extremes of each row, at each time and on the way to it."""
        values = self.row_values
        return np.fmin(values, self.lowest), np.fmax(values, self.highest)

    @property
    def path_excess(self) -> Array:
        """As ``excess``, but the worst on the way to each time too, where that is known."""
        return self._past(*self.envelope)

    def _past(self, lowest: Array, highest: Array) -> Array:
        limits = self.setup.limits
        excess = np.maximum(highest - limits.upper, limits.lower - lowest)
        return np.where(np.isnan(excess), -np.inf, excess)
