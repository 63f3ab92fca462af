"""Table I: the CPU time that Example 2 takes to reach 30 micro steps, at one iteration a step."""

import time

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.core import Core
from mr_vmpc.paper.reproduce.examples import iterates, start_of

TARGET_MICRO_STEPS = 30

# The paper's seconds for the first iteration and to the target, by algorithm and micro steps.
PAPER = {
    ("constant_tube", 1): (3.18, 96.3),
    ("constant_tube", 3): (2.57, 27.47),
    ("constant_tube", 5): (1.49, 11.14),
    ("varying_tube", 1): (5.52, 173.79),
    ("varying_tube", 3): (4.46, 51.17),
}
PAPER_NLP = {1: 43.57, 3: 31.76, 5: 29.55}


def step_times(controller: Core) -> Array:
    """The CPU seconds of each step. The first feasible seed is found beforehand, untimed."""
    grid, state, seconds = controller.problem.grid, start_of(controller), []
    next(iterates(controller))
    for k in range(TARGET_MICRO_STEPS // grid.micro_steps):
        began = time.process_time()
        plan = controller.step(state, k * grid.macro_dt)
        seconds.append(time.process_time() - began)
        state = plan.states[1]
    return np.array(seconds)
