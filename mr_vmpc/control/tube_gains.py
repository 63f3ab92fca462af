"""The search for a tube's gains.

The gains that track best are seldom those that make the narrowest tube: they pass the estimate's
error on to the inputs, and their widths feed the remainders. Each try is the tube at rest on the
target, under `steady_force`, as the certificate finds it. Nothing here is trusted.

A system that leans to accelerate is tried under a lean, since that couples its tilt to its thrust.
"""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import cache
from mr_vmpc.control.gain_families import Entries, Family, Weights
from mr_vmpc.errors import DesignError
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import Setup, TubeGains

_SLIGHT = 0.05  # of its room: a tube that is narrower in every row keeps the tracking weights
_WANTED = 1.03  # times the bounds, which leaves room to manoeuvre, since that widens a tube
_LEAN = 0.1  # of the room. Gains for a steeper lean make a far wider tube at rest
_SLIGHTEST = 0.02  # times the bounds: the search starts no lower
_PATIENCE, _BETTER = 2, 0.02  # generations for each logarithm, in which the grade must fall so far
_RAISE, _LOWER = 1.04, 1.015  # the multiple, when most of a generation bear it, and when few do
_FULL = 0.95  # of a limit's room, past which its grade goes straight on, and is no barrier
_FAILED = 1e6
_NARROWING = 6.0  # the grade of log(1 + units of width), on average over the free coordinates
_DRIVEN = 0.3  # of that, for one that needs no lean: there is seldom a gap to fit in height
_STRAYING = 1e-3  # the grade of a logarithm of 1, so that idle ones stay
_LONG_MEMORY = 10.0  # plans' lengths: a tube that forgets more slowly takes long to check
_SOURCES = (
    "control/tube_gains",
    "control/gain_families",
    "step/certificate/*",
    "step/search/leaning",
)


class _Trial:
    """Grades gains by the share of its room that the tube at rest takes in each row."""

    def __init__(self, setup: Setup, code: Compiled) -> None:
        problem, limits = setup.problem, setup.problem.planning_limits
        self._room = np.where(
            np.isinf(problem.room), (limits.upper - limits.lower) / 2, problem.room
        )
        self.setup, self.code = setup, code
        self.rests = [rest for force in problem.steady_forces if (rest := self._under(force))]
        if len(self.rests) < len(problem.steady_forces):
            raise DesignError(
                "steady_force cannot be balanced within the limits; lower it or widen them"
            )
        self.room = np.append(self._room, problem.nonlinear_room)
        n_q = problem.system.n_q
        inertia = np.diag(problem.model.mass(problem.target, np.zeros(n_q)))
        metric = np.sqrt(inertia) * np.isinf(problem.room[:n_q])  # so that a metre is a metre
        self.metric = metric / (np.linalg.norm(metric * setup.unit[:n_q]) or 1.0)
        concern = np.where(np.logical_or(setup.leans, not setup.leans.any()), 1.0, _DRIVEN)[
            self.metric > 0
        ]
        self.concern = concern / (concern.sum() or 1.0)
        self.patience = _LONG_MEMORY * (problem.horizon + setup.stop_length)

    def _under(self, force: Array) -> tuple[Engine, Array] | None:
        """An engine at rest under a force, and the room that is left. None if there is none."""
        problem, engine, room = self.setup.problem, Engine(self.setup, self.code), self._room
        rest = engine.rest_under(force)
        if force.any():
            if rest is None:
                return None
            rest[problem.movable] = problem.operating_point[problem.movable]
            room = room - np.abs(problem.limits.rows @ (rest - problem.operating_point))
        if force.any() and not (room > 0).all():
            return None
        return engine, np.append(room, problem.nonlinear_room)

    def lean(self, share: float) -> None:
        """Make the first resting point lean by at least this share of what the limits allow."""
        setup, problem = self.setup, self.setup.problem
        loads = np.abs(setup.response @ problem.limits.rows.T) / self._room
        leans = np.logical_and(setup.leans, np.isin(np.arange(len(loads)), problem.movable))
        if not (leans.any() and loads[leans].max(axis=1).min() > 0):
            return
        force = np.zeros(len(loads))
        force[leans] = 1 / loads[leans].max(axis=1)
        force *= share / (force @ loads).max()
        steady = problem.steady_forces[0]
        more = max(1 - (np.abs(steady) * leans @ loads).max() / share, 0.0)
        rest = self._under(steady + more * np.copysign(force, steady))
        self.rests[0] = rest or self.rests[0]

    def gains(self, family: Family, logs: Array, middles: Array) -> TubeGains:
        """For these middles of the remainders at the first resting point."""
        return family.gains(logs, middles, self.rests[0][0].estimate)

    def shares(self, gains: TubeGains, multiple: float = 1.0) -> tuple[Array, Array, float]:
        """Of each limit's room, and of a unit along each free coordinate; and the memory.

        A fixed gain does not know which way it leans, so the first resting point serves for both.
        """
        shares, free, memory = np.zeros(len(self.room)), 0 * self.metric, 0
        for engine, room in self.rests[: None if gains.fixed is None else 1]:
            widths, steps = engine.probe(gains, multiple)
            free = np.maximum(free, self.metric * widths[: len(self.metric)])
            shares, memory = np.maximum(shares, widths / room), max(memory, steps)
            if not shares.max() < _FAILED:
                break
        return shares, free[self.metric > 0], memory / self.patience

    def grade(self, gains: TubeGains, multiple: float) -> float:
        """Lower is better. A limit that is too full does not spoil the search for the others."""
        shares, free, memory = self.shares(gains, multiple)
        if not (shares.max() < _FAILED and np.sum(free) < _FAILED):
            return _FAILED
        within = np.minimum(shares, _FULL)
        fullness = within**2 / (1 - within) + (shares - within) / (1 - _FULL) ** 2
        grade = fullness.sum() / max(np.isfinite(self.room).sum(), 1)
        grade += _NARROWING * np.log1p(len(free) * free) @ self.concern
        return min(float(grade + 0.1 * memory**2), _FAILED / 2)

    def search(self, family: Family) -> Array:
        """By an evolution strategy, at a multiple of the bounds that follows what its tries bear.

        Near the best gains the tube is about to run away, where slopes would be no guide. Returns
        the family's logarithms, and then the middles of the remainders.
        """
        from cmaes import CMA

        best, middles, multiple = 0 * family.start, 0 * self.metric, _WANTED
        while (
            multiple > _SLIGHTEST
            and self.grade(self.gains(family, best, middles), multiple) == _FAILED
        ):
            multiple *= 0.8
        strategy, record, idle = CMA(best.copy(), family.spread, seed=0), (0.0, 0.0), 0
        found = np.append(best, middles)
        for _ in range(family.generations * len(best)):
            tries = np.array([strategy.ask() for _ in range(strategy.population_size)])
            grades, seen = np.empty(len(tries)), np.empty((len(tries), len(middles)))
            for k, logs in enumerate(tries):
                grades[k] = self.grade(self.gains(family, logs, middles), multiple)
                seen[k] = self.rests[0][0].remainder_middles()
            borne = grades < _FAILED
            grades += np.where(borne, _STRAYING * (tries**2).sum(axis=1), 0.0)
            idle, k = idle + 1, int(np.argmin(grades))
            if borne[k] and (multiple, -grades[k]) > record:
                idle *= (multiple, -grades[k]) < (record[0], record[1] + _BETTER)
                record, best = (multiple, -grades[k]), tries[k]
                found, middles = np.append(best, middles), seen[k]
            if idle > _PATIENCE * max(len(best), 10):
                break
            grades += ~borne * np.linalg.norm(tries - best, axis=1)  # the way back
            strategy.tell(list(zip(tries, grades, strict=True)))
            if borne.mean() > 0.6:
                multiple = min(multiple * _RAISE, _WANTED)
            elif borne.mean() < 0.2 and record[0] < _WANTED:
                multiple /= _LOWER
        return found


def with_tube_gains(
    setup: Setup, code: Compiled, progress: Callable[[str], None], *, regulated: bool = False
) -> Setup:
    """The setup with the best gains that a search finds, unless the user has given weights.

    They are one fixed gain where that may serve, unless they must be ``regulated``.
    """
    problem = setup.problem
    if problem.settings.terminal_weights is not None or setup.terminal is not None:
        return setup
    trial = _Trial(setup, code)
    family: Family = Weights.of(setup)
    none = 0 * trial.metric
    tracking = trial.gains(family, 0 * family.start, none)
    shares, free, _ = trial.shares(tracking)
    if shares.max() < _SLIGHT and np.linalg.norm(free) < _SLIGHT:
        return replace(setup, tube_gains=TubeGains())
    entries = None if regulated else Entries.of(setup)
    if entries and trial.grade(trial.gains(entries, 0 * entries.start, none), _SLIGHTEST) < _FAILED:
        family = entries

    def search() -> bytes:
        progress("searching for the tube's gains")
        buffer = io.BytesIO()
        np.save(buffer, trial.search(family))
        return buffer.getvalue()

    slightest = trial.shares(tracking, _SLIGHTEST)  # it tells one problem from another
    trial.lean(_LEAN)
    sources = cache.source(*(f"{name}.py" for name in _SOURCES))
    key = cache.key(sources, problem.model.fingerprint, family.start, *slightest)
    found = np.load(io.BytesIO(cache.fetch(f"tube-{key}.npy", search)), allow_pickle=False)
    return replace(setup, tube_gains=trial.gains(family, *np.split(found, [len(family.start)])))
