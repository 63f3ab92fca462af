"""Where the time of our step goes. Reading the clock costs a little, so this is its own pass."""

import numpy as np

from harness.loop import Ours, interleaved


class _Phased(Ours):
    def __init__(self, controller):
        super().__init__(controller)
        self.names, self.phases = list(controller.phase_times()), []

    def read(self, plan):
        self.phases.append(list(self.controller.phase_times().values()))
        return super().read(plan)


def phase_times(controller, rounds, task, clock):
    """name -> seconds of each call after the first. It leaves the controller's timing on."""
    solver = _Phased(controller)
    whole = np.array(interleaved({"ours": solver}, rounds, task=task, clock=clock)["ours"].seconds)
    phases = np.reshape(solver.phases[-whole.size :], (*whole.shape, -1))
    columns = np.dstack([phases, whole - phases.sum(axis=2), whole])
    columns = columns[whole.argmin(axis=0), np.arange(whole.shape[1])][1:]
    return dict(zip([*solver.names, "Python and the rest", "whole"], columns.T, strict=True))
