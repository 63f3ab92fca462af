"""Limits on a periodic coordinate hold on the turn that the system is really on."""

import math
from functools import cache

import numpy as np
import pytest

from mr_vmpc import Controller, System
from mr_vmpc.model.angles import wrap

DT, INERTIA = 0.01, 0.01
TURNTABLE = System(
    lambda q, v: INERTIA / 2 * v @ v,
    lambda q, v, u: u,
    coordinates=["pan"],
    inputs=["torque"],
    periodic=["pan"],
)


@cache
def between(stop):
    limits = {
        "state_min": [-stop, -10],
        "state_max": [stop, 10],
        "input_min": [-1],
        "input_max": [1],
    }
    return Controller(TURNTABLE, micro_dt=DT, horizon=50, state_weights=[100, 0.5], **limits)


def turn(stop, start, target, measure=lambda angle: angle, lost=(), steps=200):
    """The true angles, and whether every step that had a state was certified."""
    controller, (angle, rate), angles, certified = between(stop), (start, 0.0), [], True
    controller.reset()
    controller.set_target([target])
    for k in range(steps):
        plan = controller.step([math.nan if k in lost else measure(angle), rate])
        certified &= plan.certified or k in lost
        push = plan.commands[0, 0] / INERTIA
        angle, rate = angle + DT * rate + DT**2 / 2 * push, rate + DT * push
        angles.append(angle)
    return np.array(angles), certified


@pytest.mark.parametrize("start", [3.3, -3.3])
def test_a_start_past_half_a_turn_goes_back_inside_its_stops(start):
    angles, certified = turn(3.5, start, 0.0)
    assert certified and np.abs(angles).max() <= 3.3
    assert angles[-1] == pytest.approx(0.0, abs=1e-3)


@pytest.mark.parametrize("measure", [lambda angle: angle, wrap])
def test_the_count_outlives_a_lost_state(measure):
    controller = between(3.5)
    angles, certified = turn(3.5, 3.0, 3.3, measure)
    assert certified and angles[-1] == pytest.approx(3.3, abs=1e-3)
    controller.set_target([0.0])
    assert controller.step([math.nan, 0.0]).status == "failsafe"
    plan = controller.step([measure(3.3), 0.0])
    assert plan.certified and plan.states[-1, 0] < measure(3.3) - 0.3


def test_a_target_is_reached_the_short_way_only_if_that_passes_no_stop():
    assert turn(3.5, 3.0, -3.0)[0][-1] == pytest.approx(math.tau - 3.0, abs=1e-3)
    assert turn(3.1, 3.0, -3.0)[0][-1] == pytest.approx(-3.0, abs=1e-3)


def test_a_start_just_past_a_stop_is_not_taken_for_another_turn():
    assert not turn(3.5, 3.6, 0.0, steps=1)[1]


def test_an_encoder_that_counts_from_zero_to_a_full_turn_is_understood():
    angles, certified = turn(1.5, -0.3, 0.5, lambda angle: angle % math.tau)
    assert certified and angles[-1] == pytest.approx(0.5, abs=1e-3)
