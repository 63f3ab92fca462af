"""Draw the README's animation: config/course.yaml from above, with each plan in its tube."""

from harness import ROOT  # isort: skip

import argparse
import io
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mr_vmpc.control.core import Core
from mr_vmpc.files import write_atomically
from mr_vmpc.sim import drawing
from mr_vmpc.sim.drawing import LIMIT, LINE, MUTED, PLAN
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.space import CORNERS, SOLID, Camera, Space, View, outline
from mr_vmpc.sim.summary import describe, summarise

COLOURS, LAST_FRAME_MS = 48, 1000
TURN = np.linspace(0.0, 2 * np.pi, 24, endpoint=False)
RING = np.column_stack([np.cos(TURN), np.sin(TURN), 0 * TURN])


class Watched(Core):
    """Keeps each plan's start, and the centres and half-widths of its tube to the stop's end."""

    def reset(self):
        super().reset()
        self.plans = []

    def step(self, x, time=None, **options):
        plan, problem = super().step(x, time, **options), self.problem
        rows = self.planner.engine.out[: -1 : problem.grid.micro_steps]
        self.plans.append(
            (time, plan.status.value, rows[:, :3] + 0, rows[:, problem.n_x :][:, :3] + 0)
        )
        return plan


def tube(view, centres, halves, radius):
    """Where the vehicle's centre can be, and about that where any part of it can."""
    boxes = centres[:, None] + halves[:, None] * CORNERS[::2]
    grown = (boxes[:, :, None] + radius * RING).reshape(len(boxes), -1, 3)
    return [
        view.solid(np.hstack([shape[:-1], shape[1:]]), color=PLAN, alpha=alpha, linewidth=0)
        for shape, alpha in ((grown, 0.16), (boxes, 0.5))
    ]


def frames(run, plans):
    space, around, limits = Space(run), run.surroundings, run.setup.limits
    figure = Figure(figsize=(8.8, 3.8), dpi=90)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0, 0.07, 1, 0.86))
    axes.set(xlim=(-1.2, 17.6), ylim=(-3.6, 3.6), aspect="equal")
    axes.set_axis_off()
    view, scene = View(axes, Camera("", (0, 1))), around.scenes[0]
    view.solid([outline(scene, k) for k in range(len(scene))], color=SOLID, linewidth=0)
    for fence in (limits.lower[1], limits.upper[1]):
        axes.axhline(fence, color=LIMIT, linestyle="--", linewidth=1)
    space.goal(view, -1)
    key = "Dark: wherever gusts can take its centre until it has stopped. Light: its rotors."
    figure.text(0.01, 0.02, key, color=MUTED, size=9)
    clock = figure.text(0.01, 0.95, " ", family="monospace", size=9)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for start, status, centres, halves in plans:
        row = min(np.searchsorted(run.times, start - 1e-9), len(run.times) - 1)
        canvas.restore_region(background)
        artists = tube(view, centres, halves, around.radius)
        artists += [view.line(space.path[: row + 1], color=LINE), *space.vehicle(view, row)]
        for artist in artists:
            axes.draw_artist(artist)
            artist.remove()
        clock.set_text(f"{start:4.1f} s  {np.linalg.norm(run.states[row, 6:9]):.1f} m/s  {status}")
        figure.draw_artist(clock)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "course.gif")
    out, controller = parser.parse_args().out, Watched.from_yaml("course", duration=8.5)
    run = simulate(controller)
    print(describe(summarise(run)))
    with drawing.style():
        pictures = list(frames(run, controller.plans))
    # With one palette, a frame is stored as what has changed since the last.
    palette = pictures[len(pictures) // 2].quantize(COLOURS, Image.Quantize.FASTOCTREE)
    first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
    lasting = [round(1e3 * controller.problem.grid.macro_dt)] * len(rest) + [LAST_FRAME_MS]
    stream = io.BytesIO()
    first.save(stream, "GIF", save_all=True, append_images=rest, duration=lasting, loop=0)
    write_atomically(out, stream.getvalue())
    print(f"{out}: {len(stream.getvalue()) / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
