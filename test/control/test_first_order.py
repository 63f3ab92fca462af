"""First-order states and model parameters, against equations derived by hand and SciPy."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.lagging import LAGGING, PARAMETERS, motion
from support.true_steps import follow_kept, vertices, within_limits

from mr_vmpc import ConfigError, Controller, Runtime, System
from mr_vmpc.control.core import Core
from mr_vmpc.control.preparation import warn_of_ringing
from mr_vmpc.model import integrator
from mr_vmpc.model.grid import Grid
from mr_vmpc.problem import pose
from mr_vmpc.settings import load, resolve
from mr_vmpc.sim.logs import read_run, write_run
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.plant import Plant
from mr_vmpc.sim.summary import summarise

DT = PARAMETERS["micro_dt"]
START = np.array([*PARAMETERS["initial_state"], 0.0])


def moved(x, commands, dt=DT, **model):
    for u in commands:
        x = solve_ivp(lambda t, y, u=u: motion(t, y, u, **model), (0, dt), x, rtol=1e-9, atol=1e-11)
        x = x.y[:, -1]
    return x


def build(system=LAGGING, **changes):
    return Core(system, **PARAMETERS | changes)


@cache
def plain():
    return pose(resolve(PARAMETERS), LAGGING)


def test_the_integrator_is_of_second_order():
    x, u, errors = np.array([0.1, 0.3, 0.5, -0.4, 0.9]), np.array([1.0, -2.0]), []
    for steps in (10, 20):
        grid = Grid(LAGGING, 0.2 / steps, 2)
        stacked = np.tile(u[[0, 1, 1]], (steps // 2, 1))
        end = integrator.rollout(grid, integrator.to_momenta(LAGGING, x), stacked)[-1]
        errors.append(np.abs(integrator.to_velocities(LAGGING, end) - moved(x, [u], 0.2)).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_the_plant_integrates_them_with_its_own_parameters():
    changes = {"plant_model": {"lag": 0.03}, "model": {"load": 0.6}, "initial_first_order": [0.5]}
    plant = Plant(pose(resolve(PARAMETERS | changes), LAGGING, plain().model))
    commands = np.random.default_rng(0).uniform(-2, 2, (10, 2))
    for u in commands:
        plant.advance(u)
    expected = moved(np.append(START[:4], 0.5), commands, load=0.6, lag=0.03)
    np.testing.assert_allclose([*plant.state, *plant.first_order], expected, atol=1e-7)


def test_it_rests_where_the_equations_do():
    state, u = np.split(plain().operating_point, [5])
    np.testing.assert_allclose(motion(0, state, u), 0, atol=1e-10)
    with pytest.raises(ConfigError, match="limit on drive"):
        pose(resolve(PARAMETERS | {"first_order_max": [0.3]}), LAGGING, plain().model)


@pytest.mark.parametrize("hand", ["nothing", "none", "masked", "commands"])
def test_an_unmeasured_state_is_found_from_a_wrong_start(hand):
    controller, x, errors, applied = build(), START + np.eye(5)[4] * 0.5, [], True
    for _ in range(70):
        given = {"none": [*x[:4], None], "masked": np.ma.masked_array(x, [0, 0, 0, 0, 1])}
        plan = controller.step(given.get(hand, x[:4]), applied=applied)
        errors.append(abs(plan.first_order[0, 0] - x[4]))
        commands = plan.commands
        if hand == "commands":  # not the planned ones
            applied = commands = commands + np.array([0.0, 0.2]) * (len(errors) < 20)
        x = moved(x, commands)
    assert plan.certified
    assert errors[0] > 0.5
    assert max(errors[12:]) < 0.01
    np.testing.assert_allclose(x[:4], [0.0, 0.4, 0.0, 0.0], atol=0.01)


def test_a_measured_state_is_taken_and_the_released_arrays_keep_their_width():
    plan = build().step([*START[:4], 0.25])
    assert plan.first_order[0] == 0.25
    assert plan.first_order.shape == (len(plan.micro_states), 1)
    assert {a.shape[1] for a in (plan.states, plan.micro_states, plan.tube, plan.stop)} == {4}


def test_the_estimate_outlives_a_bad_state_and_starts_again_after_unknown_inputs():
    controller, x = build(), START + np.eye(5)[4] * plain().held_at(START[:2])[0]
    for k in range(12):
        plan = controller.step(x[:4] * (np.nan if k == 10 else 1.0))
        assert (plan.status == "failsafe") == (k == 10)
        x, before = moved(x, plan.commands), x
    assert plan.first_order[0, 0] == pytest.approx(before[4], abs=0.01)
    z = controller.step([0.0, -0.2, 0.0, 0.0], applied=False).first_order[0, 0]
    assert z + 0.1 * z**2 == pytest.approx(1.2 * np.sin(-0.2))


def test_the_tube_holds_them_under_any_disturbance():
    controller = build(disturbance_bound=[0.02, 0.01], model={"load": 0.5}, continuous_plant=False)
    assert controller.step(START).certified
    engine, problem = controller.planner.engine, controller.planner.problem
    forces = vertices(problem, np.random.default_rng(0), 64, engine.w.length + 5)
    values, strayed, width = follow_kept(engine, forces)
    assert within_limits(problem, values)
    assert (np.abs(strayed) <= width + 1e-9).all()
    assert np.abs(strayed[..., 4]).max() > 0.1 * width[..., 4].max() > 0


@pytest.mark.parametrize("velocities", [True, False])
def test_the_runtime_estimates_them_over_a_delay(velocities):
    runtime, states, errors = Runtime(build()), [START], []
    states[0] = START + np.eye(5)[4] * plain().held_at(START[:2])[0]
    for k in range(120):
        if k >= 2:
            x = states[k - 2]
            runtime.observe([*x[:2], *(x[2:4] if velocities else [None] * 2)], k * DT, (k - 2) * DT)
        command = runtime.command(k * DT)
        if command and command.plan and command.step == 0:
            errors.append(abs(command.plan.first_order[0, 0] - states[k][4]))
        states.append(moved(states[k], [command.input]) if command else states[k])
    assert np.ptp(np.array(states)[:, 4]) > 0.7
    assert len(errors) > 30
    assert max(errors) < 0.01


def test_the_runtime_takes_a_measured_one():
    runtime = Runtime(build(), instant=True)
    assert "infinity" in runtime.observe([*START[:4], np.inf], 0.0)
    assert runtime.observe([*START[:4], 0.3], 0.0) is None
    assert runtime.plan(0.0).first_order[0, 0] == 0.3
    assert runtime.state(0.0).shape == (4,)


def test_a_run_log_holds_them(tmp_path):
    run = simulate(build(duration=1.0, model={"load": 0.3}))
    write_run(run, summarise(run), tmp_path)
    again = read_run(tmp_path)
    assert np.ptp(run.first_order) > 0.5
    np.testing.assert_array_equal(again.first_order, run.first_order)
    assert summarise(again) == summarise(run)
    assert again.setup.parameters["model"] == {"load": 0.3}


def test_a_parameter_changes_with_no_compilation_and_no_jolt(monkeypatch):
    controller, x = build(), START
    monkeypatch.setattr("mr_vmpc.codegen.cache.fetch", None)
    monkeypatch.setattr("mr_vmpc.model.phi.lower", None)
    for k in range(80):
        if k == 15:  # the slide is at speed, so its momentum jumps
            controller.update(model={"load": 0.7})
        plan = controller.step(x[:4])
        x = moved(x, plan.commands, load=0.7 if k >= 15 else 0.2)
        if k >= 15:
            assert plan.certified
            assert np.abs(plan.disturbance).max() < 0.03
            np.testing.assert_allclose(plan.states[1], x[:4], atol=3e-3)
    np.testing.assert_allclose(x[:4], [0.0, 0.4, 0.0, 0.0], atol=0.01)


@pytest.mark.parametrize(
    "change", [{"model": {"lag": 0.11}}, {"constraint_input": [[1.0, 0.9], [0, 0]]}]
)
def test_a_change_withdraws_the_proof_and_keeps_the_seed(change):
    controller = build()
    assert controller.step(START).certified
    controller.update(**change)
    w = controller.planner.engine.w
    controller._candidates(controller._wanted)
    assert w.search.seeded
    assert not w.proof.holds


def test_new_coefficients_bind_and_new_shapes_are_refused():
    controller = build()
    controller.update(constraint_state=[[0, 0, 0, 0, 0], [0, 0, 0, 5.0, 1.0]])
    plan = controller.step(START)
    assert 2.5 < (5 * plan.micro_states[:, 3] + plan.first_order[:, 0]).max() <= 3
    with pytest.raises(ConfigError, match="keep their number, their zeros"):
        controller.update(constraint_state=[[0, 0, 0, 0], [1.0, 0, 0, 1.0]])
    with pytest.raises(ConfigError, match="'mass' is not one of the system's: it has load, lag"):
        controller.update(model={"mass": 1.0})
    with pytest.raises(ConfigError, match="mass matrix"):
        controller.update(model={"load": -5.0})
    assert controller.step(plan.states[1]).certified


def test_defaults_that_are_a_function_follow_a_change():
    def defaults(settings):
        return {"model": {"lag": 0.1 + settings.limit_margin}, "plan_lead": settings.max_iterations}

    controller = build(replace(LAGGING, defaults=defaults), model={"load": 0.3})
    controller.update(limit_margin=0.05, max_iterations=2)
    controller.step(START)
    assert controller.problem.system.parameters == pytest.approx({"load": 0.3, "lag": 0.15})
    assert controller.problem.settings.plan_lead == 1  # which is not live


def test_parameters_are_laid_over_one_another_by_name(tmp_path):
    (tmp_path / "a.yaml").write_text("model: {load: 1, lag: 2}\n")
    (tmp_path / "b.yaml").write_text("config: a.yaml\nmodel.lag: 3\n")
    settings = load(tmp_path / "b.yaml", model={"other": 4})
    assert settings.model == {"load": 1, "lag": 3, "other": 4}
    assert settings.replace(**{"model.load": None}).model == {"lag": 3, "other": 4}
    for bad, message in (([1.0], "numbers by name"), ({"load": "x"}, "model.load must be a num")):
        with pytest.raises(ConfigError, match=message):
            resolve({"model": bad})


def test_what_cannot_be_served_says_what_to_do(caplog):
    with pytest.raises(ConfigError, match="need a free stop"):
        build(algorithm="constant_tube")
    with pytest.raises(ConfigError, match="go together"):
        replace(LAGGING, first_order_rates=None)
    names = {"coordinates": ["angle", "torque"], "inputs": ["demand"]}
    with pytest.raises(ConfigError, match=r"give torque .* first_order"):
        Controller(System(lambda q, v: v[0] ** 2, lambda q, v, u: u[0] - q, **names))
    with caplog.at_level(logging.WARNING):
        for lag in (0.015, 0.005):
            assert not caplog.text
            settings = resolve(PARAMETERS | {"model": {"lag": lag}})
            warn_of_ringing(pose(settings, LAGGING, plain().model))
    assert "drive settles in" in caplog.text
