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
from mr_vmpc.sim.plant import Plant
from mr_vmpc.step.search.tuning import MENDINGS, SOLVER_STEPS

RADIUS, START, GOAL = 0.35, np.array([0.0, 0.0, 1.0]), np.array([7.0, 0.0, 1.0])
FENCES = np.array([np.inf, 4.0, np.inf])


@cache
def windy(**changes):
    bounds = {"disturbance_bound": [1.0, 1.0, 0.5, 0, 0, 0], "observer_time": 0.0}
    limits = {"position_min": -FENCES, "position_max": FENCES, "max_speed": 4.0}
    start = {"initial_state": [*START, *[0.0] * 9], "vehicle_radius": RADIUS}
    return Core.from_yaml("quadrotor", **start, **bounds, **limits, **changes)


def wall(gaps):
    """Across the way, with a gap of each half-width at each y."""
    edges = [-9.0, *(y + side * half for y, half in gaps for side in (-1, 1)), 9.0]
    spans = np.reshape(edges, (-1, 2))
    return [Obstacle.box([3.5, ends.mean(), 1], [0.2, np.ptp(ends), 200]) for ends in spans]


def step(controller, plant):
    plan = controller.step(plant.state)
    assert plan.certified and not plan.breaches
    for u in plan.commands:
        plant.advance(u)
    return plan


def fly(share, steps, **changes):
    """At a gap that has room for this share of the tube at rest."""
    controller = windy(**changes)
    plant = Plant(controller.problem)
    controller.set_obstacles([])
    controller.reset()
    controller.set_target([*START, 0, 0, 0])
    step(controller, plant)
    obstacles = wall([(0.0, RADIUS + share * controller.planner.engine.resting_widths()[1])])
    controller.set_obstacles(obstacles)
    controller.set_target([*GOAL, 0, 0, 0])
    for _ in range(steps):
        path = step(controller, plant).micro_states[:, :3]
        assert Scene(obstacles).nearest(path)[0].min() > RADIUS
    return controller, plant


def test_the_stop_is_moved_through_and_would_not_slide_there(monkeypatch):
    assert fly(0.75, 90)[1].state[0] > 6
    monkeypatch.setattr(Havens, "offer", lambda *_: None)
    assert fly(0.75, 90)[1].state[0] < 5


@pytest.mark.parametrize("changes", [{"proof_period": 4}, {"max_iterations": 3}], ids=str)
def test_so_it_is_with_steps_of_other_kinds(changes):
    assert fly(0.8, 110, **changes)[1].state[0] > 6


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
    return fly(0.75, 90)[1].state, steps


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


def offered(place):
    """A flight that has just been offered a stop there, and the positions of its plan."""
    controller, plant = fly(0.0, 3)
    engine, point = controller.planner.engine, controller.problem.operating_point.copy()
    point[:3] = [place, 0, 1]
    engine.offer(3, np.tile(point, (engine.w.length - 2, 1)))
    return controller, plant, engine.w.stages.kept.path.y[engine.w.proof.age :, :3].copy()


@pytest.mark.parametrize(("place", "steps"), [(40.0, MENDINGS), (np.nan, 1)])
def test_an_offer_that_fails_leaves_the_certified_plan_and_its_seed(place, steps):
    controller, plant, kept = offered(place)
    engine = controller.planner.engine
    for k in range(steps):
        assert engine.is_mending
        plan = step(controller, plant)
        assert (plan.status, engine.w.search.tubes) == ("certified", 1)
        np.testing.assert_allclose(plant.state[:3], kept[k + 2], atol=1e-3)
        np.testing.assert_allclose(plan.stop[-1, :3], kept[-1], atol=1e-2)
    plan = step(controller, plant)
    assert not engine.has_offer
    assert np.abs(plan.stop[-1, :3] - kept[-1]).max() < 0.5


@pytest.mark.parametrize("trouble", ["a jump", "a late step", "a reset", "a new target"])
def test_an_offer_is_dropped_after(trouble):
    controller, plant, _ = offered(40.0)
    step(controller, plant)
    engine, x = controller.planner.engine, plant.state.copy()
    assert engine.is_mending
    if trouble == "a reset":
        controller.reset()
    if trouble == "a new target":
        controller.set_target([-5.0, 0, 1, 0, 0, 0])
    x[0] += 1.5 * (trouble == "a jump")
    plan = controller.step(x, 0.3 if trouble == "a late step" else None)
    assert (plan.status, engine.has_offer) == ("certified", False)
    assert plan.stop[-1, 0] < 3.5
    assert engine.w.solver.budget == SOLVER_STEPS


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
