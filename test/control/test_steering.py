"""Under `proof_period` one tube serves several steps, which track as well and are as safe."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mr_vmpc.control.core import Core
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.sim.summary import summarise

PERIOD, ERROR = 5, np.array([0.002] * 3 + [0.005] * 3)
HOVER = {"target": [0.0] * 3, "initial_state": [0.0] * 6, "max_iterations": 1, "duration": 3.0}
TIMES = np.linspace(0.0, 8.0, 81)
WAVE = np.outer(1 - np.cos(TIMES), [0.5, 0.2, 0.0])


@cache
def made(period, **changes):
    return Core.from_yaml(
        "quad_robust", estimate_error=ERROR, proof_period=period, **HOVER | changes
    )


def along_the_wave(controller, steps=80, force=(0.0, 0.0, 0.0), leader=None):
    """Its plans, and the states that it was given: those of a leader, or else its own."""
    controller.reset()
    controller.set_trajectory(TIMES, WAVE)
    plant, random, plans, given = make_plant(controller.problem), np.random.default_rng(0), [], []
    plant.disturbance = lambda _: np.array(force)
    for k in range(steps):
        given.append(leader[k] if leader else plant.state + ERROR * random.uniform(-1, 1, 6))
        plans.append(controller.step(given[-1]))
        for u in () if leader else plans[-1].commands:
            plant.advance(u)
    return plans, given


def test_most_steps_need_no_tube_and_command_what_a_step_with_one_does():
    shared, given = along_the_wave(made(PERIOD))
    each, _ = along_the_wave(made(1), leader=given)
    assert all(plan.status == "certified" for plan in each)
    assert all(plan.certified and not plan.breaches for plan in shared)
    statuses = "".join(plan.status.value[0] for plan in shared)
    assert statuses.count("t") > 0.6 * len(statuses) and "t" * PERIOD not in statuses
    ours, theirs = (np.array([plan.commands for plan in plans]) for plans in (shared, each))
    assert (np.abs(ours - theirs).max(axis=(0, 1)) < 0.1 * theirs.std(axis=(0, 1))).all()


@pytest.mark.parametrize("observer_time", [0.5, 0.1])
def test_the_observer_learns_alike_and_each_tube_allows_its_estimates(observer_time):
    force, controller = (0.1, -0.1, 0.0), made(PERIOD, observer_time=observer_time)
    shared, given = along_the_wave(controller, 40, force)
    each, _ = along_the_wave(made(1, observer_time=observer_time), 40, force)
    assert sum(plan.status == "tail" for plan in shared) > 15
    assert np.abs(np.mean([plan.disturbance for plan in shared[-8:]], axis=0) - force).max() < 0.03
    for plan, other in zip(shared, each, strict=True):
        np.testing.assert_allclose(plan.disturbance, other.disturbance, atol=2e-3)
    count = next(k for k in range(30, 40) if shared[k].status == "tail")
    along_the_wave(controller, count + 1, leader=given)
    w = controller.planner.engine.w
    moved, play = np.abs(w.model.force - w.proof.force), w.stages.kept.tube.force_play[w.proof.age]
    assert moved.any() and (moved <= play).all()


def test_an_estimate_that_leaves_its_play_gets_a_new_tube():
    controller = made(PERIOD, observer_time=0.5)
    plans, given = along_the_wave(controller, 30)
    count = next(k for k in range(20, 30) if plans[k].status == "tail")
    along_the_wave(controller, count, leader=given)
    controller.planner.engine.w.stages.kept.tube.force_play *= 1e-6
    plan = controller.step(given[count])
    assert plan.status == "certified"
    np.testing.assert_allclose(plan.disturbance, plans[count].disturbance, atol=1e-12)


def test_a_new_target_is_answered_at_once_with_a_new_tube():
    controller = made(PERIOD)
    plans, given = along_the_wave(controller, 30)
    count = next(k for k in range(20, 30) if plans[k].status == "tail")
    along_the_wave(controller, count, leader=given)
    controller.set_target([-1.0, 1.0, 0.0])
    plan = controller.step(given[count])
    assert plan.status == "certified" and plan.accepted != "none"


@pytest.mark.parametrize("force", ["constant", "random", "worst"])
def test_it_keeps_a_limit_that_it_presses_on_under_the_worst_errors(force):
    controller = made(PERIOD, initial_state=(1.6, 0, 0, 0.9, 0, 0), target=(9.0, 0, 0))
    problem = controller.problem
    world = problem.settings.replace(plant_disturbance=force, plant_estimate_error="worst")
    summary = summarise(simulate(controller, make_plant(replace(problem, settings=world))))
    assert summary["certified_share"] == 1 and summary["statuses"]["tail"] > 0
    assert -0.3 < summary["worst_excess"] < 0 and not summary["breaches"]["count"]


def test_with_no_bound_it_changes_nothing():
    plans = [
        along_the_wave(Core.from_yaml("quad", proof_period=period, **HOVER), 20)[0]
        for period in (1, PERIOD)
    ]
    for plain, other in zip(*plans, strict=True):
        np.testing.assert_array_equal(plain.commands, other.commands)
