"""The compiled loops behind detours and havens, held to NumPy and SciPy."""

import numpy as np
import pytest
from scipy.ndimage import binary_dilation, distance_transform_edt, uniform_filter
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mr_vmpc import Obstacle
from mr_vmpc.control.routes import find_route
from mr_vmpc.control.space import Space
from mr_vmpc.control.survey.records import COLUMNS
from mr_vmpc.control.survey.surveyor import Extent, Surveyor
from mr_vmpc.obstacles import Scene

START, GOAL, CELL = np.array([0.013, 0.021, 1.5]), np.array([12.0, 3.1, 1.5]), 0.2
LOWER, UPPER = np.array([-np.inf, -5.0, 0.0]), np.array([np.inf, 5.0, 4.0])
SLIM = Space(0.35, np.full(3, 0.1), LOWER, UPPER, 2.0, np.full(3, 0.1))
WIDE = SLIM._replace(resting=np.array([1.2, 0.9, 0.4]))


def among(obstacles):
    surveyor = Surveyor()
    surveyor.load(Scene(obstacles))
    return surveyor


def clutter(seed, turned=False):
    random, obstacles = np.random.default_rng(seed), []
    for shape in ("sphere", "cylinder", "box") * 7:
        centre, (a, b, c) = random.uniform([1, -5, 0], [16, 5, 3]), random.uniform(0.3, 1.2, 3)
        size = {"sphere": (a, a, a), "cylinder": (a, a, 5 * c), "box": (a, b, 3 * c)}[shape]
        turn = random.normal(size=4) if turned else np.eye(4)[0]
        obstacles.append(Obstacle(shape, centre, size, turn / np.linalg.norm(turn)))
    return among(obstacles)


def room(surveyor, points, half):
    scene = surveyor.scene
    distances = scene.distances(points[..., None, :], np.arange(len(scene)), half)
    return distances.min(axis=-1) - SLIM.radius


@pytest.mark.parametrize("count", [0, 1, 8, 203])
def test_the_room_is_the_scene_s_unless_it_is_ample(count):
    points = np.random.default_rng(1).uniform([0, -5, 0], [16, 5, 3], (count, 3))
    points, space = points[np.argsort(points[:, 0])], WIDE.at_rest
    turned, upright = clutter(0, turned=True), clutter(0)
    np.testing.assert_allclose(turned.room(space, points, 99.0), room(turned, points, space.half))
    found, expected = upright.room(space, points, 0.5), room(upright, points, space.half)
    np.testing.assert_allclose(np.minimum(found, 0.5), np.minimum(expected, 0.5))


def test_the_room_along_a_way_is_the_least_with_each_stage_s_own_box():
    random, surveyor = np.random.default_rng(2), clutter(0, turned=True)
    ways, halves = random.uniform([0, -5, 0], [16, 5, 3], (11, 4, 3)), random.random((4, 3))
    expected = room(surveyor, ways, halves[:, None]).min(axis=1)
    np.testing.assert_allclose(surveyor.room_along(SLIM, ways, halves, 99.0), expected)


def costs(surveyor, space, points, known):
    """On a level grid, from a start that is clear."""
    least, rooms = -0.25 * CELL, room(surveyor, points, space.half)
    spare = distance_transform_edt(rooms >= least) - 0.75
    cost = 1 + 2 * np.maximum(1 - spare / 3, 0) ** 2
    inside = 5.0 - np.abs(points[..., 1])
    rooms = np.minimum(rooms, inside - space.half[1])
    if space.widens:
        depth = -np.minimum(room(surveyor, points, space.resting), inside - space.resting[1])
        share = np.maximum(depth, 0) / np.maximum(rooms + depth, 0.7 * np.abs(depth))
        cost += 60 * uniform_filter(share, 3) ** 3 + 0.3 * distance_transform_edt(depth > 0) ** 2
        for place in space.shunned:
            near = np.linalg.norm(points - place, axis=-1) < space.radius + space.resting.max()
            cost += 25 * (near & (depth > 0))
        known = binary_dilation(known)
    return np.where(rooms < least, np.inf, cost * np.where(known, 0.8, 1.0))


def cheapest(cost, start):
    index = np.arange(cost.size).reshape(cost.shape)
    moves = [(i, j) for i in (0, 1, 2) for j in (0, 1, 2)]
    padded, (rows, columns) = np.pad(index, 1, "edge"), cost.shape
    ends = np.stack([padded[i : i + rows, j : j + columns].ravel() for i, j in moves], axis=1)
    steps = np.abs(np.divmod(ends, columns) - np.array(np.divmod(index.reshape(-1, 1), columns)))
    weights = np.maximum(np.hypot(*steps), 1) * cost.ravel()[ends]
    graph = csr_matrix((weights.ravel(), ends.ravel(), 9 * np.arange(cost.size + 1)))
    return dijkstra(graph, indices=index[start]).reshape(cost.shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("space", [SLIM, WIDE], ids=["slim", "wide"])
def test_a_search_prices_and_floods_its_grid_as_scipy_does(space, seed):
    surveyor, ahead = clutter(seed), (GOAL - START) / np.linalg.norm(GOAL - START)
    space = space._replace(shunned=tuple(surveyor.scene.centres[1:5:3] * [1, 1, 0] + [0, 1, 1.5]))
    steps = CELL * np.array([ahead, np.cross([0, 0, 1], ahead)])
    for extent in (Extent(30, 84, 32), Extent(3, 70, 11)):  # the second, over what the first left
        corner = extent.behind, extent.aside
        shape = extent.behind + 1 + extent.ahead, 2 * extent.aside + 1
        points = START + (np.moveaxis(np.indices(shape), 0, -1) - corner) @ steps
        known = np.eye(*shape, dtype=bool)
        last = np.vstack([points[known] + 0.3 * steps[0], START + 500 * steps[1]])
        route = surveyor.search(space, extent, (START, GOAL), steps, last)
        cost, spent = (
            field.reshape(-1, COLUMNS)[1 : 1 + shape[0], 1 : 1 + shape[1]]
            for field in (surveyor.w.grid.cost, surveyor.w.grid.spent)
        )
        np.testing.assert_allclose(cost, costs(surveyor, space, points, known))
        np.testing.assert_allclose(spent, cheapest(cost, corner))
        np.testing.assert_allclose(route[0], START)
        assert np.linalg.norm(route[-1] - GOAL) < 1
        assert np.linalg.norm(np.diff(route, axis=0), axis=1).max() < 2.5 * CELL
        assert np.linalg.norm(np.diff(route, 2, axis=0), axis=1).max() < 0.8 * CELL


@pytest.mark.parametrize("cells", [0.0, 0.4, 1.0, 2.0, 3.0, 20.0])
def test_a_route_in_the_open_is_straight_however_short(cells):
    goal = START + cells * CELL * np.array([0.6, 0.8, 0.0])
    route = find_route(among([]), SLIM, START, goal, CELL, None)
    assert np.linalg.norm(route[-1] - goal) < CELL / 2
    np.testing.assert_allclose(route, np.linspace(START, route[-1], len(route)), atol=1e-12)


def test_a_start_that_is_blocked_is_left():
    surveyor = among([Obstacle.cylinder(START + np.array([0.4, 0, 0]), 0.3, 30)])
    assert room(surveyor, START, SLIM.half) < -CELL
    assert find_route(surveyor, SLIM, START, GOAL, CELL, None)[-1, 0] > 8


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, -1e300])
@pytest.mark.parametrize("part", ["radius", "half", "resting", "lower"])
def test_a_space_that_makes_no_sense_gives_some_route_and_spoils_no_other(part, value):
    surveyor, space = clutter(0), WIDE._replace(shunned=(np.full(3, value),))
    expected = find_route(surveyor, WIDE, START, GOAL, CELL, None)
    space = space._replace(**{part: value if part == "radius" else np.full(3, value)})
    with np.errstate(all="ignore"):
        route = find_route(surveyor, space, START, GOAL, CELL, np.full((2, 3), value))
    assert np.isfinite(route).all()
    np.testing.assert_array_equal(find_route(surveyor, WIDE, START, GOAL, CELL, None), expected)


def test_a_grid_that_is_too_large_is_refused():
    with pytest.raises(ValueError, match="no room"):
        among([]).search(SLIM, Extent(31, 84, 32), (START, GOAL), np.eye(3)[:2], None)


def test_a_straight_route_is_paced_up_to_speed_and_down_to_rest():
    surveyor, way = among([]), np.array([0.6, 0.0, 0.8])
    surveyor.lay(np.outer(np.linspace(0, 10, 1001), way), CELL, 2.0, 0.0, 1.0)
    goals = surveyor.paced(1.004 * way + [0, 0.3, 0], 0.5 * way, 0.5, 0.1, 70)
    t, end = 0.1 * np.arange(70), 1 + (10 - 1.004 - 1.5 - 2) / 2 + 2
    speeds = np.clip(np.minimum(1 + t, end - t), 0, 2)
    np.testing.assert_allclose(goals[:, 1], np.outer(speeds, way), atol=0.01)
    places = 1.004 + np.append(0, np.cumsum(0.05 * (speeds[1:] + speeds[:-1])))
    np.testing.assert_allclose(goals[:, 0], np.outer(places, way), atol=0.01)
    assert not goals[:, 2].any()
    past = surveyor.paced(11 * way, way, 0.5, 0.1, 3)
    np.testing.assert_allclose(past, [[10 * way, np.zeros(3), np.zeros(3)]] * 3)


def test_a_bend_is_taken_as_fast_as_the_acceleration_allows():
    surveyor, angles = among([]), 6 * np.linspace(0, 1, 200) ** 1.5
    circle = 2 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    surveyor.lay(circle, CELL, 9.0, 9.0, 1.0)
    goals = surveyor.paced(circle[9], np.zeros(3), 9.0, 0.1, 30)
    np.testing.assert_allclose(goals[:, 1], np.cross([0, 0, 1], goals[:, 0]), atol=0.01)


def test_havens_are_where_it_can_rest_beyond_a_gap_and_within_reach():
    surveyor = among([Obstacle.box([3, y, 0], [0.2, 8, 99]) for y in (-4.8, 4.8)])
    route = np.outer(np.linspace(0, 12, 61), [1, 0, 0]) + np.array([0, 0, 1.5])
    surveyor.lay(route, CELL, 2.0, 0.0, 1.0)
    places, middles = surveyor.havens(WIDE, WIDE.resting, route[2], route[6], 6.1)
    aside = 1.2 * np.outer([0, 0.3, -0.3, 0.6, -0.6, 1, -1, 1.5, -1.5], [0, 1, 0])
    expected = (route[16:33, None] + aside).reshape(-1, 3)
    np.testing.assert_allclose(places, expected[room(surveyor, expected, WIDE.resting) > 0])
    np.testing.assert_allclose(middles[:, 0], (places[:, 0] + 0.4) / 2, atol=0.21)
    assert not len(surveyor.havens(WIDE, WIDE.resting, route[2], route[25], 9.0)[0])
