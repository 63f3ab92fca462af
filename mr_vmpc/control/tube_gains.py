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
_RANGE = 9.0  # of a weight's logarithm, either way
_TRIES = 150  # for each weight, at most
# Weights are graded at the first of these multiples of the bounds that they bear. Those above 1
# leave room to manoeuvre, which widens a tube, and those below lead the search to where it fits.
_MULTIPLES = (1.15, 1.07, 1.0, *0.75 ** np.arange(1, 14))
_STRAYING = 1e-4  # the share of the grade that a logarithm of 1 costs, so that idle ones stay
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
        unit = setup.unit[: len(problem.operating_point)]
        costs = np.concatenate([np.diag(problem.Q), np.diag(problem.R)]) * unit**2
        self.start = np.maximum(costs, _LEAST_WEIGHT * np.median(costs[costs > 0])) / unit**2
        self.patience = _LONG_MEMORY * (problem.horizon + setup.stop_length)

    def shares(self, weights: Array, multiple: float = 1.0) -> tuple[Array, Array, float]:
        """Of each limit's room, and of a unit of each free coordinate; and the memory."""
        widths, memory = self.engine.probe(weights, multiple)
        return widths / self.room, widths / self.free_size, memory / self.patience

    def grade(self, logs: Array) -> float:
        """Lower is better."""
        weights = self.start * np.exp(np.clip(logs, -_RANGE, _RANGE))
        for failures, multiple in enumerate(_MULTIPLES):
            shares, free, memory = self.shares(weights, multiple)
            if shares.max() < 1:
                cost = np.sum(shares**2 / (1 - shares)) + np.sum(free**2)
                cost *= 1 + 0.2 * memory**2 + _STRAYING * logs @ logs
                return failures + float(cost / (1 + cost))
        return len(_MULTIPLES) + _STRAYING * float(logs @ logs)


def with_tube_weights(setup: Setup, code: Compiled, progress: Callable[[str], None]) -> Setup:
    """The setup with the best weights that a search finds, unless the user has given some."""
    problem = setup.problem
    if problem.settings.terminal_weights is not None or setup.terminal is not None:
        return setup
    trial = _Trial(setup, code)
    start = trial.start
    shares, free, _ = trial.shares(start)
    if shares.max() < _SLIGHT and free.max() < _SLIGHT:
        return replace(setup, tube_weights=None)

    def search() -> bytes:
        from scipy.optimize import minimize  # slow to import

        progress("searching for the tube's gains")
        options = {"maxfev": _TRIES * len(start), "xtol": 0.1, "ftol": 1e-5}
        best = minimize(trial.grade, 0 * start, method="Powell", options=options)
        buffer = io.BytesIO()
        np.save(buffer, start * np.exp(np.clip(best.x, -_RANGE, _RANGE)))
        return buffer.getvalue()

    slightest = trial.shares(start, _MULTIPLES[-1])  # it tells one problem from another
    sources = cache.source("control/tube_gains.py", "step/certificate/*.py")
    key = cache.key(sources, problem.model.fingerprint, start, *slightest)
    found = cache.fetch(f"tube-{key}.npy", search)
    return replace(setup, tube_weights=np.load(io.BytesIO(found), allow_pickle=False))
