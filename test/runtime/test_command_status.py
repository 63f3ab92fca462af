"""A command is certified only if the inputs that its certificate is about were the ones sent."""

import numpy as np
import pytest
from support.timed_loop import TimedLoop, statuses

from mr_vmpc.control.core import Core
from mr_vmpc.sim.logs import read_run, write_run
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.summary import summarise


def moving(**overrides):
    """In mid-manoeuvre, with one command of the present plan left."""
    loop = TimedLoop(**overrides)
    loop.run(0.2)
    return loop


def caveats(commands):
    assert all((c.status == "uncertified") == bool(c.caveat) for c in commands if c and c.plan)
    return [command.caveat for command in commands if command]


def test_a_late_plan_costs_the_commands_until_one_that_was_predicted_rightly():
    loop = moving()
    loop.solve_steps = 3
    commands = loop.run(0.01)
    loop.solve_steps = 0
    commands += loop.run(0.1)
    assert caveats(commands) == [None, "ran_on", "ran_on", "late", "late", "late", *[None] * 5]
    assert (loop.counts["uncertified_ran_on"], loop.counts["uncertified_late"]) == (2, 3)


@pytest.mark.parametrize("lead", [1, 3])
def test_a_skipped_step_costs_its_plan_and_any_that_was_predicted_over_it(lead):
    loop = moving(plan_lead=lead)
    loop.run(0.02)
    loop.plant.advance(loop.input)
    loop.step += 1
    # With a lead of 3 it is the last step of one plan, and inside the prediction of the next.
    count = 3 if lead == 1 else 5
    assert caveats(loop.run(0.1)) == ["skipped"] * count + [None] * (10 - count)


def test_an_input_clipped_to_new_limits_is_not_certified():
    loop = moving()
    loop.run(0.02)
    most = loop.supervisor.command(loop.now).input[0] - 0.1
    loop.controller.planner.engine.w.inputs.upper[0] = most
    commands = [loop.supervisor.command(loop.now + 0.01 * k) for k in (1, 2)]
    assert caveats(commands) == ["clipped"] * 2


def test_feedback_that_a_tube_has_no_room_for_is_uncertified_in_the_log_of_a_run(tmp_path):
    run = simulate(Core.from_yaml("quad_robust", micro_feedback=True, duration=0.5))
    write_run(run, summarise(run), tmp_path)
    logged = read_run(tmp_path).statuses[:21].tolist()
    assert logged == ["waiting", "certified"] + ["uncertified"] * 19


def test_a_plan_after_silence_or_engaging_starts_from_a_guess():
    loop = moving(failsafe_mode="silence", plant_outage=[3.0, 0.5])
    loop.run(3.3)
    assert caveats(loop.run(0.11)) == ["unpredicted"] * 5 + [None] * 5
    loop.supervisor.set_engaged(False)
    assert set(caveats(loop.run(0.22))) == {"unpredicted"}
    loop.supervisor.set_engaged(True)
    assert caveats(loop.run(0.1)) == ["unpredicted"] * 3 + [None] * 7


@pytest.mark.parametrize(("drift", "caveat"), [(0.0, None), (0.1, "late")])
def test_a_first_plan_that_waited_is_certified_only_if_the_state_did_too(drift, caveat):
    loop = TimedLoop()
    loop.solve_steps = 8
    loop.run(0.05)
    loop.solve_steps, loop.plant.state = 0, loop.plant.state + drift
    assert caveats(loop.run(0.11)) == [caveat] * 5


@pytest.mark.parametrize("seed", range(3))
def test_under_random_faults_every_certified_command_follows_only_planned_inputs(seed):
    random, loop, applied = np.random.default_rng(seed), moving(plan_lead=seed + 1), {}
    for _ in range(400):
        if loop.step % 50 == 0:
            loop.goal.set_target([*random.uniform(-1, 1, 2), 0.0])
        loop.solve_steps = random.choice([0, 0, 0, 2, 4, 9])
        if random.random() < 0.03:
            applied[loop.step] = loop.input, loop.plant.state
            loop.plant.advance(loop.input)
            loop.step += 1
        now = loop.step
        (command,) = loop.run(0.01)
        applied[now] = command.input, loop.states[-1]
        if command.status in ("certified", "tail") and now - command.step in applied:
            since = [applied[k][0] for k in range(now - command.step, now + 1)]
            np.testing.assert_allclose(since, command.plan.commands[: command.step + 1], atol=1e-7)
            start = applied[now - command.step][1]
            np.testing.assert_allclose(start, command.plan.states[0], atol=2e-3)
    assert statuses(loop.commands[20:]) >= {"certified", "uncertified"}
    assert 50 < sum(bool(command.caveat) for command in loop.commands[20:]) < 350
