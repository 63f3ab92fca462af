"""What converged NMPC makes of a problem. It takes minutes, so the figures are kept on disk."""

import inspect
import json
from typing import NamedTuple

import numpy as np
from peers.converged import Ipopt
from peers.formulation import Formulation

from harness.drive import drive
from harness.page import progress
from mr_vmpc.codegen import cache
from mr_vmpc.model.grid import Grid
from mr_vmpc.sim.plant import initial_state
from mr_vmpc.terminal.regulator import regulator


class Optimum(NamedTuple):
    """``solved`` and ``binding`` are per cent of the steps: converged, and within 0.1% of a limit.

    ``left`` is the last step's share of the first step's cost on the state.
    """

    cost: float
    excess: float
    solved: float
    binding: float
    left: float


def optimum(problem):
    """IPOPT's closed loop, at every micro step, with the true limits and no terminal set."""
    name = f"optimum-{_key(problem)}"
    return Optimum(*json.loads(cache.fetch(name, lambda: json.dumps(_measure(problem)).encode())))


def _terminal_weight(problem):
    """The single-rate regulator's cost to go, on (q, v)."""
    weight = regulator(problem, Grid(problem.system, problem.grid.micro_dt, 1))[2]
    to_momentum = np.linalg.inv(problem.to_velocity)
    return to_momentum.T @ weight @ to_momentum


def _measure(problem):
    progress("  converging NMPC at every step, which is done once")
    formulation, limits = Formulation(problem), problem.limits
    formulation.P = _terminal_weight(problem)
    trace = drive(Ipopt(formulation))
    width = np.nan_to_num(limits.upper - limits.lower, posinf=1.0)
    binding = (limits.excess(trace.path[:, 0], trace.inputs) > -1e-3 * width).any(axis=1)
    first, last = (x @ problem.Q @ x for x in trace.errors[[0, -1]])
    return Optimum(trace.cost, trace.excess, trace.certified, 100 * binding.mean(), last / first)


def _key(problem):
    """The dynamics enter by their values near and far, so a change of their form alone is free."""
    system, limits, rest = problem.system, problem.limits, problem.operating_point
    offsets = np.random.default_rng(0).uniform(-1, 1, (40, len(rest)))
    points = rest + np.geomspace(1e-3, 3, len(offsets))[:, None] * offsets
    dynamics = [problem.model.acceleration(*np.split(s, [system.n_q, system.n_x])) for s in points]
    weight = _terminal_weight(problem)
    return cache.key(
        [f"{value:.5e}" for value in np.ravel(dynamics)],
        (weight / np.abs(weight).max()).round(5) + 0.0,
        *(problem.Q, problem.R, limits.rows, limits.lower, limits.upper, system.periodic),
        *(rest.round(6) + 0.0, initial_state(problem), problem.settings.duration),
        *(problem.grid.micro_dt, problem.horizon * problem.grid.micro_steps),
        *map(inspect.getsource, (Ipopt, Formulation, _measure)),
    )
