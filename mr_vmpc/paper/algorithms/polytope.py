"""The polytope that bounds the linearisation error, equation (18), and Remark 2.

Inside a box about the seed, interval arithmetic gives |r| <= slopes @ |ds| entry by entry, where
ds are the deviations of the samples' nonlinear arguments. These depend on the remainders in turn,
ds = S d + T r, through the micro nodes that the state leaves out: that is Remark 2. If
slopes @ |T| has spectral radius below 1, then

    |r| <= gain @ |S d|,    gain = (I - slopes |T|)^-1 slopes,

and the error w = E r lies in the convex hull of the paper's C_j dx + D_j dU = E (signs_j o gain)
S d. Those vertices are never listed. For a given d they span the image of a box of remainders, so
a norm of w is greatest at a corner of that box, and the box is taken a few entries at a time.
"""

import itertools
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.slopes import extent, jacobian_range
from mr_vmpc.paper.algorithms.stages import Linear, Rows, Stages, at_samples
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.ingredients import Terminal

MAX_VERTICES = 4096
_GROUP = 3
_SECANT_PIECES = 16
_UNBOUNDED = 1e150  # a sine's slope has bounds on the whole line


class ErrorBound(NamedTuple):
    """The bound along one seed.

    Attributes:
        arguments: the entries of the samples that the remainders grow with; S and T.
        slopes, gain: (N, remainders, arguments).
    """

    arguments: Linear
    slopes: Array
    gain: Array


class Polytope:
    """The structure of a problem's error bound.

    Attributes:
        remainders: the entries of r that can differ from zero, as ``linearise`` takes them.
        arguments: the entries of the samples that they grow with.
        box: the rows, on deviations of the samples, inside which the bound holds.
        groups: (count, size), the remainders that reach the next state. -1 pads the last group.
        corners: (2^(size - 1), size), the signs of a group's vertices, less their opposites.
        vertices: their number over the horizon.
    """

    def __init__(self, problem: Problem, terminal: Terminal) -> None:
        grid, self._model = problem.grid, problem.model
        p, n_q = grid.micro_steps, grid.system.n_q
        reads = np.array([[slope.reads for slope in row] for row in self._model.slopes], object)
        varies, self.n_x = reads != 0, grid.system.n_x

        # The Legendre transform at a node matters only if some limit is on a velocity.
        limits = problem.limits
        finite = np.isfinite(limits.lower) | np.isfinite(limits.upper)
        self._varies = np.tile(varies, (2 * p + 1, 1, 1))
        self._varies[p:, :n_q] = False
        self._varies[p:] &= limits.rows[finite, n_q : 2 * n_q].any()
        self.remainders = np.flatnonzero(self._varies.any(axis=2))
        self.arguments = np.flatnonzero(self._varies.any(axis=1))

        bounded, fraction = np.isfinite(terminal.box), problem.settings.step_fraction
        rows = terminal.box_rows[bounded]
        half_widths = fraction * terminal.box[bounded]
        samples = np.flatnonzero(self._varies.any(axis=(1, 2)))
        each = np.tile(half_widths, len(samples))
        self.box = Rows(at_samples(grid, samples, rows), -each, each)
        read = int(np.bitwise_or.reduce(reads.ravel()))
        nonlinear = [read >> variable & 1 for variable in range(rows.shape[1])]
        widths = np.minimum(fraction * extent(terminal.box_rows, terminal.box), _UNBOUNDED)
        self._extent = np.where(nonlinear, widths, 0.0)

        per_step = int(varies.any(axis=1).sum())
        size = min(max(per_step, 1), _GROUP)
        padded = np.append(np.arange(p * per_step), [-1] * (-p * per_step % size))
        self.groups: Indices = padded.astype(np.intp).reshape(-1, size)
        self.corners = np.array([(1, *s) for s in itertools.product((1, -1), repeat=size - 1)])
        self.vertices = problem.horizon * len(self.groups) * 2**size
        if self.vertices > MAX_VERTICES:
            raise ConfigError(
                f"algorithm: {problem.settings.algorithm} would need {self.vertices} vertices "
                f"over the horizon, past the limit of {MAX_VERTICES}; lower horizon or "
                "micro_steps, or use realtime"
            )

    def bound(self, stages: Stages) -> ErrorBound | None:
        """The bound along a seed, or None if the box is too large for one to exist."""
        count, _, n_s = self._varies.shape
        centres = stages.samples.value.reshape(-1, count, n_s)
        # A secant's slope is the mean Jacobian along it, and its k-th piece is in the k-th box.
        reach = np.linspace(0.0, 1.0, _SECANT_PIECES + 1)[:, None, None, None] * self._extent
        lower, upper = jacobian_range(self._model, centres - reach, centres + reach)
        spread = np.maximum(upper[1:].mean(axis=0) - lower[0], upper[0] - lower[1:].mean(axis=0))

        sample, entry, variable = np.nonzero(self._varies)
        slopes = np.zeros((len(centres), len(self.remainders), len(self.arguments)))
        row = np.searchsorted(self.remainders, sample * self.n_x + entry)
        column = np.searchsorted(self.arguments, sample * n_s + variable)
        slopes[:, row, column] = spread[:, sample, entry, variable]

        arguments = Linear(*(part[:, self.arguments] for part in stages.samples))
        loop = slopes @ np.abs(arguments.by_remainder)
        if not np.isfinite(slopes).all() or np.abs(np.linalg.eigvals(loop)).max(initial=0.0) >= 1:
            return None
        gain = np.linalg.solve(np.eye(len(self.remainders)) - loop, slopes)
        return ErrorBound(arguments, slopes, np.maximum(gain, 0.0))
