"""A route as goals in time: as fast as its bends, its end and the vehicle's speed allow."""

import math

from mr_vmpc.codegen.algebra import kernel, total
from mr_vmpc.codegen.records import Floats
from mr_vmpc.control.survey.records import Pace


@kernel
def _differentiate(pace: Pace, values: Floats, slopes: Floats) -> None:
    """Along the route: that of a parabola through three points, and of a line at the ends."""
    last, along = pace.count - 1, pace.along
    before = (values[1] - values[0]) / along[1]
    slopes[0] = before
    for k in range(1, last):
        behind, ahead = along[k] - along[k - 1], along[k + 1] - along[k]
        after = (values[k + 1] - values[k]) / ahead
        slopes[k], before = (ahead * before + behind * after) / (behind + ahead), after
    slopes[last] = before


@kernel
def lay(pace: Pace) -> None:
    """Find the squared speed at each of two or more points from which the rest can be flown."""
    along, twice = pace.along, 2 * pace.acceleration
    for k in range(1, pace.count):
        step = pace.points[k] - pace.points[k - 1]
        along[k] = along[k - 1] + max(math.sqrt(total(step * step)), pace.least_step)
    _differentiate(pace, pace.points, pace.tangents)
    _differentiate(pace, pace.tangents, pace.bends)
    square = pace.final_speed**2
    for k in range(pace.count - 1, -1, -1):
        bend = max(math.sqrt(total(pace.bends[k] * pace.bends[k])), 1e-300)
        pace.squares[k] = min(square, twice / bend, pace.speed**2)
        square = pace.squares[k] + twice * (along[k] - along[max(k - 1, 0)])


@kernel
def nearest(pace: Pace, place: Floats) -> int:
    """Which of the route's points is nearest to a place."""
    best, least = 0, math.inf
    for k in range(pace.count):
        way = pace.points[k] - place
        if total(way * way) < least:
            best, least = k, total(way * way)
    return best


@kernel
def _between(pace: Pace, values: Floats, k: int, along: float) -> Floats:
    """What is so far along the route, on the piece that ends in point k."""
    share = (along - pace.along[k - 1]) / (pace.along[k] - pace.along[k - 1])
    return values[k - 1] + share * (values[k] - values[k - 1])


@kernel
def pace_from(pace: Pace, stages: int, goals: Floats) -> None:
    """Write three rows for each stage: its position, its velocity, and no acceleration."""
    q, v = pace.place, pace.velocity
    along, last, k = pace.along, pace.count - 1, nearest(pace, q)
    start = along[k] + total((q - pace.points[k]) * pace.tangents[k])
    start = min(max(start, 0.0), along[last])
    first = max(total(v * pace.tangents[k]), 0.0) + pace.first_gain
    k = 1
    while k < last and along[k] <= start:
        k += 1
    here, time = start, 0.0
    speed = min(first, math.sqrt(max(_between(pace, pace.squares, k, start), 0.0)))
    stage = 0
    while stage < stages and k <= last:
        gained = first**2 + 2 * pace.acceleration * (along[k] - start)
        onward = math.sqrt(min(gained, pace.squares[k]))
        lasts = 2 * (along[k] - here) / max(speed + onward, 1e-6 * pace.first_gain)
        while stage < stages and stage * pace.dt < time + lasts:
            share = (stage * pace.dt - time) / lasts
            place, rate = here + share * (along[k] - here), speed + share * (onward - speed)
            goals[3 * stage] = _between(pace, pace.points, k, place)
            goals[3 * stage + 1] = rate * _between(pace, pace.tangents, k, place)
            goals[3 * stage + 2], stage = 0.0, stage + 1
        here, time, speed, k = along[k], time + lasts, onward, k + 1
    for later in range(stage, stages):
        goals[3 * later], goals[3 * later + 1], goals[3 * later + 2] = pace.points[last], 0.0, 0.0
