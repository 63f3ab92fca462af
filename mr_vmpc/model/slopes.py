"""First-order bounds: interval matrices J with phi(s') - phi(s) in J (s' - s).

Between any two points of a convex region, the range of the Jacobian serves (the mean value
theorem). From one fixed point, secant slopes are narrower and fewer: move one variable at a
time, and average that variable's derivative along its leg of the path.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.evaluate import at_points
from mr_vmpc.codegen.intervals import enclose
from mr_vmpc.model.phi import Model

_TILES = 2048
_LEG_PIECES = 16
_ENCLOSURES: weakref.WeakKeyDictionary[Model, Callable[[Array], Array]] = (
    weakref.WeakKeyDictionary()
)


@dataclass(frozen=True, eq=False)
class Region:
    """The points with |rows @ (s - centre)| <= half_widths. They lie within ``extent`` of it."""

    centre: Array
    rows: Array
    half_widths: Array
    extent: Array


def extent(rows: Array, half_widths: Array) -> Array:
    """The largest value of each variable where |rows @ s| <= half_widths."""
    if np.array_equal(rows, np.eye(rows.shape[1])):
        return half_widths
    finite = np.isfinite(half_widths)
    sides, room = np.vstack([rows[finite], -rows[finite]]), np.tile(half_widths[finite], 2)
    results = [linprog(-unit, sides, room, bounds=(None, None)) for unit in np.eye(rows.shape[1])]
    return np.array([-(1 + 1e-6) * result.fun if result.success else np.inf for result in results])


def _enclosure(outputs: Any, n_s: int) -> Callable[[Array], Array]:
    """(..., 2 n_s), the lower then the upper corner -> (..., 2, *outputs.shape)."""
    return at_points(np.array(enclose(outputs, graph.variables(n_s), graph.variables(n_s, n_s))))


def jacobian_range(model: Model, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds, each (..., n_x, n_s), on the Jacobian of phi over boxes with corners (..., n_s)."""
    if model not in _ENCLOSURES:
        _ENCLOSURES[model] = _enclosure(model.slopes, len(model.s))
    ends = _ENCLOSURES[model](np.concatenate([lower, upper], axis=-1))
    return ends[..., 0, :, :], ends[..., 1, :, :]


def _tiles(region: Region, split: Any) -> tuple[Array, Array]:
    """Boxes, (count, n_s) twice, that cover the region. Only the variables ``split`` are cut."""
    pieces = max(1, min(256, int(_TILES ** (1 / max(1, len(split))) + 1e-9)))
    cell = np.indices((pieces,) * len(split)).reshape(len(split), pieces ** len(split)).T
    extent = np.where(np.isfinite(region.extent), region.extent, 1e150)
    middle, radius = np.zeros((len(cell), len(extent))), np.tile(extent, (len(cell), 1))
    middle[:, split] = extent[split] * ((2 * cell + 1) / pieces - 1)
    radius[:, split] *= (1 + 1e-12) / pieces
    nearest = np.abs(middle @ region.rows.T) - radius @ np.abs(region.rows.T)
    keep = (nearest <= region.half_widths).all(axis=1)
    return region.centre + (middle - radius)[keep], region.centre + (middle + radius)[keep]


def _variables_in(node: graph.Expr, n_s: int) -> Any:
    return np.flatnonzero([node.reads >> k & 1 for k in range(n_s)])


def region_slopes(model: Model, region: Region) -> tuple[Array, Array]:
    """(n_x, n_s) twice: slopes that hold between any two points of the region."""
    n_s = len(model.s)
    ends = np.empty((2, *model.slopes.shape))
    for (k, a), slope in np.ndenumerate(model.slopes):
        tiles = np.hstack(_tiles(region, _variables_in(slope, n_s)))
        values = _enclosure([slope], n_s)(tiles)
        ends[:, k, a] = values[:, 0].min(), values[:, 1].max()
    return ends[0], ends[1]


def secant_slopes(model: Model, region: Region) -> tuple[Array, Array]:
    """(n_x, n_s) twice: slopes that hold from the region's centre to any of its points."""
    n_s = len(model.s)
    ends = np.empty((2, *model.slopes.shape))
    cuts = np.linspace(0.0, 1.0, _LEG_PIECES + 1)[:, None]
    for k, slopes in enumerate(model.slopes):
        point: Any = region.centre.astype(object)
        for a in _leg_order(slopes, model.s, region.centre):
            point[a] = model.s[a]
            (slope,) = graph.substitute([slopes[a]], point)
            split = _variables_in(slope, n_s)
            lower, upper = (np.tile(end, (_LEG_PIECES, 1, 1)) for end in _tiles(region, split))
            if a in split:  # the leg, in pieces: each covers its share of the way to every tile
                reach = [cuts * (end[0, :, a] - region.centre[a]) for end in (lower, upper)]
                lower[..., a] = region.centre[a] + np.minimum(reach[0][:-1], reach[0][1:])
                upper[..., a] = region.centre[a] + np.maximum(reach[1][:-1], reach[1][1:])
            mean = _enclosure([slope], n_s)(np.concatenate([lower, upper], axis=-1)).mean(axis=0)
            ends[:, k, a] = mean[:, 0].min(), mean[:, 1].max()
    return ends[0], ends[1]


def _leg_order(slopes: Any, s: Any, centre: Array) -> list[int]:
    """Move first the variables whose slope is constant while the others have not yet moved."""
    point: Any = centre.astype(object)
    waiting, order = list(range(len(s))), []

    def varies(a: int) -> tuple[bool, bool]:
        (slope,) = graph.substitute([slopes[a]], [*point[:a], s[a], *point[a + 1 :]])
        return slope.op != "const", bool(calculus.nonzero(calculus.jacobian(slope, [s[a]])))

    while waiting:
        order.append(min(waiting, key=varies))
        waiting.remove(order[-1])
        point[order[-1]] = s[order[-1]]
    return order
