"""A multirotor among obstacles, through the public calls."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from mr_vmpc import ConfigError, Controller, Obstacle, Status
from mr_vmpc.control.controller import core_of
from mr_vmpc.control.core import Core
from mr_vmpc.obstacles import MAX_OBSTACLES, Scene
from mr_vmpc.sim.logs import read_run, write_run
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.sim.summary import describe, summarise

RADIUS, BOUND, START = 0.35, 0.3, np.array([0.0, 0.0, 1.0])
TRUNK = Obstacle.cylinder([3, 0, 1], 0.4, 30, name="trunk")


@cache
def controller_for(tube):
    bound = [BOUND * tube] * 3 + [0] * 3
    given = {"disturbance_bound": bound, "observer_time": 0.0, "max_speed": 4.0}
    return Controller.from_yaml("quadrotor", vehicle_radius=RADIUS, **given)


class Flight:
    """The continuous plant. With a tube, the whole bound pushes it at the nearest obstacle."""

    def __init__(self, obstacles, goal=(7, 0, 1), tube=False):
        self.controller, self.tube = controller_for(tube), tube
        self.controller.reset()
        self.controller.set_target([*goal, 0, 0, 0])
        self.place(obstacles)
        self.problem = core_of(self.controller).problem
        self.x = np.r_[START, self.problem.operating_point[3 : self.problem.n_x]]
        self.plans, self.clearances = [], []

    def place(self, obstacles):
        self.controller.set_obstacles(obstacles)
        self.scene = Scene(obstacles)

    def fly(self, seconds):
        grid, rates = self.problem.grid, self.problem.model.rates
        for _ in range(round(seconds / grid.macro_dt)):
            self.plans.append(self.controller.step(self.x))
            gaps = self.scene.nearest(self.x[:3] + 1e-4 * np.vstack([np.zeros(3), np.eye(3)]))[0]
            force = np.r_[BOUND * self.tube * np.sign(gaps[0] - gaps[1:]), 0, 0, 0]
            path, h = [], grid.micro_dt
            for u in self.plans[-1].commands:

                def slope(x, u=u, force=force):
                    return np.r_[x[6:12], rates(x, u, force)]

                k1 = slope(self.x)
                k2 = slope(self.x + h / 2 * k1)
                k3 = slope(self.x + h / 2 * k2)
                self.x = self.x + h / 6 * (k1 + 2 * (k2 + k3) + slope(self.x + h * k3))
                path.append(self.x[:3])
            self.clearances.append(self.scene.nearest(np.array(path))[0].min() - RADIUS)
        return self

    def assert_safe(self):
        assert min(self.clearances) > 0
        assert all(plan.certified for plan in self.plans)


def cell(half):
    """Six walls about the start."""
    return [
        Obstacle.box(START + side * half * axis, np.where(axis, 0.1, 2 * half), name=f"{k}{side:+}")
        for k, axis in zip("xyz", np.eye(3), strict=True)
        for side in (1, -1)
    ]


@pytest.mark.parametrize(
    ("obstacles", "tube"),
    [
        ([TRUNK], False),
        ([TRUNK], True),
        ([Obstacle.sphere([3.5, 0, 1], 1.5)], False),
        ([Obstacle.box([3, 0, 1], [0.02, 4, 40])], False),
        ([Obstacle.box([3, 0, 0], [0.5, 400, 4])], False),
        ([Obstacle.box([3, y, 1], [0.2, 3, 40], yaw) for y, yaw in ((1, 0.8), (-1, -0.8))], False),
    ],
    ids=["trunk", "trunk, pushed", "sphere", "thin wall", "low wall", "pocket"],
)
def test_it_gets_round_what_is_dead_ahead(obstacles, tube):
    flight = Flight(obstacles, tube=tube).fly(8.0)
    flight.assert_safe()
    np.testing.assert_allclose(flight.x[:3], [7, 0, 1], atol=0.4 if tube else 0.05)


def test_the_detour_goes_by_the_obstacles_that_were_last_set():
    flight = Flight([Obstacle.sphere([0, 50, 0], 1)]).fly(0.1)
    flight.place([Obstacle.box([3, 0, 1], [0.02, 4, 40])])
    flight.fly(8.0).assert_safe()
    np.testing.assert_allclose(flight.x[:3], [7, 0, 1], atol=0.05)


def test_the_first_obstacle_has_nothing_compiled_or_imported():
    script = """if True:
        import sys
        from mr_vmpc import Controller, Obstacle
        from mr_vmpc.codegen import machine
        given = {"observer_time": 0.0, "max_speed": 4.0, "target": [7, 0, 1, 0, 0, 0]}
        controller = Controller.from_yaml("quadrotor", vehicle_radius=0.35, **given)
        x = controller.step([0, 0, 1] + [0] * 9).states[1]
        machine.Library, before = None, set(sys.modules)
        controller.set_obstacles([Obstacle.cylinder([3, 0, 1], 0.4, 30)])
        for _ in range(80):
            x = controller.step(x).states[1]
        assert x[0] > 6 and set(sys.modules) == before and "numba" not in before
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_it_leaves_a_trajectory_that_is_blocked_and_rejoins_it():
    flight, times = Flight([TRUNK]), np.linspace(0, 8, 17)
    flight.controller.set_trajectory(times, np.outer(1.5 * times, np.eye(6)[0]) + np.eye(6)[2])
    flight.fly(6.0).assert_safe()
    np.testing.assert_allclose(flight.x[:3], [9, 0, 1], atol=0.1)


@pytest.mark.parametrize("tube", [False, True])
def test_boxed_in_it_stops_and_names_the_wall(tube):
    flight = Flight(cell(2.5), tube=tube).fly(6.0)
    flight.assert_safe()
    assert flight.plans[-1].held_back == "the obstacle x+1"
    assert np.abs(flight.x[6:9]).max() < 0.1
    assert flight.clearances[-1] < (1.0 if tube else 0.2)


def test_the_certificate_answers_for_the_last_of_the_most_obstacles():
    far = [Obstacle.sphere([k % 64, 20 + k // 64, 1], 0.3) for k in range(MAX_OBSTACLES - 1)]
    flight = Flight([*far, Obstacle.sphere(START, 0.1)])
    assert flight.controller.step(flight.x).status is Status.UNCERTIFIED
    with pytest.raises(ConfigError, match=f"limit of {MAX_OBSTACLES}"):
        flight.controller.set_obstacles([*far, TRUNK, TRUNK])
    assert flight.controller.step(flight.x).status is Status.UNCERTIFIED


@pytest.mark.parametrize("tube", [False, True])
def test_one_that_appears_on_the_vehicle_is_uncertified_and_left_by_the_nearest_way(tube):
    flight = Flight([Obstacle.sphere([0, 50, 0], 1)], goal=START, tube=tube).fly(0.5)
    flight.place([Obstacle.cylinder(START + np.array([0.2, 0, 0]), 0.5, 30)])
    flight.fly(3.0)
    assert flight.plans[10].status is Status.UNCERTIFIED
    assert flight.plans[-1].status is Status.CERTIFIED
    assert flight.clearances[-1] > 0
    assert flight.x[0] < -0.6


@pytest.mark.parametrize("tube", [False, True])
@pytest.mark.parametrize("size", [(0.6, 0.6, 30), (0.1, 30, 30)], ids=["post", "wall"])
def test_one_that_appears_in_its_way_is_no_tail_and_is_missed(tube, size):
    flight = Flight([Obstacle.sphere([0, 50, 0], 1)], goal=(30, 0, 1), tube=tube).fly(3.0)
    assert flight.x[6] > 2.5
    flight.place([Obstacle.box(flight.x[:3] + np.array([2.2 + (size[1] > 1), 0, 0]), size)])
    flight.fly(3.0)
    assert flight.plans[60].status is not Status.TAIL
    assert min(flight.clearances) > 0
    assert flight.plans[-1].certified


@pytest.mark.parametrize("size", [(0.6, 0.6, 30), (0.1, 30, 30)], ids=["post", "wall"])
def test_one_that_appears_too_late_to_miss_is_braked_for(size):
    flight = Flight([Obstacle.sphere([0, 50, 0], 1)], goal=(30, 0, 1)).fly(2.0)
    cruise = flight.x[6]
    flight.place([Obstacle.box(flight.x[:3] + np.array([1.2 + size[0] / 2 + RADIUS, 0, 0]), size)])
    flight.fly(0.35)
    assert flight.plans[40].status is Status.UNCERTIFIED
    assert flight.x[6] < cruise - 1.0


def test_a_target_in_the_middle_of_one_is_waited_for_outside():
    flight = Flight([Obstacle.sphere([0, 50, 0], 1)], goal=START).fly(0.2)
    flight.place([Obstacle.box(START, [3, 3, 3], name="shed")])
    flight.fly(5.0)
    assert flight.plans[-1].certified
    assert flight.plans[-1].held_back == "the obstacle shed"
    assert np.abs(flight.x[6:9]).max() < 0.1


def test_a_change_that_is_clear_of_the_tube_keeps_the_proof():
    flight = Flight([TRUNK], tube=True).fly(0.5)
    engine = core_of(flight.controller).planner.engine
    for obstacle, holds in (
        (Obstacle.sphere([0, 9, 1], 1), True),
        (Obstacle.sphere(START, 1), False),
    ):
        engine.load_scene(Scene([obstacle]))
        engine.measured[:] = np.nan  # so that no new plan is made
        engine.run(0, 0)
        assert engine.w.proof.holds == holds
    core_of(flight.controller).planner.load_scene(Scene())


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: Obstacle.sphere([0, 0, np.nan], 1), "centre must be finite"),
        (lambda: Obstacle.sphere([0, 0], 1), "centre must be 3 numbers"),
        (lambda: Obstacle.sphere("123", 1), "centre must be 3 numbers"),
        (lambda: Obstacle.sphere([0, 0, 0], None), "radius must be 1 number"),
        (lambda: Obstacle.sphere([0, 0, 0], -1, name="ball"), "'ball'.*above 0"),
        (lambda: Obstacle.cylinder([0, 0, 0], 1, np.inf), "size must be finite"),
        (lambda: Obstacle.box([0, 0, 0], [1, 0, 1]), "above 0"),
        (lambda: Obstacle.box([0, 0, 0], [1, 1, 1], np.inf), "yaw must be finite"),
        (lambda: Obstacle.box([0, 0, 0], [1, 1, 1], name="a\nb"), "name"),
        (lambda: Obstacle("cone", [0, 0, 0], [1, 1, 1]), "not 'cone'"),
        (lambda: Obstacle("sphere", [0, 0, 0], [1, 2, 1]), "not round"),
        (lambda: Obstacle("box", [0, 0, 0], [1, 2, 1], [0, 0, 0, 0]), "length 1"),
        (lambda: [3, 0, 1, 0.5], "must be a list such as"),
    ],
)
def test_a_bad_obstacle_is_refused_and_the_old_ones_stay(make, reason):
    controller = controller_for(False)
    controller.set_obstacles([TRUNK])
    with pytest.raises(ConfigError, match=reason):
        controller.set_obstacles([Obstacle.sphere([9, 9, 9], 1), make()])
    assert core_of(controller).avoidance.scene.obstacles == (TRUNK,)


@pytest.mark.parametrize(
    ("config", "given", "reason"),
    [
        ("quadrotor", {"obstacle_spheres": [1, 2, 3]}, "obstacle_spheres needs 4 numbers"),
        ("quadrotor", {"obstacle_spheres": [[1, 2, 3]] * 4}, "in each row: x, y, z, radius"),
        ("quadrotor", {"obstacle_cylinders": [1, 2, 3, 0, 1]}, "obstacle_cylinders, row 1"),
        ("quadrotor", {"obstacle_coordinates": "x, z, y"}, "in a row"),
        ("course", {"algorithm": "nominal"}, "free stop"),
        ("quad", {"obstacle_spheres": [1, 2, 3, 1]}, "takes no obstacles"),
    ],
)
def test_a_bad_config_is_refused(config, given, reason):
    with pytest.raises(ConfigError, match=reason):
        Controller.from_yaml(config, **given)


def test_the_course_is_flown_and_its_log_holds_the_obstacles_as_they_changed(tmp_path):
    controller, late = (
        Core.from_yaml("course", duration=8),
        Obstacle.sphere([16, 0, 3.5], 0.2, name="late"),
    )
    events = [(1.0, lambda runtime: runtime.set_obstacles([late]))]
    run = simulate(controller, make_plant(controller.problem), events)
    summary = summarise(run)
    assert summary["certified_share"] == 1
    assert np.abs(summary["final_error"][:3]).max() < 0.3
    by_hand = np.hypot(run.states[:, 0] - 3.5, run.states[:, 1]).min() - 0.4 - 0.35
    assert 0 < summary["clearance"]["least"] <= by_hand + 1e-12
    assert "m clear of the" in describe(summary)
    write_run(run, summary, tmp_path)
    again = read_run(tmp_path)
    assert [len(scene) for scene in again.surroundings.scenes] == [7, 8]
    assert again.surroundings.scenes[1].obstacles[-1] == late
    assert summarise(again)["clearance"] == summary["clearance"]
    saved = tmp_path / "obstacles.json"
    saved.write_text(saved.read_text().replace("3.5", "null"))
    with pytest.raises(ConfigError, match=r"obstacles\.json is damaged"):
        read_run(tmp_path)
