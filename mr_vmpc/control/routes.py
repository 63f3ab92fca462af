"""A way round the nearby obstacles: the cheapest path on a small grid, in a plane through the goal.

Nothing here is trusted, and a way that leaves the grid or its plane is not found.
"""

import math
from collections.abc import Iterator

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.space import Space
from mr_vmpc.control.survey.surveyor import Extent, Surveyor

_ZOOMS = (1.0, 4.0)  # the coarse grid gets round what is too large for the fine one
_GOOD_PROGRESS = 0.7  # of the way to the grid's far edge: no other grid is then tried
# A tube that widens finds many more dead ends, so it must see further and be able to go back.
_SMALL, _LARGE = Extent(12, 48, 26), Extent(30, 84, 32)


def longest(cell: float) -> float:
    """How far ahead the fine grid reaches."""
    return _SMALL.ahead * cell


def find_route(
    surveyor: Surveyor, space: Space, start: Array, goal: Array, cell: float, last: Array | None
) -> Array:
    """(n, 3) points from the start to the goal, or else to as near it as the search could get."""
    distance, extent = math.dist(start, goal), _LARGE if space.widens else _SMALL
    ahead = ((goal - start) / distance).tolist() if distance > 1e-9 * cell else [1.0, 0.0, 0.0]
    best, least = start[None], distance - cell
    for zoom in _ZOOMS:
        for aside in _sideways(*ahead):
            steps = zoom * cell * np.array([ahead, aside])
            route = surveyor.search(space, extent, (start, goal), steps, last)
            left = math.dist(route[-1], goal)
            if left < least:
                best, least = route, left - zoom * cell
            far_enough = max(distance - _GOOD_PROGRESS * zoom * longest(cell), 0.0)
            if left <= far_enough or left <= _short(surveyor, space, goal):
                return route
    return best


def _sideways(x: float, y: float, z: float) -> Iterator[list[float]]:
    """The unit vectors square to one: the level one, and then that in the upright plane."""
    level = math.hypot(x, y)
    a, b = (-y / level, x / level) if level > 1e-6 else (0.0, 1.0)
    yield [a, b, 0.0]
    yield [-z * b, z * a, x * b - y * a]


def _short(surveyor: Surveyor, space: Space, goal: Array) -> float:
    """About how near the goal is worth asking to get."""
    return 2 * max(-float(surveyor.room(space, goal[None])[0]), 0.0)
