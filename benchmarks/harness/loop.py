"""Closed loops against the accurate plant, and then their calls timed in turns on one core.

A solver is deterministic, so when it is given the states of its closed loop again, each call does
the same work. A call's time is its least processor time over those rounds, which drops the
machine's interruptions and keeps the slow steps.
"""

import contextlib
import gc
import os
import time
from dataclasses import dataclass, field

import numpy as np

from harness.task import Task
from mr_vmpc.control.plan import nodes_of
from mr_vmpc.sim.plant import Plant


class Ours:
    """A solver has ``micro_steps``, ``start(x)``, ``step(x)`` and ``read(result)``.

    ``start`` forgets the past and converges a first plan. ``step`` is the call that is timed.
    ``read`` gives the (micro_steps, n_u) commands, and whether the solver vouches for them. One
    that ``corrects`` is given each later micro step's state too, which counts as part of the call.
    """

    def __init__(self, controller):
        self.controller, self.problem = controller, controller.problem
        self.micro_steps = self.problem.grid.micro_steps
        self.pressed = []  # for each call since the start, whether the interior-point method ran
        self._law = controller.regulation
        self.corrects = self._law is not None
        self.step = self._step if self.corrects else controller.step

    def start(self, x):
        self.controller.reset()
        self.pressed.clear()
        self._sent = False
        return self.step(x)

    def _step(self, x):
        plan = self.controller.step(x, applied=self._sent)
        self._sent, self._nodes = plan.commands.copy(), nodes_of(plan)
        return plan

    def correct(self, m, x):
        """The command of micro step m, by the law of ``micro_feedback``."""
        controller, planned = self.controller, self._sent[m]
        corrected = controller.planner.correct(self._law, planned, x - self._nodes[m])
        self._sent[m] = sent = corrected[1] if corrected else controller.clip(planned)
        return sent

    def read(self, plan):
        self.pressed.append(self.controller.planner.engine.w.solver.steps > 0)
        return plan.commands, plan.certified


@dataclass
class Record:
    """One solver on one problem.

    ``given`` has the states for each call, ``flown`` that call's time in the closed loop, where the
    plant has run since the last, and ``seconds`` a row of call times for each later round.
    """

    micro_steps: int
    micro_dt: float
    seconds: list = field(default_factory=list)
    given: list = field(default_factory=list)
    flown: list = field(default_factory=list)
    cost: float = np.nan
    violation: float = 0.0
    unsound: int = 0

    @property
    def calls(self):
        """The time of each call but the first, which converges."""
        return np.min(self.seconds, axis=0)[1:]

    def figures(self):
        """Their median and p99."""
        return np.percentile(self.calls, [50, 99])

    @property
    def load(self):
        """Seconds of compute for each simulated second."""
        return float(self.calls.mean()) / (self.micro_steps * self.micro_dt)


def call(solver, k, given):
    """The k-th of a closed loop, with the states that it was given."""
    result = (solver.step if k else solver.start)(given[0])
    for m in range(1, len(given)):
        solver.correct(m, given[m])
    return result


def _timed(clock, function, *arguments):
    began = clock()
    result = function(*arguments)
    return clock() - began, result


def _replay(solver, record, clock):
    seconds = []
    for k, given in enumerate(record.given):
        taken, result = _timed(clock, call, solver, k, given)
        solver.read(result)
        seconds.append(taken)
    record.seconds.append(seconds)


def _fly(solver, task, clock):
    problem = solver.problem
    record = Record(solver.micro_steps, problem.grid.micro_dt)
    plant, limits = Plant(problem), problem.limits
    states, inputs = [np.append(plant.state, plant.first_order)], []

    def seen():
        x = states[-1].copy()
        if task.errors is not None:
            x[: len(plant.state)] += task.errors[len(inputs)]
        return x

    for k in range(round(problem.settings.duration / record.micro_dt / solver.micro_steps)):
        record.given.append(given := [seen()])
        seconds, result = _timed(clock, call, solver, k, given)
        commands, sound = solver.read(result)
        record.unsound += not sound
        for m, u in enumerate(np.array(commands)):
            if m and solver.corrects:
                given.append(seen())
                more, u[:] = _timed(clock, solver.correct, m, given[m])
                seconds += more
            inputs.append(u)
            states.append(np.append(plant.advance(u), plant.first_order))
        record.flown.append(seconds)
    states, inputs = np.array(states), np.array(inputs)
    asked = problem.operating_point if task.references is None else task.references[: len(inputs)]
    x, u = np.hsplit(np.c_[states[:-1], inputs] - asked, [limits.n_x])
    excess = np.where(
        limits.on_input, limits.excess(states[:-1], inputs), limits.excess(states[1:], inputs)
    )
    depth = task.pillars[:, 2] - np.linalg.norm(states[:, None, :2] - task.pillars[:, :2], axis=2)
    record.cost = float(np.sum(x @ problem.Q * x) + np.sum(u @ problem.R * u))
    record.violation = float(np.maximum(excess.max(), depth.max(initial=0.0)))
    return record


def interleaved(solvers, rounds, budget=np.inf, task=None, clock=time.thread_time):
    """name -> Record, of closed loops on a ``Task``.

    A solver sits out the later rounds once they have taken it ``budget`` seconds.
    """
    with one_core():
        records = {name: _fly(solver, task or Task(), clock) for name, solver in solvers.items()}
        for _ in range(rounds):
            for name, record in records.items():
                if np.sum(record.seconds) < budget:
                    _replay(solvers[name], record, clock)
    return records


@contextlib.contextmanager
def one_core():
    """Stay on one core, and keep what set-up left behind out of the garbage collector's way."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    gc.collect()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        os.sched_setaffinity(0, allowed)
