"""How far the slopes of the continuous model range within the limits.

With a constant mass matrix they are enclosed by intervals, if those are finite over all that the
limits allow and not much wider than samples show. Otherwise they are sampled, with an allowance,
which is an estimate. A variable with no limit is then sampled near the target.

A first-order state needs no limit if its rate points inwards at both ends of some interval, as that
of a lag behind a limited input does. It is taken to start in that interval, and so to stay there.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen.evaluate import at_point
from mr_vmpc.codegen.graph import lift, variables, walk
from mr_vmpc.codegen.intervals import enclose
from mr_vmpc.errors import DesignError
from mr_vmpc.model.motion import Slopes, slopes_at
from mr_vmpc.model.phi import Model
from mr_vmpc.problem import Problem

SAMPLES, ALLOWANCE = 256, 1.2
UNITS = 4.0  # about the target, in which a variable with no limit is sampled
_PROBED = 24  # of the samples, at which the slopes' own changes are taken
_LOOSE = 2.0  # times the samples' largest slope, past which intervals are not used
_LARGEST_GRAPH = 3000
_REMEMBERED = 128  # results: more than a search for the largest bound makes
_REACHES = np.geomspace(1e-6, 1e6, 2000)  # from rest, in units: where such an interval may end
_FAR = 1e150  # stands for no limit, since intervals of infinities give NaN


@lru_cache(maxsize=_REMEMBERED)
def slot_for(*key: object) -> list[Any]:
    """Where the last result for a key is kept, so that a new target finds it again."""
    return [None]


@dataclass(frozen=True)
class Range:
    """Matrices within ``radius`` of ``centre``, entry by entry."""

    centre: Array
    radius: Array

    @classmethod
    def between(cls, low: Array, high: Array, allowance: float = 1.0) -> "Range":
        """From its two ends."""
        return cls((low + high) / 2, allowance * (high - low) / 2)

    @classmethod
    def of(cls, samples: Array) -> "Range":
        """From samples along the first axis."""
        return cls.between(samples.min(axis=0), samples.max(axis=0), ALLOWANCE)

    @property
    def size(self) -> Array:
        """The greatest size of each entry."""
        return np.abs(self.centre) + self.radius


class Ranges:
    """The slopes over one box of s = (q, v, z, u).

    Attributes:
        allowed: (2, n_s), the corners of the box about the limits, infinite where there are none.
        sampled: (2, n_s), those of the box in which samples are taken.
        points: (k, n_s), the samples. The first is at rest.
        to_x, from_x: the sizes of the slopes of x by (q, v, z), and of (q, v, z) by x.
        rates: of dx/dt by (x, u).
        proved: whether ``rates`` holds on all of ``allowed``, by intervals.
    """

    def __init__(self, problem: Problem, unit: Array, outside: Array) -> None:
        """``outside`` is how far past a limit an estimate of the state may be."""
        self.model = model = problem.model
        self.curved = _read_by(model, model.slopes)
        room = np.pad(outside, (0, len(model.s) - len(outside)))
        lagging = [k for k in range(model.system.n_x, problem.n_x) if self.curved[k]]
        wanted = self.curved | _read_by(model, model.nodes[lagging])
        self.allowed = _box(problem, wanted) + np.array([-room, room])
        for k in lagging:
            self.allowed[:, k] = _trap(model, self.allowed, k, problem.operating_point[k], unit[k])
        point, reach = problem.operating_point, UNITS * unit[: len(room)]
        reach[[problem.system.coordinates.index(name) for name in problem.system.periodic]] = np.pi
        point = np.clip(point, *self.allowed)
        self.sampled = np.where(
            np.isinf(self.allowed), [point - reach, point + reach], self.allowed
        )
        self.points = _samples(model, self.sampled, point)
        self._slopes = slopes_at(model, self.points)
        self.to_x, self.from_x = (
            Range.of(N).size for N in (self._slopes.N, np.linalg.inv(self._slopes.N))
        )
        self.rates = Range.of(np.concatenate(self._slopes[:2], axis=2))
        enclosed = None if model.mass_varies else _enclosed(model, self.allowed, self._slopes.N[0])
        self.proved = False
        if enclosed is not None and (enclosed.size <= _LOOSE * self.rates.size + 1e-9).all():
            self.rates, self.proved = enclosed, True

    def serve(self, point: Array) -> bool:
        """Whether a target is so far inside the sampled box that this need not be found again."""
        if self.proved:
            return True
        low, high = np.where(np.isinf(self.allowed) & self.curved, self.sampled, [[-_FAR], [_FAR]])
        inset = np.diff(self.sampled, axis=0)[0] / 4
        return bool(((low + inset <= point) & (point <= high - inset)).all())

    @property
    def to_momentum(self) -> Array:
        """(n_x, n_x): the slope of x by (q, v, z), if the mass matrix is constant."""
        return self._slopes.N[0]  # type: ignore[no-any-return]

    @cached_property
    def measured_rates(self) -> Range:
        """Of d(q, v, z)/dt by (q, v, z), which is N^-1 (A N - dN/dt)."""
        model, (A, _, N), n_q = self.model, self._slopes, self.model.system.n_q
        rates = np.array([model.phi(point) for point in self.points])
        rates[:, n_q : 2 * n_q], rates[:, :n_q] = rates[:, :n_q], self.points[:, n_q : 2 * n_q]
        rates = np.linalg.solve(N, rates[..., None])[..., 0]
        sides = np.diff(self.sampled, axis=0)[0, : len(N[0])]
        moment = 1e-6 / (np.abs(rates / sides).max(axis=1, keepdims=True) + 1e-100)
        later = self.points + np.pad(moment * rates, ((0, 0), (0, model.system.n_u)))
        turning = np.nan_to_num((slopes_at(model, later).N - N) / moment[..., None])
        return Range.of(np.linalg.solve(N, A @ N - turning))

    def changes(self, steps: Array) -> Slopes:
        """(len(steps), ...): about the most that each slope changes when one entry of s moves."""
        points, base = self.points[:_PROBED], Slopes(*(part[:_PROBED] for part in self._slopes))
        found = Slopes(*(np.zeros((len(steps), *part.shape[1:])) for part in base))
        for k in np.flatnonzero(self.curved[: len(steps)] & (steps > 0)):
            moved = points.copy()
            moved[:, k] += np.where(points[:, k] > self.sampled[:, k].mean(), -steps[k], steps[k])
            for most, there, here in zip(found, slopes_at(self.model, moved), base, strict=True):
                most[k] = 2 * np.nan_to_num(np.abs(there - here)).max(axis=0)
        return found


def _read_by(model: Model, nodes: Any) -> Any:
    """(n_s,): the variables on which any of these nodes depends."""
    reads = 0
    for node in nodes.flat:
        reads |= lift(node).reads
    return np.array([bool(reads >> k & 1) for k in range(len(model.s))])


def _trap(model: Model, box: Array, k: int, rest: float, unit: float) -> Array:
    """The ends of a first-order state's range, drawn in to where its rate cannot be outwards."""
    ends, rate = box[:, k].copy(), model.nodes[k : k + 1]
    if np.isfinite(ends).all() or len(walk(rate)) > _LARGEST_GRAPH:
        return ends
    corners = variables(box.size).reshape(box.shape)
    rates, tried = at_point(np.ravel(enclose(rate, *corners))), np.clip(box, -_FAR, _FAR)

    def holds(side: int, place: float) -> bool:
        tried[:, k] = place
        return bool((2 * side - 1) * rates(tried.ravel())[side] <= 0)

    for side in np.flatnonzero(np.isinf(ends)).tolist():
        places = rest + (2 * side - 1) * unit * _REACHES
        first = bisect_left(places, True, key=partial(holds, side))
        if first < len(places):
            ends[side] = places[first]
    return ends


def _box(problem: Problem, wanted: Any) -> Array:
    """The corners of the box about the limits. General rows narrow it for the wanted variables."""
    limits, n_s = problem.limits, len(wanted)
    fence = limits.rows[:, problem.model.cyclic].any(axis=1)  # which says nothing of the slopes
    lower, upper = np.where(fence, [[-np.inf], [np.inf]], [limits.lower, limits.upper])
    box = np.array([lower[:n_s], upper[:n_s]])
    rows, sides = np.vstack([-limits.rows, limits.rows]), np.concatenate([-lower, upper])
    for side, k in np.argwhere(np.isinf(box) & wanted & limits.in_general_rows):
        from scipy.optimize import linprog  # imported late: it would slow every warm start

        finite, along = np.isfinite(sides), (1 - 2 * side) * np.eye(n_s)[k]
        found = linprog(along, rows[finite], sides[finite], bounds=(None, None))
        if found.status == 0:
            box[side, k] = found.x[k] - along[k] * 1e-6 * (1 + abs(found.x[k]))
    return box


def _samples(model: Model, box: Array, rest: Array) -> Array:
    """Each entry is at an end, at rest or between, since slopes often peak at the first two."""
    random = np.random.default_rng(0)
    shape = (SAMPLES, len(rest))
    points = np.choose(
        random.integers(5, size=shape), [*box, rest, *random.uniform(box[0], box[1], (2, *shape))]
    )
    points[0] = rest
    n_q, usable = model.system.n_q, []
    for point in points:
        slopes = model.jacobian(point)
        mass = slopes[n_q : 2 * n_q, n_q : 2 * n_q]
        if np.isfinite(slopes).all() and np.linalg.eigvalsh(mass)[0] > 0:
            usable.append(point)
    if len(usable) < _PROBED:
        raise DesignError(
            "the model is undefined over most of its limits, so the error of a prediction cannot "
            "be bounded; narrow state_min and state_max to where it holds"
        )
    return np.array(usable)


def _enclosed(model: Model, box: Array, N: Array) -> Range | None:
    """The slopes of dx/dt by (x, u) over a box, for a constant N. None if they are not finite."""
    if len(walk(model.slopes.flat)) > _LARGEST_GRAPH:
        return None
    n_q, n_s = model.system.n_q, len(model.s)
    rates = np.vstack([np.eye(n_q, n_s, n_q), model.slopes[:n_q], model.slopes[2 * n_q :]])
    rates[:, : len(N)] = rates[:, : len(N)] @ np.linalg.inv(N)
    nodes = np.frompyfunc(lift, 1, 1)(rates)
    ends = np.array(enclose(nodes, *variables(2 * n_s).reshape(2, -1)))
    low, high = at_point(ends)(np.clip(box, -_FAR, _FAR).ravel())
    return Range.between(low, high) if np.isfinite([low, high]).all() else None
