"""The law of the feedback between plans: the regulator of one micro step, at the target."""

from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.grid import Grid
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.regulator import regulator


class Regulation(NamedTuple):
    """For an error e in (q, v, z), which a change d of the input carries on to A e + B d.

    The correction is ``gain`` e, within +- ``limit``. If it is ``covered``, the certificate allows
    for it: it is zero on the model's own path, and under a declared bound the tube has room for it.
    """

    A: Array
    B: Array
    gain: Array
    limit: Array
    covered: bool


def regulation(problem: Problem) -> Regulation | None:
    """None if no input is to be corrected."""
    settings, system = problem.settings, problem.system
    if not settings.micro_feedback:
        return None
    limit, covered = problem.feedback_limit.copy(), True
    if not problem.disturbed:
        limit[:] = np.inf
    elif settings.feedback_limit is None and "micro_feedback" in settings.given:
        limit[:], covered = np.inf, False
    if not limit.any():
        return None
    step, gain, _ = regulator(problem, Grid(system, problem.grid.micro_dt, 1))
    out, into = problem.to_velocity, np.linalg.inv(problem.to_velocity)
    A, B = np.hsplit(out @ step.AB, [problem.n_x])
    gain = gain @ into
    if settings.feedback_scope == "fast":
        gain[~np.isin(system.inputs, system.fast_inputs)] = 0.0
        slow = np.flatnonzero(~np.isin(system.coordinates, system.fast_coordinates))
        gain[:, slow] = gain[:, system.n_q + slow] = 0.0
    return Regulation(A @ into, B, gain, limit, covered)
