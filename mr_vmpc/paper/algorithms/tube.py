"""The ellipsoidal tube of section IV about one seed, and its certificate.

The state is x_seed + z + e with |L e| <= beta, and the input U_seed + v + K e. With d = (z, v),

    z+ = (A, B) d,        t = gain (|S d| + beta |S (I; K) L^-1|),
    beta+ = |L+ (A + B K) L^-1| beta + the sum over groups of max over corners |L+ E (corner o t)|.

Here t bounds the remainders anywhere in the cross-section. A watched quantity, with coefficients
(Y, Z) on (d, r), then strays at most beta |Y (I; K) L^-1| + |Z| t from its value at the centre.
All of this holds for any L and K: they decide only how wide the tube is.
"""

from dataclasses import dataclass

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.paper.algorithms.polytope import ErrorBound, Polytope
from mr_vmpc.paper.algorithms.stages import Linear
from mr_vmpc.problem import Problem
from mr_vmpc.step.proposal import Proposal, Seed
from mr_vmpc.terminal.ingredients import Terminal

_BISECTIONS = 40


@dataclass(frozen=True, eq=False)
class Watched:
    """Quantities that must stay in room_below <= deviation <= room_above, each (N, n)."""

    linear: Linear
    room_below: Array
    room_above: Array


def root(weight: Array) -> Array:
    """The symmetric square root of a positive semidefinite matrix."""
    spectrum, modes = np.linalg.eigh(weight)
    return (modes * np.sqrt(np.maximum(spectrum, 0.0))) @ modes.T  # type: ignore[no-any-return]


def _each(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)  # type: ignore[no-any-return]


def _norm(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)  # type: ignore[no-any-return]


def _gain(matrices: Array) -> Array:
    return np.linalg.norm(matrices, 2, axis=(-2, -1))  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Tube:
    """All the numbers of one convex step. Build it with ``around``.

    Attributes:
        factors, gains: L, (N + 1, n_x, n_x), and K, (N, n_stacked, n_x).
        contraction: (N,), the factor on beta. It is computed, and may be above 1.
        vertices: (N, groups, corners, size, size). Each, times its group's t, has the norm of one
            vertex of the error.
        watched_spread, argument_spread: (N, n), how far each strays for beta = 1.
        state_roots, input_root: the roots of (Q, ..., Q, P), and of R.
        state_spread, input_spread: (N + 1,) and (N,), the same for the norms in the cost.
    """

    seed: Seed
    dynamics: Array
    watched: Watched
    error: ErrorBound
    groups: Indices
    factors: Array
    gains: Array
    contraction: Array
    vertices: Array
    watched_spread: Array
    argument_spread: Array
    state_roots: Array
    input_root: Array
    state_spread: Array
    input_spread: Array

    def follow(self, z: Array, v: Array) -> tuple[Array, Array, Array, Array]:
        """z, v, the least beta and t, recomputed from a solver's feedforward v - K z alone."""
        feedforward = v - _each(self.gains, z[:-1])
        z, v, beta = np.zeros_like(z), np.zeros_like(v), np.zeros(len(z))
        t = np.zeros(self.error.gain.shape[:2])
        for i in range(len(v)):
            v[i] = self.gains[i] @ z[i] + feedforward[i]
            d = np.concatenate([z[i], v[i]])
            reach = np.abs(self.error.arguments.by_step[i] @ d) + beta[i] * self.argument_spread[i]
            t[i] = self.error.gain[i] @ reach
            errors = _norm(_each(self.vertices[i], t[i][self.groups][:, None]))
            z[i + 1] = self.dynamics[i] @ d
            beta[i + 1] = self.contraction[i] * beta[i] + errors.max(axis=1).sum()
        return z, v, beta, t

    def holds(self, z: Array, v: Array, beta: Array, t: Array) -> bool:
        """Whether this tube keeps every limit and the box, and ends inside the terminal set."""
        seed, watched = self.seed, self.watched
        centre = _each(watched.linear.by_step, np.hstack([z[:-1], v]))
        stray = beta[:-1, None] * self.watched_spread
        stray = stray + _each(np.abs(watched.linear.by_remainder), t)
        end = _norm(self.factors[-1] @ (seed.states[-1] + z[-1] - seed.centre)) + beta[-1]
        inside = (centre + stray <= watched.room_above) & (centre - stray >= watched.room_below)
        return bool(inside.all() and end <= seed.level)

    def offsets(self) -> tuple[Array, Array]:
        """The seed's weighted distances from the reference, for states and for inputs."""
        seed = self.seed
        states = _each(self.state_roots, seed.states - seed.reference_states)
        return states, (seed.inputs - seed.reference_inputs) @ self.input_root

    def worst_cost(self, z: Array, v: Array, beta: Array) -> float:
        """An upper bound on the inner maximum of equation (21)."""
        states, inputs = self.offsets()
        states = _norm(states + _each(self.state_roots, z)) + beta * self.state_spread
        inputs = _norm(inputs + v @ self.input_root) + beta[:-1] * self.input_spread
        return float(states @ states + inputs @ inputs)

    def certify(self, z: Array, v: Array) -> Proposal | None:
        """The longest part of a solver's step that passes, if it improves on a feasible seed.

        z, v, beta and t are all proportional to the step's length, and the zero step passes from
        a feasible seed, so by convexity the lengths that pass are an interval from zero.
        """
        with np.errstate(all="ignore"):
            full = self.follow(z, v)
            passes, fails = (1.0 if self.holds(*full) else 0.0), 1.0
            for _ in range(0 if passes else _BISECTIONS):
                length = (passes + fails) / 2
                if self.holds(*(length * part for part in full)):
                    passes = length
                else:
                    fails = length
            z, v, beta, _ = (passes * part for part in full)
            bound = self.worst_cost(z, v, beta)
        if not (passes and bound < (self.seed.cost if self.seed.feasible else np.inf)):
            return None
        shapes = self.factors.transpose(0, 2, 1) @ self.factors
        return Proposal(z, v, self.gains, beta, shapes, bound, certified=True)


def around(
    seed: Seed,
    problem: Problem,
    terminal: Terminal,
    polytope: Polytope,
    model: tuple[Linear, Watched, ErrorBound],
    shapes: tuple[Array, Array],
) -> Tube:
    """The tube with these shapes, (L, K), for the model linearised about the seed."""
    (next_state, watched, error), (factors, gains) = model, shapes
    inverses = np.linalg.inv(factors)
    section = np.concatenate([inverses[:-1], gains @ inverses[:-1]], axis=1)  # (I; K) L^-1

    # |L E t| = |R t| for the small triangular R of a QR factorisation.
    columns = (factors[1:] @ next_state.by_remainder)[:, :, polytope.groups]
    columns = np.where(polytope.groups >= 0, columns, 0.0).transpose(0, 2, 1, 3)
    small = np.asarray(np.linalg.qr(columns, mode="r"))

    state_roots = np.array([*[root(problem.stage_Q)] * problem.horizon, root(terminal.P)])
    input_root = root(problem.stage_R)
    return Tube(
        seed=seed,
        dynamics=next_state.by_step,
        watched=watched,
        error=error,
        groups=polytope.groups,
        factors=factors,
        gains=gains,
        contraction=_gain(factors[1:] @ next_state.by_step @ section),
        vertices=small[:, :, None] * polytope.corners[:, None],
        watched_spread=_norm(watched.linear.by_step @ section),
        argument_spread=_norm(error.arguments.by_step @ section),
        state_roots=state_roots,
        input_root=input_root,
        state_spread=_gain(state_roots @ inverses),
        input_spread=_gain(input_root @ gains @ inverses[:-1]),
    )
