"""The linear-quadratic regulator about the operating point, by the doubling algorithm.

It is in NumPy alone because a warm start needs it, and importing SciPy would take a tenth of one.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array, diagonal_blocks
from mr_vmpc.errors import DesignError
from mr_vmpc.model.grid import Grid
from mr_vmpc.problem import Problem, vector
from mr_vmpc.terminal.uncertain import UncertainStep, uncertain_step

_DOUBLINGS = 30


def linear_step(problem: Problem, grid: Grid) -> UncertainStep:
    """A step on this grid, linearised at the operating point."""
    slopes = problem.model.jacobian(problem.operating_point)
    return uncertain_step(grid, slopes, slopes)


def weighted_for_gain(problem: Problem, weights: Array | None = None) -> Problem:
    """The problem whose cost chooses the gain at the plan's end, or that has these weights on s."""
    if weights is not None:
        return replace(
            problem, Q=np.diag(weights[: problem.n_x]), R=np.diag(weights[problem.n_x :])
        )
    if problem.settings.terminal_weights is None:
        return problem
    system, given = problem.plain.system, problem.settings.terminal_weights
    n_x = system.n_x + system.n_z * (len(given) > system.n_x + system.n_u)
    weights = vector(problem.settings, "terminal_weights", n_x + system.n_u, None)
    Q = diagonal_blocks(np.diag(weights[:n_x]), problem.Q[n_x:, n_x:])
    return replace(problem, Q=Q, R=np.diag(weights[n_x:]))


def stage_weight(problem: Problem, grid: Grid, Q: Array, step: UncertainStep | None) -> Array:
    """(n_y, n_y): the cost of a macro step, for the weight Q on (q, v, z).

    Given the linear step, each micro step is charged for the state at its start. Otherwise all are
    charged for the macro node's, as in the paper. The costate then jumps at each macro node, and so
    the fast inputs carry a sawtooth.
    """
    n_x, which = grid.n_x, problem.remembered
    y = np.eye(n_x + grid.n_stacked)
    weight, last = np.zeros_like(y), y[n_x - len(which) : n_x]
    for m, index in enumerate(grid.input_index):
        u = y[n_x + index]
        x = problem.to_velocity @ y[:n_x] if step is None else step.C[grid.micro_steps + m, :n_x]
        change, last = u[which] - last, u[which]
        weight += x.T @ Q @ x + u.T @ problem.R @ u + change.T * problem.change_weights @ change
    return weight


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


def regulator(
    problem: Problem, grid: Grid, *, each_node: bool = False
) -> tuple[UncertainStep, Array, Array]:
    """The linear step, the gain K and the cost to go P. ``grid`` may be single-rate."""
    step, n_x = linear_step(problem, grid), problem.n_x
    A, B = step.AB[:, :n_x], step.AB[:, n_x:]
    weight = problem.Q + 1e-9 * np.abs(problem.Q).max() * np.eye(n_x)
    H = stage_weight(problem, grid, weight, step if each_node else None)
    with suppress(np.linalg.LinAlgError):
        P, stable = riccati(step.AB, H)
        if stable:
            M = H[n_x:] + B.T @ P @ step.AB
            return step, -np.linalg.solve(M[:, n_x:], M[:, :n_x]), P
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
    names = (*problem.system.coordinates, *problem.system.coordinates, *problem.system.first_order)
    return names[int(np.argmax(np.abs(mode)))]
