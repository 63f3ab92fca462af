"""A typical size for each nonlinear limit, by which the search weighs it and backs off from it.

It is that of the linear limit which touches h = 0 near the target. The slope at the target itself
would not do: that of a speed is zero there, and that of a squared distance grows with the distance.
Nothing here is trusted.
"""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.nonlinear import UNDEFINED
from mr_vmpc.problem import Problem

_STARTS, _NEWTON_STEPS = 16, 32
_ON_THE_EDGE = 0.02  # units
_BOLDER = 3.0  # each step may be this many times longer than the last, from one unit


def nonlinear_units(problem: Problem, unit: Array) -> Array:
    """(n_h,), given a typical size for each entry of s, which ``unit`` begins with."""
    limits, parameters, rest = problem.nonlinear, problem.model.values, problem.operating_point
    if not limits:
        return np.zeros(0)
    unit, each = unit[: len(rest)], np.arange(len(limits))
    offsets = np.random.default_rng(0).uniform(-1, 1, (_STARTS, 1, len(rest))) * limits.reads
    offsets[0] = 0.0
    seen = []
    with np.errstate(all="ignore"):
        for step in range(_NEWTON_STEPS):  # each limit's own points move towards its zero, in units
            values = limits.values(rest + unit * offsets, parameters)[:, each, each]
            slopes = limits.slopes_at(rest + unit * offsets, parameters)[:, each, each] * unit
            seen.append(np.where(values == UNDEFINED, np.nan, values))
            steepness = np.linalg.norm(slopes, axis=2)
            on_edge = np.abs(values) < _ON_THE_EDGE * steepness
            if (on_edge.mean(axis=0) > 0.5).all():
                break
            move = np.nan_to_num(values / steepness).clip(-(_BOLDER**step), _BOLDER**step)
            offsets = offsets - (move / np.maximum(steepness, 1e-150))[..., None] * slopes
        inwards = slopes / np.maximum(steepness, 1e-150)[..., None]
        for inside in (offsets - inwards, offsets - 0.1 * inwards):
            seen.append(limits.values(rest + unit * inside, parameters)[:, each, each])
    spread = np.nan_to_num(np.fmax.reduce(seen[0]) - np.fmin.reduce(seen[0]))
    depth = -np.fmin.reduce(np.concatenate(seen))
    sizes = np.where(spread > 0, spread / 2, 1.0)
    for k in np.flatnonzero(on_edge.any(axis=0)):
        sizes[k] = np.median(steepness[on_edge[:, k], k])
    # As half the span of two linear limits, and the room at rest, cap theirs.
    sizes = np.where(depth > _ON_THE_EDGE * sizes, np.minimum(sizes, depth), sizes)
    return np.minimum(sizes, problem.nonlinear_room)
