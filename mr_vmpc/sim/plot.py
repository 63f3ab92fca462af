"""The panels of a run: states and inputs against their limits, the tube, statuses, solve times."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, NullFormatter

from mr_vmpc.arrays import Array
from mr_vmpc.sim import drawing
from mr_vmpc.sim.drawing import LIMIT, LINE, MUTED, PLAN
from mr_vmpc.sim.run import STATUSES, Run
from mr_vmpc.sim.summary import ROUNDING

Panel = Callable[[Any], None]

_PEAKS: dict[str, Any] = {"color": LIMIT, "linestyle": "", "marker": "x", "markersize": 4}
_REFLEX_COLOURS = ("#8e24aa", "#00838f", "#6d4c41")
_STATUS_COLOURS = ("#2e7d32", "#7cb342", PLAN, LIMIT, "#9e9e9e", "#424242", *_REFLEX_COLOURS)


def sections(run: Run) -> dict[str, list[Panel]]:
    """The panels by heading. Each draws itself on the axes that it is given."""
    n_x, n_u, values = run.setup.limits.n_x, run.inputs.shape[1], run.row_values
    rows: list[Panel] = [partial(_row, run, k, values[:, k]) for k in range(values.shape[1])]
    groups: dict[str, list[Panel]] = {
        "States": rows[:n_x],
        "Inputs": rows[n_x : n_x + n_u],
        "Constraints": rows[n_x + n_u :],
        "Solver": [partial(panel, run) for panel in (_tube, _statuses, _solve_times)],
    }
    return {heading: panels for heading, panels in groups.items() if panels}


def draw(run: Run, panels: list[Panel], *, legend: bool) -> Figure:
    """These panels as one figure, on a common time axis."""
    figure, grid = drawing.panel_grid(len(panels), footer=0.3 * legend)
    for panel, axes in zip(panels, grid, strict=True):
        panel(axes)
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
        return drawing.render(draw(run, panels, legend=True), "png")


def _row(run: Run, row: int, values: Array, axes: Any) -> None:
    limits = run.setup.limits
    drawing.label(axes, run.setup.row_names[row])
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
    drawing.trace(axes, run.times, values, color=LINE, drawstyle=held)
    drawing.draw_limits(axes, limits.lower[row], limits.upper[row])


def _tube(run: Run, axes: Any) -> None:
    drawing.label(axes, "tube: widest half-width of each plan")
    rows, names = np.isfinite(run.tubes).all(axis=1), run.setup.coordinates
    if not (run.tubes[rows] > 0).any():
        return drawing.leave_empty(axes, "no tube" if rows.any() else "not recorded")
    for k in range(len(names)):
        widths = run.tubes[rows, k]
        drawing.trace(axes, run.times[rows], np.where(widths > 0, widths, np.nan), linewidth=1)
    widest = run.tubes[rows].max(axis=1)
    if np.median(widest) < widest.max() / 30:
        _logarithmic(axes)
    else:
        axes.set_ylim(bottom=0)
    if len(names) <= 6:
        shown = [name[:12] for name in names]
        axes.legend(axes.lines, shown, ncols=3, fontsize=7, handlelength=1, columnspacing=1)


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
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
