"""The bound on a prediction's error, against motions that are integrated in continuous time."""

import itertools

import numpy as np
import pytest
import systems
from scipy.linalg import expm

from mr_vmpc.control.core import Core
from mr_vmpc.sim.plant import Plant
from mr_vmpc.step.ranges import Range
from mr_vmpc.step.start_error import growth


def test_a_free_mass_drifts_as_in_closed_form():
    slopes = Range(np.array([[0.0, 1.0], [0.0, 0.0]]), np.zeros((2, 2)))
    bound = growth(slopes, np.diag([0.01, 0.04]), np.array([0.0, 0.5]), 0.1)
    exact = np.array([0.01 + 0.04 * 0.1 + 0.5 * 0.5 * 0.1**2, 0.04 + 0.5 * 0.1])
    assert (exact <= bound + 1e-15).all() and (bound < 1.02 * exact).all()


@pytest.mark.parametrize("seed", range(6))
def test_no_switching_of_the_slopes_and_the_force_passes_the_bound(seed):
    random, span, pieces = np.random.default_rng(seed), 0.2, 8
    slopes = Range(5 * random.normal(size=(3, 3)), random.uniform(0, 1, (3, 3)))
    start, push = 0.1 * random.normal(size=(3, 3)), random.uniform(0, 1, 3)
    bound, most = growth(slopes, start, push, span), np.zeros(3)
    for _ in range(150):
        d = np.append(start @ random.choice([-1, 1], 3), 1.0)
        signs = random.choice([-1, 1], (3, 4))
        for _ in range(pieces):
            signs *= np.where(random.random((3, 4)) < 0.1, -1, 1)
            rates = np.c_[slopes.centre + signs[:, :3] * slopes.radius, signs[:, 3] * push]
            d = expm(np.vstack([rates, np.zeros(4)]) * span / pieces) @ d
            most = np.maximum(most, np.abs(d[:3]))
    assert (most <= bound).all() and (most > 0.4 * bound).all()


@pytest.mark.parametrize(
    ("config", "bound", "error", "x", "u"),
    [
        ("quad_robust", [0.25] * 3, [0.005] * 3 + [0.02] * 3, [0, 0, 0.5, 1, 0, 0], [8.0, 5.0]),
        (systems.config("arm2"), [0.2, 0.05], [5e-4] * 2 + [5e-3] * 2, [1, -2, 1, -2], [9.0, 2.0]),
    ],
)
def test_a_plan_starts_as_wide_as_the_plant_can_be_from_its_prediction(config, bound, error, x, u):
    declared = {"disturbance_bound": bound, "estimate_error": error, "plan_lead": 3}
    controller = Core.from_yaml(config, **declared, state_age=0.02)
    problem, n_q = controller.problem, len(bound)
    commands = np.tile(u, (round(problem.longest_prediction / problem.grid.micro_dt), 1))
    predicted, most = controller.predict(np.array(x, dtype=float), commands), np.zeros(2 * n_q)
    for signs in itertools.product([-1.0, 1.0], repeat=2 * n_q):
        plant = Plant(problem)
        plant.state = x + np.multiply(signs, error)
        plant.disturbance = lambda _, signs=signs: np.multiply(signs[n_q:], bound)
        for command in commands:
            plant.advance(command)
        most = np.maximum(most, np.abs(plant.state - predicted))
    width = controller.planner.setup.start.measured
    assert (most <= width + 1e-12).all()
    # An arm's bound is taken over every pose within its limits.
    assert (most > (0.05 if problem.model.mass_varies else 0.4) * width).all()
