"""The figures of a run.

The closed-loop cost is the sum, over the commanded micro steps, of |x - x_ref|^2_Q at the start
of the step and |u - u_steady|^2_R. It leaves out weights on first-order states and on rates.
"""

from typing import Any

import numpy as np

from mr_vmpc.sim.run import REFLEXES, STATUSES, Breaches, Run
from mr_vmpc.sim.surroundings import in_words

ROUNDING = 1e-9
"""A limit counts as broken when it is passed by more than this."""


def summarise(run: Run) -> dict[str, Any]:
    """Plain numbers, lists and dicts. What a run cannot tell is None."""
    setup, errors, excess = run.setup, run.errors, run.path_excess
    known: Any = np.isfinite(errors).all(axis=1)
    counted = known & np.isfinite(run.inputs).all(axis=1)
    x, u = errors[counted], run.inputs[counted] - setup.steady_input
    diverged = run.diverged
    statuses = listed({name: int((run.statuses == name).sum()) for name in STATUSES})
    on_state, broken = setup.limits.on_state, excess > ROUNDING
    worst = np.where(on_state, excess.max(axis=0), -np.inf)
    limited = np.isfinite(worst.max())
    closest = run.surroundings and run.surroundings.closest(run.times, run.states)
    solves = 1e3 * run.solve_times[np.isfinite(run.solve_times)]
    with np.errstate(over="ignore", invalid="ignore"):
        cost = float(np.sum(x @ setup.Q * x) + np.sum(u @ setup.R * u))
        spread = np.sqrt(np.mean(errors[known] ** 2, axis=0)).tolist() if known.any() else None
    return {
        "system": setup.system,
        "coordinates": list(setup.coordinates),
        "units": {
            n: unit for n, unit in zip(setup.row_names, setup.row_units, strict=True) if unit
        },
        "duration": float(run.times[-1] - run.times[0]),
        "steps": int(counted.sum()),
        "diverged": diverged,
        "cost": cost if counted.any() and not diverged else None,
        "final_state": run.states[-1].tolist() if known[-1] else None,
        "final_error": errors[-1].tolist() if known[-1] else None,
        "rms_error": spread,
        "statuses": statuses,
        "certified_share": certified_share(statuses),
        "state_violations": int(broken[:, on_state].any(axis=1).sum()),
        "input_violations": int(broken[:, ~on_state].any(axis=1).sum()),
        "worst_excess": float(worst.max()) if limited else None,
        "worst_excess_at_nodes": float(run.excess[:, on_state].max()) if limited else None,
        "between_nodes": bool(np.isfinite(run.highest).any()),
        "worst_limit": setup.row_names[int(worst.argmax())] if limited else None,
        "breaches": run.breaches and run.breaches.plain(),
        **({"clearance": closest} if closest else {}),
        "solve_ms": _solve_figures(solves[1:]) | {"first": float(solves[0])}
        if len(solves)
        else None,
    }


def listed(counts: dict[str, int]) -> dict[str, int]:
    """Counts by status, without those of a multirotor's that did not occur."""
    return {name: count for name, count in counts.items() if count or name not in REFLEXES}


def certified_share(statuses: dict[str, int]) -> float | None:
    """Of the steps since the first command, the share whose status is certified or tail."""
    commanded = sum(statuses.values()) - statuses["waiting"]
    return (statuses["certified"] + statuses["tail"]) / commanded if commanded else None


def margin(summary: dict[str, Any]) -> str:
    """The closest approach to a limit on the state, or the furthest excursion, in words."""
    unit = _unit(summary, summary["worst_limit"])
    worst, at_nodes = (
        f"{abs(excess):.3g}{unit} {'outside' if excess > 0 else 'inside'}"
        for excess in (summary["worst_excess"], summary["worst_excess_at_nodes"])
    )
    words = f"{worst} the limit on {summary['worst_limit']}"
    if not summary["between_nodes"]:
        return f"{words}; nothing between the samples was recorded"
    if worst == at_nodes:
        return f"{words}, between nodes included"
    return f"{words}, between nodes; the worst at a node is {at_nodes}"


def close_calls(summary: dict[str, Any]) -> dict[str, str]:
    """How near a run or a campaign came to its limits, its bounds and its obstacles, by heading."""
    lines = {}
    if summary["worst_excess"] is not None:
        lines["worst margin"] = margin(summary)
    if summary.get("breaches"):
        lines["breaches"] = str(Breaches.of(summary["breaches"]))
    if "clearance" in summary:
        lines["clearance"] = in_words(summary["clearance"])
    return lines


def _unit(summary: dict[str, Any], name: str) -> str:
    return f" {summary.get('units', {}).get(name, '')}".rstrip()


def _solve_figures(solves: Any) -> dict[str, float]:
    if not len(solves):
        return {}
    median, p99, most = np.percentile(solves, [50, 99, 100]).tolist()
    return {"median": median, "p99": p99, "max": most}


def figures(summary: dict[str, Any]) -> dict[str, str]:
    """The summary in words, by heading."""
    ending = ", until the plant diverged" if summary["diverged"] else ""
    lines = {"run": f"{summary['system']}, {summary['duration']:.4g} s{ending}"}
    if summary["cost"] is not None:
        lines["cost"] = f"{summary['cost']:.6g} over {summary['steps']} micro steps"
    if summary["final_error"] is not None:
        pairs = zip(summary["coordinates"], summary["final_error"], strict=False)
        lines["final error"] = ", ".join(
            f"{n} {error:.2g}{_unit(summary, n)}" for n, error in pairs
        )
    if counts := [f"{count} {name}" for name, count in summary["statuses"].items() if count]:
        lines["commands"] = ", ".join(counts)
    lines["limits"] = (
        f"{summary['state_violations']} steps past a state limit, "
        f"{summary['input_violations']} past an input limit"
    )
    lines |= close_calls(summary)
    if summary["solve_ms"]:
        times = summary["solve_ms"].items()
        lines["solve time"] = ", ".join(
            f"{name} {float(f'{value:.3g}'):g} ms" for name, value in times
        )
    return lines


def aligned(lines: dict[str, str]) -> str:
    """Headed lines for a terminal."""
    width = max(map(len, lines))
    return "\n".join(f"{heading:<{width}}  {text}" for heading, text in lines.items())


def describe(summary: dict[str, Any]) -> str:
    """A run's summary for a terminal."""
    return aligned(figures(summary))
