"""Limits and weights on the change of an input, and the smoothness of fast inputs."""

import numpy as np
import pytest
from support.lagging import LAGGING, PARAMETERS, RATES

from mr_vmpc import ConfigError
from mr_vmpc.control.core import Core
from mr_vmpc.runtime.supervisor import Supervisor
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.plant import Plant
from mr_vmpc.step import scales
from mr_vmpc.terminal import regulator

DT, P = PARAMETERS["micro_dt"], PARAMETERS["micro_steps"]
STEPS = RATES * [P * DT, DT]


def build(**changes):
    return Core(LAGGING, **PARAMETERS | changes)


def assert_within_limits(commands):
    """The slow input over any macro step, the fast one over a micro step, and the row on both."""
    slow = max(np.abs(commands[k:, 0] - commands[:-k, 0]).max() for k in range(1, P + 1))
    shares = np.array([slow, np.abs(np.diff(commands[:, 1])).max()]) / STEPS
    assert (shares <= 1 + 1e-12).all()
    assert (shares > 0.99).all()
    assert np.abs(commands.sum(axis=1)).max() <= 3


def test_every_rung_keeps_the_limit_across_macro_steps():
    controller, random, commands, seen = build(), np.random.default_rng(0), [], set()
    for size in np.repeat([0.1, 1.0, 3.0], 20):
        plan = controller.step(size * random.normal(size=4))
        assert (np.abs(np.diff(plan.inputs.reshape(-1, 2), axis=0)) <= STEPS).all()
        commands += [*plan.commands]
        seen.add(plan.status.value)
    assert seen == {"certified", "uncertified"}
    assert_within_limits(np.array(commands))


def test_late_plans_and_feedback_keep_it_too():
    controller, random = build(micro_feedback=True), np.random.default_rng(1)
    supervisor, plant = Supervisor(controller), Plant(controller.problem)
    commands, solving = [], None
    for k in range(300):
        if k % 50 == 49:
            supervisor.goal.set_target(random.uniform(-1, 1, 2) * [2.0, 0.5])
        supervisor.observe(plant.state + 0.02 * random.normal(size=4), k * DT)
        if solving and k >= solving[0]:
            supervisor.deliver(solving[1])
            solving = None
        if command := supervisor.command(k * DT):
            commands.append(command.input)
            plant.advance(command.input)
        if k % P == 0 and (request := supervisor.request(k * DT)):
            solving = k + random.integers(1, 6), supervisor.solve(request)
    assert supervisor.counts["plans_late"] > 20
    assert not supervisor.counts["failsafe_steps"]
    assert_within_limits(np.array(commands))


def test_the_cost_is_the_sum_that_the_manual_gives():
    """Two plans differ in cost by their weights on the rates alone."""
    controller, weights = build(), np.array([0.03, 0.02])
    plan = controller.step([-0.3, 0.4, 0.0, 0.0])
    y, stages = controller.planner.engine.w.stages.seed.y[:20].copy(), []
    for multiple in (1, 2):
        setup = build(input_rate_weights=multiple * weights).planner.setup
        stages.append(np.sum(y @ setup.weight(setup.problem) * y))
    steps = np.diff(plan.inputs.reshape(-1, 2), axis=0, prepend=y[:1, 5:7])
    rates = np.repeat(steps[::P, 0] / (P * DT), P), steps[:, 1] / DT
    assert stages[1] - stages[0] == pytest.approx(weights @ np.sum(np.square(rates), axis=1))


def test_a_weight_calms_an_input_and_both_are_live():
    controller, peaks = build(input_rate_max=[1e3, 1e3], duration=1.0), []
    for change in ({}, {"input_rate_weights": [0.0, 0.05]}, {"input_rate_max": [np.inf, 1.0]}):
        controller.update(**change)
        peaks.append(np.abs(np.diff(simulate(controller).inputs[:-1, 1])).max() / DT)
    assert peaks[0] > 2 * peaks[1] > 2
    assert peaks[2] == pytest.approx(1.0, abs=1e-3)
    with pytest.raises(ConfigError, match="started with neither"):
        Core.from_yaml("quad").update(input_rate_max=[1.0, 1.0])


def sawtooth(controller):
    """The fast inputs' steps between macro steps over those within them, after the first second."""
    grid, system = controller.problem.grid, controller.system
    inputs = simulate(controller).inputs[:-1, np.isin(system.inputs, system.fast_inputs)]
    steps = np.diff(inputs, axis=0) ** 2
    count = np.arange(1, len(inputs))
    between, later = count % grid.micro_steps == 0, count * grid.micro_dt > 1.0
    return np.sqrt(steps[between & later].mean() / steps[~between & later].mean())


def lump_the_cost(patch):
    """Charge the state at the macro nodes alone."""
    patch.setattr(scales, "regulator", lambda p, grid, **_: regulator.regulator(p, grid))
    patch.setattr(scales.Setup, "weight", lambda _, p: regulator.stage_weight(p, p.grid, p.Q, None))


def test_fast_inputs_carry_no_sawtooth_because_each_micro_node_is_charged(monkeypatch):
    assert sawtooth(Core.from_yaml("quadrotor", duration=3.0)) < 1.3
    assert sawtooth(build(input_rate_max=[1e3, 1e3])) < 1.3  # whose mass matrix varies
    charged = sawtooth(Core.from_yaml("quad", duration=3.0))
    lump_the_cost(monkeypatch)
    lumped = sawtooth(Core.from_yaml("quad", duration=3.0))
    assert charged < 1.3 and lumped > 2
