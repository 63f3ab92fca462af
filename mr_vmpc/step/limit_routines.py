"""The nonlinear limits' part of the compiled step, as scalar graphs.

Each routine takes a *pair* of points s, those at the end and at the start of a micro step. Each
check of a limit reads one of them. Its signal has slopes like any other, but no equation of the
step reads it, so its value is found once the step is solved.
"""

from typing import Any

import numpy as np

from mr_vmpc.codegen import graph
from mr_vmpc.codegen.emit import Call, Routine
from mr_vmpc.codegen.intervals import enclose, greatest
from mr_vmpc.codegen.tape import Tape
from mr_vmpc.model.nonlinear import UNDEFINED, NonlinearLimits
from mr_vmpc.step.layout import Layout

LIMIT_ROUTINES = ("limit", "limit_slopes", "limit_top", "limit_remainder")
_UNROLLED = 400  # the most nodes whose intervals are written out, and not on a tape
_HUGE = 1e100


def with_slopes(
    limits: NonlinearLimits, layout: Layout, slopes: Any, pair: Any, parameters: Any
) -> Any:
    """A micro step's ``slopes``, (sources, signals), with those of the limits' signals added."""
    slopes, at = slopes.copy(), layout.signals
    end = layout.limit_signals[: layout.n_s]
    before = np.arange(at["before"].start, at["before"].stop)
    signals = np.array([end, np.concatenate([before, end[len(before) :]])])
    for k, row in enumerate(_or(_placed(limits, limits.slopes, pair, parameters), 0.0)):
        read = np.flatnonzero(limits.reads[limits.checks[k]])
        by_entry = slopes[:, signals[int(limits.at_start[k]), read]]
        slopes[:, at["nonlinear"].start + k] = by_entry @ row[read]
    return slopes


def build(limits: NonlinearLimits, n_parameters: int) -> dict[str, Routine]:
    """Each routine, under the name of its address in the workspace."""
    size = 2 * len(limits.s)
    pair, data = graph.variables(size), graph.variables(n_parameters, size)
    nodes, slopes = (_placed(limits, part, pair, data) for part in (limits.nodes, limits.slopes))
    values = _or(nodes, UNDEFINED)
    high, widths = graph.variables(2 * size, size + n_parameters).reshape(2, size)
    corners = np.array([[*pair, *data], [*high, *data]])
    calls: list[Call] = []
    top = _uppers(nodes, corners, calls, 3 * size + n_parameters)
    return {
        "limit": Routine((pair, data), (values,)),
        "limit_slopes": Routine((pair, data), (values, _or(slopes, 0.0).T)),
        "limit_top": Routine((pair, high, data), (top,), calls=tuple(calls)),
        "limit_remainder": _remainder(limits, (pair, high, widths, data), corners),
    }


def _remainder(limits: NonlinearLimits, inputs: tuple[Any, ...], corners: Any) -> Routine:
    """A bound from above on Taylor's remainder, for a move within these widths and corners.

    Only an excess matters, so a curvature that bends h down along an entry costs nothing. The bound
    is vast if h has a kink or a singular point between the corners.
    """
    pair, _, widths, data = inputs
    slopes, hessians = (_placed(limits, a, pair, data) for a in (limits.slopes, limits.curvatures))
    terms: list[tuple[int, Any, Any]] = []  # a check, a node, and the factor of its greatest value
    guards: list[tuple[int, Any]] = []  # a check, and a node that is 1 where it is smooth, or NaN
    for k, (own, site) in enumerate(zip(limits.checks, limits.at_start.astype(int), strict=True)):
        read, reach = np.flatnonzero(limits.reads[own]), widths.reshape(2, -1)[site]
        for a in read:
            terms.append((k, greatest(0.0, hessians[k, a, a]), 0.5 * reach[a] ** 2))
            terms += [(k, _size(hessians[k, a, b]), reach[a] * reach[b]) for b in read[read < a]]
        kinks = graph.substitute(limits.switches(int(own)), [*pair.reshape(2, -1)[site], *data])
        clear = [*map(_size, kinks), *(_HUGE - _size(slope) for slope in slopes[k, read])]
        guards += [(k, graph.call("positive", node)) for node in clear]
    calls: list[Call] = []
    wanted = np.array([part[1] for part in (*terms, *guards)], dtype=object)
    uppers = _uppers(wanted, corners, calls, sum(map(len, inputs)))
    bounds = np.full(len(limits.checks), graph.ZERO)
    for (k, _, factor), upper in zip(terms, uppers, strict=False):
        bounds[k] += upper * factor
    for (k, _), upper in zip(guards, uppers[len(terms) :], strict=True):
        bounds[k] += greatest(1.0 - upper, 0.0)  # nothing, or NaN
    return Routine(inputs, (_or(bounds, _HUGE),), calls=tuple(calls))


def _size(node: Any) -> Any:
    return graph.call("fabs", node)


def _placed(limits: NonlinearLimits, nodes: Any, pair: Any, parameters: Any) -> Any:
    """For each check, its limit's nodes at its point of a pair."""
    points = np.reshape(pair, (2, -1))[limits.at_start.astype(int)]
    own = zip(nodes[limits.checks], points, strict=True)
    return np.stack([graph.substitute(part, [*point, *parameters]) for part, point in own])


def _or(nodes: Any, otherwise: float) -> Any:
    """The nodes, or this number for any whose value is not finite."""
    return np.frompyfunc(lambda node: graph.call("otherwise", node, otherwise), 1, 1)(nodes)


def _uppers(nodes: Any, corners: Any, calls: list[Call], n_inputs: int) -> Any:
    """Bounds from above between two corners. For a large graph they come from a new call."""
    if len(graph.walk(nodes)) <= _UNROLLED:
        return enclose(nodes, *corners)[1]
    varying = list(dict.fromkeys(node for node in nodes if node.reads))
    uppers = graph.variables(len(varying), n_inputs)
    tape = Tape(varying, corners.shape[1], intervals=True)
    calls.append(Call(tape, corners.T, np.column_stack([[None] * len(uppers), uppers])))
    found = dict(zip(varying, uppers, strict=True))
    return np.array([found.get(node, node) for node in nodes], dtype=object)
