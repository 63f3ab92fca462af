"""Terminal sets on the way to a target that the present one cannot slide to.

Each plan must end in a terminal set. If the target's is beyond a horizon's reach, sets at resting
points in between hand the system on from one to the next.
"""

from collections.abc import Callable
from contextlib import suppress

from mr_vmpc.arrays import Array
from mr_vmpc.control.planner import Planner
from mr_vmpc.control.preparation import certifies_from
from mr_vmpc.errors import ConfigError

_HALVINGS = 4


def route(
    start: Array, end: Planner, planner_at: Callable[[Array], Planner], halvings: int = _HALVINGS
) -> list[Planner]:
    """Planners up to ``end``, each certified from rest on the last one's target, where that can be.

    ``start`` is the (q, v, u) of the present resting point.
    """
    problem = end.problem
    start = start.copy()
    start[problem.movable] = problem.target[problem.movable]
    if not halvings or end.external:
        return [end]
    if not certifies_from(Planner(problem, end.terminal, end.space.code), start):
        between = (start + problem.operating_point)[: problem.system.n_q] / 2
        with suppress(ConfigError):
            middle = planner_at(problem.rest_near(between))
            first = route(start, middle, planner_at, halvings - 1)
            return first + route(middle.problem.operating_point, end, planner_at, halvings - 1)
    return [end]
