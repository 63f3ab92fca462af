"""Advice on the time grids, from the modes of the system linearised at its target.

The plant's own modes must be resolved by the model. The modes of the continuous-time regulator
with the problem's weights are those that the commands must keep up with. Each mode asks for a
step, and a coordinate needs the shortest step of any mode in which it moves.
"""

import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mr_vmpc.arrays import Array
from mr_vmpc.errors import DesignError
from mr_vmpc.model.grid import Grid
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.regulator import linear_step, regulator

_PLANT_STEP = 0.5  # radians in a step, at which the midpoint rule runs 2% slow
_LOOP_STEP = 1.0
_SHARE = 0.2  # of a mode's kinetic energy, for a coordinate to count as moving in it
_LEAST_GAP, _MOST_STEPS, _MOST_ERROR = 3.0, 10, 0.15
_TIME_CONSTANTS = 2.0  # of the slowest closed-loop mode, in a horizon


class Mode(NamedTuple):
    """An eigenvalue in 1/s, the step that it asks for, and the coordinates that move in it."""

    closed_loop: bool
    eigenvalue: complex
    step: float
    coordinates: tuple[str, ...]


class Advice(NamedTuple):
    """The modes, and what they suggest. The grid's system has the advised fast parts."""

    modes: list[Mode]
    grid: Grid
    horizon: int


class Fit(NamedTuple):
    """The problem's own grids against the exact linear system, under the regulator's gain.

    Attributes:
        error: of one macro step of the model, as a share of the state, in the cost to go's norm.
        growth: the spectral radius of a macro step of the exact system. Past 1 it is unstable.
    """

    error: float
    growth: float

    @property
    def good(self) -> bool:
        """Whether the model can be relied on."""
        return self.error <= _MOST_ERROR and self.growth < 1


def advise(problem: Problem) -> Advice:
    """Split the coordinates at the widest gap in their steps, and take the longest good fit."""
    modes, system = _all_modes(problem), problem.system
    if not modes:
        return Advice([], _grid(problem, problem.grid.micro_dt, 1, []), problem.horizon)
    longest, names = max(mode.step for mode in modes), system.coordinates
    needs = {n: min((m.step for m in modes if n in m.coordinates), default=longest) for n in names}
    steps = np.sort(list(needs.values()))
    micro_dt, gaps = _round_step(steps[0]), steps[1:] / steps[:-1]
    grid = _grid(problem, micro_dt, 1, [])
    if gaps.max(initial=0.0) >= _LEAST_GAP:
        slow_step = steps[gaps.argmax() + 1]
        fast = [name for name in names if needs[name] < slow_step]
        counts = range(min(int(slow_step / micro_dt), _MOST_STEPS), 1, -1)
        candidates = (_grid(problem, micro_dt, count, fast) for count in counts)
        grid = next((each for each in candidates if _serves(problem, each)), grid)
    # A lightly damped vibration need not die out within the horizon, so its rate counts instead.
    slowest = min(abs(mode.eigenvalue) for mode in [m for m in modes if m.closed_loop] or modes)
    return Advice(modes, grid, math.ceil(_TIME_CONSTANTS / slowest / grid.macro_dt))


def _grid(problem: Problem, micro_dt: float, micro_steps: int, fast: list[str]) -> Grid:
    """The inputs that accelerate a fast coordinate are fast too."""
    system = problem.system
    pushes = np.abs(_pushes(problem))
    on_fast = pushes[[system.coordinates.index(name) for name in fast]]
    inputs = list(compress(system.inputs, (on_fast > 1e-9 * pushes.max(axis=0)).any(axis=0)))
    return Grid(replace(system, fast_coordinates=fast, fast_inputs=inputs), micro_dt, micro_steps)


def _pushes(problem: Problem) -> Array:
    """(n_q, n_u): the acceleration from each input, once the first-order states have followed."""
    (A, B, _), n_q, n_x = _linearised(problem), problem.system.n_q, problem.system.n_x
    step = problem.grid.micro_dt
    followed = np.linalg.lstsq(np.eye(len(A) - n_x) / step - A[n_x:, n_x:], B[n_x:], rcond=None)[0]
    return B[n_q:n_x] + A[n_q:n_x, n_x:] @ followed  # type: ignore[no-any-return]


def _serves(problem: Problem, grid: Grid) -> bool:
    try:
        return fit(replace(problem, grid=grid)).good
    except DesignError:
        return False


def fit(problem: Problem) -> Fit:
    """Raises DesignError if the model on these grids cannot be stabilised."""
    grid, (A, B, _) = problem.grid, _linearised(problem)
    n_x, to_velocity = len(A), problem.to_velocity
    _, K, P = regulator(problem, grid)
    micro = linalg.expm(
        grid.micro_dt * np.vstack([np.c_[A, B], np.zeros_like(np.c_[B.T, B.T @ B])])
    )
    exact = to_velocity
    for index in grid.input_index:
        exact = micro[:n_x] @ np.vstack([exact, K[index]])
    exact = np.linalg.solve(to_velocity, exact)
    model = linear_step(problem, grid).AB @ np.vstack([np.eye(n_x), K])
    return Fit(induced_norm(model - exact, P), float(np.abs(np.linalg.eigvals(exact)).max()))


def induced_norm(matrix: Array, weight: Array) -> float:
    """The most by which the matrix stretches |x|_weight."""
    root = np.linalg.cholesky(weight).T
    return float(np.linalg.norm(root @ matrix @ np.linalg.inv(root), 2))


def _round_step(step: float) -> float:
    """The nearest round number that is at most a little longer."""
    unit = 10.0 ** math.floor(math.log10(1.05 * step))
    return float(f"{unit * max(k for k in (1, 2, 2.5, 4, 5) if k * unit <= 1.051 * step):.2g}")


def _linearised(problem: Problem) -> tuple[Array, Array, Array]:
    """A and B of d(q, v, z)/dt at rest on the target, and the mass matrix there."""
    n_q, n_x = problem.system.n_q, problem.system.n_x
    force, momentum, rates = np.vsplit(problem.model.jacobian(problem.operating_point), [n_q, n_x])
    mass, net = momentum[:, n_q:n_x], force.copy()
    net[:, n_q:n_x] -= momentum[:, :n_q]
    AB = np.vstack([np.eye(n_q, net.shape[1], n_q), np.linalg.solve(mass, net), rates])
    return AB[:, : len(AB)], AB[:, len(AB) :], mass


def _all_modes(problem: Problem) -> list[Mode]:
    A, B, mass = _linearised(problem)
    modes = _modes(problem, A, mass, closed_loop=False)
    weight = problem.Q + 1e-9 * np.abs(problem.Q).max() * np.eye(len(A))
    try:
        cost_to_go = linalg.solve_continuous_are(A, B, weight, problem.R)
    except (np.linalg.LinAlgError, ValueError):
        return modes  # not stabilisable: the regulator names the cause
    closed = A - B @ np.linalg.solve(problem.R, B.T @ cost_to_go)
    return modes + _modes(problem, closed, mass, closed_loop=True)


def _modes(problem: Problem, A: Array, mass: Array, *, closed_loop: bool) -> list[Mode]:
    """One of each conjugate pair, without those that stand still."""
    values, vectors = np.linalg.eig(A)
    energies = np.diag(mass)[:, None] * np.abs(vectors[: len(mass)]) ** 2
    names, modes = np.array(problem.system.coordinates), []
    for value, energy in zip(values.astype(complex).tolist(), energies.T, strict=True):
        if value.imag >= 0 and abs(value) > 1e-6 * max(np.abs(values).max(), 1e-3):
            moving = names[energy >= min(_SHARE * energy.sum(), energy.max())]
            step = (_LOOP_STEP if closed_loop else _PLANT_STEP) / abs(value)
            modes.append(Mode(closed_loop, value, step, tuple(moving.tolist())))
    return sorted(modes, key=lambda mode: mode.step)
