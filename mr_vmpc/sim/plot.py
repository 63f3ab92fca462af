"""The panels of a run: its path, states and inputs against their limits, and the solver's work."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mr_vmpc.arrays import Array
from mr_vmpc.sim import drawing
from mr_vmpc.sim.drawing import LIMIT, LINE, MUTED, PLAN
from mr_vmpc.sim.run import STATUSES, Run, Setup
from mr_vmpc.sim.space import Space
from mr_vmpc.sim.summary import ROUNDING

Panel = Callable[[Any], None]

_PEAKS: dict[str, Any] = {"color": LIMIT, "linestyle": "", "marker": "x", "markersize": 4}
_MOST_TUBES = 6
_REFLEX_COLOURS = ("#8e24aa", "#00838f", "#6d4c41")
_STATUS_COLOURS = ("#2e7d32", "#7cb342", PLAN, LIMIT, "#9e9e9e", "#424242", *_REFLEX_COLOURS)


def sections(run: Run) -> dict[str, list[Panel]]:
    """The panels against time, by heading. Each draws itself on the axes that it is given."""
    n_x, n_u, values = run.setup.limits.n_x, run.inputs.shape[1], run.row_values
    groups: dict[str, list[Panel]] = {"States": [], "Inputs": [], "Constraints": []}
    for rows in row_groups(run.setup):
        heading = "States" if rows[0] < n_x else "Inputs" if rows[0] < n_x + n_u else "Constraints"
        # No message holds first-order states, so a recording lacks them and the rows on them.
        if rows[0] < run.states.shape[1] or np.isfinite(values[:, rows]).any():
            groups[heading].append(partial(_rows, run, rows, values))
    groups["Solver"] = [partial(panel, run) for panel in (_tube, _statuses, _solve_times)]
    return {heading: panels for heading, panels in groups.items() if panels}


def row_groups(setup: Setup) -> list[list[int]]:
    """The rows of the limits by panel. General rows of one name and the same limits share one."""
    limits = setup.limits
    groups: dict[Any, list[int]] = {}
    for row, key in enumerate(zip(setup.row_names, limits.lower, limits.upper, strict=True)):
        groups.setdefault(row if row < limits.rows.shape[1] else key, []).append(row)
    return list(groups.values())


def views(run: Run) -> list[Panel]:
    """The panels in space, if the run is a vehicle's."""
    space = Space(run)
    return [partial(space.draw, camera) for camera in space.cameras]


def draw(
    run: Run, panels: Sequence[Panel], squares: Sequence[Panel] = (), *, legend: bool
) -> Figure:
    """One figure of panels on a common time axis, after any square ones in space."""
    count, columns = len(squares) + len(panels), 3 if panels else len(squares)
    figure, grid = drawing.panel_grid(count, columns, 0.3 * legend, len(squares))
    for panel, axes in zip([*squares, *panels], grid, strict=True):
        panel(axes)
    for axes in grid[len(squares) :]:
        axes.set_xlim(run.times[0], max(run.times[-1], run.times[0] + 1e-6))
    if legend:
        keys: list[Any] = [
            Line2D([], [], color=LINE, label="run"),
            Line2D([], [], color=MUTED, linestyle=":", label="reference"),
            Line2D([], [], color=LIMIT, linestyle="--", linewidth=1, label="limit"),
        ]
        if (run.path_excess > np.maximum(run.excess, 0) + ROUNDING).any():
            keys.append(Line2D([], [], label="past a limit between nodes", **_PEAKS))
        if run.forecasts:
            keys.append(Patch(color=PLAN, alpha=0.4, label="some of the plans, with their tubes"))
        figure.legend(handles=keys, loc="lower center", ncols=len(keys), borderaxespad=0.1)
    return figure


def plot_run(run: Run) -> bytes:
    """Every panel, as a PNG."""
    with drawing.style():
        panels = [panel for group in sections(run).values() for panel in group]
        return drawing.render(draw(run, panels, views(run), legend=True), "png")


def _rows(run: Run, rows: list[int], values: Array, axes: Any) -> None:
    drawing.label(axes, run.setup.row_labels[rows[0]])
    for row in rows:
        _row(run, row, values[:, row], axes, linewidth=1.3 if len(rows) == 1 else 0.8)
    drawing.draw_limits(axes, run.setup.limits.lower[rows[0]], run.setup.limits.upper[rows[0]])


def _row(run: Run, row: int, values: Array, axes: Any, linewidth: float) -> None:
    limits = run.setup.limits
    if row < run.states.shape[1]:
        for times, states, tube in run.forecasts:
            centre, width = states[:, row], tube[:, row]
            axes.fill_between(times, centre - width, centre + width, color=PLAN, alpha=0.2, lw=0)
            axes.plot(times, centre, color=PLAN, linewidth=0.7)
        drawing.trace(axes, run.times, run.references[:, row], color=MUTED, linestyle=":")
    if np.isfinite(run.highest[:, row]).any():
        # The peaks past a limit that the line through the samples misses.
        times = np.append(run.times[0], (run.times[1:] + run.times[:-1]) / 2)
        ends = np.column_stack([np.roll(values, 1), values])
        for peaks, side in ((run.highest[:, row], 1), (run.lowest[:, row], -1)):
            bound = limits.upper[row] if side > 0 else -limits.lower[row]
            missed = side * peaks > np.maximum((side * ends).max(axis=1), bound) + ROUNDING
            if missed.any():
                drawing.trace(axes, times[missed], peaks[missed], **_PEAKS)
    held = "steps-post" if limits.on_input[row] else "default"
    drawing.trace(axes, run.times, values, color=LINE, drawstyle=held, linewidth=linewidth)


def _tube(run: Run, axes: Any) -> None:
    drawing.label(axes, "tube: widest half-width of each plan")
    rows, labels = np.isfinite(run.tubes).all(axis=1), run.setup.row_labels
    tubes = run.tubes[rows, : len(run.setup.coordinates)]
    if not (tubes > 0).any():
        reason = "no width; see disturbance_bound" if rows.any() else "not recorded"
        return drawing.leave_empty(axes, reason)
    shown = np.sort(np.argsort(-tubes.max(axis=0), kind="stable")[:_MOST_TUBES])
    for widths in tubes.T[shown]:
        drawing.trace(axes, run.times[rows], np.where(widths > 0, widths, np.nan), linewidth=1)
    widest = tubes.max(axis=1)
    if np.median(widest) < widest.max() / 30:
        _logarithmic(axes)
    else:
        axes.set_ylim(
            0, 1.45 * min(float(widest.max()), drawing.LARGEST)
        )  # with room for the legend
    names = [drawing.text(labels[k])[:20] for k in shown]
    look = {"fontsize": 7, "handlelength": 1, "columnspacing": 1, "borderaxespad": 0}
    axes.legend(axes.lines, names, ncols=3, loc="upper right", **look)


def _statuses(run: Run, axes: Any) -> None:
    drawing.label(axes, "status of each command")
    if not np.isin(run.statuses, STATUSES).any():
        return drawing.leave_empty(axes, "not recorded")
    ends = np.append(run.times[1:], run.times[-1])
    shown = [name for k, name in enumerate(STATUSES) if k < 4 or name in run.statuses]
    for level, name in enumerate(shown):
        edges = np.flatnonzero(np.diff(np.pad(run.statuses == name, 1)))
        starts, stops = run.times[edges[0::2]], ends[edges[1::2] - 1]
        colour = _STATUS_COLOURS[STATUSES.index(name)]
        spans = list(zip(starts, stops - starts, strict=True))
        axes.broken_barh(spans, (level - 0.35, 0.7), color=colour, linewidth=0.8)
    axes.set_yticks(range(len(shown)), shown, size=7)
    axes.tick_params(axis="y", length=0, pad=2)
    axes.set_ylim(len(shown) - 0.5, -0.5)


def _solve_times(run: Run, axes: Any) -> None:
    drawing.label(axes, "solve time (ms)")
    rows = run.solve_times > 0
    if not rows.any():
        return drawing.leave_empty(axes, "not recorded")
    look = {"color": LINE, "linestyle": "", "marker": ".", "markersize": 3, "clip_on": False}
    drawing.trace(axes, run.times[rows], 1e3 * run.solve_times[rows], **look)
    period = 1e3 * run.setup.micro_dt * run.setup.micro_steps
    axes.axhline(period, color=LIMIT, linestyle="--", linewidth=1)
    axes.text(
        1, 1.05, "limit: macro step", transform=axes.transAxes, ha="right", color=LIMIT, size=8
    )
    _logarithmic(axes)


def _logarithmic(axes: Any) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, high / 12), high)
    if high < 300 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
