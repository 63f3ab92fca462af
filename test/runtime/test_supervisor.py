"""Timing faults in simulated time. ``TimedLoop`` checks every command against its limits."""

import tracemalloc

import numpy as np
import pytest
from ros_timing import LATE, tracking_error
from support.timed_loop import TimedLoop, statuses

from mr_vmpc import ConfigError
from mr_vmpc.runtime.buffer import MAX_TAIL
from mr_vmpc.runtime.request import Outcome

BOTH = pytest.mark.parametrize("config", ["quad", "fpu"])
HOVER = [0.0] * 6
FLYING = {"certified", "tail", "uncertified"}


def started(config="quad", **overrides):
    loop = TimedLoop(config, **overrides)
    loop.run(0.5)
    assert loop.commands[-1] is not None
    return loop


def inputs(commands):
    return np.array([command.input for command in commands])


def assert_settles(loop, target=0.0):
    loop.run(5.0)
    assert statuses(loop.commands[-100:]) == {"certified"}
    assert loop.error(target) < 0.03


@BOTH
def test_nothing_is_sent_before_a_state_and_no_step_is_missed_after(config):
    loop = TimedLoop(config)
    loop.sense = lambda x, stamp: []
    assert statuses(loop.run(1.0)) == {"none"}
    loop.sense = lambda x, stamp: [(x, stamp)]
    commands = loop.run(1.0)
    assert commands[0] is None and statuses(commands[1:]) == {"certified"}
    assert [command.step for command in commands[1:11]] == [0, 1, 2, 3, 4] * 2
    assert_settles(loop)


def test_a_slow_first_solve_delays_the_flight_and_changes_nothing_else():
    prompt, slow = TimedLoop(), TimedLoop()
    slow.solve_steps = 23
    slow.run(0.1)
    slow.solve_steps = 0
    expected, sent = prompt.run(1.0)[1:], [command for command in slow.run(2.0) if command]
    np.testing.assert_allclose(inputs(sent[: len(expected)]), inputs(expected), atol=1e-6)


def test_a_slow_first_solve_leaves_a_trajectory_on_time():
    loop = TimedLoop(initial_state=HOVER)
    loop.goal.set_trajectory(
        loop.now + np.array([0.0, 10.0]), [[0, 0, 0], [5, 0, 0]], [[0.5, 0, 0]] * 2
    )
    loop.solve_steps = 100
    loop.run(0.1)
    loop.solve_steps = 0
    loop.run(5.9)
    assert loop.error([3.0, 0.0, 0.0]) < 0.01


@BOTH
def test_a_solve_of_four_macro_steps_runs_on_into_the_tail(config):
    loop = started(config)
    loop.solve_steps = 20
    during = loop.run(0.05)
    loop.solve_steps = 0
    during += loop.run(0.25)
    assert statuses(during) <= FLYING
    # The old plan runs on, and the late one is entered where its time has got to.
    assert [command.step for command in during[:21]] == [*range(4, 24), 19]
    np.testing.assert_array_equal(during[10].input, during[0].plan.inputs[2, 4])
    assert (loop.counts["plans_late"], loop.counts["solves_skipped"]) == (1, 3)
    assert_settles(loop)


def test_solves_that_are_always_slow_fly_with_enough_lead():
    loop = TimedLoop(plan_lead=8)
    loop.solve_steps = 8
    loop.run(5.0)
    assert loop.error() < 0.03
    # Every other solve is skipped, so each plan runs for a second macro step.
    assert [command.caveat for command in loop.commands[-100:]].count("ran_on") == 50
    assert not loop.counts["plans_late"] and not loop.counts["failsafe_steps"]


def test_a_solve_that_never_ends_leads_to_the_failsafe():
    loop = started()
    loop.solve_steps = 10**9
    commands = loop.run(1.0)
    assert statuses(commands[:1]) == {"certified"}
    assert statuses(commands[1 : 5 * MAX_TAIL - 4]) == {"uncertified"}
    assert statuses(commands[5 * MAX_TAIL - 4 :]) == {"failsafe"}


def test_a_solve_that_raised_is_followed_by_a_fresh_one():
    loop = started()
    solve = loop.supervisor.solve
    loop.supervisor.solve = lambda request: Outcome(request, None)
    assert {command.caveat for command in loop.run(0.1)[1:]} == {"ran_on"}
    loop.supervisor.solve = solve
    assert_settles(loop)
    assert loop.counts["solves_failed"] == 2


def test_a_late_tick_skips_commands_and_never_makes_them_up():
    loop = started()
    before = loop.commands[-1]
    late = loop.supervisor.command(loop.now + 0.0295, due=loop.now + 0.02)
    assert late.plan is before.plan and late.step == before.step + 3
    assert loop.supervisor.command(loop.now + 0.0296, due=loop.now + 0.02) is None
    assert loop.counts["commands_skipped"] == 2


@BOTH
@pytest.mark.parametrize(("mode", "status"), [("input", "failsafe"), ("silence", "none")])
def test_an_outage_of_half_a_second(config, mode, status):
    failsafe = [-0.5, 0.0]
    loop = TimedLoop(config, plant_outage=[1.0, 0.5], failsafe_mode=mode, failsafe_input=failsafe)
    commands = loop.run(2.0)
    assert statuses(commands[1:124]) == {"certified"}
    assert statuses(commands[125:151]) == {status}
    assert statuses(commands[151:]) <= FLYING
    if mode == "input":
        np.testing.assert_array_equal(commands[140].input, failsafe)
    assert_settles(loop)


@BOTH
def test_a_restarted_plant_teaches_the_observer_nothing(config):
    loop = started(config, observer_time=0.5, plant_outage=[3.0, 0.3])
    loop.run(2.8)
    loop.plant.state = np.array(loop.problem.settings["initial_state"])
    before = loop.commands[-10].plan or loop.commands[-30].plan
    after = loop.run(0.05)[-1].plan
    np.testing.assert_allclose(after.disturbance, before.disturbance, atol=1e-2)
    loop.run(1.0)  # it starts again from the beginning
    assert_settles(loop)


def spoilt(value):
    return lambda x: np.concatenate([x[:-1], [value]])


@BOTH
@pytest.mark.parametrize(
    ("spoil", "count"),
    [
        (spoilt(np.nan), "states_not_finite"),
        (spoilt(-np.inf), "states_not_finite"),
        (lambda x: [], "states_malformed"),
        (lambda x: x[:-1], "states_malformed"),
        (lambda x: ["north"] * len(x), "states_malformed"),
    ],
)
def test_bad_states_are_refused(config, spoil, count):
    clean, loop = TimedLoop(config), TimedLoop(config)
    loop.sense = lambda x, stamp: [(x, stamp), (spoil(x), stamp + 1e-3)]
    np.testing.assert_array_equal(inputs(loop.run(0.5)[1:]), inputs(clean.run(0.5)[1:]))
    assert loop.counts[count] == 50
    loop.sense = lambda x, stamp: [(spoil(x), stamp)]
    assert statuses(loop.run(0.3)[-4:]) == {"failsafe"}


@BOTH
@pytest.mark.parametrize("size", [1e6, 1e300])
def test_an_absurd_state_does_not_poison_later_solves(config, size):
    loop = started(config, observer_time=0.5)
    loop.run(2.0)
    loop.sense = lambda x, stamp: [(np.full(len(x), size), stamp)]
    loop.run(0.05)
    loop.sense = lambda x, stamp: [(x, stamp)]
    loop.run(3.0)
    assert_settles(loop)


@BOTH
def test_nan_in_the_warm_start(config):
    loop = started(config)
    loop.controller.planner.engine.w.stages.seed.y = np.nan
    assert statuses(loop.run(0.5)[10:]) == {"certified"}
    assert_settles(loop)


def test_a_start_well_outside_the_state_limits_returns_inside():
    highest = np.array([1.0, 1.0, np.inf, 2.0, 2.0, np.inf])
    start = [4.0, -3.0, 0.0, 4.0, -4.0, 0.0]
    loop = TimedLoop(state_min=-highest, state_max=highest, initial_state=start)
    assert "uncertified" in statuses(loop.run(5.0))
    assert_settles(loop)
    assert (np.abs(loop.states[-400:]) <= highest).all()


@pytest.mark.parametrize("target", [[np.nan, 0, 0], [np.inf, 0, 0], [], [1.0, 2.0], [0, 0, 0.5]])
def test_bad_targets_leave_the_old_one(target):
    loop = started()
    with pytest.raises(ConfigError, match="target"):
        loop.goal.set_target(target)
    with pytest.raises(ConfigError, match=r"positions|target"):
        loop.goal.set_trajectory([0.0, 1.0], [target, target])
    assert_settles(loop)


@BOTH
def test_repeated_and_overtaken_stamps_change_nothing(config):
    clean, loop = TimedLoop(config), TimedLoop(config)
    loop.sense = lambda x, stamp: [(x, stamp), (-x, stamp), (-x, stamp - 0.03), (-x, stamp + 1e9)]
    np.testing.assert_array_equal(inputs(loop.run(0.5)[1:]), inputs(clean.run(0.5)[1:]))
    assert (loop.counts["states_out_of_order"], loop.counts["states_stray_stamp"]) == (100, 50)


@pytest.mark.parametrize(
    ("stamp_of", "count"), [(lambda t: 100.49, "out_of_order"), (lambda t: t - 1, "too_old")]
)
def test_frozen_and_old_stamps_lead_to_the_failsafe_unless_stamps_are_off(stamp_of, count):
    trusting, ignoring = started(), started(use_stamps=False)
    for loop in (trusting, ignoring):
        loop.sense = lambda x, stamp: [(x, stamp_of(stamp))]
    assert statuses(trusting.run(0.5)[26:]) == {"failsafe"}
    assert trusting.counts[f"states_{count}"] >= 24
    assert_settles(ignoring)


@BOTH
@pytest.mark.parametrize("offset", [1.7e9, -90.0, None])
def test_stamps_from_another_clock_or_none_count_from_arrival(config, offset):
    clean, loop = TimedLoop(config), TimedLoop(config)
    loop.sense = lambda x, stamp: [(x, offset and stamp + offset)]
    np.testing.assert_array_equal(inputs(loop.run(0.5)[1:]), inputs(clean.run(0.5)[1:]))
    assert loop.supervisor.screen.other_clock == (offset is not None)


@pytest.mark.parametrize("jump", [-3600.0, 3600.0])
def test_a_step_in_the_stamps_alone_costs_no_command(jump):
    loop = started()
    observe = loop.supervisor.observe
    loop.supervisor.observe = lambda x, now, stamp: observe(x, now, stamp + jump, age=0.0)
    assert statuses(loop.run(1.0)) == {"certified"}
    assert loop.counts["states_accepted"] == 150


def test_a_clock_that_is_zero_or_paused_sends_nothing_new():
    loop = TimedLoop()
    loop.clock = lambda time: 0.0
    assert statuses(loop.run(0.5)) == {"none"}
    loop.clock = lambda time: time - 0.49
    loop.run(0.5)
    now = loop.now
    sent = [loop.supervisor.command(now) for _ in range(100)]
    assert sent[0] is not None and not any(sent[1:])
    assert_settles(loop)


@BOTH
@pytest.mark.parametrize("jump", [-99.0, -0.123, 0.123, 1e9])
def test_a_clock_that_jumps(config, jump):
    loop = started(config)
    loop.solve_steps = 3
    loop.run(0.01)
    loop.solve_steps, loop.clock = 0, lambda time: 100.0 + jump + time
    assert statuses(loop.run(0.5)[10:]) <= FLYING
    assert loop.counts["clock_jumps"] == (jump < 0)
    assert_settles(loop)


def test_states_at_a_kilohertz_give_the_newest_to_each_solve():
    clean, loop = TimedLoop(), TimedLoop()
    loop.sense = lambda x, stamp: [(x + k, stamp - k * 1e-3) for k in range(9, -1, -1)]
    np.testing.assert_array_equal(inputs(loop.run(0.5)[1:]), inputs(clean.run(0.5)[1:]))
    assert loop.counts["states_accepted"] == 500


def test_a_long_run_holds_no_more_memory():
    supervisor, sizes = TimedLoop().supervisor, []
    tracemalloc.start()
    for k in range(6001):
        supervisor.observe(HOVER, 0.01 * k, 0.01 * k)
        supervisor.command(0.01 * k)
        if k % 5 == 0:
            supervisor.plan(0.01 * k)
        if k % 3000 == 0:
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert supervisor.counts["certified"] == 1201
    assert sizes[2] - sizes[1] < 3000 * 4


def test_late_states_at_most_double_the_tracking_error():
    undelayed = tracking_error()
    assert tracking_error(**LATE) <= 2 * undelayed < tracking_error(**LATE, use_stamps=False)


@pytest.mark.parametrize(
    "delays", [LATE, {"command_delay": 0.033}, {"state_delay": 0.024, "command_delay": 0.02}]
)
def test_each_plan_starts_from_the_state_that_the_plant_then_has(delays):
    loop = TimedLoop(**delays)
    loop.run(2.0)
    lag = loop.problem.settings["command_delay"] / loop.dt
    states, steps = np.array(loop.states), np.arange(loop.step)
    starts = [k for k in range(20, 190) if loop.commands[k].step == 0]
    assert len(starts) > 30
    for k in starts:
        true = [np.interp(k + lag, steps, column) for column in states.T]
        # Ignoring a delay of one micro step would be wrong by up to 0.3.
        np.testing.assert_allclose(loop.commands[k].plan.states[0], true, atol=0.03)


def test_the_observer_removes_an_offset_through_late_states():
    weak = {"plant_input_gain": [0.8, 1.0], "plant_input_zero": [-9.81, 0.0]}
    loop = started(observer_time=0.5, initial_state=HOVER, **weak, **LATE)
    assert_settles(loop)
    assert loop.commands[-1].plan.disturbance[1] == pytest.approx(-9.81 / 4, rel=0.01)


def test_micro_feedback_answers_a_knock_within_the_macro_step():
    answers = []
    for feedback in (False, True):
        loop = started(initial_state=HOVER, micro_feedback=feedback)
        loop.run(0.02)
        loop.plant.state = loop.plant.state + np.array([0, 0, 0, 0, 0, 1.0])
        answers.append(loop.run(0.01)[0].input[1])
        assert loop.commands[-1].caveat is None
        loop.run(5.0)
        assert loop.error() < 0.03
    assert abs(answers[0]) < 1e-6 and answers[1] < -1.0


def test_the_time_budget_buys_iterations_and_must_fit_in_the_lead():
    loop = started()
    loop.goal.set_target([2.0, 1.0, 0.0])
    asked = iter([True, True, True, False])
    loop.supervisor.observe(loop.plant.state, loop.now)
    outcome = loop.supervisor.solve(loop.supervisor.request(loop.now), lambda: next(asked))
    assert outcome.plan.iterations == 4
    with pytest.raises(ConfigError, match="time_budget"):
        TimedLoop(time_budget=0.01)


def test_while_disengaged_the_target_follows_and_engaging_holds_the_pose():
    push = {"plant_disturbance": "constant", "plant_force": [0.0, 1.0, 0.0]}
    loop = started(initial_state=HOVER, observer_time=0.5, **push)
    assert loop.commands[-1].plan.disturbance[1] > 0.3
    loop.goal.set_target([5.0, 5.0, 0.0])
    loop.supervisor.set_engaged(False)
    advance, loop.plant.advance = loop.plant.advance, lambda u: None
    for height in (0.0, 1.0, 2.0):
        loop.plant.state = np.array([-1.0, height, 0, 0, 0, 0])
        last = loop.run(2.0)[-1]
        np.testing.assert_allclose([*last.input, *last.plan.disturbance], 0.0, atol=1e-3)
    loop.plant.state, loop.plant.advance = np.array([-1.0, 3.0, 0, 0, 0, 0]), advance
    loop.supervisor.set_engaged(True)
    assert_settles(loop, [-1.0, 3.0, 0.0])


def test_a_target_just_after_engaging_is_kept():
    loop = started(initial_state=HOVER)
    for engaged in (False, True):
        loop.supervisor.set_engaged(engaged)
    loop.goal.set_target([1.0, 0.0, 0.0])
    assert_settles(loop, [1.0, 0.0, 0.0])


@pytest.mark.parametrize("notice", [-0.06, 0.0, 0.02])
@pytest.mark.parametrize("moving", [False, True])
def test_an_estimator_reset_leaves_the_true_flight_as_it_was(notice, moving):
    clean, loop = (started(initial_state=HOVER, observer_time=0.5) for _ in range(2))
    for each in (clean, loop) if moving else ():
        each.goal.set_trajectory(
            each.now + np.array([0.0, 4.0]), [[0, 0, 0], [2, 1, 0]], np.zeros((2, 3))
        )
    jump_time = loop.now + 1.005
    loop.sense = lambda x, stamp: [(x + (stamp > jump_time) * np.array([2, -2, 0, 0, 0, 0]), stamp)]
    loop.run(1.01 + notice)
    for _ in range(2):
        loop.supervisor.estimator_reset(loop.now)
    loop.run(3.99 - notice)
    clean.run(5.0)
    np.testing.assert_allclose(loop.states, clean.states, atol=0.02)
