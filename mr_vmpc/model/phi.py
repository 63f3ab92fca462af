"""The one nonlinear function of a system, phi(s) = (dL/dq + f, dL/dv) at s = (q, v, u).

Its first half is the force and its second the momentum. The integrator, the sensitivities and the
error bounds all follow from phi and its derivatives, which are held here as scalar graphs.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.evaluate import at_point
from mr_vmpc.codegen.lowering import lower
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.system import System

_NEWTON_STEPS = 30
_SNAP = 1e-3


class Model:
    """A system's phi: ``nodes`` (n_x,) and ``slopes`` (n_x, n_s) in the variables ``s``."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.s = graph.variables(system.n_x + system.n_u)
        q, v, u = np.split(self.s, [system.n_q, system.n_x])
        lagrangian = lower(system.lagrangian, "lagrangian", q, v)
        forces = lower(system.forces, "forces", q, v, u)
        if lagrangian.shape != ():
            raise ConfigError(f"System: lagrangian must return a scalar, not {lagrangian.shape}")
        if forces.shape != q.shape:
            raise ConfigError(
                f"System: forces must return shape {q.shape}, one for each coordinate, "
                f"not {forces.shape}"
            )
        self.nodes = np.concatenate(
            [calculus.jacobian(lagrangian, q) + forces, calculus.jacobian(lagrangian, v)]
        )
        self.slopes = calculus.jacobian(self.nodes, self.s)
        self.fingerprint = graph.fingerprint(self.nodes)

    @cached_property
    def curvatures(self) -> Any:
        """(n_x, n_s, n_s): the second derivatives of phi."""
        return calculus.jacobian(self.slopes, self.s)

    @cached_property
    def cyclic(self) -> Indices:
        """The coordinates on which phi does not depend."""
        return np.flatnonzero(~calculus.nonzero(self.slopes[:, : self.system.n_q]).any(axis=0))

    @cached_property
    def phi(self) -> Callable[[Array], Array]:
        """s -> (n_x,)."""
        return at_point(self.nodes)

    @cached_property
    def jacobian(self) -> Callable[[Array], Array]:
        """s -> (n_x, n_s)."""
        return at_point(self.slopes)

    @cached_property
    def _acceleration(self) -> Callable[[Array], Array]:
        n_q, n_x = self.system.n_q, self.system.n_x
        pushed = self.nodes[:n_q] + graph.variables(n_q, len(self.s))
        net = pushed - self.slopes[n_q:, :n_q] @ self.s[n_q:n_x]
        return at_point(calculus.solve(self.slopes[n_q:, n_q:n_x], net[:, None])[:, 0])

    def acceleration(self, q: Array, v: Array, u: Array, force: Any = 0.0) -> Array:
        """dv/dt in continuous time, with ``force`` added to f."""
        return self._acceleration(np.concatenate([q, v, u, np.zeros(len(q)) + force]))

    def momentum(self, q: Array, v: Array) -> Array:
        """The Legendre transform, p = dL/dv."""
        return self.phi(np.concatenate([q, v, np.zeros(self.system.n_u)]))[len(q) :]

    def mass(self, q: Array, v: Array) -> Array:
        """The mass matrix, the derivative of p by v."""
        slopes = self.jacobian(np.concatenate([q, v, np.zeros(self.system.n_u)]))
        return slopes[len(q) :, len(q) : 2 * len(q)]

    def velocity(self, q: Array, p: Array) -> Array:
        """The inverse of the Legendre transform, by Newton's method."""
        v = np.zeros(len(q))
        for _ in range(_NEWTON_STEPS):
            change = np.linalg.solve(self.mass(q, v), p - self.momentum(q, v))
            v = v + change
            if np.abs(change).max() <= 1e-13 * (1 + np.abs(v).max()):
                break
        return v

    def resting_point(self, q: Array) -> tuple[Array, Array]:
        """The coordinates and the least input at which the system rests.

        They are q, or if no input holds it there, a resting point within the rounding of typed
        numbers.
        """
        n_q, n_x = self.system.n_q, self.system.n_x
        s = np.concatenate([q, np.zeros(n_q + self.system.n_u)])
        self._check_regular(s)
        tolerance = 1e-10 * (1.0 + np.abs(self.phi(s)[:n_q]).max())
        force = self._balance(s, np.arange(n_x, len(s)))
        if np.abs(force).max() <= tolerance:
            return q, s[n_x:]
        remedy = "choose a resting point"
        if np.abs(self._balance(s, np.r_[:n_q, n_x : len(s)])).max() <= tolerance:
            if np.abs(s[:n_q] - q).max() <= _SNAP:
                return s[:n_q], s[n_x:]
            remedy += f", such as {(s[:n_q].round(5) + 0.0).tolist()}"
        worst = int(np.argmax(np.abs(force)))
        raise ConfigError(
            f"target: {q.tolist()} is no equilibrium: the best input leaves a force of "
            f"{force[worst]:.3g} on {self.system.coordinates[worst]}; {remedy}"
        )

    def nearest_rest(self, s: Array) -> Array:
        """The coordinates of a resting point near s, if Newton's method finds one."""
        s, n_q = s.copy(), self.system.n_q
        self._balance(s, np.r_[:n_q, self.system.n_x : len(s)])
        return s[:n_q]

    def _balance(self, s: Array, free: Indices) -> Array:
        """Move some entries of s towards zero force, the inputs most. Returns the force left."""
        n_q = self.system.n_q
        ease = np.where(free < n_q, 1e-3, 1.0)
        for _ in range(_NEWTON_STEPS):
            force, slopes = self.phi(s)[:n_q], self.jacobian(s)[:n_q, free]
            if not (force.any() and np.isfinite(slopes + force[:, None]).all()):
                break
            s[free] -= ease * np.linalg.lstsq(slopes * ease, force, rcond=None)[0]
        return self.phi(s)[:n_q]

    def _check_regular(self, s: Array) -> None:
        q, v, _ = np.split(s, [self.system.n_q, self.system.n_x])
        if not (np.isfinite(self.phi(s)).all() and np.isfinite(self.jacobian(s)).all()):
            raise ConfigError(
                f"System: L or f is not smooth at rest at {q.tolist()}; look there for a "
                "division by zero, or a root or logarithm of zero"
            )
        spectrum, modes = np.linalg.eigh(self.mass(q, v))
        if not spectrum[0] > 1e-12 * abs(spectrum[-1]):
            name = self.system.coordinates[int(np.argmax(np.abs(modes[:, 0])))]
            raise ConfigError(
                f"System: the mass matrix is singular or indefinite at {q.tolist()}; give {name} "
                "a positive kinetic energy in the Lagrangian"
            )
