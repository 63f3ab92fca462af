"""A rosbag2 recording as a run, through the conversions that the nodes use.

There is a row for each command, with the state interpolated to it, and a row for each state that
has no command near it. Times are the stamps if the states' and the commands' share a clock that
never goes back, and otherwise the times of arrival.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.problem import Problem
from mr_vmpc.ros import trace
from mr_vmpc.ros.bag import read_bag
from mr_vmpc.ros.markers import IN_FORCE
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import Topic, Unusable, filled
from mr_vmpc.sim.run import Run

LONGEST_GAP = 0.25
"""Seconds between two states, beyond two macro steps, over which nothing is interpolated."""

_NOTE = (
    "From a recording: the states are estimates, and the inputs are recovered from the commands."
)
# The controller's counts, from best to worst, and the status that a rise in each stands for.
_COUNTS = {name: name for name in ("certified", "tail", "uncertified")}
_COUNTS |= {f"{name}_steps": name for name in ("idle", "spooling", "recovery")}
_COUNTS |= {"failsafe": "failsafe", "failsafe_steps": "failsafe"}

Entry = tuple[int, int, Any]  # nanoseconds of arrival, nanoseconds of the stamp, content


def read_recording(path: Path, problem: Problem, namespace: str | None = None) -> Run:
    """The run of the controller that ``problem`` describes. Unusable messages are left out."""
    system, vehicle = problem.system, find_vehicle(problem.settings, problem.system)
    diagnostics = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", _figures)
    reference = vehicle.reference
    topics = [vehicle.state, vehicle.commands[0], diagnostics, reference, trace.STATUS, trace.PLAN]
    topics.append(IN_FORCE)
    logs: dict[str, list[Entry]] = {topic.name: [] for topic in topics}
    content: Any
    x, unusable, reason = problem.operating_point[: system.n_x], 0, ""
    for topic, space, arrival, message in read_bag(path, topics, namespace):
        try:
            if topic is diagnostics:
                content = _figures(message, space)
            elif topic is trace.STATUS:
                content = trace.read_status(message)
            elif topic is trace.PLAN:
                plan = trace.read_plan(message, system.n_x)
                logs[topic.name].append((arrival, round(1e9 * plan.times[0]), plan))
                continue
            elif topic is IN_FORCE:
                stamp = nanoseconds(message.markers[0].header.stamp) if message.markers else 0
                logs[topic.name].append((arrival, stamp, topic.convert(message)))
                continue
            elif topic is vehicle.commands[0]:
                content = vehicle.read_command(message, x)
            else:
                content = _finite(topic.convert(message)[: system.n_x])
            if topic is vehicle.state:
                x = np.where(np.ma.getmaskarray(content), x, content)
        except Unusable as error:
            unusable, reason = unusable + 1, f"on {topic.name}: {error}"
            continue
        if content is not None:
            logs[topic.name].append((arrival, nanoseconds(message.header.stamp), content))
    if not logs[vehicle.state.name]:
        raise ConfigError(f"{path} has no usable state ({reason}); check --config")
    note = _NOTE
    if not logs[trace.STATUS.name]:
        note += " A status is the worst, and a solve time the median, in each diagnostic report."
    if not logs[reference.name]:
        note += " The topic reference was not recorded, so errors are from the config's target."
    if unusable:
        note += f" {unusable} messages were unusable, the last {reason}."
    return replace(_assemble(problem, *logs.values()), note=note)


def _assemble(problem: Problem, *logs: list[Entry]) -> Run:
    states, commands, reports, references, said, plans, shown = logs
    grid, system = problem.grid, problem.system
    axis = int(stamps_agree(states, commands))
    states.sort(key=lambda entry: entry[axis])
    origin = min(log[0][axis] for log in (states, commands) if log)

    def seconds(log: list[Entry]) -> Array:
        return np.array([(entry[axis] - origin) / 1e9 for entry in log])

    sampled, sent = seconds(states), seconds(commands)
    alone = sampled[_gaps(sampled, sent).min(axis=0) > grid.micro_dt]
    order = np.argsort(np.concatenate([sent, alone]), kind="stable")
    times = np.concatenate([sent, alone])[order]
    inputs = np.full((len(times), system.n_u), np.nan)
    inputs[: len(sent)] = np.reshape([entry[2] for entry in commands], (-1, system.n_u))
    measured = filled(system, sampled, [entry[2] for entry in states])
    at_rows = np.column_stack([np.interp(times, sampled, column) for column in measured.T])
    gaps = _gaps(times, sampled)
    unknown = gaps.sum(axis=0) > LONGEST_GAP + 2 * grid.macro_dt
    at_rows[unknown & (gaps.min(axis=0) > grid.micro_dt)] = np.nan
    statuses, solve_times = _reported(times, seconds(reports), reports)
    statuses[order >= len(sent)] = ""
    asked = _references(times, seconds(references), references) if references else None
    scenes = list(zip(np.maximum.accumulate(seconds(shown)), (e[2] for e in shown), strict=True))
    rows = times, at_rows, inputs[order], statuses, solve_times
    run = Run.of(problem, *rows, references=asked, scenes=scenes)
    if said:
        # Each has its command's stamp, which says more than its own arrival does.
        of_stamp = {entry[1]: time for entry, time in zip(commands, sent, strict=True)}
        when = np.array([of_stamp.get(entry[1], np.nan) for entry in said])
        run = trace.with_statuses(run, when, [entry[2] for entry in said])
    return trace.with_plans(run, seconds(plans), [entry[2] for entry in plans])


def _finite(x: Array) -> Array:
    if not np.isfinite(np.ma.filled(x, 0.0)).all():
        raise Unusable("it holds NaN or infinity")
    return x


def _figures(message: Any, namespace: str) -> dict[str, float] | None:
    """The counts and the solve time from the controller in this namespace, if it is reporting."""
    for status in message.status:
        node, _, part = status.name.partition(": ")
        values = {pair.key: pair.value for pair in status.values}
        if part == "control" and node.rpartition("/")[0] == namespace and "certified" in values:
            try:
                figures = {key: float(values.get(key, 0)) for key in (*_COUNTS, "solve_ms")}
                caveats = [float(n) for key, n in values.items() if key.startswith("uncertified_")]
                return figures | {"uncertified": figures["uncertified"] + sum(caveats)}
            except ValueError:
                raise Unusable("a count is not a number") from None
    return None


def stamps_agree(states: list[Entry], commands: list[Entry]) -> bool:
    """Whether the stamps of both are on one clock, which never goes back."""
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


def _references(times: Array, when: Array, references: list[Entry]) -> Array:
    """The newest reference at each time, moved on at its velocity until the next is due."""
    newest = np.maximum(np.searchsorted(when, times, side="right") - 1, 0)
    q, v = np.hsplit(np.array([entry[2] for entry in references])[newest], 2)
    return np.hstack([q + np.clip(times - when[newest], 0.0, LONGEST_GAP)[:, None] * v, v])
