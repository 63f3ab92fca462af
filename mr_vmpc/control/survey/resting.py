"""The havens beside a route: where the tube at rest fits, and a stop cannot slide to."""

import math

from mr_vmpc.codegen.algebra import kernel, largest, maximum, minimum, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.control.survey.clearance import XYZ, measure
from mr_vmpc.control.survey.pacing import nearest
from mr_vmpc.control.survey.records import MOST_POINTS, Havens, Pace, Scene, Space

_ASIDE = (0.0, 0.3, -0.3, 0.6, -0.6, 1.0, -1.0, 1.5, -1.5)  # in the tube's widths at rest
_SLIDE = (0.2, 0.35, 0.5, 0.65, 0.8)  # shares of the straight way from the stop


@kernel
def _list_places(space: Space, route: Pace, havens: Havens) -> int:
    """Those beside the route that are beyond the stop and within reach. Returns how many."""
    points, along, across = route.points, route.along, vector(XYZ)
    beside = nearest(route, havens.stop)
    way = points[beside] - havens.stop
    here = along[beside] - 0.5 * math.sqrt(total(way * way))
    began, count, middle = along[nearest(route, havens.start)], 0, 0
    for k in range(route.count):
        if along[k] >= began + havens.reach or count + len(_ASIDE) > MOST_POINTS:
            break
        while middle < route.count - 1 and along[middle] < (began + along[k]) / 2:
            middle += 1
        before, after = points[max(k - 1, 0)], points[min(k + 1, route.count - 1)]
        across[0], across[1] = before[1] - after[1], after[0] - before[0]
        across[...] = across / max(math.sqrt(total(across * across)), 1e-300)
        for side in range(len(_ASIDE)):
            offset = _ASIDE[side] * largest(havens.half)
            if along[k] - 0.5 * abs(offset) - here > space.radius:
                place = maximum(points[k] + offset * across, space.lower + havens.half)
                havens.places[count] = minimum(place, space.upper - havens.half)
                havens.middles[count], count = points[middle], count + 1
    return count


@kernel
def _keep(havens: Havens, count: int, scores: Floats, least: float) -> int:
    """Keep the places whose score is over the least, in their order. Returns how many."""
    kept = 0
    for k in range(count):
        if scores[k] > least:
            havens.places[kept], havens.middles[kept] = havens.places[k], havens.middles[k]
            kept += 1
    return kept


@kernel
def find_havens(scene: Scene, space: Space, route: Pace, havens: Havens) -> int:
    """Fill in their places and their middles, and count them."""
    count, distances, depths = _list_places(space, route, havens), havens.distances, havens.depths
    measure(scene, havens.places, count, havens.half, space.radius, distances)
    count = _keep(havens, count, distances, space.radius)
    for k in range(count):
        depths[k] = 0.0
    for share in range(len(_SLIDE)):
        for k in range(count):
            havens.slid[k] = havens.stop + _SLIDE[share] * (havens.places[k] - havens.stop)
        measure(scene, havens.slid, count, space.resting, space.radius, distances)
        for k in range(count):
            depths[k] = max(depths[k], space.radius - distances[k])
    return _keep(havens, count, depths, 0.0)  # type: ignore[no-any-return]
