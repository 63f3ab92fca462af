"""The search for the weights from which a tube's gains come.

The gains that track best are seldom those that make the narrowest tube: they pass the estimate's
error on to the inputs, and their widths feed the remainders. Each try is the tube at rest on the
target, as the certificate finds it. Nothing here is trusted.
"""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import cache
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.records import Operation
from mr_vmpc.step.scales import Setup

_SLIGHT = 0.05  # of its room: a tube that is narrower in every row keeps the tracking weights
_RANGE, _SPREAD = 9.0, 1.5  # of a weight's logarithm: in all, and in the first tries
_TRIES = 150  # for each weight
_SHRINK, _SHRINKS = 0.6, 8  # of the bounds, by which a try that fails is still graded
_LEAST_WEIGHT = 1e-3  # of the usual cost of a unit, so that each weight has a logarithm
_LONG_MEMORY = 4.0  # plans' lengths: a tube that forgets more slowly takes long to check


class _Trial:
    """Grades weights by the share of its room that the tube at rest takes in each row."""

    def __init__(self, setup: Setup, code: Compiled) -> None:
        problem, limits = setup.problem, setup.problem.planning_limits
        self.engine = Engine(setup, code)
        self.engine.measured[:] = problem.operating_point[: len(self.engine.measured)]
        self.engine.run(Operation.BEGIN)
        self.room = np.where(
            np.isinf(problem.room), (limits.upper - limits.lower) / 2, problem.room
        )
        on_position = np.isinf(problem.room) & (np.arange(len(self.room)) < problem.system.n_q)
        self.free_size = np.where(on_position, setup.unit, np.inf)
        self.patience = _LONG_MEMORY * (problem.horizon + setup.stop_length)

    def shares(self, weights: Array, multiple: float = 1.0) -> tuple[Array, Array, float]:
        """Of each limit's room, and of a unit of each free coordinate; and the memory."""
        widths, memory = self.engine.probe(weights, multiple)
        return widths / self.room, widths / self.free_size, memory / self.patience

    def grade(self, weights: Array) -> float:
        """Below 1 if the tube fits. Lower is better."""
        for failures in range(_SHRINKS):
            shares, free, memory = self.shares(weights, _SHRINK**failures)
            if shares.max() < 1:
                cost = np.sum(shares**2 / (1 - shares)) + np.sum(free**2)
                cost *= 1 + 0.2 * memory**2
                return failures + float(cost / (1 + cost))
        return _SHRINKS


def with_tube_weights(setup: Setup, code: Compiled, progress: Callable[[str], None]) -> Setup:
    """The setup with the best weights that a search finds, unless the user has given some."""
    problem = setup.problem
    if problem.settings.terminal_weights is not None or setup.terminal is not None:
        return setup
    unit = setup.unit[: len(problem.operating_point)]
    costs = np.concatenate([np.diag(problem.Q), np.diag(problem.R)]) * unit**2
    start = np.maximum(costs, _LEAST_WEIGHT * np.median(costs[costs > 0])) / unit**2
    trial = _Trial(setup, code)
    shares, free, _ = trial.shares(start)
    if shares.max() < _SLIGHT and free.max() < _SLIGHT:
        return replace(setup, tube_weights=None)

    def search() -> bytes:
        from scipy.optimize import differential_evolution  # slow to import

        progress("searching for the tube's gains")
        first = _SPREAD * np.random.default_rng(0).normal(size=(len(start) + 8, len(start)))
        first[0] = 0.0
        best = differential_evolution(
            lambda logs: trial.grade(start * np.exp(logs)),
            [(-_RANGE, _RANGE)] * len(start),
            init=first,
            maxiter=_TRIES * len(start) // len(first),
            mutation=(0.4, 0.9),
            recombination=0.7,
            tol=0.0,
            polish=False,
            seed=0,
        )
        buffer = io.BytesIO()
        np.save(buffer, start * np.exp(best.x))
        return buffer.getvalue()

    slightest = trial.shares(start, _SHRINK**_SHRINKS)  # it tells one problem from another
    sources = cache.source("control/tube_gains.py", "step/certificate/*.py")
    key = cache.key(sources, problem.model.fingerprint, start, *slightest)
    found = cache.fetch(f"tube-{key}.npy", search)
    return replace(setup, tube_weights=np.load(io.BytesIO(found), allow_pickle=False))
