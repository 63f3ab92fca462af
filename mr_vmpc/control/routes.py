"""A way round the nearby obstacles: the cheapest path on a small grid, in a plane through the goal.

Nothing here is trusted, and a way that leaves the grid or its plane is not found.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mr_vmpc.arrays import Array
from mr_vmpc.obstacles import Scene

_BEHIND, _AHEAD, _ASIDE = 12, 48, 26  # cells from the start
_SHAPE = (_BEHIND + 1 + _AHEAD, 2 * _ASIDE + 1)
_CELLS = np.indices(_SHAPE).reshape(2, -1).T - (_BEHIND, _ASIDE)
_START = _BEHIND * _SHAPE[1] + _ASIDE
_ZOOMS = (1.0, 4.0)  # the coarse grid gets round what is too large for the fine one
_COMFORT = 3.0  # cells of clearance, below which a step costs more
_CRAMPED = 3.0  # what a step with none costs, over one in the open
_FAMILIAR = 0.8  # what one on the last route costs, so that the choice of side stands
_GOOD_PROGRESS = 0.7  # of the way to the grid's far edge: no other grid is then tried
_NEAR_BEST = 8.0  # cells: a route to a far goal may end this much farther from it than need be
_SMOOTHING = np.hanning(9) / np.hanning(9).sum()


class Space(NamedTuple):
    """Where the vehicle may go: clear of a scene, and within the limits on its position.

    It takes up a ball of ``radius`` about any point of a box with the half-lengths ``half``, and
    can keep up ``speed``.
    """

    scene: Scene
    radius: float
    half: Array
    lower: Array
    upper: Array
    speed: float

    def room(self, points: Array) -> Array:
        """The clearance from the obstacles at each of (n, 3) points, or inf if it is ample."""
        grown = self.half + self.radius
        near = self.scene.within(points.min(axis=0) - grown, points.max(axis=0) + grown)
        distances = self.scene.distances(points[:, None], near, self.half)
        return distances.min(axis=1, initial=np.inf) - self.radius  # type: ignore[no-any-return]


def longest(cell: float) -> float:
    """How far ahead the fine grid reaches."""
    return _AHEAD * cell


def find_route(space: Space, start: Array, goal: Array, cell: float, last: Array | None) -> Array:
    """(n, 3) points from the start to the goal, or else to as near it as the search could get."""
    distance = float(np.linalg.norm(goal - start))
    ahead = (goal - start) / distance if distance > 1e-9 * cell else np.eye(3)[0]
    level = np.cross([0.0, 0.0, 1.0], ahead)
    level = level / np.linalg.norm(level) if level @ level > 1e-12 else np.eye(3)[1]
    best, least = start[None], distance - cell
    for zoom in _ZOOMS:
        for aside in (level, np.cross(ahead, level)):
            route = _search(space, start, goal, zoom * cell * np.array([ahead, aside]), last)
            left = float(np.linalg.norm(goal - route[-1]))
            if left < least:
                best, least = route, left - zoom * cell
            if left <= max(distance - _GOOD_PROGRESS * zoom * longest(cell), _short(space, goal)):
                return route
    return best


def _short(space: Space, goal: Array) -> float:
    """About how near the goal is worth asking to get."""
    return 2 * max(-float(space.room(goal[None])[0]), 0.0)


@cache
def _graph() -> tuple[Any, Any, Array]:
    """Each cell's edges to its eight neighbours, as a sparse matrix's rows, and their lengths."""
    moves = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])
    ends = np.clip(_CELLS[:, None] + (_BEHIND, _ASIDE) + moves, 0, np.subtract(_SHAPE, 1))
    targets = (ends @ (_SHAPE[1], 1)).astype(np.int32).ravel()
    lengths = np.tile(np.hypot(*moves.T), len(_CELLS))
    return targets, np.arange(0, len(targets) + 1, len(moves), dtype=np.int32), lengths


def _search(space: Space, start: Array, goal: Array, steps: Array, last: Array | None) -> Array:
    cell, points = float(np.linalg.norm(steps[0])), start + _CELLS @ steps
    cost = _costs(space, points, steps)
    if last is not None:
        cells = np.round((last - points[0]) @ steps.T / cell**2).astype(int)
        cost[cells[((cells >= 0) & (cells < _SHAPE)).all(axis=1)] @ (_SHAPE[1], 1)] *= _FAMILIAR
    targets, rows, lengths = _graph()
    graph = csr_matrix((lengths * cost[targets], targets, rows), shape=(len(cost),) * 2)
    spent, before = dijkstra(graph, indices=_START, return_predecessors=True)
    left = np.where(np.isfinite(spent), np.linalg.norm(points - goal, axis=1) / cell, np.inf)
    far = left[_START] > max(_AHEAD, left.min() + 2 * _NEAR_BEST)
    ends = np.flatnonzero(left <= left.min() + (_NEAR_BEST if far else 0.0))
    path = [ends[np.argmin(spent[ends] + (_CRAMPED / 2) * left[ends])]]
    while path[-1] != _START:
        path.append(before[path[-1]])
    route = points[path[::-1]]
    if left[path[0]] < 1:
        route = np.vstack([route[: max(len(route) - 1, 1)], goal])
    return _smoothed(route)


def _costs(space: Space, points: Array, steps: Array) -> Array:
    """Of a step into each cell. Obstacles cramp the cells near them, and limits do not."""
    cell = float(np.linalg.norm(steps[0]))
    # A gap that only just serves may fall between cells, but no wall may.
    least = max(-0.25 * cell, 0.75 * cell - space.radius - space.half.min())
    room = _rooms(space, points, steps, least)
    cost = np.ones(len(points))
    if (room < least).any():
        spare = distance_transform_edt((room >= least).reshape(_SHAPE)).ravel() - 0.75
        cost += (_CRAMPED - 1) * np.maximum(1 - spare / _COMFORT, 0.0) ** 2
    inside = np.minimum(points - space.lower, space.upper - points) - space.half
    room = np.minimum(room, np.minimum(np.minimum(inside[:, 0], inside[:, 1]), inside[:, 2]))
    blocked = room < least
    if blocked[_START]:  # it may leave by any cells that are hardly worse
        nearby = np.hypot(*_CELLS.T) < 3 - 2 * room[_START] / cell
        blocked &= ~(nearby & (room >= room[_START] - 0.25 * cell))
    return np.where(blocked, np.inf, cost)


def _rooms(space: Space, points: Array, steps: Array, most: float) -> Array:
    """The clearance at each cell, if it is under ``most``. Each solid is asked only of its own."""
    scene, square, room = space.scene, steps[0] @ steps[0], np.full(len(points), np.inf)
    grown = space.half + space.radius + most
    corners = points[[0, _SHAPE[1] - 1, -_SHAPE[1], -1]]
    near = scene.within(corners.min(axis=0) - grown, corners.max(axis=0) + grown)
    normal, halves = np.cross(*steps), scene.high[near] - scene.centres[near] + grown
    cut = np.abs((scene.centres[near] - points[0]) @ normal) <= halves @ np.abs(normal)
    near, halves = near[cut], halves[cut]
    middles = (scene.centres[near] - points[0]) @ steps.T / square
    reaches = halves @ np.abs(steps.T) / square
    first = np.clip(np.ceil(middles - reaches), 0, _SHAPE).astype(int)
    sizes = np.clip(np.floor(middles + reaches) + 1, 0, _SHAPE).astype(int) - first
    counts = sizes[:, 0] * sizes[:, 1]
    owner = np.repeat(np.arange(len(near)), counts)
    place = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    row, column = np.divmod(place, sizes[:, 1][owner])
    cells = (first @ (_SHAPE[1], 1))[owner] + row * _SHAPE[1] + column
    distances = scene.distances(points.take(cells, axis=0), near[owner], space.half)
    np.minimum.at(room, cells, distances - space.radius)
    return room


def _smoothed(route: Array) -> Array:
    """Without the grid's corners, and with the same ends."""
    if len(route) < 3:
        return route
    pad = len(_SMOOTHING) // 2
    padded = np.pad(route, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    smooth = np.lib.stride_tricks.sliding_window_view(padded, len(_SMOOTHING), axis=0) @ _SMOOTHING
    smooth[[0, -1]] = route[[0, -1]]
    return smooth  # type: ignore[no-any-return]
