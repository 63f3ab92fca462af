"""A way round the nearby obstacles: the cheapest path on a small grid, in a plane through the goal.

Nothing here is trusted, and a way that leaves the grid or its plane is not found.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt, uniform_filter
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mr_vmpc.arrays import Array
from mr_vmpc.control.space import Space

_ZOOMS = (1.0, 4.0)  # the coarse grid gets round what is too large for the fine one
_COMFORT = 3.0  # cells of clearance, below which a step costs more
_CRAMPED = 3.0  # what a step with none costs, over one in the open
_TIGHT = 60.0  # what it adds that a tube can only just pass, falling with the cube of that
_EXPOSED = 0.3  # and each squared cell from the nearest place where it can rest
_SHUNNED = 25.0  # and each failure to get through there
_FAMILIAR = 0.8  # what a step on the last route costs, so that the choice of side stands
_GOOD_PROGRESS = 0.7  # of the way to the grid's far edge: no other grid is then tried
_NEAR_BEST = 8.0  # cells: a route to a far goal may end this much farther from it than need be
_SMOOTHING = np.hanning(9) / np.hanning(9).sum()


class _Grid:
    """So many cells from the start: behind it, ahead of it and to each side."""

    def __init__(self, behind: int, ahead: int, aside: int) -> None:
        self.ahead, self.shape = ahead, (behind + 1 + ahead, 2 * aside + 1)
        self.corner, self.start = (behind, aside), behind * self.shape[1] + aside
        self.cells = np.indices(self.shape).reshape(2, -1).T - self.corner

    @cached_property
    def edges(self) -> tuple[Any, Any, Array]:
        """Those from each cell to its neighbours, as a sparse matrix's rows, and their lengths."""
        moves = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])
        ends = np.clip(self.cells[:, None] + self.corner + moves, 0, np.subtract(self.shape, 1))
        targets = (ends @ (self.shape[1], 1)).astype(np.int32).ravel()
        lengths = np.tile(np.hypot(*moves.T), len(self.cells))
        return targets, np.arange(0, len(targets) + 1, len(moves), dtype=np.int32), lengths


# A tube that widens finds many more dead ends, so it must see further and be able to go back.
_SMALL, _LARGE = _Grid(12, 48, 26), _Grid(30, 84, 32)


def longest(cell: float) -> float:
    """How far ahead the fine grid reaches."""
    return _SMALL.ahead * cell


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


def _search(space: Space, start: Array, goal: Array, steps: Array, last: Array | None) -> Array:
    grid = _LARGE if space.widens else _SMALL
    cell, points = float(np.linalg.norm(steps[0])), start + grid.cells @ steps
    cost = _costs(space, grid, points, steps)
    if last is not None:
        cells, known = np.round((last - points[0]) @ steps.T / cell**2), np.zeros(grid.shape, bool)
        known[tuple(cells[((cells >= 0) & (cells < grid.shape)).all(axis=1)].astype(int).T)] = True
        cost[(binary_dilation(known) if space.widens else known).ravel()] *= _FAMILIAR
    targets, rows, lengths = grid.edges
    graph = csr_matrix((lengths * cost[targets], targets, rows), shape=(len(cost),) * 2)
    spent, before = dijkstra(graph, indices=grid.start, return_predecessors=True)
    left = np.where(np.isfinite(spent), np.linalg.norm(points - goal, axis=1) / cell, np.inf)
    far = left[grid.start] > max(grid.ahead, left.min() + 2 * _NEAR_BEST)
    ends = np.flatnonzero(left <= left.min() + (_NEAR_BEST if far else 0.0))
    path = [ends[np.argmin(spent[ends] + (_CRAMPED / 2) * left[ends])]]
    while path[-1] != grid.start:
        path.append(before[path[-1]])
    route = points[path[::-1]]
    if left[path[0]] < 1:
        route = np.vstack([route[: max(len(route) - 1, 1)], goal])
    return _smoothed(route)


def _costs(space: Space, grid: _Grid, points: Array, steps: Array) -> Array:
    """Of a step into each cell. Obstacles cramp the cells near them, and limits do not."""
    cell = float(np.linalg.norm(steps[0]))
    # A gap that only just serves may fall between cells, but no wall may.
    least = max(-0.25 * cell, 0.75 * cell - space.radius - float(space.half.min()))
    most = max(least, float(np.linalg.norm(space.resting - space.half))) if space.widens else least
    room, cost = _rooms(space, grid, points, steps, most), np.ones(len(points))
    if (room < least).any():
        spare = distance_transform_edt((room >= least).reshape(grid.shape)).ravel() - 0.75
        cost += (_CRAMPED - 1) * np.maximum(1 - spare / _COMFORT, 0.0) ** 2
    inside = np.minimum(points - space.lower, space.upper - points)
    if space.widens:
        cost += _exposure(space, grid, points, steps, room, inside)
    inside -= space.half
    room = np.minimum(room, np.minimum(np.minimum(inside[:, 0], inside[:, 1]), inside[:, 2]))
    blocked = room < least
    if blocked[grid.start]:  # it may leave by any cells that are hardly worse
        nearby = np.hypot(*grid.cells.T) < 3 - 2 * room[grid.start] / cell
        blocked &= ~(nearby & (room >= room[grid.start] - 0.25 * cell))
    return np.where(blocked, np.inf, cost)


def _exposure(
    space: Space, grid: _Grid, points: Array, steps: Array, room: Array, inside: Array
) -> Array:
    """What each cell costs for being no place to rest, given its room and that to each limit."""
    resting = _rooms(space.at_rest, grid, points, steps, 0.0)
    for k in np.flatnonzero(np.abs(np.cross(*steps)) < 0.9 * steps[0] @ steps[0]):  # in the plane
        room = np.minimum(room, inside[:, k] - space.half[k])
        resting = np.minimum(resting, inside[:, k] - space.resting[k])
    tight, share = resting < 0, np.zeros(len(points))
    share[tight] = -resting[tight] / np.maximum(room[tight] - resting[tight], -0.7 * resting[tight])
    # The mean of some cells hardly depends on where the middle of a gap falls between them.
    cost = _TIGHT * np.maximum(uniform_filter(share.reshape(grid.shape), 3), 0.0) ** 3
    if not tight.all():
        cost += _EXPOSED * distance_transform_edt(tight.reshape(grid.shape)) ** 2
    cost, about = cost.ravel(), space.radius + space.resting.max()
    for place in space.shunned:
        cost += _SHUNNED * (tight & (np.linalg.norm(points - place, axis=1) < about))
    return cost  # type: ignore[no-any-return]


def _rooms(space: Space, grid: _Grid, points: Array, steps: Array, most: float) -> Array:
    """The clearance at each cell, if it is under ``most``. Each solid is asked only of its own."""
    scene, square, room = space.scene, steps[0] @ steps[0], np.full(len(points), np.inf)
    grown = space.half + space.radius + most
    corners = points[[0, grid.shape[1] - 1, -grid.shape[1], -1]]
    near = scene.within(corners.min(axis=0) - grown, corners.max(axis=0) + grown)
    normal, halves = np.cross(*steps), scene.high[near] - scene.centres[near] + grown
    cut = np.abs((scene.centres[near] - points[0]) @ normal) <= halves @ np.abs(normal)
    near, halves = near[cut], halves[cut]
    middles = (scene.centres[near] - points[0]) @ steps.T / square
    reaches = halves @ np.abs(steps.T) / square
    first = np.clip(np.ceil(middles - reaches), 0, grid.shape).astype(int)
    sizes = np.clip(np.floor(middles + reaches) + 1, 0, grid.shape).astype(int) - first
    counts = sizes[:, 0] * sizes[:, 1]
    owner = np.repeat(np.arange(len(near)), counts)
    place = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    row, column = np.divmod(place, sizes[:, 1][owner])
    cells = (first @ (grid.shape[1], 1))[owner] + row * grid.shape[1] + column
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
