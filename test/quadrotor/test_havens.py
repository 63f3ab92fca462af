"""A gap that a tube can pass through, and cannot rest in."""

from functools import cache

import numpy as np
import pytest

from mr_vmpc import Obstacle
from mr_vmpc.control.core import Core
from mr_vmpc.control.detour import Detour
from mr_vmpc.control.havens import Havens
from mr_vmpc.control.routes import find_route
from mr_vmpc.control.space import Space, Spaces
from mr_vmpc.control.survey.surveyor import Surveyor
from mr_vmpc.obstacles import Scene
from mr_vmpc.step.search.tuning import MENDINGS

RADIUS, START, GOAL = 0.35, np.array([0.0, 0.0, 1.0]), np.array([7.0, 0.0, 1.0])
FENCES = np.array([np.inf, 4.0, np.inf])


@cache
def windy():
    bounds = {"disturbance_bound": [1.0, 1.0, 0.5, 0, 0, 0], "observer_time": 0.0}
    limits = {"position_min": -FENCES, "position_max": FENCES, "max_speed": 4.0}
    return Core.from_yaml("quadrotor", vehicle_radius=RADIUS, **bounds, **limits)


def wall(gaps):
    """Across the way, with a gap of each half-width at each y."""
    edges = [-9.0, *(y + side * half for y, half in gaps for side in (-1, 1)), 9.0]
    spans = np.reshape(edges, (-1, 2))
    return [Obstacle.box([3.5, ends.mean(), 1], [0.2, np.ptp(ends), 200]) for ends in spans]


def fly(share, steps):
    """On the model, at a gap that has room for this share of the tube at rest."""
    controller, x = windy(), np.append(START, np.zeros(9))
    controller.set_obstacles([])
    controller.reset()
    controller.set_target([*START, 0, 0, 0])
    controller.step(x)
    obstacles = wall([(0.0, RADIUS + share * controller.planner.engine.resting_widths()[1])])
    controller.set_obstacles(obstacles)
    controller.set_target([*GOAL, 0, 0, 0])
    for _ in range(steps):
        plan = controller.step(x)
        assert plan.certified
        assert Scene(obstacles).nearest(plan.micro_states[:, :3])[0].min() > RADIUS
        x = plan.states[1]
    return controller, x


def test_the_stop_is_moved_through_and_would_not_slide_there(monkeypatch):
    assert fly(0.75, 90)[1][0] > 6
    monkeypatch.setattr(Havens, "offer", lambda *_: None)
    assert fly(0.75, 90)[1][0] < 5


def steps_of(monkeypatch, *methods):
    """What each step of a flight through a gap has called, of these methods."""
    steps = []

    def watch(kind, name):
        method = getattr(kind, name)

        def watched(*arguments):
            if name == "goals":
                steps.append([])
            steps[-1].append(name)
            return method(*arguments)

        monkeypatch.setattr(kind, name, watched)

    for method in ((Detour, "goals"), *methods):
        watch(*method)
    return fly(0.75, 90)[1], steps


def test_a_step_makes_one_search_at_most_and_most_only_pace_the_route(monkeypatch):
    _, steps = steps_of(monkeypatch, (Surveyor, "search"), (Surveyor, "havens"), (Spaces, "of"))
    searches = [set(step) & {"search", "havens"} for step in steps]
    assert {"search"} in searches and {"havens"} in searches
    assert {"search", "havens"} not in searches
    assert sum("of" in step for step in steps) < len(steps) / 2


def test_havens_are_found_even_if_every_step_searches_for_a_route(monkeypatch):
    monkeypatch.setattr("mr_vmpc.control.detour._PATIENCE", 0.0)
    x, steps = steps_of(monkeypatch, (Surveyor, "search"), (Surveyor, "havens"))
    assert ["goals", "search", "havens"] in steps
    assert x[0] > 6


def test_an_offer_rests_at_its_end_and_its_angles_turn_at_their_rates(monkeypatch):
    offers, offer = [], Havens.offer
    monkeypatch.setattr(Havens, "offer", lambda *a: offers.append(offer(*a)) or offers[-1])
    dt = fly(0.75, 60)[0].problem.grid.macro_dt
    points = next(filter(None, offers)).points
    assert points[-1, 0] > 3.5 and np.abs(points[:, 9:12]).max() > 0.01
    np.testing.assert_allclose(points[-1, 6:12], 0.0, atol=1e-9)
    np.testing.assert_allclose(points[:, 9:12], np.gradient(points[:, 3:6], dt, axis=0), atol=1e-9)


@pytest.mark.parametrize("place", [40.0, np.nan], ids=["out of reach", "nowhere"])
def test_an_offer_that_fails_leaves_the_certified_plan_and_its_seed(place):
    controller, x = fly(0.0, 3)
    engine, point = controller.planner.engine, controller.problem.operating_point.copy()
    kept, point[:3] = engine.w.stages.kept.path.y[:, :3].copy(), [place, 0, 1]
    engine.offer(3, np.tile(point, (engine.w.length - 2, 1)))
    statuses = []
    while not statuses or engine.w.search.mendings:
        plan = controller.step(x)
        assert engine.has_offer
        assert engine.w.search.tubes == 1
        x, statuses = plan.states[1], [*statuses, plan.status]
        np.testing.assert_allclose(x[:3], kept[len(statuses) + 1], atol=1e-3)
        np.testing.assert_allclose(plan.stop[-1, :3], kept[-1], atol=1e-2)
    assert statuses == ["certified"] * (1 if np.isnan(place) else MENDINGS)
    plan = controller.step(x)
    assert (plan.status, engine.has_offer) == ("certified", False)
    assert plan.accepted != "none"
    assert np.abs(plan.stop[-1, :3] - kept[-1]).max() < 0.5


@pytest.mark.parametrize("trouble", ["a jump into the wall", "a late step", "a reset"])
def test_an_offer_is_dropped_once_the_certified_policy_is_left(trouble):
    controller, x = fly(0.0, 3)
    engine, point = controller.planner.engine, controller.problem.operating_point.copy()
    point[:3] = [40.0, 0, 1]
    engine.offer(3, np.tile(point, (engine.w.length - 2, 1)))
    x = controller.step(x).states[1]
    assert engine.has_offer
    if trouble == "a reset":
        controller.reset()
    x[0] += 1.5 * (trouble == "a jump into the wall")
    plan = controller.step(x, 0.3 if trouble == "a late step" else None)
    assert (plan.status, engine.has_offer) == ("certified", False)
    assert plan.stop[-1, 0] < 3.5


def test_a_route_prefers_a_gap_that_is_less_tight_unless_it_has_failed_there():
    surveyor, resting = Surveyor(), np.full(3, 1.5)
    surveyor.load(Scene(wall([(-4.0, 1.9), (0.0, 1.05)])))
    space = Space(RADIUS, 0.1 * resting, -2 * FENCES, 2 * FENCES, 2.0, resting)

    def crossing(space):
        route = find_route(surveyor, space, START, GOAL, 0.3, None)
        return route[np.argmin(np.abs(route[:, 0] - 3.5)), 1]

    assert abs(crossing(space._replace(resting=space.half))) < 0.4
    assert crossing(space) < -3
    assert abs(crossing(space._replace(shunned=(np.array([3.5, -4.0, 1.0]),) * 3))) < 0.4
