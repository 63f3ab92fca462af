"""The one nonlinear function of a system, phi(s) = (dL/dq + f, dL/dv, g) at s = (q, v, z, u).

Its parts are the force, the momentum and the first-order states' rates. The integrator, the
sensitivities and the error bounds all follow from phi and its derivatives, which are held here as
scalar graphs.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array, Indices, exponential
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.evaluate import at_point
from mr_vmpc.codegen.lowering import lower
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.nonlinear import NonlinearLimits
from mr_vmpc.model.system import System, evaluate

_NEWTON_STEPS = 30
_SUBSTEPS = 4


class Graphs:
    """phi's ``nodes`` (n_x,) and ``slopes`` (n_x, n_s), in ``s`` and then the ``parameters``."""

    def __init__(self, system: System) -> None:
        self.system, n_q, n_x = system, system.n_q, system.n_x + system.n_z
        self.momenta = slice(n_q, 2 * n_q)
        self.s = graph.variables(n_x + system.n_u)
        self.parameters = graph.variables(len(system.parameters), len(self.s))
        q, v, z, u = np.split(self.s, [n_q, 2 * n_q, n_x])
        lagrangian = self._lower("lagrangian", q, v, order=2)
        if lagrangian.shape != ():
            raise ConfigError(f"System: lagrangian must return a scalar, not {lagrangian.shape}")
        rest = (u, z) if system.n_z else (u,)
        forces = _shaped("forces", self._lower("forces", q, v, *rest), q, "coordinate")
        rates = self._lower("first_order_rates", q, v, u, z) if system.n_z else z
        rates = _shaped("first_order_rates", rates, z, "first-order state")
        gradient = calculus.jacobian(calculus.affordable(lagrangian), np.concatenate([q, v]))
        self.nodes = np.concatenate([gradient[:n_q] + forces, gradient[n_q:], rates])
        self.slopes = calculus.jacobian(calculus.affordable(self.nodes), self.s)
        calculus.affordable(self.slopes)  # the curvatures come later
        lowered = {
            name: self._lower(f"the limit {name}", q, v, *rest, order=0, own=limit)
            for name, limit in system.limits.items()
        }
        self.limits = NonlinearLimits(lowered, self.s, n_x)
        self.fingerprint = graph.fingerprint([*self.nodes, *self.limits.nodes])

    def _lower(self, name: str, *arguments: Any, order: int = 1, own: Any = None) -> Any:
        system = self.system
        own = own or getattr(system, name)
        if not system.parameters:
            return lower(own, name, *arguments, order=order)

        def function(*given: Any) -> Any:
            named = {key: given[-1][k] for k, key in enumerate(system.parameters)}
            return evaluate(system, own, *given[:-1], parameters=named)

        return lower(function, name, *arguments, self.parameters, order=order, fixed=1)

    def varies(self, nodes: Any, first: int = 0) -> bool:
        """Whether any of the nodes depends on the entries of s from this one on."""
        return any(graph.lift(node).reads % (1 << len(self.s)) >> first for node in nodes.flat)

    @cached_property
    def curvatures(self) -> Any:
        """(n_x, n_s, n_s): the second derivatives of phi."""
        return calculus.jacobian(self.slopes, self.s)

    @cached_property
    def phi(self) -> Callable[[Array], Array]:
        """(s, parameters) -> (n_x,)."""
        return at_point(self.nodes)

    @cached_property
    def jacobian(self) -> Callable[[Array], Array]:
        """(s, parameters) -> (n_x, n_s)."""
        return at_point(self.slopes)

    @cached_property
    def inertia(self) -> Callable[[Array], Array]:
        """(s, parameters) -> (n_q, 1 + n_q): the momentum and its slopes by v, whatever z and u."""
        at = self.momenta
        if not self.system.n_z:  # a large model is spared another compilation
            return lambda s: np.c_[self.phi(s)[at], self.jacobian(s)[at, at]]
        return at_point(np.c_[self.nodes[at], self.slopes[at, at]])

    def motion(self, force: Any, momentum: Any) -> tuple[Any, Any]:
        """The nodes of d(v, z)/dt under an added force, and of Newton's step of v to a momentum."""
        n_q, at = self.system.n_q, self.momenta
        net = self.nodes[:n_q] + force - self.slopes[at, :n_q] @ self.s[at]
        right = np.column_stack([net, momentum - self.nodes[at]])
        acceleration, step = calculus.solve(self.slopes[at, at], right).T
        return np.concatenate([acceleration, self.nodes[at.stop :]]), step

    @cached_property
    def rates(self) -> Callable[[Array], Array]:
        """(s, parameters, a force) -> d(v, z)/dt."""
        force = graph.variables(self.system.n_q, len(self.s) + len(self.parameters))
        return at_point(self.motion(force, 0.0)[0])

    @cached_property
    def first_order(self) -> Callable[[Array], Array]:
        """(s, parameters) -> (n_z, 1 + n_z): g and its slopes by z."""
        at = slice(self.momenta.stop, len(self.nodes))
        return at_point(np.c_[self.nodes[at], self.slopes[at, at]])


def _shaped(name: str, nodes: Any, like: Any, each: str) -> Any:
    if nodes.shape != like.shape:
        raise ConfigError(
            f"System: {name} must return shape {like.shape}, one for each {each}, not {nodes.shape}"
        )
    return nodes


@lru_cache(maxsize=16)
def _mean_exponential(entries: bytes, n: int) -> Array:
    """The mean of e^(A t) for t from 0 to 1."""
    both = np.eye(2 * n, k=n)
    both[:n, :n] = np.frombuffer(entries).reshape(n, n)
    return exponential(both)[:n, n:]


class Model:
    """phi at the system's ``parameters``. Models that differ only in those share ``graphs``."""

    def __init__(self, system: System, graphs: Graphs | None = None) -> None:
        self.system, self.graphs = system, graphs or Graphs(system)
        self.s, self.values = self.graphs.s, np.array([*system.parameters.values()], dtype=float)
        self.fingerprint = self.graphs.fingerprint + self.values.tobytes().hex()
        self._unread = np.zeros(system.n_z + system.n_u)

    def _fixed(self, nodes: Any) -> Any:
        return graph.substitute(nodes, [*self.s, *self.values]) if len(self.values) else nodes

    @cached_property
    def nodes(self) -> Any:
        """(n_x,): phi, in the variables ``s`` alone."""
        return self._fixed(self.graphs.nodes)

    @cached_property
    def slopes(self) -> Any:
        """(n_x, n_s): its derivatives."""
        return self._fixed(self.graphs.slopes)

    @cached_property
    def curvatures(self) -> Any:
        """(n_x, n_s, n_s): its second derivatives."""
        return self._fixed(self.graphs.curvatures)

    @cached_property
    def cyclic(self) -> Indices:
        """The coordinates on which phi does not depend, whatever the parameters."""
        slopes = self.graphs.slopes[:, : self.system.n_q]
        return np.flatnonzero(~calculus.nonzero(slopes).any(axis=0))

    @cached_property
    def mass_varies(self) -> bool:
        """Whether the momentum is other than linear in (q, v)."""
        return self.graphs.varies(self.graphs.slopes[self.graphs.momenta])

    def phi(self, s: Array) -> Array:
        """(n_x,)."""
        return self.graphs.phi(np.concatenate([s, self.values]))

    def jacobian(self, s: Array) -> Array:
        """(n_x, n_s)."""
        return self.graphs.jacobian(np.concatenate([s, self.values]))

    def limits(self, points: Array) -> Array:
        """(..., n_h): the nonlinear limits' values at points (..., n_s)."""
        return self.graphs.limits.values(points, self.values)

    def rates(self, x: Array, u: Array, force: Any = 0.0) -> Array:
        """d(v, z)/dt at x = (q, v, z) in continuous time, with ``force`` added to f."""
        pushed = np.zeros(self.system.n_q) + force
        return self.graphs.rates(np.concatenate([x, u, self.values, pushed]))

    def acceleration(self, q: Array, v: Array, u: Array, force: Any = 0.0, z: Any = ()) -> Array:
        """dv/dt alone."""
        return self.rates(np.concatenate([q, v, z]), u, force)[: len(q)]

    def first_order_after(self, x: Array, u: Array, seconds: float) -> Array:
        """z after some time from x = (q, v, z), with (q, v) held. NaN if it is undefined.

        Each step solves the linearised equation exactly, so one is enough if g is linear in z.
        """
        at, s = slice(self.system.n_x, len(x)), np.concatenate([x, u, self.values])
        steps = 1 if self._linear_in_z else _SUBSTEPS
        for _ in range(steps):
            found = seconds / steps * self.graphs.first_order(s)
            s[at] += _mean_exponential(found[:, 1:].tobytes(), len(found)) @ found[:, 0]
        return s[at]

    @cached_property
    def _linear_in_z(self) -> bool:
        at = slice(self.system.n_x, len(self.graphs.nodes))
        return not calculus.nonzero(calculus.jacobian(self.graphs.slopes[at, at], self.s[at])).any()

    def _inertia(self, q: Array, v: Array) -> Array:
        return self.graphs.inertia(np.concatenate([q, v, self._unread, self.values]))

    def momentum(self, q: Array, v: Array) -> Array:
        """The Legendre transform, p = dL/dv."""
        return self._inertia(q, v)[:, 0]

    def mass(self, q: Array, v: Array) -> Array:
        """The mass matrix, the derivative of p by v."""
        return self._inertia(q, v)[:, 1:]

    def velocity(self, q: Array, p: Array) -> Array:
        """The inverse of the Legendre transform, by Newton's method."""
        v = np.zeros(len(q))
        for _ in range(_NEWTON_STEPS):
            change = np.linalg.solve(self.mass(q, v), p - self.momentum(q, v))
            v = v + change
            if np.abs(change).max() <= 1e-13 * (1 + np.abs(v).max()):
                break
        return v
