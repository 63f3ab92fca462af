"""Short versions of the flights of benchmarks/quadrotor_tracking.py, in RotorPy."""

from functools import cache

import numpy as np
import pytest

from mr_vmpc.control.core import Core

pytest.importorskip("rotorpy", reason="RotorPy is not installed")

import quadrotor_flights as flights

SLOW_MOTORS, WEAK, DRAGGY = "crazyflie", "px4_sihsim_quadx", "hummingbird"
controller_of = cache(Core.from_yaml)


def assert_within_limits(flight):
    settings = flight.settings
    limits = [settings[name] for name in ("max_tilt", "max_speed", "max_climb_rate")]
    assert np.less_equal(flight.peaks, 1.002 * np.array(limits)).all()  # RotorPy is not the model
    assert flight.rotors.min() > -1e-4 and flight.rotors.max() < settings["rotor_thrust_max"] + 1e-4


@pytest.mark.parametrize(("name", "wind"), [(SLOW_MOTORS, 0.0), (WEAK, 3.0), (DRAGGY, 3.0)])
def test_the_circle_is_tracked_more_closely_than_by_se3_control(name, wind):
    controller, world = controller_of(name), {"duration": 6.0, "plant_wind": [wind, 0, 0]}
    ours, theirs = flights.circle(controller, **world), flights.circle_by_se3(controller, **world)
    assert np.linalg.norm(ours.distance[400:]) < np.linalg.norm(theirs[400:])
    assert ours.certified > 0.9


def test_a_step_of_five_metres_is_one_manoeuvre_at_every_heading():
    cases = [(0, 0), (90, 0), (180, 180), (-135, -135)]
    flown = [flights.step(controller_of(SLOW_MOTORS), *case, duration=3.8) for case in cases]
    for flight, (_, bearing) in zip(flown, cases, strict=True):
        assert flight.settling_time < 3.7 and flight.certified > 0.9
        assert_within_limits(flight)
        apart = np.abs(flight.path(bearing) - flown[0].path(0)).max()
        assert apart < (0.1 if bearing % 90 else 0.005)  # a diagonal meets other limit rows


def test_tight_limits_and_a_fence_are_reached_and_kept():
    fence = {"position_max": [np.inf, 1.0, np.inf]}
    controller = Core.from_yaml(SLOW_MOTORS, max_tilt=0.25, max_climb_rate=0.5, **fence)
    flight = flights.send(controller, flights.state((0, 0, 2)), flights.state((4, 2, 3)), 5.0)
    assert_within_limits(flight)
    assert flight.peaks[0] > 0.2 and flight.peaks[2] > 0.4
    assert flight.run.states[:, 1].max() <= 1.0 and flight.run.states[-1, 1] > 0.8


def test_yaw_takes_the_short_way_round():
    start, target = (flights.state((0, 0, 2), yaw=yaw) for yaw in (2.8, -2.8))
    flight = flights.send(controller_of(DRAGGY), start, target, 3.0)
    yaw = flight.run.states[:, 5]
    assert yaw.min() > 2.79 and yaw[-1] == pytest.approx(2 * np.pi - 2.8, abs=0.02)
    assert flight.distance.max() < 0.01


@pytest.mark.parametrize("name", [SLOW_MOTORS, WEAK])
def test_it_recovers_from_sixty_degrees(name):
    flight = flights.recovery(controller_of(name), 60, duration=4.5)
    assert flight.settling_time < 4.2 and flight.distance.max() < 3.0
    assert flight.run.statuses[0] == "recovery" and flight.run.statuses[-2] == "certified"


def test_it_takes_off_a_quarter_heavier_than_modelled():
    flight = flights.take_off(controller_of(WEAK), 1.25, duration=3.5)
    assert flight.settling_time < 3.2 and flight.run.states[:, 2].max() < 1.6
    assert_within_limits(flight)


def test_there_is_no_spike_on_arming_after_thirty_seconds():
    controller = controller_of(DRAGGY)
    assert flights.thrust_after_waiting(controller, 30.0, duration=0.3).max() < 1.02
    assert flights.thrust_after_waiting(controller, 2.0, told=False, duration=0.3).max() > 1.2
