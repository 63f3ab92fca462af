"""A few points of benchmarks/flight_margins.py, each beside the flight that shows why it holds."""

import pytest

pytest.importorskip("rotorpy")

from support.autopilots.firmware import Noise
from support.step_flight import Step

from mr_vmpc.quadrotor.autopilot.ardupilot import ArduCopter

VEHICLE = "px4_sihsim_quadx"


def test_an_unknown_loop_may_be_slow_and_late():
    assert Step(VEHICLE, "PX4, rates").fly(0.06, rate_speed=0.5).settled


def test_a_lookahead_needs_margin_for_a_slow_loop_and_a_delay():
    ample = Step(VEHICLE, "PX4, rates", rate_lookahead=[0.14, 0.14, 0.2])
    assert ample.fly(0.03, rate_speed=0.5).settled
    bare = Step(VEHICLE, "PX4, rates", rate_lookahead=[0.05, 0.05, 0.2])
    assert not bare.fly(0.03, rate_speed=0.5).settled


def test_too_long_a_lookahead_does_not_settle():
    assert not Step("hummingbird", "PX4, rates", rate_lookahead=[0.25, 0.25, 0.2]).fly().settled


def test_arducopters_attitude_loop_is_cancelled(monkeypatch):
    step = Step(VEHICLE, "ArduCopter")
    assert step.fly(0.06, rate_speed=0.5).settled
    monkeypatch.setattr(ArduCopter, "_attitude_term", lambda _: 0.0)
    assert not step.fly(0.06, rate_speed=0.5).settled


def test_a_long_delay_must_be_dated():
    step = Step("hummingbird", "PX4, torque")
    assert step.fly(0.1, dated=True).settled
    assert not step.fly(0.1).settled


def test_the_lead_on_torque_is_margin_for_delay():
    assert Step(VEHICLE, "PX4, torque").fly(0.045).settled
    assert not Step(VEHICLE, "PX4, torque", torque_lead=0.0).fly(0.045).settled


def test_the_filter_calms_a_noisy_gyro():
    noise = Noise(rates=0.5)
    raw = Step(VEHICLE, "PX4, torque", rate_filter_time=0.0).fly(noise=noise)
    assert Step(VEHICLE, "PX4, torque").fly(noise=noise).degrees < 0.85 * raw.degrees
