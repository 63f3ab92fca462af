"""One closed loop with no delay and no noise, scored alike whatever the solver."""

import time
from dataclasses import dataclass

import numpy as np

from mr_vmpc.model.angles import wrap
from mr_vmpc.problem import Problem
from mr_vmpc.sim.plant import Plant

LOOKS = 4
"""How often the plant is looked at in a micro step, to see a limit passed between nodes."""


@dataclass
class Trace:
    """K micro steps: ``path`` (K, LOOKS + 1, n_x) from each one's start to its end, and ``inputs``.

    ``vouched`` and ``seconds`` have an entry for each call of the solver.
    """

    problem: Problem
    path: np.ndarray
    inputs: np.ndarray
    vouched: np.ndarray
    seconds: np.ndarray

    @property
    def times(self):
        """(K, LOOKS + 1)."""
        steps = np.arange(len(self.path))[:, None] + np.linspace(0, 1, LOOKS + 1)
        return self.problem.grid.micro_dt * steps

    @property
    def errors(self):
        """(K, n_x): from rest on the target at each step's start, angles the short way round."""
        system = self.problem.system
        errors = self.path[:, 0] - self.problem.operating_point[: system.n_x]
        angles = [system.coordinates.index(name) for name in system.periodic]
        errors[:, angles] = wrap(errors[:, angles])
        return errors

    @property
    def cost(self):
        x, u = self.errors, self.inputs - self.problem.steady_input
        return float(np.sum(x @ self.problem.Q * x) + np.sum(u @ self.problem.R * u))

    @property
    def excess(self):
        """The furthest that any limit was passed, in its own units. Negative if none was met."""
        held = np.repeat(self.inputs[:, None], LOOKS + 1, axis=1)
        return float(self.problem.limits.excess(self.path, held).max())

    @property
    def certified(self):
        """Per cent of the plans."""
        return 100 * float(self.vouched.mean())

    @property
    def step_ms(self):
        """The median and the 99th percentile, without the call that converges the first plan."""
        return 1e3 * np.percentile(self.seconds[1:], [50, 99])


def drive(solver, duration=None, plant=None, before=lambda now: None):
    """Run a solver, as ``loop.Ours`` describes one. ``before`` is called ahead of each step."""
    problem = solver.problem
    plant, dt = plant or Plant(problem), problem.grid.micro_dt
    macro_dt = dt * solver.micro_steps
    path, inputs, vouched, seconds = [], [], [], []
    for k in range(round((duration or problem.settings.duration) / macro_dt)):
        before(k * macro_dt)
        call, x = solver.step if k else solver.start, plant.state
        began = time.thread_time()
        result = call(x)
        seconds.append(time.thread_time() - began)
        commands, sound = solver.read(result)
        vouched.append(sound)
        for u in np.array(commands):
            inputs.append(u)
            path.append([plant.state, *(plant.advance(u, dt / LOOKS) for _ in range(LOOKS))])
    return Trace(problem, *map(np.array, (path, inputs, vouched, seconds)))
