"""What a step into each cell of a grid costs. One in the open costs 1."""

import math

from mr_vmpc.codegen.algebra import at_most, kernel, largest, maximum, minimum, root, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.control.survey.clearance import XYZ, measure_grid, normal_to, whole
from mr_vmpc.control.survey.records import ACROSS, COLUMNS, Grid, Scene, Space

_COMFORT = 3.0  # cells of clearance, below which a step costs more
CRAMPED = 3.0  # what a step with none costs, over one in the open
_TIGHT = 60.0  # what it adds that a tube can only just pass, falling with the cube of that
_EXPOSED = 0.3  # and each squared cell from the nearest place where it can rest
_SHUNNED = 25.0  # and each failure to get through there
FAMILIAR = 0.8  # what a step on the last route costs, so that the choice of side stands
DEAREST = 1000.0  # what any step costs at most, if it can be taken
_FAR = 10_000  # cells


@kernel
def price(scene: Scene, space: Space, grid: Grid) -> None:
    """Fill in the costs. Obstacles cramp the cells near them, and limits do not."""
    # A gap that only just serves may fall between cells, but no wall may.
    least = max(-0.25 * grid.cell, 0.75 * grid.cell - space.radius + largest(-space.half))
    growth = space.resting - space.half
    ample = max(least, math.sqrt(total(growth * growth))) if space.widens else least
    measure_grid(scene, grid, space.half, space.radius, ample, grid.room)
    square_distances(grid, grid.room, least, (_COMFORT + 0.75) ** 2)
    for bundle in range(ACROSS, (grid.rows + 1) * ACROSS):
        lack = maximum(1 - (root(grid.squares[bundle]) - 0.75) * (1 / _COMFORT), 0.0)
        grid.cost[bundle] = 1 + (CRAMPED - 1) * lack * lack
    normal = vector(XYZ)
    normal_to(grid, normal)
    for k in range(3):
        if abs(normal[k]) < 0.9:  # the plane leads to this limit, so it can make a place tight
            _confine(space, grid, k, space.half[k], grid.room)
    if space.widens:
        _find_tightness(scene, space, grid, normal)
        _add_exposure(space, grid)
    for k in range(3):
        if abs(normal[k]) >= 0.9:
            _confine(space, grid, k, space.half[k], grid.room)
    _block(grid, least)


@kernel
def square_distances(grid: Grid, field: Floats, level: float, ample: float) -> bool:
    """In cells, to the nearest where a field is at most a level. Returns whether there is one.

    They go to ``grid.squares``, and those past ``ample`` may be too great.
    """
    values, in_row, found = field[0], grid.in_row[0], False
    for row in range(1, grid.rows + 1):
        first, last = row * COLUMNS, -_FAR
        for across in range(ACROSS):
            grid.in_row[row * ACROSS + across] = 0.0
        for column in range(1, grid.columns + 1):
            last = column if values[first + column] <= level else last
            in_row[first + column] = column - last
        found, last = found or last > 0, _FAR
        for column in range(grid.columns, 0, -1):
            last = column if values[first + column] <= level else last
            in_row[first + column] = min(in_row[first + column], float(last - column)) ** 2
    ample = ample if found else 0.0
    for row in range(1, grid.rows + 1):
        for across in range(ACROSS):
            best, k = +grid.in_row[row * ACROSS + across], 1
            while k * k < ample and not at_most(best, k * k):
                behind, ahead = max(row - k, 1) * ACROSS, min(row + k, grid.rows) * ACROSS
                nearer = minimum(grid.in_row[behind + across], grid.in_row[ahead + across])
                best, k = minimum(best, nearer + k * k), k + 1
            grid.squares[row * ACROSS + across] = best
    return found


@kernel
def _confine(space: Space, grid: Grid, k: int, half: float, room: Floats) -> None:
    """Bring a field of clearances down to that from the limits on one coordinate."""
    for across in range(ACROSS):
        first = grid.origin[k] + grid.numbers[across] * grid.steps[1, k]
        for row in range(1, grid.rows + 1):
            place, some = first + row * grid.steps[0, k], room[row * ACROSS + across]
            some[...] = minimum(
                some, minimum(place - space.lower[k], space.upper[k] - place) - half
            )


@kernel
def _find_tightness(scene: Scene, space: Space, grid: Grid, normal: Floats) -> None:
    """The share of the tube's growth for which each cell has no room."""
    measure_grid(scene, grid, space.resting, space.radius, 0.0, grid.depth)
    for k in range(3):
        if abs(normal[k]) < 0.9:
            _confine(space, grid, k, space.resting[k], grid.depth)
    for bundle in range(ACROSS, (grid.rows + 1) * ACROSS):
        depth = maximum(-grid.depth[bundle], 0.0)
        growth = maximum(grid.room[bundle] + depth, 0.7 * depth + 1e-300)
        grid.depth[bundle], grid.tightness[bundle] = depth, depth / growth


@kernel
def _add_exposure(space: Space, grid: Grid) -> None:
    """What each cell costs for being no place to rest."""
    cost, tightness, depth = grid.cost[0], grid.tightness[0], grid.depth[0]
    # The mean of some cells hardly depends on where the middle of a gap falls between them.
    for row in range(1, grid.rows + 1):
        here = row * COLUMNS
        behind, ahead = max(row - 1, 1) * COLUMNS, min(row + 1, grid.rows) * COLUMNS
        left = middle = tightness[behind + 1] + tightness[here + 1] + tightness[ahead + 1]
        for column in range(1, grid.columns + 1):
            j = min(column + 1, grid.columns)
            right = tightness[behind + j] + tightness[here + j] + tightness[ahead + j]
            cost[here + column] += _TIGHT * ((left + middle + right) * (1 / 9)) ** 3
            left, middle = middle, right
    if square_distances(grid, grid.depth, 0.0, DEAREST / _EXPOSED):
        for bundle in range(ACROSS, (grid.rows + 1) * ACROSS):
            grid.cost[bundle] = grid.cost[bundle] + _EXPOSED * grid.squares[bundle]
    about = space.radius + largest(space.resting)
    for k in range(space.n_shunned):
        offset = grid.origin - space.shunned[k]
        middle, reach = -total(offset * grid.steps[0]) / grid.cell**2, about / grid.cell
        for row in range(whole(middle - reach, grid.rows), whole(middle + reach, grid.rows)):
            for column in range(1, grid.columns + 1):
                cell = (row + 1) * COLUMNS + column
                way = offset + (row + 1) * grid.steps[0] + column * grid.steps[1]
                if depth[cell] > 0 and total(way * way) < about * about:
                    cost[cell] += _SHUNNED


@kernel
def _block(grid: Grid, least: float) -> None:
    """Close the border, and the cells that have less room than the least."""
    cost, room = grid.cost[0], grid.room[0]
    own = room[grid.start_row * COLUMNS + grid.start_column]
    # A start that is blocked may be left by any cells nearby that are hardly worse.
    nearby = max(3 - 2 * own / grid.cell, 0.0) if own < least else 0.0
    for column in range(COLUMNS):
        cost[column] = cost[(grid.rows + 1) * COLUMNS + column] = math.inf
    for row in range(1, grid.rows + 1):
        cost[row * COLUMNS] = cost[row * COLUMNS + grid.columns + 1] = math.inf
        for column in range(1, grid.columns + 1):
            cell = row * COLUMNS + column
            cost[cell] = cost[cell] if cost[cell] < DEAREST else DEAREST
            if room[cell] < least:
                square = (row - grid.start_row) ** 2 + (column - grid.start_column) ** 2
                if not (square < nearby * nearby and room[cell] >= own - 0.25 * grid.cell):
                    cost[cell] = math.inf


@kernel
def favour(grid: Grid, route: Floats, count: int, broad: bool) -> None:
    """Cheapen the cells of an earlier route, and if ``broad`` those beside them too."""
    for bundle in range((grid.rows + 2) * ACROSS):
        grid.squares[bundle] = 1.0
    factors = grid.squares[0]
    for k in range(count):
        offset = (route[k] - grid.origin) / grid.cell**2
        row = whole(total(offset * grid.steps[0]) + 0.5, grid.rows + 1)
        column = whole(total(offset * grid.steps[1]) + 0.5, grid.columns + 1)
        if 0 < row <= grid.rows and 0 < column <= grid.columns:
            cell = row * COLUMNS + column
            factors[cell] = FAMILIAR
            if broad:
                factors[cell - 1] = factors[cell + 1] = FAMILIAR
                factors[cell - COLUMNS] = factors[cell + COLUMNS] = FAMILIAR
    for bundle in range(ACROSS, (grid.rows + 1) * ACROSS):
        grid.cost[bundle] = grid.cost[bundle] * grid.squares[bundle]
