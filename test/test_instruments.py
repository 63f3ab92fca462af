"""The plants, the rival and the scores that the benchmarks judge the controller by."""

import sys
from itertools import islice, pairwise

import numpy as np
import pytest

pytest.importorskip("mujoco", reason="the benchmarks' plants need MuJoCo")
pytest.importorskip("casadi", reason="converged NMPC needs CasADi")

import systems
from harness import page
from harness.drive import drive
from harness.flight import paths, sensing
from harness.flight.loop import fly
from harness.flight.pid import Pid
from harness.flight.plant import Mixer, Multirotor
from harness.flight.vehicles import GRAVITY, VEHICLES
from harness.loop import Ours
from harness.mujoco_arm import MujocoArm
from harness.optimum import optimum
from scipy.linalg import expm, solve_discrete_are

from mr_vmpc import ConfigError, System
from mr_vmpc.control.core import Core
from mr_vmpc.problem import pose
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.settings import load, resolve
from mr_vmpc.sim.loop import checked_problem, simulate
from mr_vmpc.sim.plant import Plant
from mr_vmpc.sim.summary import summarise


@pytest.mark.parametrize(
    ("name", "size", "speed", "most"),
    [("x500", 4, 3, 0.05), ("x500", 20, 8, 0.09), ("heavy", 4, 3, 0.12), ("hexa", 4, 3, 0.05)],
)
def test_the_pid_is_a_worthy_rival(name, size, speed, most):
    vehicle, path = VEHICLES[name], paths.eight(size, speed)
    assert most / 2 < fly(vehicle, Pid(vehicle, path), path, 28.0).rms_error(5.0) <= most


def test_the_eight_starts_from_rest_reaches_its_speed_and_has_true_derivatives():
    path = paths.eight(20.0, 8.0)
    assert np.array_equal(path.at(0.0), [paths.START, [0, 0, 0], [0, 0, 0]])
    assert np.linalg.norm(path.velocities, axis=1).max() == pytest.approx(8.0, 1e-3)
    for value, slope in pairwise(path[1:]):
        np.testing.assert_allclose(
            np.gradient(value, path.times, axis=0)[:-1], slope[:-1], atol=0.04
        )


def test_an_idle_vehicle_falls_at_the_speed_where_drag_bears_its_weight():
    vehicle = VEHICLES["x500"]
    plant = Multirotor(vehicle, paths.START)
    for _ in range(150):
        plant.advance(0.0, np.zeros(3), 0.05)
    speed = np.roots([vehicle.drag[1], vehicle.drag[0], -vehicle.mass * GRAVITY]).max()
    assert plant.motion.velocity[2] == pytest.approx(-speed, 0.02)


def test_the_mixer_serves_tilt_before_thrust_and_yaw_and_agrees_with_what_we_are_told():
    vehicle = VEHICLES["x500"]
    mix, wrench_of = Mixer(vehicle), Airframe.of(resolve(vehicle.parameters())).mixer
    np.testing.assert_allclose(wrench_of @ mix([20, 0.3, -0.2, 0.05]), [20, 0.3, -0.2, 0.05])
    thrusts = mix([34, 1.0, -0.5, 0.5])
    thrust, *tilt, yaw = wrench_of @ thrusts
    assert thrusts.min() >= 0 and thrusts.max() <= vehicle.most_thrust
    assert tilt == pytest.approx([1.0, -0.5]) and thrust < 30 and -1e-12 < yaw < 0.5


def test_estimates_are_as_late_and_as_wrong_as_stated():
    class Listener:
        dt, command = 0.01, staticmethod(lambda now: None)

        def observe(self, motion, now, stamp):
            heard.append((now, stamp))

    heard = []
    fly(VEHICLES["x500"], Listener(), paths.target(0.0), 0.1)
    np.testing.assert_allclose(heard, [(0.02, 0), (0.04, 0.02), (0.06, 0.04), (0.08, 0.06)])
    errors = np.array(list(islice(sensing.outdoor(np.random.default_rng(0)), 4000)))
    errors /= np.array([[0.02], [0.00873], [0.05], [0.03]])
    np.testing.assert_allclose(errors.std(axis=0), 1.0, atol=0.05)
    np.testing.assert_allclose(np.abs(errors.mean(axis=0)), 0.3, atol=0.05)


def test_mujoco_agrees_with_the_six_joint_lagrangian():
    problem = checked_problem(load(systems.config("ur5")))
    theirs, ours = MujocoArm(problem), Plant(problem)
    assert theirs.mismatch() < 1e-9
    for u in np.random.default_rng(0).uniform(-5, 5, (10, 6)):
        np.testing.assert_allclose(theirs.advance(u), ours.advance(u), atol=1e-6)


def test_a_driven_loop_scores_as_the_simulator_does():
    controller = Core.from_yaml("fpu", duration=1.0)
    trace, summary = drive(Ours(controller)), summarise(simulate(controller))
    assert trace.cost == pytest.approx(summary["cost"], rel=1e-5)
    assert trace.certified == 100 * summary["certified_share"]


def test_converged_nmpc_is_the_regulator_until_a_limit_binds_and_is_cached_by_problem(
    monkeypatch, tmp_path
):
    def problem(mass=1.0, **limits):
        cart = System(
            lambda q, v: 0.5 * mass * v @ v, lambda q, v, u: u, coordinates=["x"], inputs=["f"]
        )
        run = {"micro_dt": 0.2, "horizon": 10, "initial_state": [1.0, 0.0], "duration": 10.0}
        return pose(resolve(run | limits), cart)

    monkeypatch.setenv("MR_VMPC_CACHE", str(tmp_path))
    A, B = np.hsplit(expm(0.2 * np.eye(3, k=1))[:2], [2])
    free, limited = optimum(problem()), optimum(problem(state_min=[-np.inf, -0.2]))
    assert free.cost == pytest.approx(solve_discrete_are(A, B, np.eye(2), 1)[0, 0], 1e-5)
    assert limited.cost > 1.1 * free.cost and abs(limited.excess) < 1e-6 and limited.solved == 100
    assert optimum(problem(mass=2.0)).cost > 1.1 * free.cost
    monkeypatch.setattr("harness.optimum.drive", None)
    assert optimum(problem()) == free


def test_a_miss_a_missing_figure_and_a_refusal_each_fail_the_script():
    targets = page.Targets()
    assert (targets.at_most("a", 1.0, 1.0), targets.at_least("b", 2.0, 1.0)) == ("1", "2")
    with pytest.raises(SystemExit) as met:
        targets.exit()
    targets.at_most("high", 1.1, 1.0)
    targets.at_least("unknown", np.nan, 1.0)
    with targets.attempt("refused"):
        raise ConfigError("no")
    with pytest.raises(SystemExit) as missed:
        targets.exit()
    assert met.value.code == 0
    assert [line.split()[1] for line in missed.value.code.splitlines()] == [
        "high",
        "unknown",
        "refused",
    ]


def test_cases_are_chosen_by_pattern_and_only_a_whole_table_is_written(monkeypatch):
    def chosen(*words):
        monkeypatch.setattr(sys, "argv", ["script", *words])
        return page.chosen(page.parser(""), ["a1", "a2", "b"], ["b"])

    assert [chosen(*w).cases for w in ([], ["a*"], ["--write"])] == [
        ["b"],
        ["a1", "a2"],
        ["a1", "a2", "b"],
    ]
    assert chosen("--set", "limit_margin=1e-3").set == {"limit_margin": 1e-3}
    for words in (["c"], ["b", "--write"], ["--set", "horizon"]):
        with pytest.raises(SystemExit):
            chosen(*words)
