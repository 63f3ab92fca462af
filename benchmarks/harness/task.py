"""What every solver is given in a timed run: a reference, and errors in the state that it sees."""

from typing import NamedTuple

import numpy as np

from mr_vmpc.sim.plant import initial_state
from mr_vmpc.step.records.kinds import Operation

MOST_DEVIATIONS = 3.0  # errors are cut off here, so that a bound can be declared for them


class Task(NamedTuple):
    """``references`` has a row (q, v, z, u) for each micro step, and ``errors`` a row (q, v).

    Without references the task is to rest on the target, and without errors the state is exact.
    ``pillars`` has a row for each upright cylinder: x, y, and the distance to keep from its axis.
    """

    references: np.ndarray | None = None
    errors: np.ndarray | None = None
    pillars: np.ndarray = np.empty((0, 3))


def task_for(controller, noise, moving):
    """``noise`` is the standard deviation of each entry of (q, v).

    An error lasts for a macro step, so that no solver can average it away by looking more often.
    """
    problem, grid = controller.problem, controller.problem.grid
    stages = round(problem.settings.duration / grid.macro_dt) + problem.horizon + 1
    errors = np.random.default_rng(0).normal(size=(stages, problem.system.n_x))
    errors = np.clip(errors, -MOST_DEVIATIONS, MOST_DEVIATIONS) * noise
    references = _references(controller, stages * grid.micro_steps) if moving else None
    cylinders = np.reshape(problem.settings.obstacle_cylinders or (), (-1, 5))
    pillars = np.c_[cylinders[:, :2], cylinders[:, 3] + (problem.settings.vehicle_radius or 0.0)]
    return Task(references, np.repeat(errors, grid.micro_steps, axis=0), pillars)


def _references(controller, count):
    """The controller's own reading of its trajectory, with the lean and the inputs that give it."""
    problem, planner, rows = controller.problem, controller.planner, []
    engine, n_q, n_x = planner.engine, problem.system.n_q, problem.n_x
    engine.measured[:] = np.append(initial_state(problem), problem.steady_first_order)
    for k in range(count):
        planner.aim(controller.reference, k * problem.grid.micro_dt)
        engine.run(Operation.BEGIN)
        first = engine.w.stages[0]
        row = np.append(first.reference[:n_x], first.reference[n_x + problem.grid.input_index[0]])
        row[n_q : 2 * n_q] = first.reference_rate
        engine.measured[:] = row[:n_x]
        rows.append(row)
    controller.reset()
    return np.array(rows)
