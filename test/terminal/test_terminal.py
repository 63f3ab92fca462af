"""The terminal ingredients, tried on the nonlinear model by the JAX integrator."""

import numpy as np
import pytest
from support.models import SPRING_PENDULUM, spring_pendulum

from mr_vmpc import DesignError
from mr_vmpc.model import integrator
from mr_vmpc.problem import pose
from mr_vmpc.settings import load, resolve
from mr_vmpc.systems import find_system
from mr_vmpc.terminal import programs
from mr_vmpc.terminal.design import design
from mr_vmpc.terminal.store import terminal_for


def problem_of(config, **changes):
    if config == "pendulum":
        return pose(resolve({**SPRING_PENDULUM, **changes}), spring_pendulum)
    settings = load(config, **changes)
    system = find_system(settings)
    return pose(settings.with_defaults(system.defaults), system)


@pytest.mark.parametrize(
    "config", ["paper_quad", "quad", "fpu", "pendulum", "quadrotor", "quad_robust", "fpu_robust"]
)
def test_the_set_is_invariant_keeps_the_limits_and_bounds_the_cost(config):
    problem = problem_of(config, **{"terminal_movable": False} if config == "quadrotor" else {})
    terminal, system, grid = terminal_for(problem, print), problem.system, problem.grid
    limits, bound, random = problem.limits, problem.disturbance_bound, np.random.default_rng(0)
    rest = integrator.to_momenta(system, problem.operating_point[: system.n_x])
    steady = np.empty(grid.n_stacked)
    steady[grid.input_index] = problem.steady_input
    resting_rows = limits.rows @ problem.operating_point
    sphere = np.linalg.cholesky(np.linalg.inv(terminal.V))
    for _ in range(300):
        direction = random.normal(size=system.n_x) * random.random(system.n_x) ** 2
        level = random.choice([1.0, max(terminal.least_level, 0.3)])
        error = level * sphere @ direction / np.linalg.norm(direction)
        force = bound * random.choice([-1, 1], (random.choice([1, grid.micro_steps]), system.n_q))
        force = np.broadcast_to(force, (grid.micro_steps, system.n_q))
        stacked = steady + terminal.K @ error
        nodes = integrator.step(grid, rest + error, stacked, force=force)
        after = nodes[-1] - rest
        assert after @ terminal.V @ after <= level**2

        states = integrator.to_velocities(system, nodes[1:])
        rows = np.hstack([states, stacked[grid.input_index]]) @ limits.rows.T
        allowed = level * terminal.limit_support + terminal.limit_offset
        assert (np.abs(rows - resting_rows) <= allowed + 1e-9).all()
        if not bound.any():
            stage = error @ (problem.stage_Q + terminal.K.T @ problem.stage_R @ terminal.K) @ error
            assert after @ terminal.P @ after <= error @ terminal.P @ error - stage


def test_the_papers_design_has_the_set_that_its_vertices_give():
    """The half-widths are those of the same program with the four vertices written out."""
    terminal = terminal_for(problem_of("paper_quad"), print)
    half_widths = np.sqrt(np.diag(np.linalg.inv(terminal.V)))
    np.testing.assert_allclose(half_widths, [1.24, 1.25, 0.24, 0.90, 1.26, 1.00], atol=0.01)


def test_a_solver_that_lies_is_caught(monkeypatch):
    honest = programs._run

    def lying(program):
        solved = honest(program)
        ellipsoid = next(v for v in program.variables() if v.shape == (6, 6))
        ellipsoid.value = ellipsoid.value + 0.3 * np.eye(6)
        return solved

    monkeypatch.setattr(programs, "_run", lying)
    with pytest.raises(DesignError, match="terminal_box"):
        design(problem_of("paper_quad"))


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ([9, 9, 3.0, 9, 9, 9, 9.9, 9], "shrink it"),
        ([9, 9, 0.3, 9, 9, 9, np.inf, 9], "must bound entry 7"),
    ],
)
def test_a_box_that_cannot_serve_says_what_to_change(box, message):
    with pytest.raises(DesignError, match=message):
        design(problem_of("paper_quad", terminal_box=box))
