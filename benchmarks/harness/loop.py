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

    def start(self, x):
        self.controller.reset()
        return self.step(x)

    def read(self, plan):
        return plan.commands, plan.certified


@dataclass
class Record:
    """One solver on one problem. ``seconds`` has a row of call times for each round.

    The first ``scored`` micro steps are the problem's own run. Any more only show it settled.
    """

    micro_steps: int
    micro_dt: float
    scored: int
    seconds: list = field(default_factory=list)
    stage_costs: np.ndarray = None
    violation: float = 0.0
    at_limit: float = 0.0
    unsound: int = 0

    @property
    def cost(self):
        return float(self.stage_costs[: self.scored].sum())

    @property
    def first(self):
        """The time of the converging call."""
        return float(np.median(self.seconds, axis=0)[0])

    def figures(self, start=0, stop=None):
        """Median, p99 and the slowest call seen, over the later calls in these micro steps."""
        seconds = np.array(self.seconds)
        at = self.micro_steps * np.arange(seconds.shape[1])
        seconds = seconds[:, (at >= max(start, 1)) & (at < (self.scored if stop is None else stop))]
        if not seconds.size:
            return np.full(3, np.nan)
        return np.array([*np.percentile(np.median(seconds, axis=0), [50, 99]), seconds.max()])

    @property
    def mean(self):
        return float(np.median(self.seconds, axis=0)[1 : self.scored // self.micro_steps].mean())

    @property
    def load(self):
        """Seconds of compute for each simulated second, without the converging call."""
        return self.mean / (self.micro_steps * self.micro_dt)


def _run_once(solver, record, overrun, clock):
    problem = solver.problem
    plant = Plant(problem)
    calls = round((record.scored + overrun / record.micro_dt) / solver.micro_steps)
    states, inputs, seconds, unsound = [plant.state], [], [], 0
    for k in range(calls):
        call, x = solver.step if k else solver.start, plant.state
        began = clock()
        result = call(x)
        seconds.append(clock() - began)
        commands, sound = solver.read(result)
        unsound += not sound
        for u in np.array(commands):
            inputs.append(u)
            states.append(plant.advance(u))
    states, inputs, limits = np.array(states), np.array(inputs), problem.limits
    x, u = np.hsplit(np.c_[states[:-1], inputs] - problem.operating_point, [limits.n_x])
    excess = np.where(
        limits.on_input, limits.excess(states[:-1], inputs), limits.excess(states[1:], inputs)
    )
    record.seconds.append(seconds)
    record.stage_costs = (x @ problem.Q * x).sum(axis=1) + (u @ problem.R * u).sum(axis=1)
    record.violation, record.unsound = float(np.maximum(excess.max(), 0.0)), unsound
    record.at_limit = float(
        (excess > -0.01 * _half_widths(limits))[: record.scored].any(axis=1).mean()
    )


def _half_widths(limits):
    widths = (limits.upper - limits.lower) / 2
    return np.where(np.isfinite(widths), widths, 1.0)


def interleaved(solvers, rounds, budget=np.inf, overrun=0.0, clock=time.perf_counter):
    """name -> Record, of closed loops that last ``overrun`` seconds past ``duration``.

    A solver sits out the later rounds once its calls have taken ``budget`` seconds.
    """
    records = {}
    for name, solver in solvers.items():
        dt, duration = map(solver.problem.settings.get, ("micro_dt", "duration"))
        records[name] = Record(solver.micro_steps, dt, round(duration / dt))
    with one_core():
        for _ in range(rounds):
            for name, solver in solvers.items():
                if np.sum(records[name].seconds) < budget:
                    _run_once(solver, records[name], overrun, clock)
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
