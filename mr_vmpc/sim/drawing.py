"""What every picture shares: colours, a grid of panels, limit lines and rendering to bytes."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from mr_vmpc.arrays import Array, Indices

LINE, PLAN, LIMIT, MUTED = "#0b5cad", "#e08a00", "#c62828", "#666666"
MAX_POINTS = 4000
LARGEST = 1e30

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#ececec",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mr_vmpc",
    # A user's name is text, even with dollar signs in it.
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def style() -> Iterator[None]:
    """Draw and render inside this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panel_grid(
    count: int, columns: int = 3, footer: float = 0.0, squares: int = 0
) -> tuple[Figure, list[Any]]:
    """A figure and its axes by rows, with ``footer`` inches left for a legend.

    The first ``squares`` of them, at most one in each column, are two rows high. The margins are
    fixed, since an automatic layout would double the time to draw.
    """
    rows = max(-(-(count + squares) // columns), 2 * bool(squares))
    width, height = 3.8 * columns, 1.95 * rows + footer
    figure = Figure(figsize=(width, height))
    grid = figure.add_gridspec(
        rows,
        columns,
        left=0.7 / width,
        right=1 - 0.15 / width,
        top=1 - 0.3 / height,
        bottom=(0.42 + footer) / height,
        wspace=0.22,
        hspace=0.58,
    )
    free = [(r, c) for r in range(rows) for c in range(columns) if r > 1 or c >= squares]
    cells = [grid[:2, column] for column in range(squares)] + [grid[cell] for cell in free]
    return figure, [figure.add_subplot(cell) for cell in cells[:count]]


def text(words: str) -> str:
    """A user's name and unit, fit for a panel. One that is too long loses its middle."""
    words = "".join(c if c.isprintable() else " " for c in words)
    words = re.sub(r"\^([23])(?![\d./])", lambda power: "²³"[int(power[1]) - 2], words)
    return words if len(words) <= 48 else f"{words[:33]}...{words[-12:]}"


def label(axes: Any, title: str, across: str = "time (s)") -> None:
    """Name a panel and its horizontal axis."""
    axes.set_title(text(title), y=1.0)
    axes.set_xlabel(across, color=MUTED, labelpad=1)


def leave_empty(axes: Any, reason: str) -> None:
    """Say why a panel has nothing in it."""
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", color=MUTED)
    axes.set_yticks([])


def thinned(values: Array) -> Indices:
    """The rows to draw: all of a short series, or the extremes of each stretch of a long one."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    size = -(-2 * len(values) // MAX_POINTS)
    padded = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    gaps, starts = np.isnan(padded), size * np.arange(len(padded))
    least = starts + np.where(gaps, np.inf, padded).argmin(axis=1)
    most = starts + np.where(gaps, -np.inf, padded).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(values) - 1], least, most]))


def trace(axes: Any, times: Array, values: Array, **look: Any) -> None:
    """Draw a series of any length and size."""
    rows = thinned(values)
    axes.plot(times[rows], np.clip(values[rows], -LARGEST, LARGEST), **look)


def draw_limits(axes: Any, lower: float, upper: float) -> None:
    """Draw the limits near the data. One that would flatten the data is written out instead."""
    bottom, top = axes.get_ylim()
    reach, far = 1.5 * (top - bottom), []
    for limit in (lower, upper):
        if bottom - reach <= limit <= top + reach:
            axes.axhline(limit, color=LIMIT, linestyle="--", linewidth=1)
        elif np.isfinite(limit):
            far.append(f"{limit:.4g}")
    if far:
        words = f"limit{'s' * (len(far) - 1)} {', '.join(far)}"
        axes.text(1, 1.05, words, transform=axes.transAxes, ha="right", color=LIMIT, size=8)


def render(figure: Figure, kind: str) -> bytes:
    """PNG or SVG, with no date or maker in it."""
    stream = io.BytesIO()
    unset = ("Software",) if kind == "png" else ("Creator", "Date", "Format", "Type")
    figure.savefig(stream, format=kind, dpi=110, metadata=dict.fromkeys(unset))
    return stream.getvalue()
