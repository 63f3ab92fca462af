"""Where the time of our step goes. Reading the clock costs a little, so this is its own pass."""

import time

import numpy as np

from harness.loop import call


def phase_times(solver, record, rounds):
    """name -> its share of our later calls of a closed loop. It leaves the timing on."""
    controller = solver.controller
    names, seconds = list(controller.phase_times()), []
    for _ in range(rounds):
        for k, given in enumerate(record.given):
            began = time.perf_counter()
            call(solver, k, given)
            whole, phases = time.perf_counter() - began, controller.phase_times().values()
            seconds.append([*phases, whole - sum(phases)])
    least = np.reshape(seconds, (rounds, len(record.given), -1)).min(axis=0)[1:].sum(axis=0)
    return dict(zip([*names, "Python and the rest"], least / least.sum(), strict=True))
