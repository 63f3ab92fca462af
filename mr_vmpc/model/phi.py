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


class Model:
    """A system's phi: ``nodes`` (n_x,) and ``slopes`` (n_x, n_s) in the variables ``s``."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.s = graph.variables(system.n_x + system.n_u)
        q, v, u = np.split(self.s, [system.n_q, system.n_x])
        lagrangian = lower(system.lagrangian, "lagrangian", q, v, order=2)
        forces = lower(system.forces, "forces", q, v, u)
        if lagrangian.shape != ():
            raise ConfigError(f"System: lagrangian must return a scalar, not {lagrangian.shape}")
        if forces.shape != q.shape:
            raise ConfigError(
                f"System: forces must return shape {q.shape}, one for each coordinate, "
                f"not {forces.shape}"
            )
        self.nodes = calculus.jacobian(calculus.affordable(lagrangian), np.concatenate([q, v]))
        self.nodes[: system.n_q] += forces
        self.slopes = calculus.jacobian(calculus.affordable(self.nodes), self.s)
        calculus.affordable(self.slopes)  # the curvatures come later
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
    def mass_varies(self) -> bool:
        """Whether the momentum is other than linear in (q, v)."""
        return any(graph.lift(slope).reads for slope in self.slopes[self.system.n_q :].flat)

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
