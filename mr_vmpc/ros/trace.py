"""What a report needs of the controller besides states and commands, as two topics.

`command_status` has the status of each command, under that command's stamp. `plan` has each whole
plan as a matrix: a row for each macro node, of its time, its state and its tube's half-widths.
"""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan, Status
from mr_vmpc.ros.messages import message_type, nanoseconds, stamped
from mr_vmpc.ros.vehicles.base import Topic, Unusable
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.sim.run import FORECASTS, STATUSES, Forecast, Run

_WARNED = (Status.UNCERTIFIED, Status.RECOVERY)

Said = tuple[str, float]  # a command's status, and the seconds of its plan's solve or NaN


def write_status(stamp: Any, command: Command, solve_time: float | None) -> Any:
    """The solve's time goes with the first command that is sent of a plan."""
    status = message_type("diagnostic_msgs/msg/DiagnosticStatus")(name="command")
    status.message = command.status.value
    if command.status is Status.FAILSAFE:
        status.level = status.ERROR
    elif command.status in _WARNED:
        status.level = status.WARN
    values = {"caveat": command.caveat, "solve_ms": solve_time and f"{1e3 * solve_time:.4g}"}
    pair = message_type("diagnostic_msgs/msg/KeyValue")
    status.values = [pair(key=key, value=value) for key, value in values.items() if value]
    return stamped(STATUS.type_name, stamp, status=[status])


def read_status(message: Any) -> Said:
    """The inverse of ``write_status``."""
    if len(message.status) != 1 or message.status[0].message not in STATUSES:
        raise Unusable("it holds no command's status")
    values = {pair.key: pair.value for pair in message.status[0].values}
    try:
        seconds = float(values.get("solve_ms", "nan")) / 1e3
    except ValueError:
        raise Unusable("solve_ms is not a number") from None
    return message.status[0].message, seconds if 0 < seconds < np.inf else np.nan


def write_plan(stamp: Any, plan: Plan, age: float, macro_dt: float) -> Any:
    """``age`` is the seconds from the plan's start to the stamp."""
    times = nanoseconds(stamp) / 1e9 - age + macro_dt * np.arange(len(plan.states))
    matrix = np.column_stack([times, plan.states, plan.tube])
    message = PLAN.type(data=array("d", matrix.tobytes()))
    dimension = message_type("std_msgs/msg/MultiArrayDimension")
    message.layout.dim = [
        dimension(label="node", size=len(matrix), stride=matrix.size),
        dimension(label="time, state, tube", size=matrix.shape[1], stride=matrix.shape[1]),
    ]
    return message


def read_plan(message: Any, n_x: int) -> Forecast:
    """The inverse of ``write_plan``. Its times are those of the stamps, in seconds."""
    sizes, data = [dimension.size for dimension in message.layout.dim], np.array(message.data)
    if not len(data) or sizes != [len(data) / (1 + 2 * n_x), 1 + 2 * n_x]:
        raise Unusable(f"it is no matrix of {1 + 2 * n_x} columns")
    times, states, tube = np.hsplit(data.reshape(sizes), [1, 1 + n_x])
    if not (np.abs(times) < 2**32).all():
        raise Unusable("its times are not those of stamps")
    return Forecast(times[:, 0], states, tube)


STATUS = Topic("command_status", "diagnostic_msgs/msg/DiagnosticArray", read_status)
PLAN = Topic("plan", "std_msgs/msg/Float64MultiArray", read_plan)


def with_statuses(run: Run, times: Array, said: Sequence[Said]) -> Run:
    """The run with the statuses and solve times that were said at these times, and no others."""
    statuses, solve_times = np.full(len(run.times), "", object), np.full(len(run.times), np.nan)
    for row, content in zip(_rows(run, times), said, strict=True):
        if row is not None:
            statuses[row], solve_times[row] = content
    return replace(run, statuses=statuses.astype(str), solve_times=solve_times)


def with_plans(run: Run, times: Array, plans: Sequence[Forecast]) -> Run:
    """The run with the tubes of plans that started at these times, and a few of them whole."""
    tubes, kept = np.full(run.tubes.shape, np.nan), list[Forecast]()
    apart = (run.times[-1] - run.times[0]) / FORECASTS
    for row, start, plan in zip(_rows(run, times), times, plans, strict=True):
        if row is not None and np.isfinite(plan.states).all():
            tubes[row] = plan.tube.max(axis=0)
            if not kept or start - kept[-1].times[0] >= apart:
                kept.append(plan._replace(times=plan.times - plan.times[0] + start))
    return replace(run, tubes=tubes, forecasts=kept)


def _rows(run: Run, times: Array) -> list[int | None]:
    """The row of the command nearest to each time, if there is one within a micro step."""
    rows = np.flatnonzero(np.isfinite(run.inputs).all(axis=1))
    if not len(rows):
        return [None] * len(times)
    sent = run.times[rows]
    nearest = np.searchsorted((sent[1:] + sent[:-1]) / 2, times)
    close = np.abs(sent[nearest] - times) < 0.99 * run.setup.micro_dt
    return [int(row) if found else None for row, found in zip(rows[nearest], close, strict=True)]
