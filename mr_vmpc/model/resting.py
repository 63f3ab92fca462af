"""Resting points: coordinates q and an input u with no force left over at v = 0.

First-order states z rest too, so each adds the equation g = 0. Here they count as further inputs
that cost next to nothing: u stands for (z, u), and the force for (force, g).

Nothing here depends on the user's units. Forces and moves are measured through the mass matrix,
inputs through their weight R, and a force counts as zero beside the terms that make it up.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.phi import Model

_NEWTON_STEPS = 60
_ROUNDING = 1e-11  # of the terms that make up a force
_RANK = 1e-10  # a direction this much weaker than the strongest has no effect
_GUESSES = 12


class Rest(NamedTuple):
    """The end of a search. ``force`` is what is left, and ``balanced`` if that is none."""

    q: Array
    u: Array
    force: Array
    balanced: bool


@dataclass(frozen=True, eq=False)
class RestFinder:
    """Finds the least input that holds a system, within lower <= rows @ u <= upper if it can.

    Attributes:
        R: (n_u, n_u), the weight by which an input is least.
        size: (n_u,), a size for each input that counts as ordinary.
        typical: (n_q,), a size for each coordinate that counts as ordinary. It may be 0.
        rows, lower, upper: the limits on inputs alone. The first n_u rows are the identity.
    """

    model: Model
    R: Array
    size: Array
    typical: Array
    rows: Array
    lower: Array
    upper: Array

    def near(self, q: Array, free: Indices) -> Rest:
        """The resting point nearest to q that differs from it only in the ``free`` coordinates."""
        mass = self._checked_mass(q)
        best: Rest | None = None
        for guess in self._guesses():
            found = self._search(q, guess, free, mass)
            if found.balanced and not self._inside(found.u):
                found = self._draw_inside(found, mass)
            if found.balanced and self._inside(found.u):
                return found
            if best is None or _rank(found, mass) < _rank(best, mass):
                best = found
        assert best is not None
        return best

    def holding(self, q: Array, guess: Array) -> Array:
        """The input near ``guess`` that holds q within the limits. If none does, the guess."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            found = self._search(q, guess, np.zeros(0, dtype=np.intp), self.model.mass(q, 0 * q))
            if found.balanced and self._inside(found.u):
                return found.u
        return guess

    def _guesses(self) -> Iterator[Array]:
        """Zero, and then inputs within the limits, since a force such as u^2 has no slope at 0."""
        n_u = len(self.R)
        yield np.zeros(n_u)
        graphs, first = self.model.graphs, self.model.system.n_x
        if not graphs.varies(graphs.slopes[:, first:], first):
            return  # the force is affine in the input, so every start ends alike
        size = 2 * self.size
        lower, upper = self.lower[:n_u], self.upper[:n_u]
        low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0.0) - size)
        high = np.where(np.isfinite(upper), upper, np.maximum(lower, 0.0) + size)
        shares = np.random.default_rng(0).uniform(size=(_GUESSES, n_u))
        shares[:2] = [[0.75], [0.25]]
        yield from low + shares * (high - low)

    @cached_property
    def _equations(self) -> Indices:
        """The components of phi that are zero at rest."""
        return np.delete(np.arange(len(self.model.graphs.nodes)), self.model.graphs.momenta)

    def _linearise(self, q: Array, u: Array) -> tuple[Array, Array, Array]:
        """The force, and its slopes by q and by u."""
        n_q, s = len(q), np.concatenate([q, np.zeros_like(q), u])
        slopes = self.model.jacobian(s)[self._equations]
        return self.model.phi(s)[self._equations], slopes[:, :n_q], slopes[:, 2 * n_q :]

    def _inertia(self, mass: Array, by_u: Array) -> Array:
        """What each equation is divided by. Each g is made as strong as the strongest force."""
        inertia, strength = np.sqrt(np.diag(mass)), np.linalg.norm(by_u * self.size, axis=1)
        rates = strength[len(mass) :] / ((strength[: len(mass)] / inertia).max() or 1.0)
        return np.concatenate([inertia, np.where(rates > 0, rates, 1.0)])

    def response(self, q: Array, u: Array) -> Array:
        """(n_x, n_s): near this resting point, the change of s that gives each force and each g."""
        _, by_q, by_u = self._linearise(q, u)
        inertia = self._inertia(self.model.mass(q, np.zeros_like(q)), by_u)
        move, change = self._undo(by_q, by_u, np.arange(len(q)), inertia)
        response = np.zeros(self.model.graphs.slopes.shape)
        response[self._equations] = np.vstack([move, np.zeros_like(move), change]).T
        return response

    def directions(self, q: Array, u: Array) -> Array:
        """(n_q, k): the moves of q from this resting point that lead to other resting points."""
        _, by_q, by_u = self._linearise(q, u)
        inertia = self._inertia(self.model.mass(q, np.zeros_like(q)), by_u)
        move, inertia = self._undo(by_q, by_u, np.arange(len(q)), inertia)[0], inertia[: len(q)]
        left, strengths, _ = np.linalg.svd(
            inertia[:, None] * (np.eye(len(q)) - move @ by_q) / inertia
        )
        return left[:, strengths > 0.5] / inertia[:, None]  # it is a projection, so they are 0 or 1

    def _undo(self, by_q: Array, by_u: Array, free: Indices, inertia: Array) -> tuple[Array, Array]:
        """The changes of q and of u for each force. The inputs take up all that they can."""
        from_input = np.linalg.inv(np.linalg.cholesky(self.R)).T
        drive, per_force = by_u @ from_input / inertia[:, None], np.diag(1 / inertia)
        undo, move = np.linalg.pinv(drive, rcond=_RANK), np.zeros_like(by_q.T)
        if len(free):
            stiffness = by_q[:, free] / np.outer(inertia, inertia[free])
            beyond = np.eye(len(inertia)) - drive @ undo
            move[free] = (
                _weak_inverse(beyond @ stiffness, stiffness) @ per_force / inertia[free, None]
            )
        return move, from_input @ undo @ per_force @ (np.eye(len(inertia)) - by_q @ move)

    def _search(self, start: Array, u: Array, free: Indices, mass: Array) -> Rest:
        """Newton's method."""
        q = start.copy()
        for _ in range(_NEWTON_STEPS):
            force, by_q, by_u = self._linearise(q, u)
            if not np.isfinite(force.sum() + by_q.sum() + by_u.sum()):
                return Rest(q, u, np.full(len(force), np.inf), False)
            inertia = self._inertia(mass, by_u)
            terms = np.abs(by_q) @ np.maximum(np.abs(q), self.typical)
            terms += np.abs(by_u) @ np.maximum(np.abs(u), self.size)
            tolerance = _ROUNDING * np.linalg.norm(terms / inertia)
            if np.linalg.norm(force / inertia) <= 1e-4 * tolerance:
                break
            move, change = (-part @ force for part in self._undo(by_q, by_u, free, inertia))
            if np.linalg.norm((by_q @ move + by_u @ change) / inertia) <= 1e-4 * tolerance:
                break
            q, u = q + move, u + change
        else:
            force = self._linearise(q, u)[0]
        return Rest(q, u, force, bool(np.linalg.norm(force / inertia) <= tolerance))

    def _inside(self, u: Array) -> bool:
        value = self.rows @ u
        return bool(((self.lower < value) & (value < self.upper)).all())

    def _draw_inside(self, found: Rest, mass: Array) -> Rest:
        """Use inputs that cancel each other, such as two cables, to get inside the limits.

        A linear program finds the greatest margin, and half of that is taken.
        """
        size, by_u = self.size, self._linearise(found.q, found.u)[2]
        drive = by_u * size / self._inertia(mass, by_u)[:, None]
        _, strengths, directions = np.linalg.svd(drive)
        idle = size[:, None] * directions[(strengths > _RANK * strengths[0]).sum() :].T
        if not idle.size:
            return found
        from scipy.optimize import linprog  # slow to import, and seldom needed

        width, value = self.upper - self.lower, self.rows @ found.u
        unit = np.tile(np.where(np.isfinite(width), width, np.abs(self.rows) @ size), 2)
        room = np.concatenate([self.upper - value, value - self.lower]) / unit
        sides = np.vstack([self.rows, -self.rows]) @ idle / unit[:, None]
        room, sides = room[np.isfinite(room)], sides[np.isfinite(room)]
        bounds = [*[(None, None)] * idle.shape[1], (None, 0.5)]
        best = linprog(
            -np.eye(len(bounds))[-1], np.c_[sides, np.ones(len(room))], room, bounds=bounds
        )
        if not (best.success and best.x[-1] > 0):
            return found
        short = room < best.x[-1] / 2
        share = ((best.x[-1] / 2 - room[short]) / -(sides[short] @ best.x[:-1])).max()
        u = found.u + share * idle @ best.x[:-1]
        return self._search(found.q, u, np.zeros(0, dtype=np.intp), mass)

    def _checked_mass(self, q: Array) -> Array:
        model, n_q = self.model, len(q)
        for u in self._guesses():
            s = np.concatenate([q, np.zeros(n_q), u])
            slopes = model.jacobian(s)
            if np.isfinite(model.phi(s)).all() and np.isfinite(slopes).all():
                break
        else:
            raise ConfigError(
                f"System: L or f is not smooth at rest at {q.tolist()}; look there for a "
                "division by zero, or a root or logarithm of zero"
            )
        mass = slopes[n_q : 2 * n_q, n_q : 2 * n_q]
        inertia = np.sqrt(np.where(np.diag(mass) > 0, np.diag(mass), 1.0))
        spectrum, modes = np.linalg.eigh(mass / np.outer(inertia, inertia))
        if not spectrum[0] > 1e-12:
            name = model.system.coordinates[int(np.argmax(np.abs(modes[:, 0])))]
            raise ConfigError(
                f"System: the mass matrix is singular or indefinite at {q.tolist()}; give {name} "
                "a positive kinetic energy in the Lagrangian or, if it is a state with no inertia "
                "such as a lagging torque, name it in first_order and not in coordinates"
            )
        return mass


def _rank(rest: Rest, mass: Array) -> float:
    """Lower is better."""
    return 0.0 if rest.balanced else float(np.sum(rest.force[: len(mass)] ** 2 / np.diag(mass)))


def _weak_inverse(matrix: Array, whole: Array) -> Array:
    """A pseudo-inverse that ignores what is only rounding error beside ``whole``."""
    left, strengths, right = np.linalg.svd(matrix, full_matrices=False)
    kept = strengths > _RANK * np.abs(whole).max()
    return right[kept].T / strengths[kept] @ left[:, kept].T  # type: ignore[no-any-return]
