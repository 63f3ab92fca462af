"""From a problem to a planner: design, compile, and prove that the disturbance can be withstood."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.planner import Planner
from mr_vmpc.control.reference import target
from mr_vmpc.errors import DesignError
from mr_vmpc.problem import Problem
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.terminal.ingredients import Terminal
from mr_vmpc.terminal.store import terminal_for

_BISECTIONS = 14


def prepare(problem: Problem, progress: Callable[[str], None], code: Compiled | None) -> Planner:
    """A planner for the problem. With ``code`` from one of its shape, nothing is compiled."""
    terminal = terminal_for(problem, progress)
    code = code or Compiled(problem, len(terminal.box), progress)
    robust = problem.disturbed and problem.settings.algorithm == "realtime"
    if robust and not _rests(problem, terminal, code, 1.0):
        largest = largest_disturbance(problem, terminal, code, 1.0) * problem.disturbance_bound
        raise DesignError(
            f"disturbance_bound is too large to design for; the largest that would work is "
            f"{[_round_down(b) for b in largest]}. Wider limits or stiffer weights may allow more"
        )
    return Planner(problem, terminal, code)


def largest_disturbance(problem: Problem, terminal: Terminal, code: Compiled, most: float) -> float:
    """The greatest multiple of the declared bound, up to ``most``, that the design withstands."""
    low, high = 0.0, min(most, 1.0 / terminal.least_level)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _rests(problem, terminal, code, middle) else (low, middle)
    return 0.99 * low


def _rests(problem: Problem, terminal: Terminal, code: Compiled, multiple: float) -> bool:
    """Whether resting is certified under this multiple of the disturbance.

    Along the movable coordinates it rests midway between each pair of limits.
    """
    limits = problem.limits
    sliding = limits.rows[:, problem.movable].any(axis=1)
    value, half = limits.rows @ problem.operating_point, (limits.upper - limits.lower) / 2
    centred = replace(
        limits,
        lower=np.where(sliding, value - half, limits.lower),
        upper=np.where(sliding, value + half, limits.upper),
    )
    planner = Planner(
        replace(problem, limits=centred, disturbance_bound=multiple * problem.disturbance_bound),
        replace(
            terminal,
            least_level=multiple * terminal.least_level,
            limit_offset=multiple * terminal.limit_offset,
            box_offset=multiple * terminal.box_offset,
        ),
        code,
    )
    return certifies_from(planner, problem.operating_point)


def certifies_from(planner: Planner, s: Array) -> bool:
    """Whether a new planner's first plan, from the state in s = (q, v, u), is certified."""
    system = planner.problem.system
    planner.aim(target(planner.problem.target, system.n_q), 0.0)
    planner.measured[:] = s[: system.n_x]
    return planner.step(0, 0.0, None).certified


def _round_down(value: float) -> float:
    """To three significant figures."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / unit) * unit:.3g}")
