"""From a problem to its setup: design what needs designing, and try the declared disturbance."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mr_vmpc.errors import ConfigError, DesignError
from mr_vmpc.problem import Problem
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.records import Operation
from mr_vmpc.step.scales import Setup, set_up
from mr_vmpc.terminal.store import terminal_for

_BISECTIONS, _WIDEST = 16, 1e12
_QUICK_TO_DESIGN = 8  # states


def designed_or_free(problem: Problem, progress: Callable[[str], None]) -> Setup:
    """The setup that the settings ask for."""
    if problem.asks_for_design and problem.system.n_z:
        raise ConfigError(
            "first-order states, input_rate_max and input_rate_weights need a free stop; leave "
            "algorithm, terminal_design, terminal_box and terminal_movable at their defaults"
        )
    return set_up(problem, terminal_for(problem, progress) if problem.asks_for_design else None)


def warn_of_ringing(problem: Problem) -> None:
    """Under the midpoint rule, a lag under half a micro step overshoots at every step."""
    system, at = problem.system, slice(problem.system.n_x, problem.n_x)
    if not system.n_z:
        return
    rates, modes = np.linalg.eig(problem.model.jacobian(problem.operating_point)[at, at])
    k = int(np.argmin(rates.real))
    if rates[k].real * problem.grid.micro_dt < -2 * (1 + 1e-9):
        logging.getLogger("mr_vmpc").warning(
            "%s settles in %.3g s, under half of micro_dt, so it rings in the model; lower "
            "micro_dt to twice that, or take it out of first_order and put its steady value in "
            "the forces",
            system.first_order[int(np.argmax(np.abs(modes[:, k])))],
            -1 / rates[k].real,
        )


def withstanding(setup: Setup, code: Compiled, progress: Callable[[str], None]) -> Setup:
    """The setup, if it can rest under its disturbance, or else one with a designed set that can.

    Raises DesignError, with the largest disturbance that would work, if there is none.
    """
    problem = setup.problem
    if not problem.disturbed or problem.settings.algorithm != "realtime" or resting(setup, code):
        return setup
    setups = alternatives(setup, progress)
    if len(setups) > 1 and resting(setups[1], code):
        logging.getLogger("mr_vmpc").warning(
            "disturbance_bound is too large for a free stop, so plans end in a designed set about "
            "the target, which costs tracking; a smaller bound or wider limits would avoid that"
        )
        return setups[1]
    largest = (
        max(largest_disturbance(each, code, 1.0) for each in setups) * problem.disturbance_bound
    )
    raise DesignError(
        f"disturbance_bound is too large to design for; the largest that would work is "
        f"{[_round_down(b) for b in largest]}. Wider limits or stiffer weights may allow more"
    )


def alternatives(setup: Setup, progress: Callable[[str], None]) -> list[Setup]:
    """The setup and, if it has a free stop, one with a designed set where that is quick to find."""
    system = setup.problem.system
    if setup.terminal is None and system.n_x <= _QUICK_TO_DESIGN and not system.n_z:
        with suppress(DesignError):
            return [setup, set_up(setup.problem, terminal_for(setup.problem, progress))]
    return [setup]


def largest_disturbance(setup: Setup, code: Compiled, most: float) -> float:
    """The greatest multiple of the declared bound, up to ``most``, under which it can rest."""
    low, high = 1 / _WIDEST, min(most, _WIDEST)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (
            (middle, high) if resting(setup.for_disturbance(middle), code) else (low, middle)
        )
    return 0.99 * low if low > 1 / _WIDEST else 0.0


def resting(setup: Setup, code: Compiled) -> Engine | None:
    """An engine whose plan is to rest on the target, if that is certified.

    Along the movable coordinates it rests midway between each pair of limits.
    """
    problem, limits = setup.problem, setup.problem.limits
    sliding = limits.rows[:, problem.movable].any(axis=1)
    value, half = limits.rows @ problem.operating_point, (limits.upper - limits.lower) / 2
    centred = replace(
        limits,
        lower=np.where(sliding, value - half, limits.lower),
        upper=np.where(sliding, value + half, limits.upper),
    )
    engine = Engine(replace(setup, problem=replace(problem, limits=centred)), code)
    engine.measured[:] = problem.operating_point[: problem.n_x]
    engine.goals[0, 0] = problem.target
    engine.run(Operation.BEGIN)
    return engine if engine.certified else None


def _round_down(value: float) -> float:
    """To three significant figures."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / unit) * unit:.3g}")
