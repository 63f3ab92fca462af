"""Dating, joining, debouncing and filtering an autopilot's telemetry, and ArduCopter's share."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.ardupilot import ArduCopter, ekf_is_healthy, least_slew
from mr_vmpc.quadrotor.autopilot.clock import AutopilotClock
from mr_vmpc.quadrotor.autopilot.estimate import Estimate
from mr_vmpc.quadrotor.autopilot.gate import Gate
from mr_vmpc.quadrotor.autopilot.streams import Debounce, Joiner
from mr_vmpc.quadrotor.autopilot.turning import TurnFilter
from mr_vmpc.settings import load, resolve

ZERO = np.zeros(3)


def estimate(turn=(0, 0, 0), rates=ZERO):
    return Estimate.from_enu(ZERO, np.roll(Rotation.from_rotvec(turn).as_quat(), 1), ZERO, rates)


@pytest.mark.parametrize("age", [0.0, 0.11, 3.0])
def test_a_synchronised_stamp_gives_the_age(age):
    assert AutopilotClock().age(7.0, 1e9 - age, wall=1e9) == pytest.approx(age, abs=1e-6)


@pytest.mark.parametrize("wall", [None, 1e9, 49.0])
def test_another_clock_still_shows_a_backlog(wall):
    clock = AutopilotClock()
    assert clock.age(7.0, 50.0, wall) == 0
    assert clock.age(8.2, 51.0, wall and wall + 1.2) == pytest.approx(0.2, abs=1e-3)
    assert clock.age(9.0, 52.0, wall and wall + 2.0) == pytest.approx(0)


def test_neither_drift_nor_a_restart_is_a_backlog():
    clock = AutopilotClock()
    assert max(clock.age(now, 0.9999 * now) for now in range(3600)) < 1e-9
    assert clock.age(3610.0, 4.0) == 0


def test_a_round_trip_clears_a_slow_clock_but_not_a_backlog():
    for asked, expected in [(10.0, 0.0), (9.0, 1.0)]:
        clock = AutopilotClock()
        clock.age(0.0, 0.0)
        clock.report_round_trip(asked, 9.0)
        assert clock.age(10.0, 9.0) == pytest.approx(expected, abs=0.01)


def test_each_attitude_is_joined_once_to_a_position_close_in_time():
    joiner = Joiner()
    assert joiner.add_attitude(1.0, "a", ZERO) is None
    assert joiner.add_position(1.04, ZERO, [2, 0, 0]) is None
    joined = joiner.add_attitude(1.06, "b", ZERO)
    assert (joined.time, joined.orientation) == (1.06, "b")
    assert joined.position == pytest.approx([0.04, 0, 0])
    assert joiner.add_position(1.06, ZERO, ZERO) is None


@pytest.mark.parametrize(
    "reports, verdicts",
    [
        ("0111", "0001"),
        ("1001110", "1111111"),
        ("1000111", "1110001"),
        ("1001001", "1111100"),
    ],
)
def test_a_complaint_must_outweigh_the_good_reports(reports, verdicts):
    debounce = Debounce()
    heard = [debounce.report(0.2 * k, report == "1") for k, report in enumerate(reports)]
    assert "".join(str(int(good)) for good in heard) == verdicts


def test_the_gate_needs_a_rate_and_does_not_chatter():
    gate, now = Gate(0.25, 0.4, 0.01, min_rate=20), 0.0
    for rate, expected in [(17, False), (25, True), (17, True), (12, False)]:
        for _ in range(2 * rate):
            now += 1 / rate
            gate.report_mode(now, armed=True, offboard=True)
            gate.report_state(now)
        assert gate.is_open(now) == expected


@pytest.mark.parametrize(
    "flags, variances, healthy",
    [
        (831, (0.1, 0.1, 0.1), True),
        (47, (0.1, 0.1, 5.0), True),  # optical flow, and a bad compass
        (831, (0.1, 0.9, math.nan), False),
        (167, (0.1, 0.1, 0.1), False),  # no aiding
        (831 + 1024, (0.0, 0.0, 0.0), False),
    ],
)
def test_the_ekfs_report(flags, variances, healthy):
    assert ekf_is_healthy(flags, *variances) == healthy


def copter(**changes):
    made = ArduCopter()
    for name in made.parameters:
        if "ACC_" not in name:
            made.report_parameter(name, ({"GUID_OPTIONS": 8} | changes).get(name, 4.0))
    return made


def test_a_parameter_that_is_not_finite_is_not_read():
    assert "ATC_ANG_PIT_P has not been read" in copter(ATC_ANG_PIT_P=math.nan).objection
    assert copter().objection is None


def test_a_sluggish_vehicle_may_have_a_low_limit_on_slew():
    assert least_slew(load("px4_sihsim_quadx")) == 450
    assert least_slew(load("px4_sihsim_quadx", inertia=[0.1, 0.1, 0.2])) < 120


@pytest.mark.parametrize("boost, expected", [(0, 0.5), (1, 0.4)])
def test_the_angle_boost_is_undone(boost, expected):
    made = copter(ATC_ANGLE_BOOST=boost)
    made.report_estimate(0.0, 0.0, estimate([math.acos(0.8), 0, 0]))
    assert made.adapt(Setpoint.still(0.5)).throttle == pytest.approx(expected)


def test_the_target_is_compared_with_the_attitude_of_its_own_time():
    made = copter()
    made.report_estimate(5.0, 1.02, estimate([0.04, 0, 0]))
    for orientation in ([0, 0, 0, 0], [math.nan] * 4):
        made.report_target(5.0, 1.02, orientation, ZERO)
    made.report_target(5.0, 0.9, [1, 0, 0, 0], ZERO)
    assert not made.hears_target(5.0)
    made.report_target(5.0, 1.0, [-1, 0, 0, 0], [2.5, 0, 0])
    assert made.adapt(Setpoint(0.5, ZERO)).rates == pytest.approx([-0.04, 0, 0])
    assert not made.adapt(Setpoint.still(0.5)).rates.any()


@pytest.mark.parametrize("lag, age, lead", [(0.0, 0.0, 0.02), (0.05, 0.03, 0.02), (0.05, 0.1, 0.0)])
def test_the_filter_follows_commanded_turns_without_delay(lag, age, lead):
    """The estimates are ``lead`` older than they say, and a steady moment is not declared."""
    turns = TurnFilter(resolve({"inertia": [0.5] * 3, "motor_lag": lag}))
    history, worst = [np.zeros(3)], np.zeros(2)
    for k in range(400):
        wanted = 10 * math.cos(0.1 * k) - 1
        turns.report_command(0.01 * k, np.array([0.5 * wanted, 0, 0]))

        def slope(_, y, wanted=wanted):
            return y[1], (y[2] if lag else wanted) + 1, (wanted - y[2]) / lag if lag else 0

        history.append(solve_ivp(slope, (0, 0.01), history[-1], rtol=1e-8, atol=1e-10).y[:, -1])
        if k > 20:
            angle, rate, _ = history[-1 - round(100 * (age + lead))]
            seen = turns.refine(0.01 * (k + 1), age, estimate([angle, 0, 0], [rate, 0, 0]))
            angle, rate, _ = history[-1 - round(100 * age)]
            missed = Rotation.from_quat(np.roll(seen.orientation, -1)) * Rotation.from_rotvec(
                [-angle, 0, 0]
            )
            errors = missed.magnitude(), abs(seen.rates[0] - rate)
            worst = np.maximum(worst, errors) * (k > 300)
    assert (worst < [1e-4, 1e-3]).all()


def test_without_fresh_commands_the_estimate_is_untouched():
    turns, raw = TurnFilter(resolve({"inertia": [1] * 3})), estimate(rates=[1, 2, 3])
    assert turns.refine(1.0, 0.0, raw) is raw
    turns.report_command(1.0, np.ones(3))
    assert turns.refine(1.1, 0.0, raw) is not raw
    assert turns.refine(1.5, 0.0, raw) is raw
