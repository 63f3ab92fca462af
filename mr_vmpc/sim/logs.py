"""A run as files: its rows, its figures and set-up, and a few of its plans."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.files import read_text, write_atomically
from mr_vmpc.files.table import MAX_BYTES, read_table
from mr_vmpc.files.text import quoted
from mr_vmpc.model.limits import Limits
from mr_vmpc.sim.run import STATUSES, Breaches, Forecast, Run, Setup, watched_rows
from mr_vmpc.sim.surroundings import Surroundings

VERSION = 2
"""Version 1 has nothing between nodes: no such columns, and figures of the nodes alone."""
_KNOWN = (1, VERSION)


def write_json(path: Path, kind: str, content: dict[str, Any]) -> None:
    """Strict JSON, with its kind and version. Infinity is the text "inf", and NaN is null."""
    items = {"format": kind, "version": VERSION, **_plain(content)}.items()
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in items)
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """One header line, and the version as the last column. NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*header, "version"])
    for row in rows:
        writer.writerow([*("" if cell != cell else cell for cell in row), VERSION])
    write_atomically(path, text.getvalue())


def headings(setup: Setup) -> dict[str, list[str]]:
    """The columns of each array. The prefixes keep a spreadsheet from running a user's name."""
    groups = setup.coordinates, setup.first_order, setup.inputs
    q, z, u = ([" ".join(name.split()) for name in names] for names in groups)
    state = [f"{part}_{name}" for part in "qv" for name in q]
    return {
        "times": ["time"],
        "states": state,
        "first_order": [f"z_{name}" for name in z],
        "inputs": [f"u_{name}" for name in u],
        "references": [f"reference_{name}" for name in state],
        "tubes": [f"tube_{name}" for name in state],
        "solve_times": ["solve_time"],
        "nonlinear": [f"limit_{k + 1}" for k in range(setup.n_nonlinear)],
    }


def _extreme_headings(setup: Setup) -> dict[str, list[str]]:
    """The columns of the watched rows of ``lowest`` and ``highest``."""
    columns = headings(setup)
    names = columns["states"] + columns["first_order"] + columns["inputs"]
    names += [f"constraint_{k + 1}" for k in range(len(setup.limits.rows) - len(names))]
    watched = watched_rows(setup.limits)
    return {side: [f"{side}_{names[row]}" for row in watched] for side in ("lowest", "highest")}


def write_run(run: Run, summary: dict[str, Any], folder: Path) -> None:
    """Write trajectory.csv, summary.json, plans.json, measurements.csv and obstacles.json.

    The last two are left out where the run has nothing for them.
    """
    columns = headings(run.setup)
    extremes, watched = _extreme_headings(run.setup), watched_rows(run.setup.limits)
    numbers = np.column_stack([getattr(run, name) for name in columns])
    between = np.hstack([getattr(run, side)[:, watched] for side in extremes])
    rows = (
        [*row.tolist(), str(status), *more.tolist()]
        for row, status, more in zip(numbers, run.statuses, between, strict=True)
    )
    write_csv(folder / "trajectory.csv", [*_flat(columns), "status", *_flat(extremes)], rows)
    setup = {field.name: getattr(run.setup, field.name) for field in fields(Setup)}
    setup["limits"] = {key: getattr(run.setup.limits, key) for key in ("rows", "lower", "upper")}
    forecasts = [forecast._asdict() for forecast in run.forecasts]
    write_json(folder / "summary.json", "run", summary | {"setup": setup})
    write_json(folder / "plans.json", "plans", {"plans": forecasts})
    if run.surroundings:
        write_json(folder / "obstacles.json", "obstacles", run.surroundings.plain())
    else:
        (folder / "obstacles.json").unlink(missing_ok=True)
    path = folder / "measurements.csv"
    if run.measurements is not None and len(run.measurements):
        write_csv(path, ["arrival", "stamp", *columns["states"]], run.measurements.tolist())
    else:
        path.unlink(missing_ok=True)  # an earlier run's


def read_run(folder: Path) -> Run:
    """The run in a folder. Its CSV may have been through a spreadsheet. No code is run."""
    setup, diverged, version, breaches = _read_json(
        folder / "summary.json",
        "run",
        lambda saved: (
            _setup(saved["setup"]),
            saved["diverged"],
            saved["version"],
            Breaches.of(saved.get("breaches")),
        ),
    )
    forecasts = []
    if (folder / "plans.json").exists():
        forecasts = _read_json(folder / "plans.json", "plans", partial(_plans, len(setup.Q)))
    surroundings = None
    if (folder / "obstacles.json").exists():
        unpack = partial(Surroundings.from_plain, len(setup.coordinates))
        surroundings = _read_json(folder / "obstacles.json", "obstacles", unpack)
    columns = headings(setup)
    extremes = _extreme_headings(setup) if version > 1 else {}
    numeric = [*_flat(columns), *_flat(extremes), "version"]
    table = read_table(folder / "trajectory.csv", dict.fromkeys([*numeric, "status"], ()))
    numbers = table.numbers(numeric)
    statuses = np.array([cell.lower() for cell in table.cells["status"]])
    unordered = ~(np.diff(numbers["time"], prepend=-np.inf) >= 0) | np.isinf(numbers["time"])
    for wrong, cause in (
        (
            numbers["version"] != version,
            f"the version is not {version}, as in summary.json; make the run again",
        ),
        (unordered, "the time is missing or goes back; sort the rows by time"),
        (~np.isin(statuses, [*STATUSES, ""]), f"the status must be one of {', '.join(STATUSES)}"),
    ):
        if wrong.any():
            raise ConfigError(f"{table.path}:{table.lines[int(wrong.argmax())]}: {cause}")
    arrays: dict[str, Any] = {
        name: np.reshape([numbers[h] for h in group], (len(group), len(statuses))).T
        for name, group in columns.items()
    }
    arrays |= {name: arrays[name][:, 0] for name in ("times", "solve_times")}
    for side in ("lowest", "highest"):
        arrays[side] = np.full((len(statuses), len(setup.limits.rows)), np.nan)
        for row, heading in zip(watched_rows(setup.limits), extremes.get(side, ()), strict=False):
            arrays[side][:, row] = numbers[heading]
    return Run(
        setup=setup,
        statuses=statuses,
        forecasts=forecasts,
        breaches=breaches,
        surroundings=surroundings,
        diverged=bool(diverged),
        **arrays,
    )


def read_measurements(folder: Path, setup: Setup) -> Array | None:
    """A run's ``measurements``, which ``read_run`` leaves on the disk. None if it has none."""
    path, names = folder / "measurements.csv", ["arrival", "stamp", *headings(setup)["states"]]
    if not path.exists():
        return None
    table = read_table(path, dict.fromkeys([*names, "version"], ()))
    numbers = table.numbers(table.cells)
    for wrong, cause in (
        (numbers["version"] != VERSION, f"the version is not {VERSION}; make the run again"),
        (~np.isfinite([numbers["arrival"], numbers["stamp"]]).all(axis=0), "a time is missing"),
    ):
        if wrong.any():
            raise ConfigError(f"{path}:{table.lines[int(wrong.argmax())]}: {cause}")
    return np.column_stack([numbers[name] for name in names])


def _flat(columns: dict[str, list[str]]) -> list[str]:
    return [heading for group in columns.values() for heading in group]


def _read_json(path: Path, kind: str, unpack: Callable[[Any], Any]) -> Any:
    text = read_text(path, MAX_BYTES)
    try:
        saved = json.loads(text)
        if saved["format"] != kind:
            raise ConfigError(f"{path} is not from a single run; give a folder from `simulate`")
        if saved["version"] not in _KNOWN:
            found = quoted(saved["version"])
            raise ConfigError(f"{path} has version {found}, not 1 to {VERSION}; update mr_vmpc")
        return unpack(saved)
    except ConfigError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ConfigError(f"{path} is damaged ({quoted(error, 120)}); make the run again") from None


def _plans(n_x: int, saved: dict[str, Any]) -> list[Forecast]:
    return [
        Forecast(
            _array(plan["times"], -1),
            *(_array(plan[key], len(plan["times"]), n_x) for key in ("states", "tube")),
        )
        for plan in saved["plans"]
    ]


def _setup(saved: dict[str, Any]) -> Setup:
    coordinates, inputs = ([str(name) for name in saved[key]] for key in ("coordinates", "inputs"))
    n_x, n_u = 2 * len(coordinates), len(inputs)
    first_order = [str(name) for name in saved.get("first_order", ())]
    whole = n_x + len(first_order)
    rows = _array(saved["limits"]["rows"], -1, whole + n_u)
    n_nonlinear = int(saved.get("n_nonlinear", 0))
    if not n_x or not n_u or not 0 <= n_nonlinear <= len(rows) - whole - n_u:
        raise ValueError("names or limits are missing")
    lower, upper = (_array(saved["limits"][side], len(rows)) for side in ("lower", "upper"))
    parameters = dict(saved["parameters"])
    constraint_names = saved.get("constraint_names", parameters.get("constraint_names")) or ()
    return Setup(
        system=str(saved["system"]),
        coordinates=coordinates,
        inputs=inputs,
        periodic=[name for name in coordinates if name in saved["periodic"]],
        micro_dt=float(saved["micro_dt"]),
        micro_steps=int(saved["micro_steps"]),
        Q=_array(saved["Q"], n_x, n_x),
        R=_array(saved["R"], n_u, n_u),
        steady_input=_array(saved["steady_input"], n_u),
        limits=Limits(rows, lower, upper, whole),
        parameters=parameters,
        first_order=first_order,
        constraint_names=[str(name) for name in constraint_names],
        units={name: str(unit) for name, unit in dict(saved.get("units", {})).items()},
        n_nonlinear=n_nonlinear,
    )


def _array(values: Any, *shape: int) -> Array:
    return np.array(values, dtype=float).reshape(shape)


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
