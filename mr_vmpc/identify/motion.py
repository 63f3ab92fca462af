"""The continuous model under logged commands, over thousands of short intervals at once."""

import math

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.evaluate import at_points
from mr_vmpc.identify.evidence import Commands
from mr_vmpc.problem import Problem

_CHUNK = 2048  # points at a time, which bounds the memory that a large model takes
_REACH = 0.4  # of the fastest mode's time constant, in one Runge-Kutta step
_MOST_STEPS = 40  # under one command
_NUDGE = 1e-6


class Motion:
    """A point is (q, v, z, w), where w is an added generalised force, which stays as it is.

    Attributes:
        values: the model's parameters. They may be replaced.
    """

    def __init__(self, problem: Problem) -> None:
        graphs, system = problem.model.graphs, problem.system
        self.problem, self.values = problem, problem.model.values
        self.n_q, self.n_x, self.n_whole = system.n_q, system.n_x, system.n_x + system.n_z
        self.size = self.n_whole + self.n_q
        at = graphs.momenta
        force = graph.variables(self.n_q, len(graphs.s) + len(graphs.parameters))
        net = graphs.nodes[: self.n_q] + force - graphs.slopes[at, : self.n_q] @ graphs.s[at]
        acceleration = calculus.solve(graphs.slopes[at, at], net[:, None])[:, 0]
        self._rates = at_points(np.concatenate([acceleration, graphs.nodes[at.stop :]]))
        self._momenta = at_points(graphs.nodes[at])
        rest = np.append(problem.operating_point[: self.n_whole], np.zeros(self.n_q))
        self._fastest = 0.0
        self.note_speed(self.slopes(rest[None], problem.steady_input[None]))

    def _arguments(self, points: Array, inputs: Array) -> Array:
        values = np.broadcast_to(self.values, (len(points), len(self.values)))
        x, force = np.hsplit(points, [self.n_whole])
        return np.asfortranarray(np.hstack([x, inputs, values, force]))

    def rates(self, points: Array, inputs: Array) -> Array:
        """(k, size): the derivative by time."""
        result, arguments = np.zeros_like(points), self._arguments(points, inputs)
        result[:, : self.n_q] = points[:, self.n_q : self.n_x]
        for k in range(0, len(points), _CHUNK):
            rows = slice(k, k + _CHUNK)
            result[rows, self.n_q : self.n_whole] = self._rates(arguments[rows])
        return result

    def canonical(self, points: Array) -> Array:
        """(k, n_x): (q, p)."""
        idle = np.zeros((len(points), self.problem.system.n_u))
        return np.hstack([points[:, : self.n_q], self._momenta(self._arguments(points, idle))])

    def slopes(self, points: Array, inputs: Array) -> Array:
        """(k, size, size): of the rates by the point."""
        result, here = np.empty((*points.shape, self.size)), self.rates(points, inputs)
        for j in range(self.size):
            nudged, step = points.copy(), _NUDGE * (1e-2 + np.abs(points[:, j]))
            nudged[:, j] += step
            result[..., j] = (self.rates(nudged, inputs) - here) / step[:, None]
        return result

    def note_speed(self, slopes: Array) -> None:
        """Shorten the integrator's steps to suit a sample of these slopes."""
        sample = np.nan_to_num(slopes[:: len(slopes) // 16 + 1], posinf=0.0, neginf=0.0)
        self._fastest = max(self._fastest, float(np.abs(np.linalg.eigvals(sample)).max()))

    def flow(self, points: Array, starts: Array, ends: Array, commands: Commands) -> Array:
        """Each point, moved from its start to its end."""
        points, now, slot = points.copy(), starts.copy(), _slots(commands, starts)
        changes = np.append(commands.times[1:], np.inf)
        while len(rows := np.flatnonzero(now < ends)):
            until = np.minimum(changes[slot[rows]], ends[rows])
            x, u, seconds = points[rows], commands.inputs[slot[rows]], until - now[rows]
            steps = min(math.ceil(seconds.max() * self._fastest / _REACH) or 1, _MOST_STEPS)
            h = seconds[:, None] / steps
            for _ in range(steps):
                a = self.rates(x, u)
                b = self.rates(x + h / 2 * a, u)
                c = self.rates(x + h / 2 * b, u)
                x = x + h / 6 * (a + 2 * (b + c) + self.rates(x + h * c, u))
            points[rows], now[rows] = x, until
            slot[rows] += 1
        return points

    def moved(
        self, points: Array, starts: Array, ends: Array, commands: Commands
    ) -> tuple[Array, Array]:
        """``flow``, and its slopes as if those of the rates stayed as they are half way."""
        after = self.flow(points, starts, ends, commands)
        inputs = commands.inputs[_slots(commands, (starts + ends) / 2)]
        slopes = self.slopes((points + after) / 2, inputs)
        self.note_speed(slopes)
        return after, exponentials(slopes * np.maximum(ends - starts, 0.0)[:, None, None])


def _slots(commands: Commands, times: Array) -> Indices:
    return np.maximum(np.searchsorted(commands.times, times, side="right") - 1, 0)


def exponentials(A: Array) -> Array:
    """e^A for each of (k, n, n)."""
    # The fourth root of a power's norm follows the eigenvalues, whatever the units.
    sample = np.linalg.matrix_power(np.nan_to_num(A[:: len(A) // 64 + 1]), 4)
    size = np.abs(sample).sum(axis=2).max() ** 0.25
    halvings = min(max(math.frexp(size)[1] + 2, 0), 40)
    small, identity = A / 2.0**halvings, np.eye(A.shape[1])
    result = identity + small / 5
    for k in range(4, 0, -1):
        result = identity + small @ result / k
    for _ in range(halvings):
        result = result @ result
    return result
