"""The 3-D quadrotor's model, conversions and limits, against SciPy's rotations and RotorPy."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

from mr_vmpc import ConfigError
from mr_vmpc.quadrotor import attitude
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.rotors import Rotors, planned_rates
from mr_vmpc.settings import load
from mr_vmpc.sim.loop import checked_problem
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.systems import find_system

VEHICLES = ("hummingbird", "crazyflie", "px4_sihsim_quadx")
LOPSIDED = {
    "inertia": [0.015, 0.03, 0.04],
    "rotor_positions": [0.12, -0.2, -0.17, 0.14, 0.12, 0.2, -0.17, -0.14],
    "rotor_moments": [-0.016, -0.02, 0.016, 0.02],
}
TWELVE = {
    "rotor_positions": [0.25 * f(np.pi * k / 6) for k in range(12) for f in (np.cos, np.sin)],
    "rotor_moments": [0.016, -0.016] * 6,
    "centre_of_mass": [0.02, -0.01],
    "rotor_thrust_max": 3.0,
}
LOOPED = LOPSIDED | {"rate_loop_gains": [12.0, 18.0, 4.0]}
LEVEL = np.zeros(12)


@cache
def posed(name):
    changes = {"lopsided": LOPSIDED, "twelve": TWELVE, "looped": LOOPED}.get(name)
    settings = load("quadrotor", **changes) if changes else load(name)
    return checked_problem(settings.replace(plant="lagrangian"))


def rotorpy_plant(name, **world):
    pytest.importorskip("rotorpy", reason="RotorPy is not installed")
    problem = posed(name)
    return make_plant(replace(problem, settings=problem.settings.replace(plant="rotorpy", **world)))


def rotors_of(name, **changes):
    return Rotors(Airframe.of(posed(name).settings.replace(**changes)), 0.01)


def test_any_attitude_survives_the_round_trip_whatever_the_quaternions_sign_and_length():
    random = np.random.default_rng(0)
    for parts in random.normal(size=(200, 4)):
        rotation, vectors = Rotation.from_quat(np.roll(parts, -1)), random.normal(size=(3, 3))
        up = rotation.apply([0, 0, 1])
        x = attitude.to_state(vectors[0], parts, *vectors[1:])
        np.testing.assert_allclose(attitude.to_state(vectors[0], -3 * parts, *vectors[1:]), x)
        assert attitude.tilt_angle(x) == pytest.approx(min(np.arccos(up[2]), attitude.MAX_TILT))
        if np.arccos(up[2]) < attitude.MAX_TILT:
            position, quaternion, *twist = attitude.to_motion(x)
            assert (Rotation.from_quat(np.roll(quaternion, -1)) * rotation.inv()).magnitude() < 1e-9
            np.testing.assert_allclose([position, *twist], vectors)
            np.testing.assert_allclose(attitude.thrust_axis(x), up, atol=1e-12)


@pytest.mark.parametrize("quaternion", [(0, 1, 0, 0), (0, 0.6, -0.8, 0), (1e-200, 0, 1, 0)])
def test_upside_down_is_read_as_the_greatest_tilt(quaternion):
    angles = attitude.to_angles(quaternion)
    assert attitude.tilt_angle(np.array([0, 0, 0, *angles])) == pytest.approx(attitude.MAX_TILT)
    assert attitude.to_angles(np.negative(quaternion)) == pytest.approx(angles)
    read = attitude.to_quaternion(np.array([0, 0, 0, *angles]))
    assert abs(read @ quaternion) == pytest.approx(np.cos(np.radians(5)))


@pytest.mark.parametrize("quaternion", [(0, 0, 0, 0), (np.nan, 0, 0, 1), (np.inf, 0, 0, 1)])
def test_what_is_no_rotation_gives_no_state(quaternion):
    assert np.isnan(attitude.to_state(LEVEL[:3], quaternion, LEVEL[:3], LEVEL[:3])[3:6]).all()


@pytest.mark.parametrize("name", ["lopsided", "hummingbird"])
def test_rotorpy_accelerates_as_the_model_does_under_the_wrench(name):
    random, rotors, dt = np.random.default_rng(1), rotors_of(name), 1e-6
    model = checked_problem(posed(name).settings.replace(drag=None)).model
    for _ in range(10):
        x, u = random.uniform(-1.5, 1.5, 12), random.uniform([9, -5, -5, -1], [12, 5, 5, 1])
        plant, wrench = rotorpy_plant(name, initial_state=x), rotors.wrench(u, x)
        plant.vehicle.aero = False
        plant.body["rotor_speeds"] = np.sqrt(plant.vehicle.TM_to_f @ wrench / plant.vehicle.k_eta)
        rates = (plant.advance_wrench(wrench, dt) - x) / dt
        np.testing.assert_allclose(rates[6:], model.acceleration(x[:6], x[6:], u, z=u), atol=2e-3)
        drift = 2 * (x[3] * x[10] - x[4] * x[9]) / (4 + x[3] ** 2 + x[4] ** 2)
        np.testing.assert_allclose(rates[:6], x[6:] + drift * np.eye(6)[5], atol=1e-4)


@pytest.mark.parametrize("name", [*VEHICLES, "quadrotor", "lopsided", "twelve", "looped"])
def test_the_linear_limits_keep_every_rotor_the_tilt_and_the_speed_within_theirs(name):
    problem, random = posed(name), np.random.default_rng(2)
    limits, settings, rotors = problem.limits, problem.settings, rotors_of(name)
    sides = np.concatenate([limits.upper, -limits.lower])
    rows, sides = np.vstack([limits.rows, -limits.rows])[np.isfinite(sides)], sides[sides < np.inf]
    rows = np.delete(rows, np.s_[12:16], axis=1)  # no limit is on the first-order states
    bounds = [(0, 0) if k in (0, 1, 2, 5) else (None, None) for k in range(16)]
    thrusts = []
    for direction in random.normal(size=(60, 16)) * np.r_[np.ones(12), 4, 1, 1, 1]:
        x, u = np.split(linprog(direction, rows, sides, bounds=bounds).x, [12])
        assert attitude.tilt_angle(x) == pytest.approx(settings["max_tilt"])
        assert np.hypot(x[6], x[7]) == pytest.approx(settings["max_speed"])
        for x[5] in random.uniform(-np.pi, np.pi, 12):
            thrusts.append(rotors.airframe.allocation @ rotors.wrench(u, x))
    assert settings["rotor_thrust_min"] <= np.min(thrusts) < 0.5 * rotors.airframe.hover.min()
    assert 1.5 * rotors.airframe.hover.max() < np.max(thrusts) <= settings["rotor_thrust_max"]


def test_the_models_lag_is_that_of_rotorpys_slowest_motors():
    plant, model, u = (
        rotorpy_plant("crazyflie"),
        posed("crazyflie").model,
        np.array([10, 1, 2, 0.5]),
    )
    z = plant.first_order
    for _ in range(7):
        z = model.first_order_after(np.append(plant.state, z), u, 0.01)
        plant.advance(u)
    assert z[1] == pytest.approx(1 - np.exp(-0.07 / 0.072), 0.01)
    np.testing.assert_allclose(plant.first_order, z, rtol=0.02)


def test_moments_come_first_when_the_rotors_cannot_give_all():
    rotors, u = rotors_of("crazyflie"), np.array([19.0, 20.0, -10.0, 1.0])
    made = rotors.deliver(rotors.command(u, LEVEL), LEVEL)
    assert 18 < made[0] < 18.9 and made[1:] == pytest.approx(u[1:])


def test_rate_loops_of_unequal_gains_make_of_the_setpoints_what_the_model_expects():
    random, rotors, model = np.random.default_rng(4), rotors_of("looped"), posed("looped").model
    x, u, dt = random.uniform(-0.5, 0.5, 12), random.uniform([9, -1, -1, -1], [11, 1, 1, 1]), 1e-6
    asked = rotors.airframe.motor_lag * model.rates(np.append(x, np.zeros(4)), u, np.zeros(6))[6:]
    x_rate = np.concatenate([x[6:], np.zeros(3), asked[1:]])
    x_rate[5] += 2 * (x[3] * x[10] - x[4] * x[9]) / (4 + x[3] ** 2 + x[4] ** 2)
    turning = (attitude.body_rates(x + dt * x_rate) - attitude.body_rates(x)) / dt
    errors = rotors.setpoints(u, x) - attitude.body_rates(x)
    np.testing.assert_allclose(LOOPED["rate_loop_gains"] * errors, turning, atol=1e-3)
    np.testing.assert_allclose(rotors.accelerations(rotors.wrench(u, x), x), asked, atol=1e-6)


def test_drag_opposes_the_velocity_whatever_its_bearing():
    drags = {"drag": [0.3, 0.3], "quadratic_drag": [0.06, 0.06]}
    model = checked_problem(load("quadrotor", **drags)).model
    v, hover = np.array([3.0, -4.0, 12.0, 0, 0, 0]), np.array([9.81, 0, 0, 0])
    slowing = model.acceleration(np.zeros(6), v, hover, z=hover)
    np.testing.assert_allclose(slowing, -(0.3 + 0.06 * 13) / 1.5 * v, atol=1e-12)


def test_no_command_asks_a_rotor_to_leave_its_limits():
    random, rotors = np.random.default_rng(3), rotors_of("lopsided")
    states = [None, np.full(12, np.nan), np.full(12, 1e300), *random.normal(0, 30, (100, 12))]
    for x in states:
        thrusts = rotors.airframe.allocation @ rotors.command(random.normal(0, 50, 4), x)
        assert thrusts.min() >= 0.2 - 1e-9 and thrusts.max() <= 9.0 + 1e-9


def test_twelve_rotors_hover_about_the_declared_centre_of_mass():
    thrusts = rotors_of("twelve").airframe.hover
    places = np.reshape(TWELVE["rotor_positions"], (12, 2))
    assert thrusts.sum() == pytest.approx(1.5 * 9.81)
    assert thrusts @ places / thrusts.sum() == pytest.approx(TWELVE["centre_of_mass"])
    assert thrusts @ TWELVE["rotor_moments"] == pytest.approx(0)


def test_each_planned_rate_is_read_at_its_own_node():
    states = np.zeros((4, 12))
    states[:, 9:] = np.arange(4)[:, None]
    assert planned_rates(states, [0.5, 2.0, 9.0]) == pytest.approx([-0.5, 2.0, 3.0])


@pytest.mark.parametrize("name", VEHICLES)
def test_a_vehicle_file_holds_rotorpys_data(name):
    theirs, ours = rotorpy_plant(name).vehicle, Airframe.of(load(name))
    np.testing.assert_allclose(ours.mixer, theirs.f_to_TM, rtol=1e-3)
    np.testing.assert_allclose(ours.inertia, np.diag(theirs.inertia))
    assert (ours.mass, ours.motor_lag) == (theirs.mass, theirs.tau_m)
    assert 0.999 < ours.thrust_max / (theirs.k_eta * theirs.rotor_speed_max**2) <= 1 + 1e-12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": None}, "mass is unset"),
        ({"inertia": [0.02, 0.02]}, "inertia has 2 entries"),
        ({"rotor_moments": [0.016] * 4}, "neighbours of opposite sign"),
        ({"rotor_moments": [0.0] * 4}, "neighbours of opposite sign"),
        ({"rotor_positions": [0.3, -0.2, 0.1, 0.2, 0.3, 0.2, 0.1, -0.2]}, "round the centre"),
        ({"rotor_moments": [0.016, -0.016, 0.016]}, "each of 4 to 12 rotors"),
        ({"rotor_moments": [0.016, -0.016] * 3}, "rotor_positions has 8 entries"),
        ({"mass": 1500.0}, "rotor_thrust_max: a rotor needs"),
        ({"rotor_thrust_min": 3.5}, "rotor_thrust_min: a rotor needs"),
        ({"rate_loop_gains": [20.0]}, "rate_loop_gains has 1 entries"),
        ({"motor_lag": 0.5}, "motor_lag"),
        ({"rate_lookahead": [0.05]}, "rate_lookahead has 1 entries"),
        ({"position_min": [0, 0, 2], "position_max": [1, 1, 1]}, "position_min must be below"),
    ],
)
def test_data_that_cannot_fly_is_refused_by_name(changes, message):
    with pytest.raises(ConfigError, match=message):
        find_system(load("quadrotor").replace(**changes))


def test_rotorpy_is_refused_in_one_line_where_it_cannot_serve(monkeypatch):
    with pytest.raises(ConfigError, match="flies only"):
        checked_problem(load("quad", plant="rotorpy"))
    monkeypatch.setitem(sys.modules, "rotorpy.vehicles.multirotor", None)
    with pytest.raises(ConfigError, match="pip install rotorpy"):
        checked_problem(load("crazyflie"))
