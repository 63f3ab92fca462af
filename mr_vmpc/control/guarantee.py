"""The figures behind a controller's guarantee."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.advice import induced_norm
from mr_vmpc.control.core import Core
from mr_vmpc.control.preparation import designed_or_free, largest_disturbance, resting
from mr_vmpc.errors import DesignError

_PROBE = 1e-6  # an acceleration that only gives the design a direction


class Guarantee(NamedTuple):
    """What is proved at rest on the target.

    Attributes:
        extent: how far (q, v, z, u) strays from rest inside the set that plans end in.
        stand_off: (rows,), how far inside each limit a plan that rests there must stay.
        contraction: of that set in a macro step, by the linearised model.
        withstood: (n_q,), the largest ``disturbance_bound`` that would work: a multiple of the
            declared one, or else of the mass matrix's diagonal. None if there is no robust tube.
    """

    extent: Array
    stand_off: Array
    contraction: float
    withstood: Array | None


def at_rest(controller: Core) -> tuple[Array, Array, Array]:
    """``Engine.stop`` at the target. Each row strays as far as it does under `steady_force`."""
    engines = resting(controller.planner.setup, controller.planner.engine.code)
    if not engines:
        raise DesignError("no stop could be proved at the target; move it from its limits")
    gains, metrics, strays = zip(*(engine.stop() for engine in engines), strict=True)
    return gains[-1], metrics[-1], np.max(strays, axis=0)


def guarantee(controller: Core) -> Guarantee:
    """Finding the largest disturbance may take a terminal design."""
    setup, problem = controller.planner.setup, controller.planner.problem
    stand_off = problem.settings.limit_margin * ~problem.limits.projected
    if setup.terminal is None or problem.has_tube:
        K, V, extent = at_rest(controller)
        stand_off = stand_off + extent
    if setup.terminal is not None:
        K, V = setup.terminal.K, setup.terminal.V
        extent = setup.terminal.limit_support + setup.terminal.limit_offset
    closed = setup.linear.AB @ np.vstack([np.eye(problem.n_x), K])
    withstood = _withstood(controller) if problem.settings.algorithm == "realtime" else None
    extent = np.delete(
        extent[: len(problem.operating_point)], slice(problem.plain.n_x, problem.n_x)
    )
    if setup.tube_gains.fixed is None:
        return Guarantee(extent, stand_off, induced_norm(closed, V), withstood)
    return Guarantee(extent, stand_off, float(np.abs(np.linalg.eigvals(closed)).max()), withstood)


def _withstood(controller: Core) -> Array:
    problem, code = controller.planner.problem, controller.planner.engine.code
    if not problem.disturbed:
        mass = problem.model.mass(problem.target, np.zeros_like(problem.target))
        problem = replace(problem, disturbance_bound=_PROBE * np.diag(mass))
    try:
        setup = designed_or_free(problem, lambda _: None)
    except DesignError:
        return np.zeros(problem.system.n_q)
    return largest_disturbance(setup, code, np.inf)
