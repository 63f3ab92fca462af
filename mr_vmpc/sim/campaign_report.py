"""What a campaign found: runs.csv, summary.json and plot.png."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.control.plan import largest
from mr_vmpc.files import write_atomically
from mr_vmpc.problem import Problem
from mr_vmpc.sim import drawing
from mr_vmpc.sim.campaign import Trial, stretch_starts
from mr_vmpc.sim.logs import write_csv, write_json
from mr_vmpc.sim.plot import row_groups
from mr_vmpc.sim.run import STATUSES, Breaches, Setup
from mr_vmpc.sim.summary import aligned, certified_share, close_calls, listed

_COLUMNS = ("cost", "state_violations", "input_violations", "worst_excess", "certified_share")
_AT_NODES = "worst_excess_at_nodes"
_FAULTS = ("noise", "delay", "jitter", "loss", "outage", "input_gain", "input_sag")


def save_campaign(problem: Problem, trials: list[Trial], folder: Path) -> dict[str, Any]:
    """Write the three files, and return the summary."""
    summary = _summarise(problem, trials)
    write_json(folder / "summary.json", "campaign", summary)
    rows = (
        [
            t.number,
            *(t.summary[c] for c in _COLUMNS),
            int(t.summary["diverged"]),
            flags(t.world),
            t.summary[_AT_NODES],
        ]
        for t in trials
    )
    write_csv(folder / "runs.csv", ["run", *_COLUMNS, "diverged", "world", _AT_NODES], rows)
    write_atomically(folder / "plot.png", _plot(problem, trials))
    return summary


def flags(world: dict[str, Any]) -> str:
    """A world as NAME=VALUE words."""
    values = (v if isinstance(v, str) else json.dumps(v).replace(" ", "") for v in world.values())
    return " ".join(f"{name}={value}" for name, value in zip(world, values, strict=True))


def describe_campaign(summary: dict[str, Any]) -> str:
    """The summary for a terminal."""
    share, counts = summary["certified_share"], summary["statuses"]
    lines = {
        "runs": f"{summary['runs']} of {summary['system']}, with {', '.join(summary['varied'])}",
        "violations": f"{summary['runs_with_violation']} runs "
        f"({summary['state_violations']} steps past a state limit, "
        f"{summary['input_violations']} past an input limit)",
        "certified": f"{np.floor(1e5 * (share or 0)) / 1e3:g}% of steps; "
        f"{summary['runs_not_certified']} runs had another status",
        "commands": ", ".join(f"{count} {name}" for name, count in counts.items() if count),
        "lost": f"{summary['runs_lost']} runs diverged or were never commanded",
    }
    lines |= close_calls(summary)
    if summary["cost"]:
        lines["cost"] = ", ".join(f"{name} {value:.5g}" for name, value in summary["cost"].items())
    return aligned(lines)


def _summarise(problem: Problem, trials: list[Trial]) -> dict[str, Any]:
    runs, settings = [trial.summary for trial in trials], problem.settings
    statuses = {name: sum(run["statuses"].get(name, 0) for run in runs) for name in STATUSES}
    costs = [run["cost"] for run in runs if run["cost"] is not None]
    limited = [run for run in runs if run["worst_excess"] is not None]
    closest = max(limited, key=lambda run: run["worst_excess"], default=runs[0])
    kinds = {trial.world.get("plant_disturbance", settings.plant_disturbance) for trial in trials}
    errors = {t.world.get("plant_estimate_error", settings.plant_estimate_error) for t in trials}
    watched = [found for run in runs if (found := Breaches.of(run["breaches"]))]
    breaches = Breaches(
        sum(found.number for found in watched),
        largest(b for found in watched for b in found.largest),
    )
    passes = [run["clearance"] for run in runs if "clearance" in run]
    worst = max(trials, key=_badness)
    return {
        "system": runs[0]["system"],
        "runs": len(runs),
        "varied": [
            "random starts",
            *([f"{'/'.join(sorted(kinds))} disturbances"] if kinds != {"none"} else []),
            *([f"{'/'.join(sorted(errors))} estimate errors"] if errors != {"none"} else []),
            *(name.replace("_", " ") for name in _FAULTS if settings[f"plant_{name}"]),
        ],
        "runs_with_violation": sum(map(_violates, runs)),
        "runs_not_certified": sum(run["certified_share"] != 1 for run in runs),
        "runs_lost": len(runs) - len(costs),
        **{key: sum(run[key] for run in runs) for key in ("state_violations", "input_violations")},
        "statuses": listed(statuses),
        "certified_share": certified_share(statuses),
        **{key: closest[key] for key in ("worst_excess", "worst_limit", "units")},
        _AT_NODES: max((run[_AT_NODES] for run in limited), default=None),
        "between_nodes": any(run["between_nodes"] for run in runs),
        "breaches": breaches.plain() if watched else None,
        **({"clearance": min(passes, key=lambda found: found["least"])} if passes else {}),
        "cost": {"median": float(np.median(costs)), "max": max(costs)} if costs else None,
        "worst_run": worst.number,
        "worst_world": worst.world,
        "parameters": settings.given,
    }


def _violates(run: dict[str, Any]) -> bool:
    touched = "clearance" in run and run["clearance"]["least"] <= 0
    return bool(run["state_violations"] or run["input_violations"] or touched)


def _badness(trial: Trial) -> tuple[Any, ...]:
    run = trial.summary
    excess = -np.inf if run["worst_excess"] is None else run["worst_excess"]
    return (
        run["cost"] is None,
        _violates(run),
        max(excess, 0.0),
        -(run["certified_share"] or 0.0),
        excess,
        run["cost"] or 0.0,
    )


def _plot(problem: Problem, trials: list[Trial]) -> bytes:
    """The band that all runs keep to in each row of the limits, and histograms over the runs."""
    setup = Setup.of(problem)
    groups, labels, limits = row_groups(setup), setup.row_labels, setup.limits
    times = np.append(stretch_starts(problem.settings) * problem.grid.micro_dt, 0.0)
    times[-1] = max(problem.settings.duration, times[-2])
    band = np.array(
        [np.fmin.reduce([t.lowest for t in trials]), np.fmax.reduce([t.highest for t in trials])]
    ).clip(-drawing.LARGEST, drawing.LARGEST)
    band = np.concatenate([band, band[:, -1:]], axis=1)
    histograms = {
        "worst_excess": "furthest past a state limit (below 0: inside)",
        "certified_share": "share of steps certified",
        "cost": "closed-loop cost",
    }
    with drawing.style():
        figure, grid = drawing.panel_grid(len(groups) + len(histograms))
        for rows, axes in zip(groups, grid, strict=False):
            drawing.label(axes, f"{labels[rows[0]]}, all runs")
            low, high = np.fmin.reduce(band[0, :, rows]), np.fmax.reduce(band[1, :, rows])
            axes.fill_between(times, low, high, step="post", color=drawing.LINE, alpha=0.5)
            axes.set_xlim(0, times[-1])
            drawing.draw_limits(axes, limits.lower[rows[0]], limits.upper[rows[0]])
        for (key, title), axes in zip(histograms.items(), grid[len(groups) :], strict=True):
            values = np.array([trial.summary[key] for trial in trials], dtype=float)
            values = values[np.abs(values) < drawing.LARGEST]
            drawing.label(axes, "runs", title)
            if not len(values):
                drawing.leave_empty(axes, "none")
                continue
            # The bins end at the largest value, so that none reaches past a limit that no run did.
            most = values.max()
            width = max(np.ptp(values), 1e-3 * abs(most)) or 1.0
            span = (0, 1) if key == "certified_share" else (most - (1 + 1e-9) * width, most)
            axes.hist(values, bins=30, range=span, color=drawing.LINE)
            axes.locator_params(axis="x", nbins=5)
            if key == "worst_excess":
                axes.axvline(0, color=drawing.LIMIT, linestyle="--", linewidth=1)
        return drawing.render(figure, "png")
