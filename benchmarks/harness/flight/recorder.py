"""Our controller as a pilot that keeps a run's log, for `mr-vmpc identify`."""

import numpy as np

from harness.flight.plant import Moment
from mr_vmpc import Quadrotor, Runtime
from mr_vmpc.sim.logs import write_run
from mr_vmpc.sim.run import Run
from mr_vmpc.sim.summary import summarise


class Recorder:
    """A pilot, as ``loop.fly`` describes one, for a ``Core`` that may have flown before.

    ``route`` is the arguments of ``Runtime.set_trajectory``. ``breaches`` has the time and
    the ``Breach`` of each that the monitor reported.
    """

    def __init__(self, controller, *route):
        self.runtime, self._front = Runtime(controller), Quadrotor(controller)
        self._problem, self.dt = controller.problem, controller.problem.grid.micro_dt
        self.runtime.set_trajectory(*route)
        self.measurements, self.inputs, self.statuses, self.breaches = [], [], [], []

    def observe(self, motion, now, stamp):
        x = self._front.state(*motion)
        self.measurements.append([now, stamp, *x])
        self.runtime.observe(x, now, stamp)

    def command(self, now):
        command = self.runtime.command(now, solve=False)
        if round(now / self.dt) % self._problem.grid.micro_steps == 0:
            if (plan := self.runtime.plan(now)) is not None:
                self.breaches += [(now, breach) for breach in plan.breaches]
            elif error := self.runtime.report(now).error:
                raise RuntimeError(f"the solve at {now:.2f} s raised {error}")
        self.inputs.append(command.input if command else np.full(4, np.nan))
        self.statuses.append(command.status.value if command else "waiting")
        sent = command and self._front.command(command)
        if sent is None or sent.rates is None:
            return None
        on_rates = self._problem.settings.output_mode == "rates"
        return sent.thrust, sent.rates if on_rates else Moment(sent.moment)

    def write(self, folder):
        """As a real vehicle's log would be: its states are the estimates, and no truth is in it."""
        given, times = np.array(self.measurements), self.dt * np.arange(len(self.inputs))
        newest = np.maximum(np.searchsorted(given[:, 1], times, side="right") - 1, 0)
        states = given[newest, 2:]
        run = Run.of(self._problem, times, states, self.inputs, self.statuses, measurements=given)
        write_run(run, summarise(run), folder)
