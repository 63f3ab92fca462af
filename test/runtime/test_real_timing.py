"""Limits hold on the continuous plant, at all times, with the node's lead and late states."""

from dataclasses import replace

import numpy as np
import pytest
import robustness
import systems
import tube
from harness.adversary import Duel

from mr_vmpc.control.core import Core
from mr_vmpc.sim import campaign
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.sim.summary import summarise


def outcome(controller, **world):
    problem = controller.problem
    settings = problem.settings.replace(**world)
    return summarise(simulate(controller, make_plant(replace(problem, settings=settings))))


def assert_safe(summary):
    assert summary["certified_share"] == 1 and summary["worst_excess"] <= 0
    assert summary["between_nodes"] and not summary["input_violations"]


def test_a_long_lead_does_not_carry_it_past_its_speed_limit():
    summary = outcome(Core.from_yaml("quad_robust", plan_lead=5), plant_disturbance="worst")
    assert_safe(summary)
    assert summary["worst_excess"] > -0.1


@pytest.mark.parametrize(
    ("name", "lead"), [("planar", 5), ("fpu", 3), ("arm2", 2), ("quadrotor", 1)]
)
def test_the_worst_forces_and_errors_break_no_limit(name, lead):
    _, config, changes = robustness.CAMPAIGNS[name]
    controller = Core.from_yaml(config, **changes, plan_lead=lead)
    for world in campaign.draw_worlds(controller.problem, 2):
        summary = outcome(controller, **world)
        assert_safe(summary)
        assert summary["breaches"]["count"] == 0


def test_feedback_within_its_limit_is_certified_and_leaves_slow_inputs_alone():
    controller = Core.from_yaml("quad_robust", micro_feedback=True, feedback_limit=[0.3, 0.3])
    run = simulate(controller)
    assert_safe(summarise(run))
    thrusts = run.inputs[1:101, 0].reshape(-1, controller.problem.grid.micro_steps)
    assert np.ptp(thrusts, axis=1).max() == 0
    assert controller.problem.feedback_limit.tolist() == [0.0, 0.3]


def test_a_slow_input_is_corrected_within_its_limit_once_that_scope_is_asked_for():
    given = {"micro_feedback": True, "feedback_scope": "all", "feedback_limit": [0.05, 0.3]}
    controller = Core.from_yaml("quad_robust", **given)
    run = simulate(controller)
    assert_safe(summarise(run))
    thrusts = run.inputs[1:101, 0].reshape(-1, controller.problem.grid.micro_steps)
    assert 0 < np.ptp(thrusts, axis=1).max() <= 0.1 + 1e-9


def test_the_first_input_leaves_room_in_its_rate_for_a_correction_of_the_one_before():
    given = {"micro_feedback": True, "feedback_limit": [0.0, 0.1], "input_rate_max": [20.0, 50.0]}
    controller = Core.from_yaml("quad_robust", **given, disturbance_bound=[0.05] * 3)
    assert controller.step(controller.problem.settings.initial_state).certified
    w = controller.planner.engine.w
    np.testing.assert_allclose(w.stages.kept.tube.width[0, :, w.inputs.change_signal[1]], 0.2)


def test_a_state_that_is_older_than_was_declared_gives_no_certified_command():
    controller = Core.from_yaml("quad_robust", duration=1.0)
    assert outcome(controller, plant_delay=0.02)["certified_share"] == 1
    assert outcome(controller, plant_delay=0.04)["certified_share"] == 0


def test_no_margin_is_needed_for_the_motion_between_nodes():
    config = systems.config("arm2")
    discrete = outcome(Core.from_yaml(config, continuous_plant=False))
    assert discrete["certified_share"] == 1 and discrete["worst_excess"] > 1e-3
    assert_safe(outcome(Core.from_yaml(config)))


def test_an_adversary_that_looks_ahead_nearly_fills_the_tube_and_never_leaves_it():
    duel = Duel(tube.make("indoor", 0.2))
    reached, most = duel.attack(duel.responses(), duel.stages - 2, 0)
    assert reached > 0.6 and most <= 1
