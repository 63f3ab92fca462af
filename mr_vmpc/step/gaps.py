"""How the continuous model and the discrete one part for a small deviation from a path.

``certificate.continuous`` measures the gap along the path itself. These constants add what a
deviation and the disturbance do to it. They come from the two models linearised at some points
within the limits, with an allowance, so they are estimates.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.motion import slopes_at, transitions
from mr_vmpc.problem import Problem
from mr_vmpc.step.ranges import Ranges, slot_for
from mr_vmpc.terminal.uncertain import UncertainStep, uncertain_step

ALLOWANCE = 1.25  # on each of these, and on a path's own gap for its neighbours in a tube
DEGREE = 3.0  # of a gap in the motion, so a tube of 1% of a unit may change it by 3%
_PLACES = 16  # at which the models are linearised
_POINTS = 8  # in a micro step
_LONGEST = 500  # macro steps, over which a response is summed


class GapSlopes(NamedTuple):
    """The gap of the next state is ``turn`` @ (dx, dU), and then within ``drift`` @ sizes.

    The sizes are the greatest in a macro step of d(q, v, z), du and the force. ``whole`` bounds
    both parts together, and ``between`` what each row of the limits gains over the value that is
    checked. The signed part keeps an error of phase, or in the shape of a lag, from counting as a
    growth.
    """

    turn: Array
    drift: Array
    whole: Array
    between: Array


def gap_slopes(problem: Problem, ranges: Ranges, *, nudged: bool = False) -> GapSlopes:
    """For a problem with no memory of inputs. It does not depend on the target or the bounds.

    If it is ``nudged``, the slow inputs too change at every micro step.
    """
    if nudged:
        problem = replace(problem, grid=problem.grid.with_fast_inputs())
    grid, n_x, n_q = problem.grid, problem.n_x, problem.system.n_q
    rows = problem.limits.rows.tobytes()
    slot = slot_for(ranges, "gaps", grid.micro_dt, grid.micro_steps, rows, nudged)
    if slot[0] is not None:
        return slot[0]  # type: ignore[no-any-return]
    found = []
    for point in ranges.points[:_PLACES]:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            found.append(_gaps_at(problem, point))
    ends, between, bends, N = (np.array(part) for part in zip(*found, strict=True))
    n_y = n_x + grid.n_stacked
    turns = np.concatenate([ends[..., :n_x] @ np.linalg.inv(N), ends[..., n_x:n_y]], axis=2)
    turn = (turns.min(axis=0) + turns.max(axis=0)) / 2
    left = ends.copy()
    left[..., :n_x] -= turn[:, :n_x] @ N
    left[..., n_x:n_y] -= turn[:, n_x:]

    def most(sizes: Array, bent: Array) -> Array:
        sizes[..., -n_q:] += bent
        return ALLOWANCE * sizes.max(axis=0)  # type: ignore[no-any-return]

    of_state, of_rows = np.split(bends, [n_x], axis=1)
    drift, whole = (most(_by_size(problem, gaps), of_state) for gaps in (left, ends))
    slot[0] = slopes = GapSlopes(turn, drift, whole, most(between, of_rows))
    return slopes


def _by_size(problem: Problem, gaps: Array) -> Array:
    """From slopes by d(q, v, z), dU and each micro step's force, to bounds by the sizes."""
    grid, n_x, n_q = problem.grid, problem.n_x, problem.system.n_q
    copies = np.zeros((grid.n_stacked, problem.system.n_u))
    copies[grid.input_index, np.arange(problem.system.n_u)] = 1.0
    by_state, by_input, by_force = np.split(np.abs(gaps), [n_x, n_x + grid.n_stacked], axis=-1)
    by_force = by_force.reshape(*gaps.shape[:-1], -1, n_q).sum(axis=-2)
    return np.concatenate([by_state, by_input @ copies, by_force], axis=-1)


def _gaps_at(problem: Problem, point: Array) -> tuple[Array, Array, Array, Array]:
    """The gaps of the next state and of the rows, what a varying force adds to both, and N.

    The first is a matrix on d(q, v, z), dU and the force of each micro step, and the second on the
    sizes. A row's gap is that at the node where it is checked, and a bulge within the micro step,
    which depends on that step's own start alone.
    """
    grid, limits, n_q = problem.grid, problem.limits, problem.system.n_q
    linear = uncertain_step(grid, *[problem.model.jacobian(point)] * 2)
    (n_x, n_y), steps = linear.AB.shape, grid.micro_steps
    A, B, N = (part[0] for part in slopes_at(problem.model, point[None]))
    pushed = np.eye(n_x, n_q, -n_q)
    held = np.hstack([A, B, pushed])
    held = np.pad(held, ((0, held.shape[1] - n_x), (0, 0)))
    flows = transitions(held, grid.micro_dt, _POINTS)[:, :n_x]
    rows, mixed = limits.rows[:, :n_x], limits.on_input[:, None]
    reading = rows @ np.linalg.inv(N)
    stretch = np.where(mixed, 1.0, _POINTS / np.arange(1.0, _POINTS + 1)[:, None, None])

    every = np.eye(n_y + steps * n_q)
    every[:n_x, :n_x] = N
    forces = linear.T[:, :, :steps, :n_q].reshape(*linear.C.shape[:2], -1)
    nodes = rows @ np.concatenate([linear.C, forces], axis=2)[steps:, :n_x] @ every
    values = reading @ np.concatenate([flows[..., :n_x] @ N, flows[..., n_x:]], axis=2)
    bulges = values[0] + stretch * (values[1:] - values[0]) - np.where(mixed, *values[[0, -1]])
    x, at_nodes = every[:n_x], np.zeros_like(bulges[0])
    carried, bends = np.eye(n_x), np.zeros((n_x + len(rows), n_q))
    for m, index in enumerate(grid.input_index):
        path = flows @ np.vstack([x, every[n_x + index], every[n_y + m * n_q :][:n_q]])
        gaps = reading @ path[[0, -1]] - nodes[m : m + 2]
        at_nodes = np.maximum(at_nodes, _by_size(problem, np.where(mixed, gaps[0], gaps[1])))
        # A force that varies within a micro step does more than its mean would.
        effects = np.vstack([carried, reading @ carried]) @ flows[:, :, :n_x] @ pushed
        bends += grid.micro_dt * np.abs(effects - effects.mean(axis=0)).mean(axis=0)
        x, carried = path[-1], flows[-1, :, :n_x] @ carried
    end = x - np.hstack([linear.AB, linear.E[:, :steps, :n_q].reshape(n_x, -1)]) @ every
    return end, at_nodes + np.abs(bulges).max(axis=0), bends, N


def feedback_of_gap(problem: Problem, linear: UncertainStep, K: Array, slopes: GapSlopes) -> float:
    """The share of a tube at rest that its own gap adds to it again. At 1 it has no bound."""
    own, n_x = len(slopes.turn), len(linear.AB)
    closed, columns = linear.AB @ np.vstack([np.eye(n_x), K]), np.vstack([np.eye(own, n_x), K])
    closed[:own] += slopes.turn @ columns
    if np.abs(np.linalg.eigvals(closed)).max() >= 1:
        return np.inf
    sizes = np.vstack([problem.to_velocity[:own], K[problem.grid.input_index[0]]])
    powers = np.array([np.eye(n_x), closed])
    while np.abs(powers[-1]).max() > 1e-2 and len(powers) < _LONGEST:
        powers = np.concatenate([powers, powers[1:] @ powers[-1]])
    loop = slopes.drift[:, : len(sizes)] @ np.abs(sizes @ powers).sum(axis=0)[:, :own]
    return float(np.abs(np.linalg.eigvals(loop)).max())
