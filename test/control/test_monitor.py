"""The monitor is silent while the declared bounds hold, and names the one that does not."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from mr_vmpc.control.core import Core
from mr_vmpc.model.motion import slopes_at
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.plant import Plant, make_plant

EXAMPLES = Path(__file__).parents[2] / "examples"
BOUND, ERROR = 0.25, [0.002] * 3 + [0.005] * 3
HOVER = {"target": [0.0] * 3, "initial_state": [0.0] * 6, "max_iterations": 1, "duration": 3.0}


@cache
def watched():
    return Core.from_yaml("quad_robust", estimate_error=ERROR, **HOVER)


def flown(controller, **world):
    problem = controller.problem
    return simulate(
        controller, make_plant(replace(problem, settings=problem.settings.replace(**world)))
    )


@pytest.mark.parametrize("error", ["random", "worst"])
@pytest.mark.parametrize("force", ["constant", "random", "worst"])
def test_nothing_is_reported_at_the_very_edge_of_the_bounds(force, error):
    moving = [1.0, -0.5, 0.2, 0.5, 0.0, 0.0]
    run = flown(
        watched(), plant_disturbance=force, plant_estimate_error=error, initial_state=moving
    )
    assert run.breaches.number == 0


@pytest.mark.parametrize("k", range(3))
def test_a_force_past_its_bound_is_named_with_about_its_size(k):
    force = 3 * BOUND * np.eye(3)[k]
    world = {"plant_disturbance": "constant", "plant_estimate_error": "random"}
    run = flown(watched(), plant_force=force.tolist(), **world)
    (breach,) = (b for b in run.breaches.largest if b[1] == "disturbance_bound")
    assert run.breaches.number > 3
    assert {b[0] for b in run.breaches.largest} == {watched().system.coordinates[k]}
    assert 0.75 * force[k] < breach.size <= force[k]


def test_the_size_that_is_reported_would_have_covered_the_breach():
    world = {"plant_disturbance": "constant", "plant_force": [0.0, -2 * BOUND, 0.0]}
    (breach,) = flown(watched(), **world).breaches.largest
    covering = [BOUND, 1.01 * breach.size, BOUND]
    wider = Core.from_yaml("quad_robust", estimate_error=ERROR, disturbance_bound=covering, **HOVER)
    assert flown(wider, **world).breaches.number == 0


def test_a_jump_of_the_estimate_is_put_down_to_the_estimate():
    controller, x = watched(), np.zeros(6)
    controller.reset()
    assert not any(controller.step(x).breaches for _ in range(3))
    x[1] = 0.1
    plan = controller.step(x)
    (breach,) = plan.breaches
    assert breach[:2] == ("z", "estimate_error")
    assert breach.size == pytest.approx(0.05, rel=0.2)  # half of it before the jump, and half after
    assert plan.status != "tail"


def test_what_a_step_is_allowed_is_the_linear_motion_under_the_bounds_or_a_little_more():
    controller, x = watched(), np.array([0.0, 0.0, 0.3, 1.0, -0.5, 0.0])
    controller.reset()
    controller.step(x)
    problem, engine = controller.problem, controller.planner.engine
    commands = np.tile(problem.steady_input, (problem.grid.micro_steps, 1))
    end = controller.predict(x, commands)
    found = engine.judge(x, commands, end + 1e-3)
    A, _, N = (part[0] for part in slopes_at(problem.model, np.append(x, commands[0])[None]))
    flows = np.array([expm(A * t) for t in np.linspace(0, problem.grid.macro_dt, 200)])
    pushed = problem.grid.macro_dt * np.abs(flows).mean(axis=0)[:, 3:] @ problem.disturbance_bound
    unseen = engine.w.disturbance.unseen
    np.testing.assert_allclose(found.residual, 1e-3 * N.sum(axis=1))
    for allowed, carried in ((found.first, flows[-1]), (found.within, flows[-1] - np.eye(6))):
        least = pushed + np.abs(carried) @ unseen
        assert (least <= allowed).all()
        assert (allowed <= 1.25 * least).all()


def test_so_it_is_where_the_mass_matrix_varies():
    """The slopes are those of another integrator's motion, in (q, p), by differences."""
    errors = np.array([2e-5, 2e-5, 1e-4, 1e-4])
    bounds = {"disturbance_bound": [0.005, 0.001], "estimate_error": errors}
    controller = Core.from_yaml(EXAMPLES / "cart_pole.yaml", **bounds)
    x, u = np.array([0.0, 0.3, 0.4, -1.0]), np.array([[2.0]])
    controller.step(x)
    problem, engine = controller.problem, controller.planner.engine
    found = engine.judge(x, u, controller.predict(x, u))

    def canonical(x):
        return np.append(x[:2], problem.model.momentum(x[:2], x[2:]))

    def end(start, force=(0.0, 0.0)):
        plant = Plant(replace(problem, settings=problem.settings.replace(initial_state=start)))
        plant.disturbance = lambda _: np.array(force)
        return canonical(plant.advance(u[0]))

    bounds, steps = engine.w.disturbance, 1e-6 * np.eye(4)
    F, N = (np.transpose([f(x + d) - f(x - d) for d in steps]) / 2e-6 for f in (end, canonical))
    least = np.abs(F) @ bounds.sensed + np.abs(F @ np.linalg.inv(N)) @ bounds.unseen
    least += sum(np.abs(end(x, force) - end(x)) for force in np.diag(problem.disturbance_bound))
    assert (least <= found.first).all()
    assert (found.first <= 1.25 * least).all()
