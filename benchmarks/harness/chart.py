"""The picture of docs/performance.md: each solver's time for a call, on each problem."""

import io

import numpy as np
from matplotlib.figure import Figure

from harness.page import PAGE
from mr_vmpc.files import write_atomically

_OURS, _PEER = "#0b62a4", "#6b7280"


def draw(results):
    """``results``: title -> solver -> Record, with ours first."""
    figure = Figure(figsize=(8, 1.0 + 1.55 * len(results)), layout="constrained")
    panels = np.atleast_1d(figure.subplots(len(results), sharex=True))
    for panel, (title, records) in zip(panels, results.items(), strict=True):
        for row, record in enumerate(records.values()):
            median, p99, _ = 1e6 * record.figures()
            colour = _PEER if row else _OURS
            panel.plot([median, p99], [row, row], "-|", color=colour, markevery=[1], markersize=8)
            panel.plot(median, row, "o", color=colour)
        panel.set_yticks(
            range(len(records)), [f"{n}, cost {r.cost:.4g}" for n, r in records.items()]
        )
        panel.set(xscale="log", ylim=(len(records) - 0.4, -0.6))
        panel.set_title(title, loc="left", fontsize=10, fontweight="bold")
        panel.tick_params(labelsize=9)
        panel.grid(axis="x", color="#e5e7eb")
        panel.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("Microseconds for a call from Python: median (dot) to p99 (bar)")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    write_atomically(PAGE.with_suffix(".png"), picture.getvalue())
