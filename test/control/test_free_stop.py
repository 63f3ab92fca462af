"""Safety that costs no tracking: plans stop anywhere, and say when a limit holds them back."""

from functools import cache

import arms
import numpy as np
import pytest
import systems
from harness.drive import drive
from harness.loop import Ours

from mr_vmpc import Runtime, System
from mr_vmpc.control.core import Core
from mr_vmpc.sim.plant import Plant

INF = np.inf
# It sees 0.3 s ahead, and needs 1.4 s to brake from 8 m/s.
FAST = {
    "horizon": 6,
    "state_min": [-INF, -INF, -0.6, -10, -2, -INF],
    "state_max": [30.0, INF, 0.6, 10, 2, INF],
    "initial_state": [0.0] * 6,
    "limit_margin": 0.004,
}


@cache
def _shared(name):
    return Core.from_yaml(systems.config(name))


def resting_at(name, q):
    controller = _shared(name)
    controller.set_target(q)
    controller.reset()
    return controller, np.concatenate([q, np.zeros(len(q))])


def on_the_model(controller, x, steps, before=lambda k: None):
    plans = []
    for k in range(steps):
        before(k)
        plans.append(controller.step(x))
        x = plans[-1].states[1]
    return plans


def dash(controller):
    """A reference that speeds up to 8 m/s in 3 s, and runs on for 60 m."""
    times = np.linspace(0, 9, 91)
    positions = np.zeros((91, 3))
    positions[:, 0] = np.where(times < 3, 4 / 3 * times**2, 8 * times - 12)
    controller.set_trajectory(times, positions)
    return controller


@pytest.mark.parametrize(
    ("name", "converged"),  # the closed-loop costs of IPOPT, from benchmarks/optimality.py --nmpc
    [
        ("arm2", 25724),
        ("cartpole_swingup", 1566.6),
        pytest.param("crane", 5035.6, marks=pytest.mark.slow),
        pytest.param("friction", 15540, marks=pytest.mark.slow),
    ],
)
def test_one_iteration_costs_what_converged_nmpc_does_and_a_tiny_bound_changes_nothing(
    name, converged
):
    plain = drive(Ours(Core.from_yaml(systems.config(name))))
    assert plain.cost <= 1.03 * converged and plain.certified >= 99
    bound = [1e-6] * plain.problem.system.n_q
    bounded = drive(Ours(Core.from_yaml(systems.config(name), disturbance_bound=bound)))
    assert bounded.cost == pytest.approx(plain.cost, rel=0.02) and bounded.certified >= 99


def test_an_arm_tracks_a_path_and_nothing_holds_it_back():
    controller, x = resting_at("arm2", [-1.0, 1.0])
    times = np.linspace(0, 6, 301)
    path = np.array([-1, 1]) + np.outer(1 - np.cos(np.pi * times / 3), [1, -1])
    controller.set_trajectory(times, path)
    plans = on_the_model(controller, x, 300)
    assert all(plan.certified and plan.held_back is None for plan in plans)
    assert np.abs([plan.states[0, :2] for plan in plans] - path[:-1]).max() < 5e-3


@pytest.mark.parametrize(
    "change",
    [{"max_iterations": 1}, {"state_weights": [1e4, 1, 1, 10]}, {"input_weights": [10, 1e-3]}],
)
@pytest.mark.parametrize("bound", [None, [0.05, 0.05]])
def test_an_update_that_changes_no_limit_keeps_the_certificate_on_the_way(change, bound):
    controller = Core.from_yaml(systems.config("arm2"), disturbance_bound=bound)
    events = {
        1: lambda: controller.set_target([-2.5, 2.0]),
        10: lambda: controller.update(**change),
    }
    plans = on_the_model(controller, [1.2, -1, 0, 0], 60, lambda k: events.get(k, lambda: None)())
    assert all(plan.certified for plan in plans)
    assert plans[-1].states[0, 0] < 0.5


def test_a_proof_does_not_outlive_limits_that_were_traded_against_the_margin():
    limits = {"state_max": [INF, INF, INF, 2.0, INF, INF], "limit_margin": 0.4}
    controller = Core.from_yaml("quad", target=[50, 0, 0], **limits)
    x = on_the_model(controller, np.zeros(6), 30)[-1].states[1]
    assert x[3] > 1.62
    controller.update(state_max=[INF, INF, INF, 1.6, INF, INF], limit_margin=0.0)
    plan = controller.step(x)
    assert not plan.certified or plan.micro_states[1:, 3].max() <= 1.6


def test_a_reference_outside_the_models_domain_costs_no_certificate():
    controller, x = resting_at("arm2", [0.0, 0.0])
    controller.set_trajectory([0, 1e-6, 1], [[0, 0], [1e12, -1e12], [0, 0]])
    assert all(plan.certified for plan in on_the_model(controller, x, 30))


def test_sent_through_a_fence_it_stops_inside_where_a_plan_with_no_stop_does_not():
    trace = drive(Ours(dash(Core.from_yaml("quad", **FAST))), 8.0)
    assert trace.certified == 100 and trace.excess < 0
    assert trace.path[..., 3].max() > 7.9
    assert trace.path[-1, -1, [0, 3]] == pytest.approx([30.0, 0.0], abs=0.1)
    stopless = Core.from_yaml("quad", algorithm="nominal", first_iterations=1, **FAST)
    assert drive(Ours(dash(stopless)), 5.8).path[..., 0].max() > 30.5


def test_every_plan_ends_at_rest_within_the_limits_and_names_what_holds_it_back():
    plans = on_the_model(dash(Core.from_yaml("quad", **FAST)), np.zeros(6), 130)
    for plan in plans:
        np.testing.assert_array_equal(plan.stop[0], plan.states[-1])
        assert plan.stop[:, 0].max() < 30 and np.abs(plan.stop[:, 2]).max() < 0.6
        assert plan.certified and np.abs(plan.stop[-1, 3:]).max() < 0.1
    # The reference's acceleration ends at once, which takes the whole of an input for a step.
    named = [plan.held_back for plan in plans[30:70] if plan.held_back]
    assert len(named) <= 2 and all("moment" in name or "thrust" in name for name in named)
    assert "the upper limit on y, in the stop" in {plan.held_back for plan in plans[85:110]}


def test_a_stop_that_is_too_short_holds_the_system_back_and_says_so():
    controller = dash(Core.from_yaml("quad", stop_horizon=8, **FAST))
    plans = on_the_model(controller, np.zeros(6), 80)
    assert all(plan.certified for plan in plans) and plans[-1].states[0, 3] < 5
    assert "in the stop" in plans[-1].held_back


def test_a_plan_says_how_its_step_was_accepted():
    controller, x = resting_at("arm2", [0.0, 0.0])
    assert controller.step(x).accepted == "none"
    controller.set_target([0.01, 0.0])
    assert controller.step(x).accepted == "whole"
    controller.set_target([-2.9, 2.5])
    assert "shortened" in {plan.accepted for plan in on_the_model(controller, x, 10)}


def test_a_far_target_does_not_cost_a_level_cruise_its_height():
    most = np.array([INF, INF, 0.6, 3, 2, INF])
    controller = Core.from_yaml("quad", target=[1000.0, 0, 0], state_min=-most, state_max=most)
    end = on_the_model(controller, [0, -0.5, 0, 0, 0, 0], 120)[-1].states[0]
    assert abs(end[1]) < 0.02 and end[3] > 0.95 * 3


def test_an_arm_follows_a_stream_of_single_points():
    controller, x = resting_at("arm2", [-1.0, 1.0])
    runtime, plant = Runtime(controller), Plant(controller.problem)
    plant.state, errors, direction = x, [], np.array([[1.0, -1.0]])
    for now in 0.02 * np.arange(200):
        point = x[:2] + (1 - np.cos(now)) * direction
        runtime.observe(plant.state, now)
        runtime.follow([0.0], point, np.sin(now) * direction, np.cos(now) * direction, now=now)
        errors.append(np.abs(plant.state[:2] - point).max())
        if command := runtime.command(now):
            assert command.status == "certified"
            plant.advance(command.input)
    assert max(errors[50:]) < 0.01


@pytest.mark.slow
def test_a_magnet_whose_force_has_no_slope_at_zero_current_is_held():
    magnet = System(
        lambda q, v: 0.034 * v[0] ** 2 + 0.068 * 9.81 * q[0],
        lambda q, v, u: -6.53e-5 * u**2 / (2 * q**2),
        coordinates=["gap"],
        inputs=["current"],
    )
    limits = {
        "state_min": [0.002, -INF],
        "state_max": [0.014, INF],
        "input_min": [0],
        "input_max": [3],
    }
    controller = Core(
        magnet, micro_dt=0.002, horizon=50, state_weights=[1e6, 100], target=[0.006], **limits
    )
    plans = on_the_model(controller, [0.012, 0.0], 200)
    assert all(plan.certified for plan in plans)
    assert [plans[-1].states[0, 0], plans[-1].commands[0, 0]] == pytest.approx(
        [0.006, 0.858], rel=1e-3
    )


@pytest.mark.slow
def test_a_crane_that_is_sent_elsewhere_again_and_again_stays_certified():
    trace, _ = arms.CASES["crane_targets"]({})
    assert trace.certified >= 99
