"""Whether a path, and a width about it, keep clear of every solid in the scene. NaN fails.

At each micro node the position lies in a box, and between two nodes in the hull of their boxes. A
solid is convex, so it is clear of that hull if some plane has it on one side and both boxes on the
other, with the vehicle's radius to spare. ``clearance`` checks a plane exactly, and nothing rests
on how ``facing`` chooses it.
"""

import math

from mr_vmpc.codegen.algebra import at_most, kernel, maximum, minimum, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.kinds import FIRST_SOLID, NO_OBSTACLE
from mr_vmpc.step.records.problem import Bounds
from mr_vmpc.step.records.proof import Scene, Solid, Sweep
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import PLACE, SPACE, P


@kernel
def facing(solid: Solid, point: Floats, half: Floats, normal: Floats) -> None:
    """Write the unit normal of a plane between a solid and a box or, if they meet, the way out."""
    local, past = vector(SPACE), vector(SPACE)
    local[...] = (point - solid.centre) @ solid.axes
    past[...] = abs(local) - solid.extent - half @ solid.axis_sizes
    x, y, z = max(past[0], 0.0), max(past[1], 0.0), past[2]
    side = math.sqrt(x * x + y * y)
    if side > 1e-100:
        x, y = x / side, y / side
    else:
        side = max(past[0], past[1])
        x, y = (1.0, 0.0) if past[0] > past[1] else (0.0, 1.0)
    side -= solid.disc
    if side > 1e-100 and z > 0:
        whole = math.sqrt(side * side + z * z)
        side, z = side / whole, z / whole
    else:
        side, z = (1.0, 0.0) if side > z else (0.0, 1.0)
    past[0], past[1], past[2] = side * x, side * y, z
    for k in range(3):
        past[k] = past[k] if local[k] >= 0 else -past[k]
    normal[...] = past @ solid.axes.T


@kernel
def clearance(solid: Solid, normal: Floats, point: Floats, half: Floats) -> float:
    """How far a box is beyond the plane with this unit normal that touches a solid."""
    own = vector(SPACE)
    own[...] = normal @ solid.axes
    support = total(abs(own) * solid.extent) + solid.ball
    support += solid.disc * math.sqrt(own[0] ** 2 + own[1] ** 2)
    return total(normal * (point - solid.centre) - abs(normal) * half) - support  # type: ignore[no-any-return]


@kernel
def apart(solid: Solid, low: Floats, high: Floats) -> bool:
    """Whether the box about a solid shows that it is clear of this one."""
    return not at_most(maximum(solid.low - high, low - solid.high), 0.0) and at_most(low, high)


@kernel
def trace(sweep: Sweep, start: Floats, first_half: Floats, signals: Floats, width: Floats) -> None:
    """Write the boxes of a macro step that starts in this one, and a box about them all."""
    sweep.points[0], sweep.halves[0] = start, first_half
    low, high = start - first_half, start + first_half
    for m in range(P):
        point, half = signals[m, PLACE], width[m, PLACE]
        sweep.points[m + 1], sweep.halves[m + 1] = point, half
        low, high = minimum(low, point - half), maximum(high, point + half)
    sweep.low[...], sweep.high[...] = low, high


@kernel
def find_near(scene: Scene, stages: Stage, first: int, end: int, reach: float) -> int:
    """List in ``scene.near`` the solids that may be within reach of these stages. Counts them."""
    low, high, count = vector(SPACE), vector(SPACE), 0
    low[...], high[...] = math.inf, -math.inf
    for i in range(first, end):
        low[...] = minimum(low, stages[i].sweep.low - reach)
        high[...] = maximum(high, stages[i].sweep.high + reach)
    for k in range(scene.count):
        scene.near[count] = k
        count += not apart(scene.solids[k], low, high)
    return count


@kernel
def _clears(solid: Solid, sweep: Sweep, radius: float) -> bool:
    point, half, normal = vector(SPACE), vector(SPACE), vector(SPACE)
    for m in range(P):
        point[...] = 0.5 * (sweep.points[m] + sweep.points[m + 1])
        half[...] = 0.5 * (sweep.halves[m] + sweep.halves[m + 1])
        facing(solid, point, half, normal)
        for node in range(m, m + 2):
            if not clearance(solid, normal, sweep.points[node], sweep.halves[node]) > radius:
                return False
    return True


@kernel
def first_touched(scene: Scene, stages: Stage, first: int, end: int) -> int:
    """The first solid that these stages' sweeps may touch, as an obstacle, or ``NO_OBSTACLE``."""
    count = find_near(scene, stages, first, end, scene.radius)
    low, high = vector(SPACE), vector(SPACE)
    for i in range(first, end):
        sweep = stages[i].sweep
        low[...], high[...] = sweep.low - scene.radius, sweep.high + scene.radius
        for n in range(count):
            solid = scene.solids[scene.near[n]]
            if not (apart(solid, low, high) or _clears(solid, sweep, scene.radius)):
                return FIRST_SOLID - scene.near[n]  # type: ignore[no-any-return]
    return NO_OBSTACLE


@kernel
def pen_in(scene: Scene, limits: Bounds, point: Floats, half: Floats) -> int:
    """Write ``scene.pen``: the limits, narrowed to a box about a point that no solid touches.

    A box of this shape is grown or shrunk evenly until it meets one, which is returned.
    """
    normal, low, high = vector(SPACE), vector(SPACE), vector(SPACE)
    growth, nearest = scene.lookout, NO_OBSTACLE
    reach = half + growth + scene.radius
    low[...], high[...] = point - reach, point + reach
    for k in range(scene.count):
        solid = scene.solids[k]
        if apart(solid, low, high):
            continue
        facing(solid, point, half, normal)
        room = (clearance(solid, normal, point, half) - scene.radius) / total(abs(normal))
        if not room >= growth and growth == growth:
            growth, nearest = room, FIRST_SOLID - k
    scene.pen = limits
    for m in range(P):
        lower, upper = scene.pen.lower[m, PLACE], scene.pen.upper[m, PLACE]
        lower[...] = maximum(point - half - growth, lower)
        upper[...] = minimum(point + half + growth, upper)
    low[...], high[...] = point - half - growth, point + half + growth
    scene.pen_low, scene.pen_high = low, high
    return nearest
