"""A closed loop as seen from outside, through the messages of its two nodes."""

from collections import Counter
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray

from mr_vmpc.arrays import Array
from mr_vmpc.problem import Problem
from mr_vmpc.ros import trace
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.processes import Recorder
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import filled
from mr_vmpc.sim.run import Run


class Flight:
    """The states, commands and diagnostics of a problem's nodes, which grow as a recorder waits.

    If it is ``traced``, so do the status of each command, and the plans.
    """

    def __init__(self, recorder: Recorder, problem: Problem, *, traced: bool = False) -> None:
        self.problem, self._node = problem, recorder.node
        self.vehicle = vehicle = find_vehicle(problem.settings, problem.system)
        self.states = recorder.record(vehicle.state.type, vehicle.state.name)
        self.commands = recorder.record(vehicle.commands[0].type, vehicle.commands[0].name)
        self.reports = recorder.record(DiagnosticArray, "/diagnostics")
        self.statuses, self.plans = (
            recorder.record(t.type, t.name) if traced else [] for t in (trace.STATUS, trace.PLAN)
        )

    @property
    def in_view(self) -> bool:
        """Whether states come, and a publisher of each other topic has been discovered."""
        topics = (subscription.topic_name for subscription in self._node.subscriptions)
        return bool(self.states) and all(map(self._node.count_publishers, topics))

    @property
    def elapsed(self) -> float:
        """The seconds from the first command to the newest that the states have caught up with."""
        if not (self.commands and self.states):
            return 0.0
        first, *newest = stamps([self.commands[0], self.commands[-1], self.states[-1]])
        return float(min(newest) - first)

    @property
    def status(self) -> str:
        """The controller's newest diagnostic message."""
        return str(self.reports[-1].status[0].message) if self.reports else ""

    @property
    def figures(self) -> dict[str, str]:
        """The values that came with it."""
        values = self.reports[-1].status[0].values if self.reports else []
        return {pair.key: pair.value for pair in values}

    def caveats(self, duration: float) -> Counter[str]:
        """Why commands up to ``duration`` were not covered by their plan's certificate."""
        times = stamps([self.commands[0], *self.statuses])[1:]
        return Counter(
            pair.value
            for time, message in zip(times, self.statuses, strict=True)
            for pair in message.status[0].values
            if pair.key == "caveat" and 0 <= time <= duration + self.problem.grid.micro_dt / 2
        )

    def run(self, duration: float) -> Run:
        """A row for each command up to ``duration``, with the state interpolated to its stamp.

        Commands from before the first state that was heard are left out.
        """
        both = stamps(self.commands + self.states)
        sent, sampled = np.split(both - both[0], [len(self.commands)])
        sent = sent[sent <= duration + self.problem.grid.micro_dt / 2]
        order = np.argsort(sampled)
        read = [self.vehicle.read_state(self.states[k]) for k in order]
        states = filled(self.problem.system, sampled[order], read)
        at_commands = np.column_stack([np.interp(sent, sampled[order], x) for x in states.T])
        inputs = list(map(self.vehicle.read_command, self.commands, at_commands))
        seen, first = sent >= min(sampled.min(), sent[-1]), self.commands[0]
        run = Run.of(self.problem, sent[seen], at_commands[seen], np.array(inputs)[seen])
        said = list(map(trace.read_status, self.statuses))
        run = trace.with_statuses(run, stamps([first, *self.statuses])[1:], said)
        plans = [trace.read_plan(message, self.problem.system.n_x) for message in self.plans]
        starts = np.array([plan.times[0] for plan in plans]) - nanoseconds(first.header.stamp) / 1e9
        return trace.with_plans(run, starts, plans)


def stamps(messages: list[Any]) -> Array:
    """The stamps of messages, in seconds from the first one's."""
    counts = np.array([nanoseconds(message.header.stamp) for message in messages])
    return np.asarray((counts - counts[0]) / 1e9)
