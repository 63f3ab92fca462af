"""How far a box is from the solids, as ``Scene.distances`` has it: at points, and over a grid."""

import math

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, minimum, root, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.codegen.span import Span
from mr_vmpc.control.survey.records import ACROSS, LANES, Grid, Scene
from mr_vmpc.step.records.proof import Solid

XYZ, BUNDLE = Span(0, 3), Span(0, LANES)


@kernel
def _joined(a: Floats, b: Floats) -> Floats:
    x, y = maximum(0.0, a), maximum(0.0, b)
    return root(x * x + y * y) + minimum(0.0, maximum(a, b))


@kernel
def _distances(solid: Solid, extent: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    """From a bundle of points in a solid's own axes, if its box has these half-lengths."""
    level = _joined(abs(x) - extent[0], abs(y) - extent[1]) - solid.disc
    return _joined(level, abs(z) - extent[2]) - solid.ball


@kernel
def _meets(solid: Solid, low: Floats, high: Floats) -> bool:
    return at_most(solid.low, high) and at_most(low, solid.high)  # type: ignore[no-any-return]


@kernel
def _gather(scene: Scene, low: Floats, high: Floats) -> int:
    """List the solids that may reach into a box, and count them."""
    count = 0
    for k in range(scene.count):
        if _meets(scene.solids[k], low, high):
            scene.near[count] = k
            count += 1
    return count


@kernel
def _lower_to_solids(
    scene: Scene, points: Floats, start: int, count: int, half: Floats, ample: float, out: Floats
) -> None:
    """Bring ``out`` down to the distances of the boxes about so many points from a start on."""
    low, high, extent = vector(XYZ), vector(XYZ), vector(XYZ)
    some, least = matrix(XYZ, BUNDLE), vector(BUNDLE)
    low[...], high[...] = math.inf, -math.inf
    for k in range(start, start + count):
        low[...], high[...] = minimum(low, points[k]), maximum(high, points[k])
    low[...], high[...] = low - half - ample, high + half + ample
    near = _gather(scene, low, high)
    for first in range(0, count, LANES):
        low[...], high[...], least[...] = math.inf, -math.inf, math.inf
        for lane in range(LANES):
            point = points[start + min(first + lane, count - 1)]
            some[0, lane], some[1, lane], some[2, lane] = point[0], point[1], point[2]
            low[...], high[...] = minimum(low, point), maximum(high, point)
        low[...], high[...] = low - half - ample, high + half + ample
        for k in range(near):
            solid = scene.solids[scene.near[k]]
            if _meets(solid, low, high):
                centre, axes = solid.centre, solid.axes
                dx, dy, dz = some[0] - centre[0], some[1] - centre[1], some[2] - centre[2]
                x = dx * axes[0, 0] + dy * axes[1, 0] + dz * axes[2, 0]
                y = dx * axes[0, 1] + dy * axes[1, 1] + dz * axes[2, 1]
                z = dx * axes[0, 2] + dy * axes[1, 2] + dz * axes[2, 2]
                extent[...] = solid.extent + half @ solid.axis_sizes
                least[...] = minimum(least, _distances(solid, extent, x, y, z))
        for lane in range(min(LANES, count - first)):
            out[first + lane] = min(least[lane], out[first + lane])


@kernel
def measure(
    scene: Scene, points: Floats, count: int, half: Floats, ample: float, out: Floats
) -> None:
    """From a box about each point to the nearest solid. Past ``ample`` it may be too great."""
    for k in range(count):
        out[k] = math.inf
    _lower_to_solids(scene, points, 0, count, half, ample, out)


@kernel
def measure_ways(
    scene: Scene, rows: Floats, stages: int, count: int, ample: float, out: Floats
) -> None:
    """The least of ``measure`` along each way. A stage is its half-lengths and then its points."""
    for k in range(count):
        out[k] = math.inf
    for stage in range(stages):
        first = stage * (count + 1)
        _lower_to_solids(scene, rows, first + 1, count, rows[first], ample, out)


@kernel
def whole(x: float, most: int) -> int:
    """Rounded down, and then brought between 0 and ``most`` even if it is not finite."""
    return most if x >= most else int(x) if x > 0 else 0


@kernel
def normal_to(grid: Grid, out: Floats) -> None:
    """The unit vector that is square to the grid."""
    a, b = grid.steps[0], grid.steps[1]
    for k in range(3):
        i, j = (k + 1) % 3, (k + 2) % 3
        out[k] = (a[i] * b[j] - a[j] * b[i]) / (grid.cell * grid.cell)


@kernel
def _covered(grid: Grid, axis: int, offset: Floats, half: Floats, most: int) -> tuple[int, int]:
    """The range of the rows or the columns that a box so far from the origin may cover."""
    step = grid.steps[axis] / (grid.cell * grid.cell)
    middle, reach = total(offset * step), total(half * abs(step))
    return whole(middle - reach, most) + 1, whole(middle + reach, most) + 1


@kernel
def measure_grid(
    scene: Scene, grid: Grid, half: Floats, radius: float, ample: float, out: Floats
) -> None:
    """The clearance at each cell, if it is under ``ample``. Each solid is asked only of its own."""
    for bundle in range((grid.rows + 2) * ACROSS):
        out[bundle] = math.inf
    normal, extent, local = vector(XYZ), vector(XYZ), matrix(XYZ, XYZ)
    normal_to(grid, normal)
    for k in range(scene.count):
        solid = scene.solids[k]
        offset, box = solid.centre - grid.origin, solid.high - solid.centre + half + radius + ample
        if abs(total(offset * normal)) > total(box * abs(normal)):
            continue
        first_row, end_row = _covered(grid, 0, offset, box, grid.rows)
        first, end = _covered(grid, 1, offset, box, grid.columns)
        if first_row >= end_row or first >= end:
            continue
        extent[...] = solid.extent + half @ solid.axis_sizes
        local[0], local[1] = grid.steps[0] @ solid.axes, grid.steps[1] @ solid.axes
        local[2] = -offset @ solid.axes
        for across in range(first // LANES, (end - 1) // LANES + 1):
            column = grid.numbers[across]
            # A turned solid's bound is loose, so it must not cramp the rest of a bundle.
            floor = (maximum(first - column, column - (end - 1)) - 0.5) * math.inf
            for row in range(first_row, end_row):
                x = row * local[0, 0] + (column * local[1, 0] + local[2, 0])
                y = row * local[0, 1] + (column * local[1, 1] + local[2, 1])
                z = row * local[0, 2] + (column * local[1, 2] + local[2, 2])
                room = out[row * ACROSS + across]
                own = maximum(floor, _distances(solid, extent, x, y, z) - radius)
                room[...] = minimum(room, own)
