"""The paper's three result figures, as PNGs."""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.sim import drawing

_LOOKS = (
    {"color": drawing.LINE},
    {"color": drawing.PLAN, "linestyle": "--"},
    {"color": drawing.MUTED, "linestyle": ":"},
)


def _panels(panels: dict[str, dict[str, Array]], dt: float, **look: str) -> bytes:
    """A panel for each title, each with the same named series, one value for every dt."""
    with drawing.style():
        figure, grid = drawing.panel_grid(len(panels), columns=len(panels), footer=0.3)
        for axes, (title, series) in zip(grid, panels.items(), strict=True):
            drawing.label(axes, title)
            for (name, values), own in zip(series.items(), _LOOKS, strict=False):
                axes.plot(dt * np.arange(len(values)), values, label=name, **own, **look)
        figure.legend(handles=grid[0].lines, loc="lower center", ncols=3, borderaxespad=0.1)
        return drawing.render(figure, "png")


def controls(inputs: dict[str, Array], dt: float) -> bytes:
    """Figure 2: Example 1's planned inputs, each (N, 2)."""
    panels = {
        title: {name: np.append(u[:, k], u[-1, k]) for name, u in inputs.items()}
        for k, title in enumerate(("thrust u1", "moment u2"))
    }
    return _panels(panels, dt, drawstyle="steps-post")


def momenta(defects: dict[str, Array], dt: float) -> bytes:
    """Figure 3: the defects of Example 1's momentum laws, each (N + 1, 3)."""
    panels = {
        f"Psi for {title}, in units of 1e-15": {name: 1e15 * d[:, k] for name, d in defects.items()}
        for k, title in ((0, "y"), (2, "the angle"))
    }
    return _panels(panels, dt)


def energy(energies: dict[str, Array], dt: float, printed_steps: int) -> bytes:
    """Figure 4: Example 2's energy over the paper's span, and its error over a longer one."""
    panels = {
        "energy": {name: e[: printed_steps + 1] for name, e in energies.items()},
        "log10 of the largest relative error so far": {
            name: np.append(np.nan, np.log10(np.maximum.accumulate(np.abs(e[1:] / e[0] - 1))))
            for name, e in energies.items()
        },
    }
    return _panels(panels, dt)
