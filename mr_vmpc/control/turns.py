"""The turn count of each periodic coordinate, whose measurements may wrap while its limits do not.

A state is read as lying within half a turn of the last usable one, however long ago that was. The
first state of a limited angle is taken at its word, unless it is over half a turn past a limit.
"""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.angles import whole_turns
from mr_vmpc.problem import Problem


class Turns:
    """Attributes: ``periodic``, the indices of the periodic coordinates."""

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        self.periodic = [system.coordinates.index(name) for name in system.periodic]
        self._last: Array | None = None

    def forget(self) -> None:
        """Read the next state as a first one."""
        self._last = None

    def of_state(self, problem: Problem, state: Array) -> Array | None:
        """(n_x,): the whole turns to add to a measured state, or None if there are none."""
        anchor = self._first_anchor(problem, state) if self._last is None else self._last
        turns = None
        for k in self.periodic:
            behind = anchor.item(k) - state.item(k)
            if math.pi < abs(behind) < math.inf:
                turns = np.zeros(len(state)) if turns is None else turns
                turns[k] = whole_turns(behind)
        return turns

    def remember(self, state: Array) -> None:
        """Count from this usable state, whose turns have been added."""
        self._last = state.copy()

    def of_goal(self, problem: Problem, q: Array) -> Array:
        """(n_q,): the whole turns that bring a goal nearest the system without passing a limit."""
        here = problem.target if self._last is None else self._last
        return nearest_turns(problem, self.periodic, here, q)

    def _first_anchor(self, problem: Problem, state: Array) -> Array:
        limits, n_q = problem.limits, len(problem.target)
        allowed = np.clip(state[:n_q], limits.lower[:n_q], limits.upper[:n_q])
        return np.where(limits.involve[:n_q], allowed, problem.target)


def nearest_turns(problem: Problem, periodic: list[int], here: Array, goal: Array) -> Array:
    """(n_q,): whole turns for a goal. It stays as given if no turn of it is within the limits."""
    limits, turns = problem.limits, np.zeros(len(goal))
    for k in periodic:
        ahead = here.item(k) - goal.item(k)
        if not math.pi < abs(ahead) < math.inf or limits.in_general_rows[k]:
            continue
        least = math.tau * (np.floor((limits.lower[k] - goal[k]) / math.tau) + 1)
        most = math.tau * (np.ceil((limits.upper[k] - goal[k]) / math.tau) - 1)
        if least <= most:
            turns[k] = min(max(whole_turns(ahead), least), most)
    return turns
