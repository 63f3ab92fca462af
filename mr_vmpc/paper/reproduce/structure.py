"""What the variational model preserves: Example 1's momentum laws and Example 2's energy."""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan
from mr_vmpc.model import integrator
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.linearisation import linearised_rollout
from mr_vmpc.model.phi import Model
from mr_vmpc.problem import Problem

_SEED_SCALE = 1.05


def momentum_defects(problem: Problem, plan: Plan) -> Array:
    """(N p + 1, n_q): p_i - p_0 - dt sum f along a plan, the paper's Psi.

    By the discrete Noether theorem it is zero for each coordinate on which L does not depend.
    """
    system, dt = problem.system, problem.grid.micro_dt
    q = plan.micro_states[:, : system.n_q]
    points = (q[:-1] + q[1:]) / 2, np.diff(q, axis=0) / dt, plan.inputs.reshape(len(q) - 1, -1)
    impulse = dt * np.cumsum(integrator.forces_at(system, *points), axis=0)
    momenta = integrator.to_momenta(system, plan.micro_states)[:, system.n_q :]
    return momenta - momenta[0] - np.pad(impulse, ((1, 0), (0, 0)))  # type: ignore[no-any-return]


def forward_euler(model: Model, start: Array, dt: float, steps: int) -> Array:
    """The unforced (q, v) at each step. It stops early if it overflows."""
    states, n_q, u = [start], model.system.n_q, np.zeros(model.system.n_u)
    while len(states) <= steps and np.abs(states[-1]).max() < 1e30:
        q, v = states[-1][:n_q], states[-1][n_q:]
        states.append(states[-1] + dt * np.append(v, model.acceleration(q, v, u)))
    return np.array(states)


def energies(model: Model, start: Array, dt: float, steps: int) -> dict[str, Array]:
    """The energy at each unforced step, under the three schemes that the paper compares.

    The linearised scheme expands L about a seed that starts 5% farther out. A seed that was the
    solution itself would give back the nonlinear scheme exactly.
    """
    system, n_q = model.system, model.system.n_q
    grid, inputs = Grid(system, dt, 1), np.zeros((steps, system.n_u))
    x = integrator.to_momenta(system, start)
    seed = integrator.rollout(grid, _SEED_SCALE * x, inputs)[:, :n_q]
    points = np.hstack([(seed[:-1] + seed[1:]) / 2, np.diff(seed, axis=0) / dt, inputs])
    paths = {
        "forward Euler": integrator.to_momenta(system, forward_euler(model, start, dt, steps)),
        "variational": integrator.rollout(grid, x, inputs),
        "variational, linearised": linearised_rollout(grid, points[:, None], x, inputs),
    }
    return {name: integrator.energy(system, path) for name, path in paths.items()}
