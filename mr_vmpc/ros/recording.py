"""A rosbag2 recording as a run, through the conversions that the nodes use.

There is a row for each command, with the state interpolated to it, and a row for each state that
has no command near it. Times are the stamps if the states' and the commands' share a clock that
never goes back, and otherwise the times of arrival.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control import reference
from mr_vmpc.errors import ConfigError
from mr_vmpc.problem import Problem
from mr_vmpc.ros.bag import read_bag
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import Route, Topic, Unusable
from mr_vmpc.sim.run import Run

LONGEST_GAP = 0.25
"""Seconds between two states, beyond two macro steps, over which nothing is interpolated."""

_NOTE = (
    "From a recording: the states are estimates, and the inputs are recovered from the commands. "
    "A status is the worst, and a solve time the median, in each diagnostic report."
)
# The controller's counts, from best to worst, and the status that a rise in each stands for.
_COUNTS = {name: name for name in ("certified", "tail", "uncertified", "failsafe")}
_COUNTS["failsafe_steps"] = "failsafe"

Entry = tuple[int, int, Any]  # nanoseconds of arrival, nanoseconds of the stamp, content


def read_recording(path: Path, problem: Problem, namespace: str | None = None) -> Run:
    """The run of the controller that ``problem`` describes. Unusable messages are left out."""
    system, vehicle = problem.system, find_vehicle(problem.settings, problem.system)
    diagnostics = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", _figures)
    topics = [vehicle.state, vehicle.commands[0], diagnostics, *vehicle.references]
    logs: list[list[Entry]] = [[], [], [], []]  # states, commands, reports, references
    x, unusable, reason = problem.operating_point[: system.n_x], 0, ""
    for topic, space, arrival, message in read_bag(path, topics, namespace):
        try:
            if topic is diagnostics:
                content = _figures(message, space)
            elif topic is vehicle.commands[0]:
                content = vehicle.read_command(message, x)
            else:
                content = topic.convert(message)
            if topic is vehicle.state:
                x = _finite(content)
        except Unusable as error:
            unusable, reason = unusable + 1, f"on {topic.name}: {error}"
            continue
        if content is not None:
            entry = arrival, nanoseconds(message.header.stamp), content
            logs[min(topics.index(topic), 3)].append(entry)
    if not logs[0]:
        raise ConfigError(f"{path} has no usable state ({reason}); check --config")
    run = _assemble(problem, *logs)
    left_out = f" {unusable} messages were unusable, the last {reason}." if unusable else ""
    return replace(run, note=_NOTE + left_out)


def _assemble(problem: Problem, *logs: list[Entry]) -> Run:
    states, commands, reports, routes = logs
    grid, system = problem.grid, problem.system
    axis = int(_stamps_agree(states, commands))
    states.sort(key=lambda entry: entry[axis])
    origin = min(log[0][axis] for log in (states, commands) if log)

    def seconds(log: list[Entry], field: int = axis) -> Array:
        return np.array([(entry[field] - origin) / 1e9 for entry in log])

    def arrivals(log: list[Entry]) -> Array:
        ruler = commands or sorted(states, key=lambda entry: entry[0])
        return np.interp(seconds(log, 0), seconds(ruler, 0), seconds(ruler))

    sampled, sent = seconds(states), seconds(commands)
    alone = sampled[_gaps(sampled, sent).min(axis=0) > grid.micro_dt]
    order = np.argsort(np.concatenate([sent, alone]), kind="stable")
    times = np.concatenate([sent, alone])[order]
    inputs = np.full((len(times), system.n_u), np.nan)
    inputs[: len(sent)] = np.reshape([entry[2] for entry in commands], (-1, system.n_u))
    measured = np.array([entry[2] for entry in states])
    periodic = [system.coordinates.index(name) for name in system.periodic]
    measured[:, periodic] = np.unwrap(measured[:, periodic], axis=0)
    at_rows = np.column_stack([np.interp(times, sampled, column) for column in measured.T])
    gaps = _gaps(times, sampled)
    unknown = gaps.sum(axis=0) > LONGEST_GAP + 2 * grid.macro_dt
    at_rows[unknown & (gaps.min(axis=0) > grid.micro_dt)] = np.nan
    statuses, solve_times = _reported(
        times, seconds(reports) if axis else arrivals(reports), reports
    )
    statuses[order >= len(sent)] = ""
    asked = arrivals(routes)
    starts = np.where([axis and entry[1] for entry in routes], seconds(routes), asked)
    changes = zip(asked, starts, (entry[2] for entry in routes), strict=True)
    references = _references(problem, periodic, times, list(changes))
    return Run.of(
        problem, times, at_rows, inputs[order], statuses, solve_times, references=references
    )


def _finite(x: Array) -> Array:
    if not np.isfinite(x).all():
        raise Unusable("it holds NaN or infinity")
    return x


def _figures(message: Any, namespace: str) -> dict[str, float] | None:
    """The counts and the solve time from the controller in this namespace, if it is reporting."""
    for status in message.status:
        node, _, part = status.name.partition(": ")
        values = {pair.key: pair.value for pair in status.values}
        if part == "control" and node.rpartition("/")[0] == namespace and "certified" in values:
            try:
                return {key: float(values.get(key, 0)) for key in (*_COUNTS, "solve_ms")}
            except ValueError:
                raise Unusable("a count is not a number") from None
    return None


def _stamps_agree(states: list[Entry], commands: list[Entry]) -> bool:
    stamps = [np.array([entry[1] for entry in log]) / 1e9 for log in (states, commands) if log]
    if any(np.median(s) <= 0 or np.diff(s, prepend=s[0]).min() < -LONGEST_GAP for s in stamps):
        return False
    if not commands:
        return True
    arrived = [np.array([entry[0] for entry in log]) / 1e9 for log in (states, commands)]
    apart = np.interp(arrived[1], arrived[0], stamps[0]) - stamps[1]
    return bool(np.diff(stamps[1], prepend=0).min() >= 0 and np.abs(apart).min() < LONGEST_GAP)


def _gaps(times: Array, marks: Array) -> Array:
    """(2, len(times)): the seconds back to a mark, and on to the next."""
    marks = np.concatenate([[-np.inf], marks, [np.inf]])
    after = np.searchsorted(marks, times)
    return np.array([times - marks[after - 1], marks[after] - times])


def _reported(times: Array, when: Array, reports: list[Entry]) -> tuple[Any, Array]:
    """Each report's news, for the rows since the report before."""
    statuses, solve_times = np.full(len(times), "", dtype=object), np.full(len(times), np.nan)
    start, before = 0, dict.fromkeys(_COUNTS, 0.0)
    for k, (time, (_, _, figures)) in enumerate(zip(when, reports, strict=True)):
        end = int(np.searchsorted(times, time, side="right"))
        risen = [status for key, status in _COUNTS.items() if figures[key] > before[key]]
        # The first counts may go back to before the recording, so only good news is certain.
        if risen and end > start and (k or risen == ["certified"]):
            statuses[start:end] = risen[-1]
            solve_times[end - 1] = figures["solve_ms"] / 1e3 or np.nan
        start, before = max(start, end), figures
    return statuses, solve_times


def _references(
    problem: Problem, periodic: list[int], times: Array, changes: list[tuple[float, float, Route]]
) -> Array:
    """The config's target, and then each route from its arrival until the next."""
    system = problem.system
    references = np.tile(problem.operating_point[: system.n_x], (len(times), 1))
    asked = []
    for arrival, start, (offsets, *route) in changes:
        with suppress(ConfigError):  # the controller refused it too
            path = reference.trajectory(
                start + offsets, route[0], route[1], None, periodic, system.n_q
            )
            asked.append((int(np.searchsorted(times, arrival)), path))
    for (first, path), (end, _) in pairwise([*asked, (len(times), None)]):
        references[first:end] = path.sample(times[first:end])[:, :2].reshape(-1, system.n_x)
    return references
