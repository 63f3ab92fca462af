"""Fly the planar quadrotor from 1 m low and tilted by 1 rad, with the controller and the simulator
as two ROS 2 processes on this computer. Exit with 0 if it settles with no input past its limit."""

import argparse
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from mr_vmpc.cli.options import add_overrides, progress
from mr_vmpc.errors import ConfigError
from mr_vmpc.files.writing import make_folder
from mr_vmpc.settings import load
from mr_vmpc.settings.loading import parse_assignment

SETTLED_DISTANCE, SETTLED_ANGLE = 0.02, 0.01
LONGEST_START, LONGEST_SILENCE = 600.0, 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--out`` and ``--set``."""
    parser.add_argument(
        "--out", default="build/demo", metavar="DIR", help="where the plot and the log go"
    )
    add_overrides(parser)


def run(arguments: argparse.Namespace) -> int:
    """Fly, print a summary and save the run."""
    if not find_spec("rclpy"):
        raise ConfigError("the demo needs ROS 2; source an installation, or run `make demo`")
    from mr_vmpc.sim.loop import checked_problem
    from mr_vmpc.sim.outputs import save_run
    from mr_vmpc.sim.summary import aligned, figures

    overrides = dict(map(parse_assignment, arguments.set))
    if "system" in overrides:
        raise ConfigError("system: the demo flies the planar quadrotor; launch sim.launch.py")
    problem = checked_problem(load("quad", **overrides))
    make_folder(arguments.out)
    flight = _fly(problem, overrides)
    if flight is None:
        return 1
    record = flight.run(problem.settings.duration)
    summary, reported = save_run(record, arguments.out), flight.figures
    error = summary["final_error"] or [np.inf] * 3
    settled = np.hypot(*error[:2]) <= SETTLED_DISTANCE and abs(error[2]) <= SETTLED_ANGLE
    lines = figures(summary)
    if summary["duration"]:
        lines["command rate"] = f"{(len(record.times) - 1) / summary['duration']:.1f} Hz"
    if "solve_ms" in reported:
        statuses = ("certified", "tail", "uncertified", "failsafe")
        lines["plans"] = ", ".join(f"{reported[status]} {status}" for status in statuses)
        lines["solve time"] = f"median {reported['solve_ms']} ms in the node"
    lines["plot"] = str(Path(arguments.out, "plot.png"))
    verdict = "settled" if settled else "did not settle"
    lines["result"] = f"{verdict} within {SETTLED_DISTANCE} m and {SETTLED_ANGLE} rad"
    print(aligned(lines))
    return 0 if settled and not summary["input_violations"] else 1


def _fly(problem: Any, overrides: dict[str, Any]) -> Any:
    """The flight, or None after showing the nodes' log."""
    from mr_vmpc.ros.flight import Flight
    from mr_vmpc.ros.processes import isolate, recording, start_node, stop_node

    isolate()
    duration = problem.settings.duration
    parameters = {"config": "quad"} | {k: "" if v is None else v for k, v in overrides.items()}
    with recording() as recorder, tempfile.TemporaryFile("a+", errors="replace") as log:
        flight = Flight(recorder, problem)
        nodes: list[Any] = []

        def wait(done: Callable[[], Any], timeout: float, doing: Callable[[], str]) -> bool:
            began = monotonic()
            while all(node.poll() is None for node in nodes) and monotonic() - began < timeout:
                if recorder.wait(done, 2.0):
                    return True
                progress(f"{monotonic() - began:4.0f} s  {doing()}")
            return False

        progress("starting the controller and the simulator; the first start compiles")
        try:
            for name in ("controller", "simulator"):
                nodes.append(start_node(name, parameters, stdout=log, stderr=log))
            flown = wait(
                lambda: flight.commands, LONGEST_START, lambda: flight.status or "loading"
            ) and wait(
                lambda: flight.elapsed >= duration,
                duration + LONGEST_SILENCE,
                lambda: f"flying: {flight.status}",
            )
        finally:
            statuses = [stop_node(node) for node in nodes]
        if flown and not any(statuses):
            return flight
        log.seek(0)
        progress(f"{log.read()}the flight did not finish; the nodes exited with {statuses}")
    return None
