"""The rules for when a command may reach the autopilot."""

import numpy as np
import pytest

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.gate import Gate

TURN = Setpoint(0.7, np.array([3.0, 0, 0]), np.array([0.2, 0, 0]))


def tick(gate, now, setpoint=TURN, armed=True, offboard=True):
    gate.report_mode(now, armed=armed, offboard=offboard)
    gate.report_state(now)
    return gate.admit(now, setpoint) if setpoint else None


@pytest.fixture
def gate():
    gate = Gate(stream_timeout=0.25, hover_throttle=0.4, period=0.01)
    assert tick(gate, 9.5) is None
    assert not gate.is_engaged(9.5)
    assert tick(gate, 10.0) is TURN
    assert gate.is_engaged(10.0)
    return gate


def test_nothing_passes_before_the_autopilot_is_heard():
    gate = Gate(0.25, 0.4, 0.01)
    assert gate.admit(0.0, TURN) is None
    gate.report_state(0.6)
    assert gate.admit(0.6, TURN) is None
    assert gate.parting(0.6, 0.4, leaving=True) is None


def test_a_disarmed_vehicle_gets_no_thrust(gate):
    sent = tick(gate, 10.01, armed=False)
    assert sent.throttle == 0 and not sent.rates.any() and sent.torque is None
    assert not gate.is_engaged(10.01)


def test_the_pilot_disengages_us_and_gets_no_parting_setpoint(gate):
    assert tick(gate, 10.01, offboard=False) is TURN
    assert not gate.is_engaged(10.01) and not gate.in_control
    assert gate.parting(11.0, 0.4) is None


def test_a_stale_state_closes_the_gate(gate):
    assert gate.admit(10.2, TURN) is TURN
    assert gate.admit(10.3, TURN) is None
    assert not gate.is_engaged(10.3)


def test_after_an_outage_the_mode_must_be_heard_again(gate):
    assert gate.admit(10.2, TURN) is TURN
    assert gate.parting(10.3, 0.4).throttle == 0.4
    gate.report_state(11.0)
    assert gate.admit(11.0, TURN) is TURN and not gate.in_control
    tick(gate, 11.1)
    assert gate.is_engaged(11.1)


def test_a_stale_mode_closes_the_gate(gate):
    for now, expected in [(11.0, TURN), (12.0, TURN), (12.4, TURN), (12.6, None)]:
        gate.report_state(now)
        assert gate.admit(now, TURN) is expected


def test_a_clock_that_goes_back_makes_everything_stale(gate):
    assert gate.admit(5.0, TURN) is None
    assert not gate.is_open(5.0)
    assert tick(gate, 5.5) is TURN


def test_every_objection_must_be_withdrawn(gate):
    gate.object("a", "first")
    gate.object("b", "second")
    gate.object("a", None)
    assert gate.objection == "second" and tick(gate, 10.01) is None
    gate.object("b", None)
    assert tick(gate, 10.02) is TURN


def test_a_pause_of_the_controller_does_not_disengage_but_its_death_does(gate):
    tick(gate, 10.9, None)
    assert gate.is_engaged(10.9)
    tick(gate, 11.1, None)
    assert not gate.is_engaged(11.1)
    assert tick(gate, 11.2) is None
    assert tick(gate, 11.8) is TURN


def test_the_parting_setpoint_stops_the_turn_once(gate):
    assert gate.parting(10.05, 0.4) is None
    last = gate.parting(10.07, 0.4)
    assert last.throttle == 0.4 and not last.rates.any() and last.torque is None
    assert gate.parting(10.4, 0.4) is None


@pytest.mark.parametrize("idle_until, throttle", [(10.5, 0.4), (11.5, 0.05)])
def test_parting_catches_a_fall_but_does_not_lift_off(gate, idle_until, throttle):
    for now in np.linspace(10.1, idle_until, 5):
        tick(gate, now, Setpoint.still(0.05))
    assert gate.parting(idle_until, 0.4, leaving=True).throttle == throttle


def test_a_slow_controller_is_not_taken_for_a_dead_one():
    gate = Gate(0.25, 0.4, period=0.05)
    tick(gate, 0.0)
    assert tick(gate, 0.5) is TURN
    assert gate.parting(0.6, 0.4) is None and gate.parting(0.7, 0.4)


@pytest.mark.parametrize("resumed, presumed", [(10.9, True), (16.0, False)])
def test_a_return_to_offboard_is_presumed_until_it_is_denied(gate, resumed, presumed):
    gate.presumes_return = True
    assert gate.parting(10.1, 0.4)
    tick(gate, resumed - 0.6, None if presumed else TURN, offboard=False)
    for since, expected in [(0.0, presumed), (0.1, presumed), (0.3, False)]:
        assert tick(gate, resumed + since, offboard=False) is TURN
        assert gate.is_engaged(resumed + since) == expected
