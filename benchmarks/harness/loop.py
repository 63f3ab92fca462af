"""Timed closed loops against the accurate plant, taken in turns on one core.

A closed loop is deterministic, so each step does the same work in every round. A step's time is
its median over the rounds, which drops the machine's interruptions and keeps the slow steps.
"""

import contextlib
import gc
import os
import time
from dataclasses import dataclass, field

import numpy as np

from harness.task import Task
from mr_vmpc.sim.plant import Plant


class Ours:
    """A solver has ``micro_steps``, ``start(x)``, ``step(x)`` and ``read(result)``.

    ``start`` forgets the past and converges a first plan. ``step`` is the call that is timed.
    ``read`` gives the (micro_steps, n_u) commands, and whether the solver vouches for them.
    """

    def __init__(self, controller):
        self.controller, self.step = controller, controller.step
        self.problem = controller.problem
        self.micro_steps = self.problem.grid.micro_steps
        self.pressed = []  # for each call since the start, whether the interior-point method ran

    def start(self, x):
        self.controller.reset()
        self.pressed.clear()
        return self.step(x)

    def read(self, plan):
        self.pressed.append(self.controller.planner.engine.w.solver.steps > 0)
        return plan.commands, plan.certified


@dataclass
class Record:
    """One solver on one problem. ``seconds`` has a row of call times for each round."""

    micro_steps: int
    micro_dt: float
    seconds: list = field(default_factory=list)
    cost: float = np.nan
    violation: float = 0.0
    at_limit: float = 0.0
    unsound: int = 0

    @property
    def first(self):
        """The time of the converging call."""
        return float(np.median(self.seconds, axis=0)[0])

    def figures(self):
        """Median, p99 and the slowest call seen, over the later calls."""
        seconds = np.array(self.seconds)[:, 1:]
        return np.array([*np.percentile(np.median(seconds, axis=0), [50, 99]), seconds.max()])

    @property
    def mean(self):
        return float(np.median(self.seconds, axis=0)[1:].mean())

    @property
    def load(self):
        """Seconds of compute for each simulated second, without the converging call."""
        return self.mean / (self.micro_steps * self.micro_dt)


def _run_once(solver, record, task, clock):
    problem = solver.problem
    plant, limits = Plant(problem), problem.limits
    calls = round(problem.settings.duration / record.micro_dt / solver.micro_steps)
    states, inputs, seconds, unsound = [np.append(plant.state, plant.first_order)], [], [], 0
    for k in range(calls):
        call, x = solver.step if k else solver.start, states[-1].copy()
        if task.errors is not None:
            x[: len(plant.state)] += task.errors[len(inputs)]
        began = clock()
        result = call(x)
        seconds.append(clock() - began)
        commands, sound = solver.read(result)
        unsound += not sound
        for u in np.array(commands):
            inputs.append(u)
            states.append(np.append(plant.advance(u), plant.first_order))
    states, inputs = np.array(states), np.array(inputs)
    asked = problem.operating_point if task.references is None else task.references[: len(inputs)]
    x, u = np.hsplit(np.c_[states[:-1], inputs] - asked, [limits.n_x])
    excess = np.where(
        limits.on_input, limits.excess(states[:-1], inputs), limits.excess(states[1:], inputs)
    )
    record.seconds.append(seconds)
    record.cost = float(np.sum(x @ problem.Q * x) + np.sum(u @ problem.R * u))
    record.violation, record.unsound = float(np.maximum(excess.max(), 0.0)), unsound
    record.at_limit = float((excess > -0.01 * _half_widths(limits)).any(axis=1).mean())


def _half_widths(limits):
    widths = (limits.upper - limits.lower) / 2
    return np.where(np.isfinite(widths), widths, 1.0)


def interleaved(solvers, rounds, budget=np.inf, task=None, clock=time.perf_counter):
    """name -> Record, of closed loops on a ``Task``.

    A solver sits out the later rounds once its calls have taken ``budget`` seconds.
    """
    records = {n: Record(s.micro_steps, s.problem.grid.micro_dt) for n, s in solvers.items()}
    with one_core():
        for _ in range(rounds):
            for name, solver in solvers.items():
                if np.sum(records[name].seconds) < budget:
                    _run_once(solver, records[name], task or Task(), clock)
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
