"""Terminal designs, kept in the disk cache as JSON. CVXPY is imported only on a miss."""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from mr_vmpc.codegen import cache
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.ingredients import Terminal

_SETTINGS = (
    "terminal_design",
    "terminal_rho",
    "terminal_box",
    "terminal_box_rows",
    "terminal_weights",
)


def terminal_for(problem: Problem, progress: Callable[[str], None]) -> Terminal:
    """The problem's terminal ingredients, from the cache if they are there."""

    def make() -> bytes:
        progress("designing the terminal set")
        from mr_vmpc.terminal.design import design

        fields = asdict(design(problem))
        return json.dumps({name: np.asarray(v).tolist() for name, v in fields.items()}).encode()

    stored = json.loads(cache.fetch(f"terminal-{_key(problem)}.json", make))
    fields: dict[str, Any] = {name: np.array(value)[()] for name, value in stored.items()}
    return Terminal(**fields)


def _key(problem: Problem) -> str:
    """All that a design depends on. Where the set slides, target and limits do not count."""
    limits, grid, n_x = problem.planning_limits, problem.grid, problem.system.n_x
    fixed = ~limits.rows[:, problem.movable].any(axis=1)
    point = problem.operating_point.copy()
    point[problem.movable] = 0.0
    return cache.key(
        cache.source(
            "terminal/*.py",
            "model/slopes.py",
            "model/limits.py",
            "codegen/intervals.py",
            "problem.py",
        ),
        problem.model.fingerprint,
        (grid.micro_dt, grid.micro_steps, n_x, bool(problem.settings.observer_time)),
        *(grid.slow, grid.input_index, problem.Q, problem.R, problem.movable, point),
        *(limits.rows, limits.lower[fixed], limits.upper[fixed], problem.disturbance_bound),
        *(problem.settings[name] for name in _SETTINGS),
    )
