"""A run as an animated GIF: the vehicle, its trail, its reference and any limits on position."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

from mr_vmpc.errors import ConfigError
from mr_vmpc.sim import drawing
from mr_vmpc.sim.outlines import OUTLINES
from mr_vmpc.sim.run import Run

FRAME_SECONDS = 0.04
MAX_FRAMES = 400
"""A run that would need more is played faster than life."""


def animate(run: Run) -> bytes:
    """The GIF. The vehicle is drawn to be seen, not to scale."""
    setup = run.setup
    outline = OUTLINES.get((setup.system, len(setup.coordinates)))
    if outline is None:
        raise ConfigError(f"--animation is for the bundled quadrotors, not {setup.system}; drop it")
    known = (np.abs(run.states) < drawing.LARGEST).all(axis=1)
    if not known.any():
        raise ConfigError("--animation: the run has no state to show; drop it")
    times, states = run.times[known], run.states[known]
    path, goals = states[:, : outline.size], run.references[known, : outline.size]
    both = np.concatenate([path, goals[(np.abs(goals) < drawing.LARGEST).all(axis=1)]])
    centre, span = (both.max(axis=0) + both.min(axis=0)) / 2, max(np.ptp(both, axis=0).max(), 0.5)
    count = min(int((times[-1] - times[0]) / FRAME_SECONDS + 1e-6) + 1, MAX_FRAMES)
    rows = np.searchsorted(times, np.linspace(times[0], times[-1], count) - 1e-9)
    with drawing.style():
        figure = Figure(figsize=(4.2 * len(outline.views), 4.2), dpi=90, layout="constrained")
        canvas: Any = FigureCanvasAgg(figure)
        clock = figure.suptitle(" ", x=0.02, ha="left", family="monospace")
        grid = figure.subplots(1, len(outline.views), squeeze=False)[0]
        views = [
            _View(run, axes, list(pair), centre, 0.7 * span)
            for axes, pair in zip(grid, outline.views, strict=True)
        ]
        canvas.draw()
        background, frames = canvas.copy_from_bbox(figure.bbox), []
        for row in rows.clip(max=len(times) - 1):
            canvas.restore_region(background)
            arms = path[row] + 0.09 * span * outline.arms(states[row])
            for view in views:
                view.show(path[row :: -(1 + row // drawing.MAX_POINTS)], goals[row], arms)
            clock.set_text(f"{times[row]:6.2f} s  {run.statuses[known][row]}")
            figure.draw_artist(clock)
            frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            frames.append(frame.quantize(64, Image.Quantize.FASTOCTREE))
    stream = io.BytesIO()
    timing = {"duration": round(1e3 * FRAME_SECONDS), "loop": 0, "optimize": False}
    frames[0].save(stream, "GIF", save_all=True, append_images=frames[1:], **timing)
    return stream.getvalue()


class _View:
    """Two coordinates against each other, on equal scales."""

    def __init__(self, run: Run, axes: Any, pair: list[int], centre: Any, reach: float) -> None:
        self._axes, self._pair = axes, pair
        names, limits = run.setup.coordinates, run.setup.limits
        for k, letter, line in zip(pair, "xy", (axes.axvline, axes.axhline), strict=True):
            ends = (centre[k] - reach, centre[k] + reach)
            axes.set(**{f"{letter}label": f"{names[k]} (m)", f"{letter}lim": ends})
            for limit in filter(np.isfinite, (limits.lower[k], limits.upper[k])):
                line(limit, color=drawing.LIMIT, linestyle="--", linewidth=1)
        axes.set_aspect("equal")
        (self._trail,) = axes.plot([], [], color=drawing.LINE, linewidth=1)
        (self._goal,) = axes.plot([], [], "+", color=drawing.PLAN, markersize=12)
        self._arms = axes.add_collection(LineCollection([], colors="#222222", linewidths=2))

    def show(self, trail: Any, goal: Any, arms: Any) -> None:
        self._trail.set_data(*trail[:, self._pair].T)
        self._goal.set_data(*goal[self._pair, None])
        self._arms.set_segments(arms[..., self._pair])
        for artist in (self._trail, self._goal, self._arms):
            self._axes.draw_artist(artist)
