"""Routines that use a micro step's slopes without forming them, since most are zero or constant.

``slopes`` is always (causes and channels, signals), as graph nodes.
"""

from typing import Any

import numpy as np

from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.emit import Function, Routine
from mr_vmpc.codegen.sizes import Sizes, Totals
from mr_vmpc.codegen.sparse import Product
from mr_vmpc.step.layout import LANES, Layout


def sparse_slopes(layout: Layout, inputs: Any, slopes: Any, sums: Any) -> dict[str, Function]:
    """``slope`` writes the slopes that vary, each once, and ``differentiate`` the channels' too.

    The others multiply by them. They take changes of the carry, the slow velocities and the input.
    ``change`` gives that of the signals. ``tangent`` does so for many columns, and ``chain`` for
    the carry alone. ``carry`` takes the channels as well. For the rest, see ``dynamics.spread``.

    ``sums``, (signals, sources and signals), has some in terms of others, which may be quicker.
    """
    n_causes, n_sources, state = layout.n_causes, layout.n_sources, layout.signals["state"]
    terms = calculus.nonzero(sums).sum(axis=1)
    is_sum = ((terms > 0) & (terms < calculus.nonzero(slopes).sum(axis=0)))[:, None]
    nodes = np.where(is_sum, sums, np.pad(slopes.T, ((0, 0), (0, layout.n_signals))))
    nodes = np.frompyfunc(graph.lift, 1, 1)(nodes)
    channels = np.arange(n_causes, n_sources)
    own = _varying(np.delete(nodes, channels, axis=1))
    every = _varying(np.concatenate([own, nodes[:, channels].ravel()]))
    places = dict(zip(every, graph.variables(len(every)), strict=True))
    whole = np.frompyfunc(lambda node: places.get(node, node), 1, 1)(nodes)

    plain, heights = np.delete(whole, channels, axis=1), (state.stop, layout.n_slow, layout.n_u)
    every_height = (*heights, layout.n_channels)
    return {
        "slope": Routine(inputs, (own,)),
        "differentiate": Routine(inputs, (every,)),
        "change": Product(plain, heights, layout.n_signals),
        "tangent": Product(plain, heights, layout.n_signals, LANES, layout.n_columns),
        "chain": Product(plain, heights, state.stop, LANES, layout.n_columns),
        "carry": Product(whole, every_height, state.stop, LANES, layout.n_wide),
        **_sizes(layout, whole),
    }


def _sizes(layout: Layout, whole: Any) -> dict[str, Function]:
    """``whole`` is (signals, sources and signals)."""
    state, inputs, n_sources = layout.signals["state"], layout.signals["input"], layout.n_sources
    reads_more = calculus.nonzero(np.delete(whole, inputs.slice, axis=1)).any(axis=1)
    of_inputs = layout.limit_signals[layout.n_x :]
    of_inputs = of_inputs[~reads_more[of_inputs]]
    others = np.setdiff1d(layout.measured_signals, of_inputs)

    def sizes(sources: Any, heights: tuple[int, ...], measured: Any) -> Sizes:
        """Nothing but the balance depends on the balance."""
        matrix = whole[state.start :, np.r_[sources, n_sources + state.start : whole.shape[1]]]
        strides = layout.n_slopes, layout.n_signals * LANES
        return Sizes(matrix, heights, tuple(measured - state.start), LANES, strides)

    heights = state.size, layout.n_slow, layout.n_u
    spread = sizes(np.r_[state.start : inputs.stop], heights, others)
    pushed = sizes(np.r_[state.start : n_sources], (*heights, layout.n_channels), others)
    spread_inputs = sizes(inputs.slice, (0, layout.n_u), of_inputs)
    ends = state.start, layout.n_signals
    return {
        "spread": spread,
        "collect": Totals(spread, *ends),
        "part": Totals(spread, *ends, apart=True),
        "spread_inputs": spread_inputs,
        "collect_inputs": Totals(spread_inputs, *ends),
        "part_inputs": Totals(spread_inputs, *ends, apart=True),
        "spread_pushes": pushed,
        "collect_pushes": Totals(pushed, *ends),
    }


def _varying(nodes: Any) -> Any:
    return np.array([*dict.fromkeys(n for n in nodes.flat if n.op != "const")], dtype=object)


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
