"""Our controller as a pilot, through the public runtime that the node uses."""

import time

import numpy as np

from harness.flight.plant import Moment
from harness.page import progress
from mr_vmpc import Quadrotor, Runtime
from mr_vmpc.control.core import Core
from mr_vmpc.settings import resolve


class Ours:
    """A pilot, as ``loop.fly`` describes one. Each plan starts ``plan_lead`` steps after its solve.

    ``vouched`` and ``seconds`` have an entry for each solve from the first plan on. With
    ``output_mode="torque"`` it sends moments.
    """

    def __init__(self, vehicle, path, *, controller=None, **parameters):
        settings = resolve(vehicle.parameters() | parameters)
        controller = controller or Core.from_settings(settings, progress)
        self._runtime, self._front = Runtime(controller), Quadrotor(controller)
        self.dt, self._micro_steps = (
            controller.problem.grid.micro_dt,
            controller.problem.grid.micro_steps,
        )
        self._on_rates = controller.problem.settings.output_mode == "rates"
        self.vouched, self.seconds = [], []
        points = [self._front.coordinates(values) for values in path[1:]]
        if len(path.times) == 1:
            self._runtime.set_target(points[0][0])
        else:
            self._runtime.set_trajectory(path.times, *points)

    def head_for(self, position):
        self._runtime.set_target(self._front.coordinates(position))

    def observe(self, motion, now, stamp):
        self._runtime.observe(self._front.state(*motion), now, stamp)

    def command(self, now):
        command = self._runtime.command(now, solve=False)
        if round(now / self.dt) % self._micro_steps == 0:
            self._plan(now)
        sent = command and self._front.command(command)
        if sent is None or sent.rates is None:
            return None
        return sent.thrust, sent.rates if self._on_rates else Moment(sent.moment)

    def _plan(self, now):
        began = time.thread_time()
        plan = self._runtime.plan(now)
        seconds = time.thread_time() - began
        if plan is None and (error := self._runtime.report(now).error):
            raise RuntimeError(f"the solve at {now:.2f} s raised {error}")
        if plan is not None or self.vouched:
            self.vouched.append(plan is not None and plan.certified)
            self.seconds.append(seconds)

    @property
    def certified(self):
        """Per cent of the plans."""
        return 100 * float(np.mean(self.vouched))

    @property
    def step_ms(self):
        """The median and the 99th percentile, in CPU time, with the prediction over the delay."""
        return 1e3 * np.percentile(self.seconds[1:], [50, 99])
