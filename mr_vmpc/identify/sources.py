"""The evidence in a run's folder or a rosbag2 recording, and which kind of log a path is."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.identify.evidence import Commands, Evidence, longest_spell
from mr_vmpc.identify.multirotor import from_rates, loops_in_model
from mr_vmpc.identify.ulog import is_ulog, read_ulog
from mr_vmpc.problem import Problem
from mr_vmpc.ros import trace
from mr_vmpc.ros.bag import read_bag
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.recording import Entry, stamps_agree
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import Topic, Unusable
from mr_vmpc.ros.vehicles.quadrotor import Quadrotor
from mr_vmpc.sim.logs import read_measurements, read_run
from mr_vmpc.sim.run import REFLEXES

_NOT_OURS = ("waiting", "silent", "failsafe", *REFLEXES)
_ENGAGED = Topic("engaged", "std_msgs/msg/Bool", lambda message: message.data)
_RESET = Topic("estimator_reset", "std_msgs/msg/Empty", lambda _: True)


def read_evidence(path: Path, problem: Problem, namespace: str | None = None) -> Evidence:
    """Times are a run's own, and otherwise count from the first state."""
    if not path.exists():
        raise ConfigError(f"{path} does not exist; give a run's folder, a recording or a ULog")
    if path.suffix in (".mcap", ".db3") or (path / "metadata.yaml").is_file():
        return _of_recording(path, problem, namespace)
    if namespace is not None:
        raise ConfigError(f"{path} is no rosbag2 recording; drop --namespace")
    if (path / "summary.json").is_file():
        return _of_run(path, problem)
    if is_ulog(path):
        return read_ulog(path, problem)
    raise ConfigError(
        f"{path} is not a log that can be used; give a run's folder, a recording's folder, an "
        ".mcap or .db3 file, or a PX4 ULog"
    )


def _of_run(folder: Path, problem: Problem) -> Evidence:
    run, system, settings = read_run(folder), problem.system, problem.settings
    for part in ("coordinates", "inputs"):
        if (theirs := list(getattr(run.setup, part))) != (ours := list(getattr(system, part))):
            raise ConfigError(
                f"{folder} has the {part} {quoted(theirs, 200)}, and the config's system has "
                f"{quoted(ours, 200)}; give the config of that run"
            )
    others = np.isin(run.statuses, _NOT_OURS)[:, None]
    commands = Commands(run.times, np.where(others, np.nan, run.inputs))
    tail = longest_spell(run.statuses == "tail") * run.setup.micro_dt
    if (given := read_measurements(folder, run.setup)) is not None:
        arrivals, stamps = given[:, :2].T
        stamps = stamps if settings.use_stamps else arrivals
        return Evidence(stamps, given[:, 2:], commands, arrivals, tail=tail)
    note = (
        "This run has no measurements.csv, so its states are taken for the truth. The estimate's "
        "error, its age and state_delay are not seen, and keep the config's values."
    )
    stamps = run.times + settings.state_delay
    return Evidence(stamps, run.states, commands, tail=tail, measured=False, notes=[note])


def _of_recording(path: Path, problem: Problem, namespace: str | None) -> Evidence:
    settings, system = problem.settings, problem.system
    vehicle = find_vehicle(settings, system)
    on_rates = isinstance(vehicle, Quadrotor) and loops_in_model(problem)
    sent = list(vehicle.commands[: 1 + on_rates])
    topics = [vehicle.state, *sent, trace.STATUS, _ENGAGED, _RESET]
    logs: dict[str, list[Entry]] = {topic.name: [] for topic in topics}
    x, unusable, reason = problem.operating_point[: system.n_x], 0, ""
    content: Any
    for topic, _, arrival, message in read_bag(path, topics, namespace):
        try:
            if topic is vehicle.state:
                content = np.ma.filled(topic.convert(message)[: system.n_x], np.nan)
                x = np.where(np.isfinite(content), content, x)
            elif topic not in sent:
                content = topic.convert(message)
            elif not on_rates:
                content = vehicle.read_command(message, x)
            elif topic is sent[0]:
                content = message.wrench.force.z
            else:
                content = [getattr(message.twist.angular, axis) for axis in "xyz"]
        except Unusable as error:
            unusable, reason = unusable + 1, f"on {topic.name}: {error}"
            continue
        stamp = 0 if topic in (_ENGAGED, _RESET) else nanoseconds(message.header.stamp)
        logs[topic.name].append((arrival, stamp, content))
    for topic in (vehicle.state, *sent):
        if not logs[topic.name]:
            cause = f" ({reason})" if reason else ""
            raise ConfigError(
                f"{path} has no usable message on {topic.name}{cause}; record it, and check "
                "--config"
            )
    states, commands, *rates, statuses, engaged, resets = logs.values()
    if on_rates:
        turning = {stamp: content for _, stamp, content in rates[0]}
        commands = [(a, s, [thrust, *turning.get(s, [np.nan] * 3)]) for a, s, thrust in commands]
    evidence = _dated(problem, states, commands, statuses, engaged, resets)
    if unusable:
        note = f"{unusable} messages were unusable, the last {reason}."
        evidence = replace(evidence, notes=[*evidence.notes, note])
    return from_rates(evidence, settings) if on_rates else evidence


def _dated(problem: Problem, *logs: list[Entry]) -> Evidence:
    """On the controller's clock, which the commands' stamps show, if the states share it."""
    states, commands, statuses, engaged, resets = logs
    by_stamp = stamps_agree(states, commands)
    origins = states[0][0], states[0][int(by_stamp)]

    def seconds(log: list[Entry], axis: int) -> Array:
        return np.array([(entry[axis] - origins[axis]) / 1e9 for entry in log])

    heard = seconds(commands, 0)
    sent = seconds(commands, 1) if by_stamp else heard

    def arrivals(log: list[Entry]) -> Array:
        return seconds(log, 0) + np.interp(seconds(log, 0), heard, sent - heard)

    others = {stamp for _, stamp, (status, _) in statuses if status in _NOT_OURS}
    ours = np.array([stamp not in others for _, stamp, _ in commands])
    if engaged:
        applied = np.array([not engaged[0][2], *(entry[2] for entry in engaged)])
        ours &= applied[np.searchsorted(arrivals(engaged), sent, side="right")]
    inputs = np.where(ours[:, None], np.array([entry[2] for entry in commands]), np.nan)
    notes = ["A state's arrival is taken to be when the recorder had it."]
    if not by_stamp and problem.settings.use_stamps:
        notes.append(
            "The stamps of states and commands share no clock, so each state is dated by its "
            "arrival: set use_stamps to false."
        )
    if not statuses:
        notes.append("command_status was not recorded, so every command is taken to have acted.")
    return Evidence(
        seconds(states, 1) if by_stamp and problem.settings.use_stamps else arrivals(states),
        np.array([entry[2] for entry in states]),
        Commands(sent, inputs),
        arrivals(states),
        arrivals(resets).tolist(),
        tail=longest_spell([said[0] == "tail" for _, _, said in statuses]) * problem.grid.micro_dt,
        notes=notes,
    )
