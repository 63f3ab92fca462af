"""The certificate's checks against solids, held to distances that are found another way."""

import ctypes
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.certificate_rig import Check, Rig, curved_setup, good_stop
from support.kernels import call

from mr_vmpc import Obstacle
from mr_vmpc.codegen.records import allocate
from mr_vmpc.obstacles import Scene
from mr_vmpc.step.records.kinds import FIRST_SOLID, NO_OBSTACLE, THE_END
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.solids import fill_scene, fill_vehicle

seeds = st.integers(0, 2**31)
CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))
STAGES = 4


@cache
def workspace():
    """The small system's sizes, with its first three states for a position."""
    layout = curved_setup()[1].layout
    w = allocate(Workspace, replace(layout, n_stages=STAGES + 1))
    w.length, w.scene.lookout = STAGES, 50.0
    start = layout.signals["state"].start
    return layout, w, slice(start, start + 3)


def run(kernel, *arguments):
    name = f"mr_vmpc.step.certificate.scene.{kernel}"
    return call(workspace()[0], name, workspace()[1], *arguments, returns=ctypes.c_int64)


def drawn(random, turned):
    shape = str(random.choice(["sphere", "cylinder", "box"]))
    size = random.uniform(0.05, 2.0, 3)
    size[: {"sphere": 3, "cylinder": 2, "box": 1}[shape]] = size[0]
    turn = random.normal(size=4) if turned else np.eye(4)[0]
    return Obstacle(shape, random.uniform(-3, 3, 3), size, turn / np.linalg.norm(turn))


def distance(obstacle, points):
    """From the nearest point of the solid, which is found by projection."""
    turn, half = Rotation.from_quat(np.roll(obstacle.quaternion, -1)), np.divide(obstacle.size, 2)
    local = turn.inv().apply(points.reshape(-1, 3) - obstacle.centre)
    nearest = np.clip(local, -half, half)
    if count := {"sphere": 3, "cylinder": 2, "box": 0}[obstacle.shape]:
        length = np.linalg.norm(local[:, :count], axis=1, keepdims=True)
        nearest[:, :count] = local[:, :count] * half[0] / np.maximum(length, half[0])
    return np.linalg.norm(local - nearest, axis=1).reshape(points.shape[:-1])


def box_distance(obstacle, points, halves):
    """At least the distance from each box, and just that if the solid is not turned."""
    towards = np.clip(obstacle.centre, points - halves, points + halves)
    corners = points[:, None] + halves[:, None] * CORNERS
    return np.minimum(distance(obstacle, towards), distance(obstacle, corners).min(axis=1))


def least_distance(obstacles, points, halves):
    """Over all the way from each box to the next."""
    places = np.linspace(0, len(points) - 1, 20 * len(points) - 19)
    dense = [
        np.transpose([np.interp(places, range(len(a)), c) for c in a.T]) for a in (points, halves)
    ]
    return min(box_distance(obstacle, *dense).min() for obstacle in obstacles)


def laid_out(random, kept, stride):
    """A random tube in the workspace, and its boxes in order of time."""
    layout, w, place = workspace()
    steps = layout.micro_steps
    points = random.uniform(-4, 4, 3) + np.cumsum(
        random.normal(0, stride, (STAGES * steps + 1, 3)), axis=0
    )
    halves = np.abs(random.uniform(0, 0.5, 3) + random.normal(0, stride / 2, points.shape))
    path, tube = (
        (w.stages.kept.path, w.stages.kept.tube) if kept else (w.stages.trial, w.stages.tube)
    )
    path.y[:, :3], tube.doubt[0, :3] = points[::steps], halves[0]
    path.signals[:-1, :, place] = points[1:].reshape(-1, steps, 3)
    tube.width[:-1, :, place] = halves[1:].reshape(-1, steps, 3)
    return points, halves


def assert_sound_and_tight(check, obstacles, least, slack):
    w = workspace()[1]
    fill_scene(w, Scene(obstacles))
    w.scene.radius = least + 1e-9
    assert FIRST_SOLID - len(obstacles) < check() <= FIRST_SOLID
    if least > slack:
        w.scene.radius = least - slack
        assert check() == NO_OBSTACLE


@given(seed=seeds, turned=st.booleans())
def test_the_twins_distances_are_those_to_the_nearest_point(seed, turned):
    random = np.random.default_rng(seed)
    obstacles, points = [drawn(random, turned) for _ in range(5)], random.uniform(-4, 4, (300, 3))
    scene, expected = Scene(obstacles), np.transpose([distance(o, points) for o in obstacles])
    found = scene.distances(points[:, None], np.arange(5))
    np.testing.assert_allclose(np.maximum(found, 0), expected, atol=1e-12)
    inside = (points[:, None] >= scene.low).all(axis=2) & (points[:, None] <= scene.high).all(
        axis=2
    )
    assert inside[found < 0].all()


@settings(max_examples=300, deadline=None)
@given(seed=seeds, turned=st.booleans(), stride=st.sampled_from([0.004, 0.05, 1.0]))
def test_a_tube_passes_only_if_it_is_clear_between_its_nodes_too(seed, turned, stride):
    random = np.random.default_rng(seed)
    obstacles, boxes = [drawn(random, turned) for _ in range(3)], laid_out(random, False, stride)
    least, slack = least_distance(obstacles, *boxes), 6 * stride + turned
    assert_sound_and_tight(lambda: run("touched_by_trial", 1), obstacles, least, slack)


@settings(max_examples=200, deadline=None)
@given(seed=seeds, age=st.integers(0, STAGES + 2), stride=st.sampled_from([0.004, 0.3]))
def test_a_kept_policy_is_checked_from_its_age_on_and_for_ever(seed, age, stride):
    random, (layout, w, place) = np.random.default_rng(seed), workspace()
    obstacles, (points, halves) = [drawn(random, False)], laid_out(random, True, stride)
    steps, stop = layout.micro_steps, w.stages.kept[STAGES]
    stop.path.signals[:, place] = points[-1] + random.normal(0, stride, (steps, 3))
    stop.tube.width[:, place] = halves[-1] + random.uniform(0, 2 * stride, (steps, 3))
    first, w.proof.age = min(age, STAGES) * steps, age
    points = np.vstack([points[first:], *[stop.path.signals[:, place]] * 2])
    halves = np.vstack([halves[first:], *[stop.tube.width[:, place]] * 2])
    least = least_distance(obstacles, points, halves)
    assert_sound_and_tight(lambda: run("touched_by_kept"), obstacles, least, 6 * stride)


def test_a_kept_stop_is_checked_on_its_way_back_to_its_first_node():
    """Its first step goes round three sides of a square, and each later one cuts across it."""
    _, w, place = workspace()
    kept = w.stages.kept
    kept.path.y, kept.path.signals, kept.tube.width, kept.tube.doubt = 0.0, 0.0, 0.0, 0.0
    kept.path.signals[STAGES, :, place] = [[0, 1, 0], [1, 1, 0], [1, 0, 0]]
    w.proof.age = 0
    for centre, verdict in (([0.5, 0.5, 0], FIRST_SOLID), ([0.5, 0.5, 0.3], NO_OBSTACLE)):
        fill_scene(w, Scene([Obstacle.sphere(centre, 0.05)]))
        w.scene.radius = 0.05
        assert run("touched_by_kept") == verdict


@settings(max_examples=200, deadline=None)
@given(seed=seeds, turned=st.booleans())
def test_a_stops_pen_touches_nothing_and_must_hold_the_end_of_the_tube(seed, turned):
    random, (_, w, place) = np.random.default_rng(seed), workspace()
    obstacles, (points, halves) = (
        [drawn(random, turned) for _ in range(4)],
        laid_out(random, False, 0.1),
    )
    fill_scene(w, Scene(obstacles))
    w.scene.radius, w.stop.path.y[:3] = 0.2, points[-1] + random.normal(0, 0.3, 3)
    w.stop_design.width[:, place] = random.uniform(0, 0.5, 3)
    w.limits.lower, w.limits.upper = -np.inf, np.inf
    penned = run("pen_stop") != THE_END
    low, high = w.scene.pen.lower[0, place], w.scene.pen.upper[0, place]
    assert penned == ((points[-1] - halves[-1] >= low) & (points[-1] + halves[-1] <= high)).all()
    if (low <= high).all():
        centre, half = (low + high)[None] / 2, (high - low)[None] / 2
        assert min(box_distance(o, centre, half)[0] for o in obstacles) >= 0.2 - 1e-9


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("part", ["signals", "width"])
def test_a_tube_that_is_not_finite_is_never_clear(value, part):
    random, (_, w, place) = np.random.default_rng(0), workspace()
    laid_out(random, False, 0.01)
    fill_scene(w, Scene([Obstacle.sphere([100, 100, 100], 1)]))
    w.scene.radius = 0.1
    assert run("touched_by_trial", 1) == NO_OBSTACLE
    (w.stages.trial.signals if part == "signals" else w.stages.tube.width)[2, 1, place] = value
    assert run("touched_by_trial", 1) == FIRST_SOLID


def certified_boxes(multiple):
    """A rig with no solids that has certified its policy, and the boxes of each of its stages."""
    rig, place = Rig(multiple / 2, multiple), workspace()[2]
    assert rig.certifies(good_stop())
    kept = rig.w.stages.kept
    return rig, kept.path.signals[..., place].copy(), kept.tube.width[..., place].copy()


def speck(point):
    return Obstacle.sphere(point, 1e-7)


@pytest.mark.parametrize("multiple", [0.0, 1.0])
@pytest.mark.parametrize("stage", [0, 5, -1], ids=["first stage", "later stage", "stop"])
def test_a_policy_is_refused_or_given_up_for_a_speck_in_its_tube(multiple, stage):
    rig, points, halves = certified_boxes(multiple)
    if multiple:  # a stop's kept widths are only the first bound on it that was small enough
        halves[-1] = rig.w.proof.lasting.steady[:, workspace()[2]]
    inside = points[stage, 1] + 0.98 * halves[stage, 1] * [-1, -1, 1]
    far = speck(inside + np.array([0, 2.0, 0]))
    for obstacles, clear in (([far], True), ([far, speck(inside)], False)):
        rig.engine.load_scene(Scene(obstacles))
        assert rig.run(Check.REVIEW) == clear
        assert rig.certifies(good_stop()) == clear
    assert rig.w.proof.obstacle == FIRST_SOLID - 1


def test_a_stop_is_refused_for_what_its_tube_would_reach_only_after_the_plan():
    rig, place = Rig(start=np.zeros(4)), workspace()[2]
    rig.w.length = 2
    assert rig.certifies(good_stop())
    short, lasting = rig.w.stages.kept.tube.width[1:3, :, place].max(axis=1)
    steady = rig.w.proof.lasting.steady[:, place].max(axis=0)
    assert steady[0] > 2 * short[0]
    for distance, clear in ((1.02 * lasting[0], True), (0.98 * steady[0], False)):
        rig.w.stop_design.width[:, place] = lasting
        rig.engine.load_scene(Scene([Obstacle.box([distance + 1, 0, 0], [2, 9, 9])]))
        assert rig.run(Check.REVIEW) == clear
        assert rig.certifies(good_stop()) == clear


def test_a_larger_vehicle_is_reviewed_like_a_new_scene():
    rig = certified_boxes(1.0)[0]
    rig.engine.load_scene(Scene([speck([0, 3, 0])]))
    assert rig.run(Check.REVIEW)
    problem = rig.engine.setup.problem
    larger = replace(problem, settings=problem.settings.replace(vehicle_radius=4.0))
    fill_vehicle(rig.w.scene, replace(rig.engine.setup, problem=larger), 0)
    assert not rig.run(Check.REVIEW)


def test_the_step_from_a_plans_end_into_an_old_stop_is_checked():
    rig, points, _ = certified_boxes(0.0)
    rig.w.scene.radius, rig.w.stages.kept.tube.width[-1] = 1e-9, 0.0
    end, rest = points[-2, -1], points[-1, 0]
    assert np.linalg.norm(end - rest) > 1e-5
    for point, clear in ((end + 1, True), ((end + rest) / 2, False)):
        rig.engine.load_scene(Scene([speck(point)]))
        assert rig.grow_tube()
        assert rig.run(Check.OLD_STOP) == clear


def test_with_no_tube_the_first_stage_is_as_wide_as_its_gap_to_the_continuous_plant():
    rig, points, _ = certified_boxes(0.0)
    rig.engine.load_scene(Scene([speck(points[0, 1] + [0, 0.1, 0])]))
    rig.w.scene.radius, rig.w.plant.first_only = 1e-9, True
    rig.w.plant.allowance, rig.w.plant.least_between = 0.0, 0.0
    assert rig.grow_tube()
    rig.w.plant.least_between = 0.11
    assert not rig.grow_tube()
    assert rig.w.proof.obstacle == FIRST_SOLID
