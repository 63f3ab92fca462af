"""Steps that leave the stop out of the program give the commands of those that do not."""

import numpy as np
import pytest

from mr_vmpc.control.core import Core
from mr_vmpc.step.search.tuning import COASTS

TIMES = np.linspace(0.0, 8.0, 81)
WAVE = np.outer(1 - np.cos(TIMES), [1.0, 0.2, 0.0])
AT_REST = {"target": [0.0] * 3, "initial_state": [0.0] * 6}


def along_the_wave(**changes):
    controller = Core.from_yaml("quad", **AT_REST | changes)
    controller.set_trajectory(TIMES, WAVE)
    return controller


def coasted(controller):
    return controller.planner.engine.w.search.coasted > 0


def test_most_steps_in_the_open_coast_and_command_what_a_full_step_does():
    ours, full, random = along_the_wave(), along_the_wave(), np.random.default_rng(0)
    x, coasts, commands = np.zeros(6), [], []
    for _ in range(100):
        plans = ours.step(x), full.step(x, keep_going=lambda: False)
        assert all(plan.status == "certified" for plan in plans)
        assert not coasted(full)
        coasts.append(coasted(ours))
        commands.append([plan.commands for plan in plans])
        x = plans[0].states[1] + 1e-3 * random.normal(size=6)
    assert 0.7 < np.mean(coasts) <= COASTS / (COASTS + 1)
    quick, whole = np.swapaxes(commands, 0, 1)
    assert (np.abs(quick - whole).max(axis=(0, 1)) < 0.02 * whole.std(axis=(0, 1))).all()


def test_a_stop_that_coasts_up_to_a_fence_is_taken_back_into_the_program():
    fence = 1.9
    controller = along_the_wave(state_max=[fence, np.inf, 0.6, 2.0, 2.0, np.inf])
    x, coasts, farthest = np.zeros(6), [], 0.0
    for _ in range(round(3.0 / controller.problem.grid.macro_dt)):
        plan = controller.step(x)
        assert plan.status == "certified"
        coasts.append(coasted(controller))
        x, farthest = plan.states[1], max(farthest, plan.stop[:, 0].max())
    assert 0.9 * fence < farthest <= fence
    assert any(coasts)
    assert not any(coasts[20:40])  # while the fence holds the tracking back


def test_it_coasts_while_only_a_long_stop_leans_on_a_fence():
    fenced = {"state_max": [2.6, np.inf, 0.6, 2.0, 2.0, np.inf], "stop_horizon": 200}
    ours, full, x, leant = along_the_wave(**fenced), along_the_wave(**fenced), np.zeros(6), 0
    for _ in range(40):
        plan, other = ours.step(x), full.step(x, keep_going=lambda: False)
        assert plan.status == "certified"
        assert plan.stop[:, 0].max() <= 2.6
        np.testing.assert_allclose(plan.commands, other.commands, atol=0.02)
        x, leant = plan.states[1], leant + (coasted(ours) and ours.planner.engine.w.search.leant)
    assert leant >= 5


def test_a_jump_of_the_target_is_answered_in_the_step_that_would_have_coasted():
    ours, full, x = along_the_wave(), along_the_wave(), np.zeros(6)
    for _ in range(13):
        full.step(x, keep_going=lambda: False)
        x = ours.step(x).states[1]
    assert coasted(ours)
    for controller in (ours, full):
        controller.set_target([-4.0, 1.0, 0.0])
    plan, other = ours.step(x), full.step(x, keep_going=lambda: False)
    assert (plan.status, coasted(ours)) == ("certified", False)
    assert plan.cost == pytest.approx(other.cost, rel=0.05)
