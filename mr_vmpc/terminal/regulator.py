"""The linear-quadratic regulator about the operating point, by the doubling algorithm.

It is in NumPy alone because a warm start needs it, and importing SciPy would take a tenth of one.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import DesignError
from mr_vmpc.model.grid import Grid
from mr_vmpc.problem import Problem, vector
from mr_vmpc.terminal.uncertain import UncertainStep, uncertain_step

_DOUBLINGS = 30


def linear_step(problem: Problem, grid: Grid) -> UncertainStep:
    """A step on this grid, linearised at the operating point."""
    slopes = problem.model.jacobian(problem.operating_point)
    return uncertain_step(grid, slopes, slopes)


def weighted_for_gain(problem: Problem) -> Problem:
    """The problem whose cost chooses the gain at the plan's end."""
    if problem.settings.terminal_weights is None:
        return problem
    n_x = problem.system.n_x
    weights = vector(problem.settings, "terminal_weights", n_x + problem.system.n_u, None)
    return replace(problem, Q=np.diag(weights[:n_x]), R=np.diag(weights[n_x:]))


def riccati(AB: Array, H: Array) -> tuple[Array, bool]:
    """The cost to go for x' = AB (x, u) and the weight H, and whether its closed loop is stable."""
    n_x = len(AB)
    solved = np.linalg.solve(H[n_x:, n_x:], np.hstack([H[n_x:, :n_x], AB[:, n_x:].T]))
    cross, drive = np.hsplit(solved, 2)
    A, G = AB[:, :n_x] - AB[:, n_x:] @ cross, AB[:, n_x:] @ drive
    V = H[:n_x, :n_x] - H[:n_x, n_x:] @ cross
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            inverse = np.linalg.inv(np.eye(n_x) + G @ V)
            A, G, V = A @ inverse @ A, G + A @ inverse @ G @ A.T, V + A.T @ V @ inverse @ A
            if not np.abs(A).max() > 1e-10:
                break
    return (V + V.T) / 2, bool(np.abs(A).max() <= 1e-10)


def regulator(problem: Problem, grid: Grid) -> tuple[UncertainStep, Array, Array]:
    """The linear step, the gain K and the cost to go P. ``grid`` may be single-rate."""
    step, n_x = linear_step(problem, grid), problem.system.n_x
    A, B = step.AB[:, :n_x], step.AB[:, n_x:]
    weight = problem.Q + 1e-9 * np.abs(problem.Q).max() * np.eye(n_x)
    P = grid.micro_steps * problem.to_velocity.T @ weight @ problem.to_velocity
    R = problem.R if grid.micro_steps == 1 else problem.stage_R
    H = np.block([[P, np.zeros_like(B)], [np.zeros_like(B.T), R]])
    with suppress(np.linalg.LinAlgError):
        P, stable = riccati(step.AB, H)
        if stable:
            return step, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), P
    raise DesignError(
        "the system is not stabilisable at the target: no input can steady "
        f"{_culprit(problem, A, B)}; add an input or damping there, or make both fast"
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
