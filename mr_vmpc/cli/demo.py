"""Fly the planar quadrotor from 1 m low and tilted by 1 rad, in gusts, with the controller and the
simulator as two ROS 2 processes on this computer. The config is `demo`.

Exit with 0 if it settles with no input past its limit.
"""

import argparse
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from mr_vmpc.cli.options import add_overrides, progress, progress_bar
from mr_vmpc.errors import ConfigError
from mr_vmpc.files.writing import make_folder
from mr_vmpc.settings import load
from mr_vmpc.settings.loading import parse_assignment

SETTLED_DISTANCE, SETTLED_ANGLE = 0.02, 0.01
LONGEST_START, LONGEST_SILENCE = 600.0, 30.0
CONFIG = "demo"
_SPARE = 0.05  # seconds flown beyond the end, for the statuses that follow the last commands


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
    problem = checked_problem(load(CONFIG, **overrides))
    make_folder(arguments.out)
    flight = _fly(problem, overrides)
    if flight is None:
        return 1
    record = flight.run(problem.settings.duration)
    summary = save_run(record, arguments.out)
    error = summary["final_error"] or [np.inf] * 3
    settled = np.hypot(*error[:2]) <= SETTLED_DISTANCE and abs(error[2]) <= SETTLED_ANGLE
    lines = figures(summary)
    if summary["duration"]:
        lines["command rate"] = f"{(len(record.times) - 1) / summary['duration']:.1f} Hz"
    if caveats := flight.caveats(problem.settings.duration):
        lines["caveats"] = ", ".join(f"{count} {name}" for name, count in caveats.most_common())
        if caveats.keys() & {"late", "ran_on", "skipped"}:
            lines["caveats"] += "; this computer fell behind, which --set lockstep=true rules out"
    lines["plot"] = str(Path(arguments.out, "plot.png"))
    lines["report"] = str(Path(arguments.out, "report.html"))
    verdict = "settled" if settled else "did not settle"
    lines["result"] = f"{verdict} within {SETTLED_DISTANCE} m and {SETTLED_ANGLE} rad"
    print(aligned(lines))
    return 0 if settled and not summary["input_violations"] else 1


def _fly(problem: Any, overrides: dict[str, Any]) -> Any:
    """The flight, or None after showing the nodes' log."""
    from mr_vmpc.ros.processes import isolate, recording, start_node, stop_node

    isolate()
    given = {name: "" if value is None else value for name, value in overrides.items()}
    parameters = {"config": CONFIG, **given, "autostart": False}
    with recording() as recorder, tempfile.TemporaryFile("a+", errors="replace") as log:
        nodes: list[Any] = []
        try:
            for name in ("controller", "simulator"):
                nodes.append(start_node(name, parameters, stdout=log, stderr=log))
            with progress_bar(problem.settings.duration) as show:
                flight = _watch(recorder, problem, nodes, show)
        finally:
            statuses = [stop_node(node) for node in nodes]
        if flight and not any(statuses):
            return flight
        log.seek(0)
        exits = f"; the nodes exited with {statuses}" * any(statuses)
        progress(f"{log.read()}the flight did not finish{exits}")
    return None


def _watch(recorder: Any, problem: Any, nodes: list[Any], show: Callable[..., None]) -> Any:
    """The flight, or None. Discovery can take seconds, so it starts once both nodes are heard."""
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    from mr_vmpc.ros.flight import Flight

    client = recorder.node.create_client(ChangeState, "controller/change_state")
    flight, duration = Flight(recorder, problem, traced=True), problem.settings.duration

    def wait(done: Callable[[], Any], timeout: float = LONGEST_START) -> bool:
        began = monotonic()
        while all(node.poll() is None for node in nodes) and monotonic() - began < timeout:
            show(_doing(flight), flight.elapsed)
            if recorder.wait(done, 0.2):
                return True
        return False

    def change(label: str) -> bool:
        answer = client.call_async(ChangeState.Request(transition=Transition(label=label)))
        return wait(answer.done) and answer.result().success

    flown = (
        wait(lambda: flight.reports and client.service_is_ready())
        and change("configure")
        and wait(lambda: flight.in_view)
        and change("activate")
        and wait(lambda: flight.commands, LONGEST_SILENCE)
        and wait(lambda: flight.elapsed >= duration + _SPARE, duration + LONGEST_SILENCE)
    )
    return flight if flown else None


def _doing(flight: Any) -> str:
    """The controller's own words while it compiles or designs."""
    if flight.commands:
        return "flying"
    if flight.figures or flight.status in ("", "unconfigured", "configuring", "inactive"):
        return "starting the controller and the simulator"
    return str(flight.status)
