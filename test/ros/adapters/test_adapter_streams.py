"""Estimates that come late, seldom, in parts or under a complaint."""

import math

import pytest
from scipy.spatial.transform import Rotation
from support.adapter_rig import PAIRS
from support.bench import JOINED, heard_since, numbers, stamp_age

ATTITUDE = 31


@pytest.mark.parametrize("pair", PAIRS)
def test_a_backlog_shows_in_the_stamps_and_a_long_one_is_refused(bench, pair):
    rig = bench(pair)
    assert stamp_age(rig) == pytest.approx(0, abs=0.002)
    rig.link.backlog = 0.15
    rig.run(3)
    assert stamp_age(rig) == pytest.approx(0.15, abs=0.003) and rig.engaged[-1]
    rig.link.backlog = 0.35
    rig.run(1)
    start, seen = rig.firmware.time, len(rig.states)
    rig.run(1)
    assert len(rig.states) == seen and not heard_since(rig, start)
    assert "older than stream_timeout" in rig.status
    rig.link.backlog = 0.0
    rig.until(lambda: rig.engaged[-1], 3)


def test_a_slow_clock_is_no_backlog(bench):
    rig = bench("mavlink-px4")
    rig.link.clock_offset, rig.link.clock_rate = 0.1 * rig.firmware.time, 0.9
    rig.run(4)
    assert stamp_age(rig) < 0.02 and rig.engaged[-1]


def test_wrong_stamps_can_be_ignored(bench):
    rig = bench("px4-px4", use_stamps=False)
    rig.link.clock_offset -= 0.5
    rig.run(1)
    assert rig.engaged[-1]


@pytest.mark.parametrize("pair", JOINED)
def test_an_old_attitude_never_gets_a_new_stamp(bench, pair):
    """The vehicle's heading is the time, so each state shows when its attitude was true."""
    rig = bench(pair, step=0.01)
    firmware, start = rig.firmware, rig.firmware.time
    rig.before_step.append(
        lambda: firmware.truth.update(q=Rotation.from_euler("z", firmware.time - start).as_quat())
    )
    rig.link.periods[ATTITUDE] = 0.1
    rig.link.stuck.add(ATTITUDE)
    rig.run(0.05)
    rig.states.clear()
    rig.run(1.5)
    assert len(rig.states) >= 14
    for state in rig.states:
        heading = 2 * math.atan(state.pose.pose.orientation.z / state.pose.pose.orientation.w)
        stamp = state.header.stamp.sec - 100 + state.header.stamp.nanosec / 1e9
        assert stamp - start - heading == pytest.approx(0.01, abs=0.002)
    assert not rig.engaged[-1] and "fewer than 20 usable estimates" in rig.status


@pytest.mark.parametrize("pair", JOINED)
def test_a_position_alone_is_no_estimate_and_the_streams_are_asked_for(bench, pair):
    rig = bench(pair, engage=False, step=0.025, mavlink_rate=40.0)
    rig.link.periods.pop(ATTITUDE, None)
    rig.link.stuck.add(ATTITUDE)
    rig.run(2.5)
    assert not rig.states and "no usable state" in rig.status
    rig.link.stuck.clear()
    rig.until(lambda: rig.status.startswith("ready"), 2)
    assert rig.link.periods[ATTITUDE] == pytest.approx(1 / 40)
    assert numbers(rig.states[-1].pose.pose.position) == pytest.approx([-7, 3, -0.4], abs=1e-5)


@pytest.mark.parametrize("pair", ["mavlink-px4", "mavros-px4"])
def test_a_throttled_link_is_not_ready_and_the_parameter_is_named(bench, pair):
    rig = bench(pair, engage=False)
    rig.link.bytes_per_second = 1200
    rig.run(4)
    assert "MAV_0_RATE" in rig.status and not heard_since(rig, 0)
    rig.link.bytes_per_second = None
    rig.until(lambda: rig.status.startswith("ready"), 2.5)


def test_a_low_rate_can_be_chosen(bench):
    rig = bench("mavlink-px4", mavlink_rate=10.0)
    rig.run(3)
    assert rig.link.periods[331] == pytest.approx(0.1) and rig.engaged[-1]


@pytest.mark.parametrize("pair", ["mavlink-px4", "mavros-px4"])
def test_a_passing_complaint_does_not_silence_us(bench, pair):
    rig = bench(pair)
    rig.run(1.5)
    rig.engaged.clear()
    for rig.firmware.position_valid, seconds in [(False, 0.3), (True, 1.0)] * 2:
        rig.run(seconds)
    assert all(rig.engaged)


@pytest.mark.parametrize("scaling", [math.nan, 0.5])
def test_mavros_must_not_scale_the_thrust(bench, scaling):
    rig = bench("mavros-px4", engage=False)
    rig.link.thrust_scaling = scaling
    rig.run(3)
    assert "ros2 param set /uav/mavros/setpoint_raw thrust_scaling 1.0" in rig.status
    assert not heard_since(rig, 0)
    rig.link.thrust_scaling = 1.0
    rig.until(lambda: rig.status.startswith("ready"), 1.5)
