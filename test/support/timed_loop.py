"""A supervisor and the accurate plant in simulated time, with places to put each timing fault."""

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.runtime.supervisor import Supervisor
from mr_vmpc.sim.link import Link
from mr_vmpc.sim.plant import make_plant


class TimedLoop:
    """Each command is checked as it goes out: finite, inside its limits, at most one a step.

    Attributes:
        clock: plant time -> the time that the supervisor is told.
        sense: (state, stamp) -> the (state, stamp) pairs that it is given.
        solve_steps: the micro steps that a solve takes.
    """

    def __init__(self, config="quad", **overrides):
        self.controller = Core.from_yaml(config, **overrides)
        self.problem = problem = self.controller.problem
        self.supervisor = Supervisor(self.controller)
        self.counts, self.goal = self.supervisor.counts, self.supervisor.goal
        self.plant, self.link = make_plant(problem), Link.of(problem)
        self.dt, self.step, self.solve_steps = problem.grid.micro_dt, 0, 0
        self.clock = lambda time: 100.0 + time
        self.sense = lambda x, stamp: [(x, stamp)]
        self.commands, self.states, self.input, self._solving = [], [], None, None

    @property
    def now(self):
        return self.clock(self.step * self.dt)

    def run(self, seconds):
        """Returns the commands of these steps, with None where none was sent."""
        first = len(self.commands)
        for _ in range(round(seconds / self.dt)):
            self._micro_step()
        return self.commands[first:]

    def _micro_step(self):
        supervisor, now, time = self.supervisor, self.now, self.step * self.dt
        self.link.send(time, self.plant.state)
        for sent, x in self.link.receive(time):
            for state, stamp in self.sense(x, self.clock(sent)):
                supervisor.observe(state, now, stamp)
        if self._solving and self.step >= self._solving[0]:
            supervisor.deliver(self._solving[1])
            self._solving = None
        command = supervisor.command(now)
        assert supervisor.command(now) is None
        if self.step % self.problem.grid.micro_steps == 0 and (request := supervisor.request(now)):
            self._solving = (self.step + self.solve_steps, supervisor.solve(request))
        self.commands.append(command)
        self.states.append(self.plant.state)
        if command is not None:
            limits = self.problem.limits
            assert np.isfinite(command.input).all()
            assert limits.excess(np.zeros(limits.n_x), command.input)[~limits.on_state].max() <= 0
            self.input = command.input
        if self.input is not None:
            self.plant.advance(self.input)
        self.step += 1

    def error(self, target=0.0):
        """The largest distance of a coordinate from the target."""
        return np.abs(self.plant.state[: self.problem.system.n_q] - target).max()


def statuses(commands):
    """The set of the commands' statuses, with "none" for a step without one."""
    return {command.status.value if command else "none" for command in commands}
