"""The search for the weights from which a tube's gains come.

The gains that track best are seldom those that make the narrowest tube: they pass the estimate's
error on to the inputs, and their widths feed the remainders. Each try is the tube at rest on the
target, under `steady_force`, as the certificate finds it. Nothing here is trusted.

A system that leans to accelerate is tried under a lean too. Weights that only suit its rest can
give wild gains a degree away from there: a cheap thrust is then used to steer sideways.
"""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import cache
from mr_vmpc.errors import DesignError
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import Setup

_SLIGHT = 0.05  # of its room: a tube that is narrower in every row keeps the tracking weights
_RANGE = 9.0  # of a weight's logarithm, either way
_WANTED = 1.08  # times the bounds, which leaves room to manoeuvre, since that widens a tube
_LEAN = 0.1  # of the room. Gains for a steeper lean make a far wider tube at rest
_SLIGHTEST = 0.02  # times the bounds: the search starts no lower
_SPREAD = 0.7  # of the logarithms, at the start
_GENERATIONS, _PATIENCE, _BETTER = 20, 2, 3e-3  # the first two for each weight
_RAISE, _LOWER = 1.04, 1.015  # the multiple, when most of a generation bear it, and when few do
_FAILED = 1e6
_NARROWING = 4.0  # the grade of the logarithm of the width along coordinates with no limit
_STRAYING = 1e-4  # the share of the grade that a logarithm of 1 costs, so that idle ones stay
_LEAST_WEIGHT = 1e-3  # of the usual cost of a unit, so that each weight has a logarithm
_LONG_MEMORY = 4.0  # plans' lengths: a tube that forgets more slowly takes long to check


class _Trial:
    """Grades weights by the share of its room that the tube at rest takes in each row."""

    def __init__(self, setup: Setup, code: Compiled) -> None:
        problem, limits = setup.problem, setup.problem.planning_limits
        self._room = np.where(
            np.isinf(problem.room), (limits.upper - limits.lower) / 2, problem.room
        )
        self.setup, self.code = setup, code
        self.leaning: list[tuple[Engine, Array]] = []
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
        unit = setup.unit[: len(problem.operating_point)]
        costs = np.concatenate([np.diag(problem.Q), np.diag(problem.R)]) * unit**2
        self.start = np.maximum(costs, _LEAST_WEIGHT * np.median(costs[costs > 0])) / unit**2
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
        """Try each weight under this share of the lean that the limits allow, too."""
        setup, problem = self.setup, self.setup.problem
        loads = np.abs(setup.response @ problem.limits.rows.T) / self._room
        leans = np.logical_and(setup.leans, np.isin(np.arange(len(loads)), problem.movable))
        if not (leans.any() and loads[leans].max(axis=1).min() > 0):
            return
        force = np.zeros(len(loads))
        force[leans] = 1 / loads[leans].max(axis=1)
        force *= share / (force @ loads).max()
        steady = problem.steady_forces[0]
        rest = self._under(steady + np.copysign(force, steady))
        self.leaning = [rest] if rest else []

    def shares(self, weights: Array, multiple: float = 1.0) -> tuple[Array, float, float]:
        """Of each limit's room, and of a unit along the free coordinates; and the memory."""
        shares, free, memory = np.zeros(len(self.room)), 0.0, 0
        for engine, room in [*self.leaning, *self.rests[len(self.leaning) :]]:
            widths, steps = engine.probe(weights, multiple)
            free = max(free, float(np.linalg.norm(self.metric * widths[: len(self.metric)])))
            shares, memory = np.maximum(shares, widths / room), max(memory, steps)
            if not shares.max() < 1:
                break
        return shares, free, memory / self.patience

    def weights(self, logs: Array) -> Array:
        """The tracking weights, times the exponentials of these."""
        return self.start * np.exp(np.clip(logs, -_RANGE, _RANGE))  # type: ignore[no-any-return]

    def grade(self, logs: Array, multiple: float) -> float:
        """Lower is better."""
        shares, free, memory = self.shares(self.weights(logs), multiple)
        if not shares.max() < 1:
            return _FAILED
        grade = np.sum(shares**2 / (1 - shares)) / max(np.isfinite(self.room).sum(), 1)
        grade += _NARROWING * np.log1p(free / _SLIGHT)
        return min(float(grade * (1 + _STRAYING * logs @ logs) + 0.1 * memory**2), _FAILED / 2)

    def search(self) -> Array:
        """By an evolution strategy, at a multiple of the bounds that follows what its tries bear.

        Near the best weights the tube is about to run away, where slopes would be no guide.
        """
        from cmaes import CMA

        self.lean(_LEAN)
        best, multiple = 0 * self.start, _WANTED
        while multiple > _SLIGHTEST and self.grade(best, multiple) == _FAILED:
            multiple *= 0.8
        strategy, record, idle = CMA(best.copy(), _SPREAD, seed=0), (0.0, 0.0), 0
        for _ in range(_GENERATIONS * len(best)):
            tries = np.array([strategy.ask() for _ in range(strategy.population_size)])
            grades = np.array([self.grade(logs, multiple) for logs in tries])
            borne, k = grades < _FAILED, np.argmin(grades)
            idle += 1
            if borne[k] and (multiple, -grades[k]) > record:
                idle *= (multiple, -grades[k]) < (record[0], (1 - _BETTER) * record[1])
                record, best = (multiple, -grades[k]), tries[k]
            if idle > _PATIENCE * max(len(best), 10):
                break
            grades += ~borne * np.linalg.norm(tries - best, axis=1)  # the way back
            strategy.tell(list(zip(tries, grades, strict=True)))
            if borne.mean() > 0.6:
                multiple = min(multiple * _RAISE, _WANTED)
            elif borne.mean() < 0.2 and record[0] < _WANTED:
                multiple /= _LOWER
        return self.weights(best)


def with_tube_weights(setup: Setup, code: Compiled, progress: Callable[[str], None]) -> Setup:
    """The setup with the best weights that a search finds, unless the user has given some."""
    problem = setup.problem
    if problem.settings.terminal_weights is not None or setup.terminal is not None:
        return setup
    trial = _Trial(setup, code)
    start = trial.start
    shares, free, _ = trial.shares(start)
    if shares.max() < _SLIGHT and free < _SLIGHT:
        return replace(setup, tube_weights=None)

    def search() -> bytes:
        progress("searching for the tube's gains")
        buffer = io.BytesIO()
        np.save(buffer, trial.search())
        return buffer.getvalue()

    slightest = trial.shares(start, _SLIGHTEST)  # it tells one problem from another
    sources = cache.source("control/tube_gains.py", "step/certificate/*.py")
    key = cache.key(sources, problem.model.fingerprint, start, *slightest)
    found = cache.fetch(f"tube-{key}.npy", search)
    return replace(setup, tube_weights=np.load(io.BytesIO(found), allow_pickle=False))
