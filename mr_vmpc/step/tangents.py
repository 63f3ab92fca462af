"""Routines that use a micro step's slopes without forming them, since most are zero or constant.

``slopes`` is always (causes, signals), as graph nodes.
"""

from typing import Any

import numpy as np

from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.emit import Routine
from mr_vmpc.codegen.sparse import Product
from mr_vmpc.step.layout import LANES, Layout


def sparse_slopes(layout: Layout, inputs: Any, slopes: Any) -> dict[str, Routine | Product]:
    """``slope`` writes the slopes that vary, each once. The others multiply by them.

    They take changes of the carry, the slow velocities and the input. ``change`` gives that of the
    signals. ``tangent`` does so for many columns, and ``chain`` for the carry alone.
    """
    nodes = [graph.lift(node) for node in slopes.T.flat]
    varying = list(dict.fromkeys(node for node in nodes if node.op != "const"))
    places = dict(zip(varying, graph.variables(len(varying)), strict=True))
    matrix = np.array([places.get(node, node) for node in nodes]).reshape(slopes.T.shape)
    heights = (layout.n_carry, layout.n_slow, layout.n_causes - layout.n_passed)
    return {
        "slope": Routine(inputs, (np.array(varying, dtype=object),)),
        "change": Product(matrix, heights),
        "tangent": Product(matrix, heights, LANES, layout.n_columns),
        "chain": Product(matrix[: layout.n_carry], heights, LANES, layout.n_columns),
    }


def by_slow(layout: Layout, slopes: Any, first: int) -> tuple[Any, Any]:
    """The slopes of the signals by the slow velocities, through all the micro steps so far.

    Returns the variables, from ``first`` on, for those of the step before, and this step's own.
    Each is (slow, signals). An entry that is zero after any number of steps has no variable.
    """
    carry, direct = slopes[: layout.n_carry], slopes[layout.signals["slow"].slice]
    reached = calculus.nonzero(direct)
    for _ in range(layout.n_carry):
        reached |= reached[:, : layout.n_carry] @ calculus.nonzero(carry)
    before, after = np.full(direct.shape, None), direct.copy()
    used = np.argwhere(reached[:, : layout.n_carry])
    for (row, k), variable in zip(used, graph.variables(len(used), first), strict=True):
        before[row, k] = variable
        after[row] += carry[k] * variable
    return before.ravel(), after
