"""A run as an animated GIF: the vehicle, its trail, its reference, and a plan in its tube."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mr_vmpc.errors import ConfigError
from mr_vmpc.sim import drawing
from mr_vmpc.sim.run import Forecast, Run
from mr_vmpc.sim.space import Space, View

FRAME_SECONDS = 0.04
MAX_FRAMES = 400
"""A run that would need more is played faster than life."""


def animate(run: Run) -> bytes:
    """The GIF."""
    space = Space(run)
    if space.outline is None:
        system = run.setup.system
        raise ConfigError(f"--animation is for the bundled quadrotors, not {system}; drop it")
    if not space.cameras:
        raise ConfigError("--animation: the run has no state to show; drop it")
    known = np.flatnonzero(np.isfinite(space.path[:, 0]))
    times = run.times[known]
    count = min(int((times[-1] - times[0]) / FRAME_SECONDS + 1e-6) + 1, MAX_FRAMES)
    rows = np.searchsorted(times, np.linspace(times[0], times[-1], count) - 1e-9)
    with drawing.style():
        figure = Figure(figsize=(4.2 * len(space.cameras), 4.2), dpi=90, layout="constrained")
        canvas: Any = FigureCanvasAgg(figure)
        clock = figure.suptitle(" ", x=0.02, ha="left", family="monospace")
        grid = figure.subplots(1, len(space.cameras), squeeze=False)[0]
        views = list(map(space.scenery, space.cameras, grid))
        canvas.draw()
        background, frames = canvas.copy_from_bbox(figure.bbox), []
        for row in known[rows.clip(max=len(times) - 1)]:
            canvas.restore_region(background)
            for view in views:
                for artist in _moving(space, view, row):
                    view.axes.draw_artist(artist)
                    artist.remove()
            clock.set_text(f"{run.times[row]:6.2f} s  {run.statuses[row]}")
            figure.draw_artist(clock)
            frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            frames.append(frame.quantize(64, Image.Quantize.FASTOCTREE))
    stream = io.BytesIO()
    timing = {"duration": round(1e3 * FRAME_SECONDS), "loop": 0, "optimize": False}
    frames[0].save(stream, "GIF", save_all=True, append_images=frames[1:], **timing)
    return stream.getvalue()


def _moving(space: Space, view: View, row: int) -> list[Any]:
    """One frame's artists, from the back. Of the newest plan kept, only what is ahead is shown."""
    now, artists = space.run.times[row], space.changing(view, row)
    for newest in [plan for plan in space.run.forecasts if plan.times[0] <= now + 1e-9][-1:]:
        artists += space.plan(
            view, Forecast(*(part[newest.times >= now - 1e-9] for part in newest))
        )
    artists += space.trail(view, slice(row + 1))
    return artists + space.goal(view, row) + space.vehicle(view, row)
