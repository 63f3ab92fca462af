"""Upsets and the ground, through the public runtime, on a rigid body that is written here."""

from collections import deque
from functools import cache
from itertools import groupby

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mr_vmpc import ConfigError, Controller, Quadrotor, Runtime
from mr_vmpc.control.core import Core
from mr_vmpc.settings import load
from mr_vmpc.sim.logs import read_run, write_run
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.summary import summarise

DT, DATA = 0.01, load("quadrotor")
INERTIA, WEIGHT = np.array(DATA.inertia), DATA.mass * 9.81
X, Y = np.reshape(DATA.rotor_positions, (4, 2)).T
MIXER = np.array([np.ones(4), Y, -X, DATA.rotor_moments])
NOISE = np.array([[0.02], [0.009], [0.05], [0.03]])


@cache
def controller_for(floor=None, **parameters):
    fence = {} if floor is None else {"position_min": [-np.inf, -np.inf, floor]}
    return Controller.from_yaml("quadrotor", **fence, **parameters)


class Flight:
    """It starts at z = 0 with that for a target. States are noisy, at 50 Hz and 20 ms late.

    ``push`` is an upward acceleration, and ``error`` is added to the height in the states.
    """

    def __init__(self, *, ground=-np.inf, turn=(0, 0, 0), rates=(0, 0, 0), noise=1.0, **options):
        self.on_rates, self.twist = options.pop("on_rates", False), options.pop("twist", True)
        controller = controller_for(**options)
        self.runtime, self.front = Runtime(controller), Quadrotor(controller)
        self.aim(0.0)
        self.ground, self.noise, self.random = ground, noise, np.random.default_rng(1)
        self.position, self.velocity = np.zeros((2, 3))
        self.attitude, self.rates = Rotation.from_rotvec(turn), np.array(rates, dtype=float)
        self.speeds = np.full(4, (WEIGHT / 4) ** 0.5 * (ground < 0))
        self.steps, self.push, self.error, self.seen = 0, 0.0, 0.0, True
        self.link, self.out = deque(), None
        self.commands, self.thrusts, self.heights, self.uprightness = [], [], [], []

    @property
    def now(self):
        return self.steps * DT

    @property
    def story(self):
        """The statuses in turn, with one word for those of plans."""
        words = ("plan" if command.plan else str(command.status) for command in self.commands)
        return [word for word, _ in groupby(words)]

    def aim(self, height):
        self.runtime.set_target([0.0, 0.0, height, 0.0, 0.0, 0.0])

    def run(self, seconds):
        for _ in range(round(seconds / DT)):
            self._sense()
            if command := self.runtime.command(self.now):
                self.out = out = self.front.command(command)
                rotors = np.linalg.solve(MIXER, [out.thrust, *out.moment])
                assert rotors.min() > DATA.rotor_thrust_min - 1e-6
                assert rotors.max() < DATA.rotor_thrust_max + 1e-6
                self.commands.append(command)
                self.thrusts.append(out.thrust / WEIGHT)
                self.uprightness.append(self.attitude.as_matrix()[2, 2])
            if self.out and self.runtime.engaged:
                self._move(self.out)
            self.heights.append(self.position[2])
            self.steps += 1
        return self

    def _sense(self):
        if self.steps % 2:
            return
        errors = self.noise * NOISE * self.random.normal(size=(4, 3))
        errors[0, 2] += self.error
        attitude = np.roll((self.attitude * Rotation.from_rotvec(errors[1])).as_quat(), 1)
        twist = (self.velocity + errors[2], self.rates + errors[3]) if self.twist else ()
        self.link.append((self.front.state(self.position + errors[0], attitude, *twist), self.now))
        if len(self.link) > 1:
            state, stamp = self.link.popleft()
            if self.seen:
                assert self.runtime.observe(state, self.now, stamp) is None

    def _move(self, out):
        moment = out.moment
        if self.on_rates:  # like an autopilot's, this loop leaves most of the rotors' range to tilt
            moment = INERTIA * [15, 15, 5] * (out.rates - self.rates)
            moment[2] = np.clip(moment[2], -0.08, 0.08)
        rotors = np.linalg.solve(MIXER, [out.thrust, *moment]).clip(0, DATA.rotor_thrust_max)
        self.speeds += -np.expm1(-DT / DATA.motor_lag) * (np.sqrt(rotors) - self.speeds)
        thrust, *moment = MIXER @ self.speeds**2
        force = self.attitude.apply([0, 0, thrust]) - DATA.drag[0] * self.velocity
        self.velocity = self.velocity + DT * (force / DATA.mass + [0, 0, self.push - 9.81])
        turning = (moment - np.cross(self.rates, INERTIA * self.rates)) / INERTIA
        self.rates = self.rates + DT * turning
        if self.position[2] + DT * self.velocity[2] <= self.ground:
            self.position[2], self.velocity[:], self.rates[:] = self.ground, 0.0, 0.0
        self.position = self.position + DT * self.velocity
        self.attitude = self.attitude * Rotation.from_rotvec(DT * self.rates)


@pytest.mark.parametrize("on_rates", [False, True])
@pytest.mark.parametrize(
    ("turn", "rates"),
    [((np.pi, 0, 0), (0, 0, 0)), ((1.2, -1.7, 0.5), (6, -9, 4)), ((0, 0, 1), (0, 14, 0))],
)
def test_it_rights_itself_and_goes_back_to_its_target(turn, rates, on_rates):
    flight = Flight(turn=turn, rates=rates, on_rates=on_rates).run(4.5)
    assert flight.story == ["recovery", "plan"] and flight.commands[-1].status == "certified"
    assert min(flight.heights) > -3.5 and np.abs(flight.position).max() < 0.15
    assert np.multiply(flight.thrusts, flight.uprightness).min() > -0.4  # of its weight


def test_it_rights_itself_from_poses_alone():
    flight = Flight(turn=(np.pi, 0, 0), twist=False, noise=0.1).run(2.0)
    assert flight.story == ["recovery", "plan"] and min(flight.heights) > -3.5


def test_an_upset_costs_no_solve_and_leaves_the_estimate_as_it_was():
    flight = Flight(noise=0.0)
    flight.push = -1.5
    before = flight.run(2.5).commands[-1].plan.disturbance
    flight.push = 25.0  # a blow, which turns it over a moment later
    flight.run(0.1).push, flight.rates = -1.5, np.array([20.0, 0.0, 0.0])
    counts = flight.run(0.1).runtime.report(flight.now).counts
    while flight.run(DT).commands[-1].plan is None:
        assert flight.now < 6
    new = flight.runtime.report(flight.now).counts - counts
    assert new["certified"] + new["uncertified"] == 1 and new["recovery_steps"] > 20
    assert before[2] == pytest.approx(-1.5, abs=0.05)
    assert flight.commands[-1].plan.disturbance == pytest.approx(before, abs=0.05)


def test_a_simulated_recovery_is_logged_as_one(tmp_path):
    start = [0.0, 0.0, 1.0, 20.0, 0.0, 0.0] + [0.0] * 6
    run = simulate(Core.from_yaml("quadrotor", initial_state=start, duration=1.6))
    write_run(run, summarise(run), tmp_path)
    run = read_run(tmp_path)
    summary = summarise(run)
    assert run.statuses[0] == "recovery" and run.statuses[-2] == "certified"
    assert summary["statuses"]["recovery"] > 20 and summary["certified_share"] < 0.8
    assert summary["input_violations"] == 0 and run.states[:, 2].min() > -1.5


@pytest.mark.parametrize(("noise", "dip"), [(0.0, 0.003), (1.0, 0.1)])
def test_a_hover_at_height_zero_is_not_taken_for_the_ground(noise, dip):
    flight = Flight(noise=noise).run(3.0)
    assert flight.story == ["plan"] and min(flight.heights) > -dip
    assert abs(flight.position[2]) < dip / 3


@pytest.mark.parametrize("floor", [None, 0.0])
def test_it_idles_until_it_is_asked_to_rise_and_again_when_it_has_landed(floor):
    flight = Flight(ground=0.0, floor=floor).run(3.0)
    assert flight.commands[-1].status == "idle" and max(flight.heights) < 0.02
    assert flight.out.thrust == pytest.approx(4 * DATA.rotor_thrust_min)
    assert not flight.out.rates.any()
    flight.aim(0.6)
    flight.run(2.5)
    assert abs(flight.position[2] - 0.6) < 0.08 and max(flight.heights) < 0.7
    flight.runtime.land(flight.now)
    assert flight.run(4.5).story[-5:] == ["idle", "spooling", "plan", "spooling", "idle"]


def test_an_updraught_that_stops_a_landing_is_not_taken_for_the_ground():
    flight = Flight(ground=-2.0).run(0.2)
    flight.runtime.land(flight.now)
    for _ in range(250):  # it holds the vehicle like a cushion, with up to half of its weight
        flight.push = np.clip(-15 * (flight.position[2] + 0.2) - 5 * flight.velocity[2], 0, 5)
        flight.run(DT)
    assert "idle" not in flight.story and flight.position[2] > -2.0
    flight.push = 0.0
    assert flight.run(5.0).story[-1] == "idle"
    assert flight.heights[-100:] == [-2.0] * 100


def test_an_outage_does_not_pass_for_a_test_of_the_ground():
    flight = Flight(ground=0.0).run(0.1)
    while flight.run(DT).commands[-1].status != "spooling":
        assert flight.now < 2
    flight.seen = False
    flight.run(1.2).seen = True
    assert "idle" not in flight.run(0.5).story
    assert flight.run(4.0).story[-1] == "idle"


def test_a_landing_stops_at_a_fence_in_the_air():
    flight = Flight(floor=-0.6).run(0.2)
    flight.runtime.land(flight.now)
    assert flight.run(3.5).story == ["plan"] and -0.6 < min(flight.heights) < -0.3


def told_on_the_ground(**options):
    flight = Flight(ground=0.0, **options)
    flight.runtime.on_ground(flight.now)
    assert flight.run(0.7).story == ["idle"]
    return flight


def test_it_leaves_the_idle_when_the_ground_gives_way():
    flight = told_on_the_ground()
    flight.ground = -np.inf
    assert flight.run(2.0).story == ["idle", "recovery", "plan"] and min(flight.heights) > -0.5


def test_an_estimate_that_drifts_or_stops_starts_no_take_off():
    flight = told_on_the_ground()
    flight.error = -1.0
    flight.run(0.5).runtime.estimator_reset(flight.now)
    flight.error = -0.5
    flight.run(0.5).seen = False
    assert flight.run(0.5).story == ["idle", "failsafe"] and max(flight.thrusts) < 0.1
    assert flight.out.rates is None


def test_word_of_the_ground_lapses_once_a_pilot_has_flown_it():
    flight = told_on_the_ground()
    flight.runtime.engaged = False
    for _ in range(100):
        flight.position[2] += 0.5 * DT
        flight.run(DT)
    flight.runtime.engaged, flight.speeds = True, np.full(4, (WEIGHT / 4) ** 0.5)
    assert flight.run(1.5).story == ["idle", "plan"] and min(flight.heights[-150:]) > 0.35


def test_one_that_lies_on_its_back_gives_up_and_stays_down():
    flight = Flight(ground=0.0, turn=(3.0, 0, 0)).run(2.0)
    flight.aim(1.0)
    assert flight.run(0.5).story == ["recovery", "idle"]


def test_a_landing_is_refused_with_the_reason():
    flight = Flight()
    with pytest.raises(ConfigError, match="no usable state"):
        flight.runtime.land(0.0)
    flight.run(0.1).runtime.engaged = False
    with pytest.raises(ConfigError, match="not engaged"):
        flight.runtime.land(flight.now)
    with pytest.raises(ConfigError, match="system: quadrotor"):
        Runtime(Controller.from_yaml("quad")).land(0.0)
