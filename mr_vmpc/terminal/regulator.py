"""The linear-quadratic regulator about the operating point, by the doubling algorithm.

It is in NumPy alone because a warm start needs it, and importing SciPy would take a tenth of one.
"""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import DesignError
from mr_vmpc.mechanics.grid import Grid
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.uncertain import UncertainStep, uncertain_step

_DOUBLINGS = 40


def linear_step(problem: Problem, grid: Grid) -> UncertainStep:
    """A step on this grid, linearised at the operating point."""
    slopes = problem.model.jacobian(problem.operating_point)
    return uncertain_step(grid, slopes, slopes)


def regulator(problem: Problem, grid: Grid) -> tuple[UncertainStep, Array, Array]:
    """The linear step, the gain K and the cost to go P. ``grid`` is the problem's, or single-rate."""
    step, n_x = linear_step(problem, grid), problem.system.n_x
    A, B = step.AB[:, :n_x], step.AB[:, n_x:]
    weight = problem.Q + 1e-9 * np.abs(problem.Q).max() * np.eye(n_x)
    P = grid.micro_steps * problem.to_velocity.T @ weight @ problem.to_velocity
    R = problem.R if grid.micro_steps == 1 else problem.stage_R
    power, reach = A, B @ np.linalg.solve(R, B.T)
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            try:
                moved, spread = np.hsplit(
                    np.linalg.solve(np.eye(n_x) + reach @ P, np.c_[power, reach]), 2
                )
            except np.linalg.LinAlgError:
                break
            P, reach, power = (
                P + power.T @ P @ moved,
                reach + power @ spread @ power.T,
                power @ moved,
            )
            if np.abs(power).max() < 1e-12:
                P = (P + P.T) / 2
                return step, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), P
    raise DesignError(
        f"the system is not stabilisable at the target: no input can steady {_culprit(problem, A, B)}; "
        "add an input or damping there, or make it and its input fast"
    )


def _culprit(problem: Problem, A: Array, B: Array) -> str:
    """The coordinate that has most part in the undamped mode that the inputs reach least."""
    tests = [
        np.linalg.svd(np.c_[A - value * np.eye(len(A)), B])
        for value in np.linalg.eigvals(A)
        if abs(value) > 1 - 1e-6
    ]
    if not tests:
        return "one of its modes"
    mode = min(tests, key=lambda test: test[1][-1])[0][:, -1]
    return problem.system.coordinates[int(np.argmax(np.abs(mode))) % problem.system.n_q]
