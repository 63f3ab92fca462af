"""The figures behind a controller's guarantee."""

from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.advice import induced_norm
from mr_vmpc.control.core import Core
from mr_vmpc.control.preparation import largest_disturbance
from mr_vmpc.errors import DesignError
from mr_vmpc.problem import pose
from mr_vmpc.terminal.regulator import linear_step
from mr_vmpc.terminal.store import terminal_for

_PROBE = 1e-6  # an acceleration that only gives the design a direction


class Guarantee(NamedTuple):
    """What the terminal design proved.

    Attributes:
        extent: (n_x + n_u,), how far (q, v, u) strays from rest inside the terminal set.
        contraction: of that set in a macro step, by the linearised model.
        withstood: (n_q,), the largest ``disturbance_bound`` that would work: a multiple of the
            declared one, or else of the mass matrix's diagonal. None if there is no robust tube.
    """

    extent: Array
    contraction: float
    withstood: Array | None


def guarantee(controller: Core) -> Guarantee:
    """With no declared disturbance, this takes a second terminal design."""
    problem, terminal = controller.problem, controller.terminal
    closed = linear_step(problem, problem.grid).AB @ np.vstack(
        [np.eye(problem.system.n_x), terminal.K]
    )
    extent = (terminal.limit_support + terminal.limit_offset)[: len(problem.operating_point)]
    robust = problem.settings.algorithm == "realtime"
    withstood = _withstood(controller) if robust else None
    return Guarantee(extent, induced_norm(closed, terminal.V), withstood)


def _withstood(controller: Core) -> Array:
    problem, terminal = controller.problem, controller.terminal
    if not problem.disturbed:
        mass = problem.model.mass(problem.target, np.zeros_like(problem.target))
        settings = problem.settings.replace(disturbance_bound=(_PROBE * np.diag(mass)).tolist())
        problem = pose(settings, problem.system, problem.model)
        try:
            terminal = terminal_for(problem, lambda _: None)
        except DesignError:
            return np.zeros(len(mass))
    code = controller.planner.space.code
    return largest_disturbance(problem, terminal, code, np.inf) * problem.disturbance_bound
