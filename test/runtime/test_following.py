"""Trajectories by the rules of the topics, in simulated time."""

from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from embedded_flights import SIZES, Embedded, circle, eight, hovering, rms_error, stream
from scipy.interpolate import BPoly

from mr_vmpc import ConfigError
from mr_vmpc.control.reference import target
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.runtime.follower import Course, Follower, Message
from mr_vmpc.settings import load
from mr_vmpc.sim.loop import checked_problem

ROOT = Path(__file__).parents[2]
QUADROTORS = pytest.mark.parametrize("config", SIZES)


def asked(loop, *times):
    """The coordinates of the reference, so many seconds from now."""
    return np.array([np.split(loop.runtime.reference(loop.now + time), 2)[0] for time in times])


@QUADROTORS
def test_a_path_that_has_ended_is_refused_and_it_stays(config):
    loop, times = hovering(config), np.arange(0.0, 2.0, 0.1)
    with pytest.raises(ConfigError, match="it ended 60 s ago"):
        path = circle(times, SIZES[config])
        loop.runtime.follow(times, *path, now=loop.now, start=loop.now - 61.9)
    assert np.abs(loop.run(0.5)[1]).max() < 5e-3  # a multirotor dips, to look for the ground


def test_a_target_is_never_too_old():
    loop = hovering()
    loop.runtime.follow([0.0], [[1.0, 0.0, 0.0]], now=loop.now, start=loop.now - 60)
    np.testing.assert_array_equal(asked(loop, 0.0), [[1.0, 0.0, 0.0]])


@QUADROTORS
def test_one_point_ten_seconds_ahead_takes_the_ten_seconds(config):
    loop = hovering(config)
    loop.runtime.follow([10.0], 4 * np.eye(1, SIZES[config]), now=loop.now)
    _, states = loop.run(10.0)
    share = np.arange(1000) / 1000
    np.testing.assert_allclose(states[:, 0], 4 * share**2 * (3 - 2 * share), atol=0.02)


def test_a_slow_lead_in_does_not_carry_a_fast_start_far():
    loop = hovering()
    loop.runtime.observe([0, 0, 0.3, -3.0, 0, 2.0], loop.now, loop.now)
    loop.runtime.follow([60.0], [[4.0, 0.0, 0.0]], now=loop.now)
    assert loop.runtime.reference(loop.now)[3] == pytest.approx(-3.0)
    path = asked(loop, *np.arange(0.0, 60.0, 0.1))
    assert path[:, 0].min() > -0.7 and np.abs(path[:, 2]).max() < 1e-9


@QUADROTORS
@pytest.mark.parametrize(
    "how",
    [{}, {"window": 1.0, "every": 10}, {"window": 0.5, "every": 10, "fields": 1}],
    ids=["points_at_50_hz", "window_of_1_s", "window_of_half_a_second_of_positions"],
)
def test_a_streamed_circle_is_tracked_within_five_centimetres(config, how):
    loop = hovering(config)
    stream(loop, circle, **how)
    assert rms_error(loop, circle) < 0.05
    assert np.mean([command.status == "certified" for command in loop.commands[1:]]) > 0.95


@pytest.mark.parametrize("how", [{}, {"fields": 2}, {"ahead": 0.02}, {"ahead": 0.5}], ids=str)
def test_so_is_an_eight_whose_points_come_with_jitter(how):
    loop, random = hovering("quadrotor"), np.random.default_rng(0)
    stream(loop, eight, late=lambda: random.uniform(0.0, 0.008), **how)
    # With no accelerations given, they are found from the jittering velocities.
    assert rms_error(loop, eight) < (0.1 if "fields" in how else 0.05)


@QUADROTORS
def test_when_a_stream_stops_it_rests_on_the_last_point(config):
    loop = hovering(config)
    stream(loop, circle)
    loop.run(2.91)
    loop.send, last = lambda now: None, circle([3.0], 2)[0, 0]
    _, states = loop.run(5.0)
    distances = np.linalg.norm(states[:, :2] - last, axis=1)
    assert distances.max() < 0.8 and distances[-1] < 0.02
    assert {command.status.value for command in loop.commands[-500:]} <= {"certified", "tail"}
    assert loop.runtime.report(loop.now).counts["streams_stopped"] == 1


def test_a_stream_of_joint_messages_for_some_of_the_joints():
    loop, settings = hovering(), load("quad", joint_interface=True)
    read = find_vehicle(settings, loop.problem.system).read_trajectory

    def send(now):
        q, v, a = circle([now + 0.02], 2)[:, 0, ::-1]
        ahead = Fields(sec=0, nanosec=20_000_000)
        point = Fields(positions=q, velocities=v, accelerations=a, time_from_start=ahead)
        route = read(Fields(joint_names=["z", "y"], points=[point]))
        loop.runtime.follow(*route[:4], now=now, coordinates=route.coordinates)

    loop.send = lambda now: round(now / loop.dt) % 2 or send(now)
    assert rms_error(loop, circle) < 0.05


def test_only_a_stream_is_carried_past_its_end():
    loop, along = hovering(), np.array([[1.0, 0.0, 0.0]])

    def send(end, velocity):
        loop.run(0.1)
        loop.runtime.follow([0.0, 1.0], [[0.0] * 3, end * along[0]], velocity, now=loop.now)
        return asked(loop, 1.5)[0, 0] - end

    moving = np.vstack([along, along])
    assert send(1.0, moving) == 0, "a single path"
    assert send(1.0, moving) == 0, "a path to the same goal"
    assert send(1.1, 0 * moving) == 0, "a path that ends at rest"
    assert send(0.9, None) == 0, "a goal that came nearer"
    assert send(1.0, moving) == pytest.approx(0.5)
    loop.runtime.restart()
    loop.run(0.01)
    assert asked(loop, 1.5)[0, 0] == 1.0


def test_a_step_in_a_streamed_acceleration_is_not_taken_for_a_jerk():
    loop = hovering()
    for k in range(10):
        pushed = [[2.0 * (k > 5), 0.0, 0.0]]
        loop.runtime.follow([0.0], [[0.02 * k, 0, 0]], [[1.0, 0, 0]], pushed, now=loop.now)
        assert asked(loop, 1.0)[0, 0] <= 0.02 * k + 2.0 + 1e-9
        loop.run(0.02)


def test_the_old_path_goes_on_until_the_new_one_starts():
    loop, times = hovering(), np.arange(0.0, 8.0, 0.1)
    loop.runtime.follow(times, *circle(times, 3), now=loop.now)
    loop.runtime.follow([2.0], [[3.0, 0.0, 0.0]], now=loop.now, start=loop.now + 2.0)
    early = np.linspace(0.0, 2.0, 41)
    np.testing.assert_allclose(asked(loop, *early), circle(early, 3)[0], atol=1e-4)
    q, v, _ = circle([2.0], 3)[:, 0]
    spline = BPoly.from_derivatives([2.0, 4.0], [[q, v], [[3.0, 0.0, 0.0], np.zeros(3)]])
    np.testing.assert_allclose(asked(loop, *2 + early), spline(2 + early), atol=1e-4)


def test_points_with_accelerations_are_joined_by_quintics():
    loop, times = hovering(), np.array([0.0, 1.0, 3.0])
    points = np.random.default_rng(1).normal(size=(3, 3, 3)) * [1, 1, 0]
    loop.runtime.follow(times, *points, now=loop.now)
    spline, dense = BPoly.from_derivatives(times, points.swapaxes(0, 1)), np.linspace(0, 2.99, 50)
    np.testing.assert_allclose(asked(loop, *dense), spline(dense), atol=2e-3)


def test_a_heading_is_led_into_the_short_way_and_a_spin_is_carried_on():
    loop = Embedded("quadrotor", [0, 0, 0, 0, 0, 3.0])
    loop.run(0.1)
    loop.runtime.follow([4.0], [[-3.0]], [[0.0]], [[0.0]], now=loop.now, coordinates=["yaw"])
    assert np.cos(asked(loop, 0.5, 1.0, 2.0, 3.0)[:, 5]).max() < -0.98
    for k in range(3):
        yaw = [[3.1 + 0.06 * k - 2 * np.pi * (k > 0)]]
        loop.runtime.follow([0.0], yaw, [[3.0]], now=0.1 + 0.02 * k, coordinates=["yaw"])
    assert np.cos(loop.runtime.reference(1.14)[5] - 6.22) == pytest.approx(1.0)


def test_coordinates_that_are_left_out_hold():
    loop = Embedded("quadrotor", [0.0, 2.0, 1.5, 0.0, 0.0, 1.0])
    loop.run(0.1)
    loop.runtime.follow([2.0], [[1.0]], now=loop.now, coordinates=["x"])
    _, states = loop.run(3.0)
    assert states[-1, 0] == pytest.approx(1.0, abs=0.01)
    assert np.abs(states[:, [1, 2, 5]] - [2.0, 1.5, 1.0]).max() < 0.01


def follower_of(config, q):
    """The rules alone, which need no compiled controller: message -> ``Course``."""
    problem, follower = checked_problem(load(ROOT / config)), Follower()
    old, x = Course(target(q, len(q))), np.r_[q, np.zeros(len(q))]

    def follow(times, positions, velocities=None, names=None, now=0.0):
        message = Message(times, positions, velocities, None, now, names)
        return follower.course(problem, message, now, x, old)

    return follow


def test_a_crane_takes_its_trolley_alone_and_a_stream_that_swings():
    follow = follower_of("benchmarks/systems/crane.yaml", [10.0, 3.0, 0.0])
    sent = follow([6.0], [[12.0]], names=["trolley"]).sent
    np.testing.assert_allclose(sent.sample(np.array([3.0, 9.0]))[:, 0], [[11, 3, 0], [12, 3, 0]])
    for now in (5.0, 5.1):
        course = follow([0.0], [[0.3 * now, 3.0, 0.05]], [[0.3, 0.0, 0.0]], now=now)
    for path in course[:2]:
        np.testing.assert_allclose(path.positions[-1], [1.53, 3.0, 0.0], atol=1e-9)
    assert course.carried_on.sample(np.array([7.1]))[0, 0, 0] == pytest.approx(2.13)


def test_a_joint_that_cannot_hold_rests_where_it_must():
    follow = follower_of("examples/flexible_arm.yaml", [0.6, 0.8, 0.0641, 0.0033])
    shoulder = np.array([0.4, 0.2, 0.0])
    sent = follow([1.0, 2.0, 3.0], shoulder[:, None], names=["shoulder"]).sent
    # The elbow holds, and each spring twists by the moment of the weight beyond it.
    hand = 9.81 * 0.4 * np.cos(shoulder + 0.8)
    twists = np.array([hand + 9.81 * 1.5 * np.cos(shoulder), hand]) / 200
    expected = np.column_stack([shoulder, [0.8] * 3, *twists])
    np.testing.assert_allclose(sent.sample(np.array([1.0, 2.0, 3.0]))[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "names", "reason"),
    [
        (([1.0], [[0.0]]), ["height"], "name some of"),
        (([1.0], [[0.0, 0.0]]), ["y", "y"], "each once"),
        (([1.0], [[0.0, 0.0]]), ["y"], "positions has shape"),
        (([2.0, 1.0], [[0.0]] * 2), ["y"], "must rise"),
        (([1.0], [[np.nan]]), ["y"], "finite"),
        (([], []), None, "0 points"),
    ],
)
def test_a_bad_message_leaves_the_reference(arguments, names, reason):
    loop = hovering()
    with pytest.raises(ConfigError, match=reason):
        loop.runtime.follow(*arguments, now=loop.now, coordinates=names)
    assert not asked(loop, 0.0, 5.0).any()
