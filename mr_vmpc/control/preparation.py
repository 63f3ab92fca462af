"""From a problem to its setup: design what needs designing, and try the declared disturbance."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.tube_gains import with_tube_gains
from mr_vmpc.errors import ConfigError, DesignError
from mr_vmpc.problem import Problem
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.gaps import feedback_of_gap
from mr_vmpc.step.scales import Setup, TubeGains, set_up
from mr_vmpc.terminal.store import terminal_for

BOUNDS = ("disturbance_bound", "estimate_error", "steady_force")
"""The parameters after whose change the tube's gains are searched for again."""
_BISECTIONS, _WIDEST = 13, 1e12
_COARSE, _SLIGHT = 0.5, 1e-3  # a gap that feeds on itself so much, at this share of the bound
_MOST_TRIES, _NEAR, _MORE, _LESS = 12, 1.25, 1.4, 0.85


def designed_or_free(problem: Problem, progress: Callable[[str], None]) -> Setup:
    """The setup that the settings ask for."""
    if problem.asks_for_design and problem.system.n_z:
        raise ConfigError(
            "first-order states, input_rate_max and input_rate_weights need a free stop; leave "
            "algorithm, terminal_design, terminal_box and terminal_movable at their defaults"
        )
    if problem.asks_for_design and problem.system.limits:
        raise ConfigError(
            f"the nonlinear limit {next(iter(problem.system.limits))} needs a free stop; leave "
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
    """The setup with gains for its tube, if it can rest under its declared bounds.

    Raises DesignError, with the largest bounds that would work, if it cannot.
    """
    if setup.problem.has_tube:
        setup = _with_tube(setup, code, progress)
    if setup.problem.asks_for_plant and not setup.follows_plant:
        logging.getLogger("mr_vmpc").warning(
            "the time steps are too long for this system's fastest motion, so only the discrete "
            "model is certified and no state is monitored; lower micro_dt, make more coordinates "
            "fast, or set continuous_plant to false"
        )
    return setup


def _with_tube(setup: Setup, code: Compiled, progress: Callable[[str], None]) -> Setup:
    problem = setup.problem
    if setup.tube_gains and resting(setup, code):
        return setup
    setup = with_tube_gains(setup, code, progress)
    if resting(setup, code):
        return setup
    if setup.tube_gains.fixed is not None:  # the regulators' tubes are wider, but may bear more
        regulated = with_tube_gains(setup, code, progress, regulated=True)
        if resting(regulated, code):
            return regulated
    coarse = (
        setup.follows_plant
        and feedback_of_gap(problem, setup.linear, setup.K, setup.gaps) > _COARSE
    )
    if coarse and not resting(setup.for_disturbance(_SLIGHT), code):
        return _with_tube(replace(setup, coarse=True, tube_gains=TubeGains()), code, progress)
    largest = largest_disturbance(setup, code, 1.0)
    if not largest.any():
        steady = "steady_force, " * (len(problem.steady_forces) > 1)
        raise DesignError(
            f"no disturbance_bound can be designed for with this estimate_error, {steady}"
            "feedback_limit and delay (plan_lead, state_age, state_delay, command_delay); lower "
            "them or widen limits"
        )
    raise DesignError(
        f"disturbance_bound is too large to design for; the largest found that would work is "
        f"{largest.tolist()}. Wider limits or less delay may allow more"
    )


def largest_disturbance(setup: Setup, code: Compiled, most: float) -> Array:
    """About the greatest multiple of the declared bound, up to ``most`` times, that is accepted.

    Gains that are found for one multiple bear a little more, and others may bear far more. So each
    try has a search of its own, just as if it were declared.
    """
    declared, borne = setup.problem.disturbance_bound, _borne(setup, code, most)
    largest, accepted, refused = 0 * declared, 0.0, most
    hoped = min(_MORE * borne, _LESS * most) or 1 / _WIDEST
    for tried in range(_MOST_TRIES):
        bound = np.array([_round_down(b) for b in hoped * declared])
        tuned = with_tube_gains(setup.for_disturbance(hoped, bound), code, _quiet)
        if works := bool(resting(tuned, code)):
            accepted, largest = hoped, bound * (hoped > 1 / _WIDEST)
        else:
            refused = hoped
        if refused <= max(_NEAR * accepted, 1 / _WIDEST) or accepted >= _WIDEST / _MORE:
            break
        if works or not accepted:
            borne = max(borne, _borne(replace(setup, tube_gains=tuned.tube_gains), code, most))
        middle = math.sqrt(accepted * refused) if accepted else _LESS * refused
        hoped = min(_MORE * max(borne, accepted), middle) or 1 / _WIDEST
        if works and not tried:  # the first try is often near enough, and one refusal then shows it
            hoped = min(hoped, max(_NEAR * accepted, borne))
    return largest


def _borne(setup: Setup, code: Compiled, most: float) -> float:
    low, high = 1 / _WIDEST, min(most, _WIDEST)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (
            (middle, high) if resting(setup.for_disturbance(middle), code) else (low, middle)
        )
    return 0.97 * low if low > 1 / _WIDEST else 0.0


def _quiet(_: str) -> None:
    """Report no progress."""


def resting(setup: Setup, code: Compiled) -> list[Engine]:
    """Engines whose plans are to rest on the target, or none unless each is certified.

    Along the movable coordinates it rests midway between each pair of limits. Nonlinear
    fences are left out, since a target may lie past them. The last has no estimate, and any others
    have `steady_force`.
    """
    problem, limits = setup.problem, setup.problem.limits
    sliding = limits.rows[:, problem.movable].any(axis=1)
    value, half = limits.rows @ problem.operating_point, (limits.upper - limits.lower) / 2
    centred = replace(
        limits,
        lower=np.where(sliding, value - half, limits.lower),
        upper=np.where(sliding, value + half, limits.upper),
    )
    setup = replace(setup, problem=replace(problem, limits=centred))
    engines = []
    for force in [*filter(np.any, problem.steady_forces), np.zeros(problem.system.n_q)]:
        engine = Engine(setup, code)
        engine.lift_fences()
        if engine.rest_under(force) is None or not engine.certified:
            return []
        engines.append(engine)
    return engines


def _round_down(value: float) -> float:
    """To three significant figures."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value / unit) * unit:.3g}")
