"""The cheapest path over a priced grid, to the goal or else to as near it as can be."""

import math

from mr_vmpc.codegen.algebra import kernel, total
from mr_vmpc.codegen.records import Floats
from mr_vmpc.control.survey.costs import CRAMPED, DEAREST, FAMILIAR
from mr_vmpc.control.survey.records import ACROSS, BUCKETS, COLUMNS, Grid, Queue

_NEAR_BEST = 8.0  # cells: a route to a far goal may end this much farther from it than need be
_PAD = 3  # points to each side, over which a route is smoothed by a Hann window
_WINDOW = tuple(
    math.cos(math.pi * k / (2 * _PAD + 2)) ** 2 / (_PAD + 1) for k in range(-_PAD, _PAD + 1)
)
_DIAGONAL = math.sqrt(2)
_MOVES = tuple(i * COLUMNS + j for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j)
_LENGTHS = tuple(_DIAGONAL if i and j else 1.0 for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j)
_FINENESS = 1.05 / FAMILIAR  # buckets to a unit of cost, so that every step leaves its bucket
assert _DIAGONAL * DEAREST * _FINENESS < BUCKETS - 1, "a step must not go round the ring"


@kernel
def flood(grid: Grid, queue: Queue) -> None:
    """What is spent to reach each cell, by Dial's algorithm: Dijkstra's, with buckets for a heap.

    No cell can cheapen another of its bucket, so their order does not matter.
    """
    for bundle in range((grid.rows + 2) * ACROSS):
        grid.spent[bundle] = math.inf
    cost, spent, start = grid.cost[0], grid.spent[0], grid.start_row * COLUMNS + grid.start_column
    spent[start], queue.heads[0], queue.cells[1], queue.links[1] = 0.0, 1, start, 0
    level, entered, taken = 0, 1, 0
    while taken < entered:  # which leaves every bucket empty
        entry, queue.heads[level % BUCKETS] = queue.heads[level % BUCKETS], 0
        while entry:
            cell, entry, taken = queue.cells[entry], queue.links[entry], taken + 1
            so_far = spent[cell]
            if int(so_far * _FINENESS) < level:
                continue
            for k in range(len(_MOVES)):
                other = cell + _MOVES[k]
                offer = so_far + _LENGTHS[k] * cost[other]
                if offer < spent[other]:
                    bucket, entered = int(offer * _FINENESS) % BUCKETS, entered + 1
                    queue.cells[entered], queue.links[entered] = other, queue.heads[bucket]
                    spent[other], queue.heads[bucket] = offer, entered
        level += 1


@kernel
def _best_end(grid: Grid) -> tuple[int, float]:
    """The cell to make for, and how many cells that is from the goal, which is in the plane."""
    spent, squares = grid.spent[0], grid.squares[0]
    offset = (grid.goal - grid.origin) / grid.cell**2
    goal_row, goal_column = total(offset * grid.steps[0]), total(offset * grid.steps[1])
    nearest = math.inf
    for row in range(1, grid.rows + 1):
        for column in range(1, grid.columns + 1):
            cell = row * COLUMNS + column
            squares[cell] = (row - goal_row) ** 2 + (column - goal_column) ** 2
            if squares[cell] < nearest and spent[cell] < math.inf:
                nearest = squares[cell]
    end, least = grid.start_row * COLUMNS + grid.start_column, math.inf
    distance, ahead = math.sqrt(squares[end]), grid.rows - grid.start_row
    if distance > max(ahead, math.sqrt(nearest) + 2 * _NEAR_BEST):
        nearest = (math.sqrt(nearest) + _NEAR_BEST) ** 2
    for row in range(1, grid.rows + 1):
        for cell in range(row * COLUMNS + 1, row * COLUMNS + grid.columns + 1):
            if squares[cell] <= nearest:
                whole_way = spent[cell] + CRAMPED / 2 * math.sqrt(squares[cell])
                if whole_way < least:
                    end, least = cell, whole_way
    return end, math.sqrt(squares[end])


@kernel
def _before(grid: Grid, cell: int) -> int:
    """The neighbour by which a cell is reached. Of equal ways, it is the one reached first."""
    spent, best = grid.spent[0], cell
    for k in range(len(_MOVES)):
        other = cell + _MOVES[k]
        fits = spent[other] + _LENGTHS[k] * grid.cost[0, cell] <= spent[cell]
        if fits and spent[other] < spent[best]:
            best = other
    return best


@kernel
def trace(grid: Grid, corners: Floats) -> int:
    """Write the points of the path from its end back to the start, and count them."""
    cell, left = _best_end(grid)
    count = 0
    if left < 1:  # the goal takes the place of its cell, unless that is the start
        corners[0], count, cell = grid.goal, 1, _before(grid, cell)
    while True:
        row, column = cell // COLUMNS, cell % COLUMNS
        corners[count] = grid.origin + row * grid.steps[0] + column * grid.steps[1]
        count, last, cell = count + 1, cell, _before(grid, cell)
        if cell == last:
            return count


@kernel
def _continued(points: Floats, last: int, k: int) -> Floats:
    """A point of a line that goes on past each end as its own mirror image through that end."""
    mirrors, sign = 0.0 * points[0], 1.0
    while not 0 <= k <= last:
        end = 0 if k < 0 else last
        mirrors, sign, k = mirrors + 2 * sign * points[end], -sign, 2 * end - k
    return mirrors + sign * points[k]


@kernel
def smooth(corners: Floats, count: int, path: Floats) -> None:
    """Turn a traced path round, and take off the grid's corners. Its ends stay."""
    last = count - 1
    path[0], path[last] = corners[last], corners[0]
    for k in range(1, last):
        path[k] = 0.0
        for j in range(len(_WINDOW)):
            path[k] = path[k] + _WINDOW[j] * _continued(corners, last, last - k + j - _PAD)
