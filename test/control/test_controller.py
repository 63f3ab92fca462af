"""The controller as a user meets it: its result, its errors, its ladder and its targets."""

import threading
from dataclasses import replace
from functools import cache
from itertools import groupby

import jax.numpy as jnp
import numpy as np
import pytest

from mr_vmpc import ConfigError, DesignError, Status, System
from mr_vmpc.control.core import Core
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.sim.summary import summarise
from mr_vmpc.systems.planar_quadrotor import planar_quadrotor

INF = np.inf
TILTED = [0.0, -1.0, -1.0, 0.0, 0.0, 0.0]
SPEED_LIMIT = {
    "state_min": [-INF, -INF, -0.6, -2, -2, -INF],
    "state_max": [INF, INF, 0.6, 2, 2, INF],
    "limit_margin": 0.004,
    "initial_state": [0.0] * 6,
    "first_iterations": 30,
}


@cache
def shared(config):
    return Core.from_yaml(config)


@pytest.fixture
def quad():
    shared("quad").reset()
    return shared("quad")


def fly(controller, seconds, events=(), **world):
    problem = controller.problem
    settings = problem.settings.replace(duration=seconds, **world)
    return simulate(controller, make_plant(replace(problem, settings=settings)), events)


def unit_mass(forces, kinetic=lambda v: 0.5 * v @ v):
    return System(lambda q, v: kinetic(v), forces, coordinates=["a", "b"], inputs=["u"])


def test_a_plan_has_its_documented_shapes_and_owns_its_arrays(quad):
    plan = quad.step(TILTED)
    assert (plan.status, plan.certified) == (Status.CERTIFIED, True)
    assert (plan.commands.shape, plan.inputs.shape) == ((5, 2), (30, 5, 2))
    assert plan.states.shape == plan.tube.shape == (31, 6)
    np.testing.assert_array_equal(plan.states, plan.micro_states[::5])
    np.testing.assert_array_equal(plan.states[0], TILTED)
    assert (np.ptp(plan.inputs[..., 0], axis=1) == 0).all()
    assert np.ptp(plan.inputs[..., 1], axis=1).max() > 1
    commands = plan.commands.copy()
    quad.step(np.zeros(6))
    np.testing.assert_array_equal(plan.commands, commands)


def test_the_first_plan_is_converged_and_reset_repeats_it(quad):
    first = quad.step(TILTED)
    assert quad.step(TILTED, time=0.0).cost == pytest.approx(first.cost, rel=1e-4)
    quad.step(np.ones(6))
    quad.reset()
    np.testing.assert_allclose(quad.step(TILTED).inputs, first.inputs, atol=1e-6)


def test_micro_steps_keep_the_meaning_of_the_weights():
    costs = [
        Core.from_yaml("quad", micro_steps=p, horizon=100 // p).step(TILTED).cost for p in (1, 5)
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: shared("quad").step([0.0] * 5), r"shape \(5,\).*\(6,\)"),
        (lambda: shared("quad").step("state"), "6 numbers"),
        (lambda: shared("quad").step(TILTED, time=np.nan), "finite"),
        (lambda: shared("quad").set_target([np.nan, 0, 0]), "finite"),
        (lambda: shared("quad").set_target([0, 0, 0.3]), "no equilibrium"),
        (lambda: shared("quad").set_trajectory([0, 0], np.zeros((2, 3))), "rise"),
        (lambda: shared("quad").update(horizon=3), "cannot change while running"),
        (lambda: Core.from_yaml("quad", horizn=3), "horizn.*horizon"),
        (lambda: Core.from_yaml("quad", state_weights=[1, 1]), "state_weights has 2"),
        (lambda: Core.from_yaml("quad", input_weights=[1, 0]), "R is not positive definite"),
        (lambda: Core.from_yaml("quad", target=[0, 0, 0.5]), "no equilibrium"),
        (lambda: Core.from_yaml("quad", input_max=[-1, 1]), "limit on thrust"),
        (lambda: Core(unit_mass(lambda q, v, u: u)), r"forces must return shape \(2,\)"),
        (
            lambda: Core(unit_mass(lambda q, v, u: u * jnp.ones(2), lambda v: v[0] ** 2)),
            "mass matrix is singular.*give b",
        ),
        (
            lambda: Core(unit_mass(lambda q, v, u: jnp.stack([u[0], q[1]]))),
            "not stabilisable.*steady b",
        ),
        (lambda: replace(planar_quadrotor, fast_inputs=["torque"]), "torque.*moment"),
    ],
)
def test_misuse_gives_one_line_with_its_cause(make, message):
    with pytest.raises(ConfigError, match=message) as caught:
        make()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("config", ["paper_quad", "quad", "fpu"])
@pytest.mark.parametrize("size", [100.0, 1e4, 1e11, 1e300, np.inf, np.nan])
def test_a_hopeless_start_gives_a_status_and_bounded_commands_then_recovers(config, size):
    controller = shared(config)
    controller.reset()
    problem = controller.problem
    for _ in range(3):
        plan = controller.step(np.full(problem.system.n_x, size))
        assert plan.status in (
            (Status.UNCERTIFIED, Status.FAILSAFE) if size < 1e12 else ("failsafe",)
        )
        assert not plan.certified
        excess = problem.limits.excess(
            np.zeros((*plan.inputs.shape[:2], problem.system.n_x)), plan.inputs
        )
        assert (excess <= 0).all()
    assert controller.step(np.full(problem.system.n_x, 0.01)).certified


def test_nominal_gives_the_failsafe_where_nothing_can_be_rolled_out():
    controller = Core.from_yaml("quad", algorithm="nominal", first_iterations=1)
    assert controller.step(TILTED).status is Status.UNCERTIFIED
    controller.planner.engine.w.model.tolerance = -1.0  # Newton's method is never done
    plan = controller.step(TILTED)
    assert plan.status is Status.FAILSAFE and not plan.commands.any()


def test_a_lost_state_does_not_end_a_change_over():
    controller = Core.from_yaml("paper_quad")
    old = controller.planner
    assert controller.step(np.zeros(6)).certified
    controller.set_target([12.0, 0.0, 0.0])
    assert controller.step(np.full(6, np.nan)).status is Status.FAILSAFE
    assert controller.planner is old


def test_spare_time_buys_more_iterations(quad):
    costs = []
    for budget in (0, 3):
        quad.reset()
        quad.step(np.zeros(6))
        left = iter(range(budget, -1, -1))
        plan = quad.step(TILTED, keep_going=lambda left=left: next(left) > 0)
        assert plan.iterations == 1 + budget
        costs.append(plan.cost)
    assert costs[1] < costs[0]


def test_too_large_a_disturbance_is_refused_with_the_largest_that_works():
    with pytest.raises(DesignError, match="largest found that would work") as caught:
        Core.from_yaml("fpu_robust", disturbance_bound=[50.0, 50.0])
    largest = np.array(str(caught.value).split("[")[1].split("]")[0].split(","), dtype=float)
    assert Core.from_yaml("fpu_robust", disturbance_bound=largest).step([0] * 4).certified
    with pytest.raises(DesignError):
        Core.from_yaml("fpu_robust", disturbance_bound=1.3 * largest)


@pytest.mark.parametrize(("distance", "seconds"), [(5.0, 6.0), (1000.0, 6.0)])
def test_a_far_target_is_approached_at_the_speed_limit(distance, seconds):
    controller = Core.from_yaml("quad", **SPEED_LIMIT)
    run = fly(controller, seconds, [(0.5, lambda goal: goal.set_target([distance, 0, 0]))])
    assert set(run.statuses[:-1]) == {"certified"}
    assert 1.8 <= run.states[150:250, 3].min() <= np.abs(run.states[:, 3]).max() <= 2.0
    assert run.states[-1, 0] == pytest.approx(
        min(distance, 10.3), abs=0.02 if distance < 10 else 0.7
    )


def test_targets_may_change_at_any_time():
    controller, random = Core.from_yaml("quad", **SPEED_LIMIT), np.random.default_rng(0)
    targets = np.c_[
        random.normal(size=(25, 2)) * 10.0 ** random.integers(4, size=(25, 1)), np.zeros(25)
    ]
    times = np.sort(random.uniform(0, 8, 25))
    events = [
        (t, lambda goal, q=q: goal.set_target(q)) for t, q in zip(times, targets, strict=True)
    ]
    summary = summarise(fly(controller, 8.0, events))
    assert (summary["certified_share"], summary["state_violations"]) == (1.0, 0)


@pytest.mark.parametrize("bound", [None, [0.25, 0.25]])
def test_a_target_that_the_dynamics_depend_on_needs_no_design(bound):
    start = {"initial_state": [-1.0, 0, 0, 0], "target": [-1.0, 0], "disturbance_bound": bound}
    controller = Core.from_yaml("fpu_robust", horizon=10, **start)
    run = fly(controller, 6.0, [(0.2, lambda goal: goal.set_target([1.5, 0.0]))])
    summary = summarise(run)
    assert (summary["certified_share"], summary["state_violations"]) == (1.0, 0)
    assert run.states[-1, 0] == pytest.approx(1.5, abs=0.02)
    assert controller.problem.steady_input[0] == pytest.approx(2 * 1.5**3)
    assert controller.planner.setup.terminal is None


def test_a_designed_set_beyond_the_horizons_reach_is_met_by_way_of_free_stops():
    controller = Core.from_yaml("paper_quad", initial_state=[0.0] * 6)
    ends, x = [], np.zeros(6)
    for k in range(300):
        if k == 3:
            controller.set_target([12.0, 0.0, 0.0])
        plan = controller.step(x)
        assert plan.certified
        ends.append("stop" if len(plan.stop) > 1 else "set")
        x = plan.states[1]
    assert [end for end, _ in groupby(ends)] == ["set", "stop", "set"]
    assert x[0] == pytest.approx(12.0, abs=0.3)


def test_a_trajectory_of_positions_is_tracked_and_its_last_point_held():
    controller = Core.from_yaml("quad", initial_state=[0.0] * 6)
    times = np.linspace(0, 2 * np.pi, 40)
    positions = np.c_[1 - np.cos(times), times - np.sin(times), 0 * times] / 2
    run = fly(controller, 9.0, [(0.0, lambda goal: goal.set_trajectory(times, positions))])
    assert np.abs(run.errors[:, :2]).max() < 0.03
    np.testing.assert_allclose(run.states[-1], [*positions[-1], 0, 0, 0], atol=2e-3)


@pytest.mark.parametrize(
    ("world", "seconds"),
    [
        ({"plant_input_gain": [0.8, 1.0]}, 8.0),
        ({"plant_input_gain": [1.2, 1.0]}, 8.0),
        ({"plant_input_sag": [0.15, 0.0]}, 60.0),
        ({"plant_disturbance": "constant", "plant_force": [1.0, -1.0, 0.5]}, 8.0),
    ],
)
def test_the_observer_removes_the_offset_that_is_there_without_it(quad, world, seconds):
    world = {**world, "initial_state": [0.0] * 6}
    run = fly(Core.from_yaml("quad", observer_time=0.5), seconds, **world)
    assert np.abs(run.states[600:, :2]).max() < 0.02
    assert set(run.statuses[600:-1]) == {"certified"}
    assert np.abs(fly(quad, 8.0, **world).states[-1, :2]).max() > 0.05


def test_the_observer_finds_a_force_on_a_stiff_spring():
    controller = Core.from_yaml("fpu", observer_time=0.5, initial_state=[0.0] * 4)
    run = fly(controller, 12.0, plant_disturbance="constant", plant_force=[0.5, -0.5])
    np.testing.assert_allclose(controller.step(run.states[-1]).disturbance, [0.5, -0.5], atol=0.02)
    assert abs(run.states[-1, 0]) < 0.005


def test_the_observer_is_frozen_when_not_in_command_and_does_not_wind_up():
    controller, held = Core.from_yaml("quad", observer_time=0.2), [0, -3, 0, 0, 0, 0]
    for _ in range(20):
        assert not controller.step(held, applied=False).disturbance.any()
    estimates = [controller.step(held).disturbance[1] for _ in range(200)]
    assert -10 <= min(estimates) < -5


def test_weights_and_limits_change_while_stepping_and_a_bad_change_is_refused():
    controller = Core.from_yaml("quad")
    code, low = controller.planner.engine.code, [0, -2, 0, 0, 0, 0]
    assert controller.step(low).inputs[..., 0].max() > 6
    change = threading.Thread(target=controller.update, kwargs={"input_max": [4.0, 30.0]})
    change.start()
    while change.is_alive():
        assert controller.step(low, time=0.0).certified
        change.join(0.01)
    with pytest.raises(ConfigError, match="R is not positive definite"):
        controller.update(input_weights=[0.0, 0.0])
    assert controller.step(low).inputs[..., 0].max() == pytest.approx(4.0, abs=0.5)
    assert controller.step(low).inputs[..., 0].max() <= 4.0
    assert controller.planner.engine.code is code
