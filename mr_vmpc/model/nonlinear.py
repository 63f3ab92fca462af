"""Nonlinear limits h(s) <= 0 at s = (q, v, z, u), as scalar graphs.

Each holds at the end of every micro step, with that step's input. One that involves both state and
input holds at its start too. Where h has no finite value it counts as broken.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.evaluate import at_points
from mr_vmpc.errors import ConfigError

MAX_VALUES = 64
UNDEFINED = 1e6
"""What stands for a value of h that is not finite."""


class NonlinearLimits:
    """The ``nodes`` (n_h,) and ``slopes`` (n_h, n_s) of h, in s and then the parameters.

    Attributes:
        names: of each value. Those of one function share its name.
        reads: (n_h, n_s), the entries of s that each depends on.
        checks: the value that each check of a micro step is of. All are checked at its end, and
            then those that are ``at_start``.
    """

    def __init__(self, lowered: Mapping[str, Any], s: Any, n_x: int) -> None:
        for name, nodes in lowered.items():
            if nodes.ndim > 1 or not nodes.size:
                raise ConfigError(
                    f"System: the limit {name} must return a number or a 1-D array of them, "
                    f"not shape {nodes.shape}"
                )
        self.s, self.n_x = s, n_x
        self.names = [name for name, nodes in lowered.items() for _ in range(nodes.size)]
        if len(self) > MAX_VALUES:
            raise ConfigError(
                f"System: limits have {len(self)} values in all, past the limit of {MAX_VALUES}"
            )
        self.nodes = np.array([n for nodes in lowered.values() for n in nodes.flat], dtype=object)
        bits = [[node.reads >> k & 1 for k in range(len(s))] for node in self.nodes]
        self.reads = np.array(bits, dtype=bool).reshape(len(self), len(s))
        self.on_state: Any = self.reads[:, :n_x].any(axis=1)
        self.on_input: Any = self.reads[:, n_x:].any(axis=1)
        mixed = np.flatnonzero(self.on_state & self.on_input)
        self.checks = np.append(np.arange(len(self)), mixed)
        self.at_start = np.arange(len(self.checks)) >= len(self)
        for name in np.array(self.names)[~self.reads.any(axis=1)]:
            raise ConfigError(
                f"System: a value of the limit {name} depends on no state and no input; remove it"
            )
        self.slopes = calculus.jacobian(calculus.affordable(self.nodes), s)
        calculus.affordable(self.slopes)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def curvatures(self) -> Any:
        """(n_h, n_s, n_s). They say nothing of a box in which one of ``switches`` has a zero."""
        return calculus.jacobian(self.slopes, self.s)

    def switches(self, k: int) -> list[Any]:
        """The nodes at whose zeros value k may have a kink."""
        found = []
        for node in graph.walk([self.nodes[k]]):
            if node.op in ("fabs", "sign", "min", "max") and node.reads % (1 << len(self.s)):
                found.append(node.args[0] - sum(node.args[1:]))
        return found

    @cached_property
    def _values(self) -> Callable[[Array], Array]:
        return at_points(self.nodes)

    @cached_property
    def _slopes(self) -> Callable[[Array], Array]:
        return at_points(self.slopes)

    def values(self, points: Array, parameters: Array) -> Array:
        """(..., n_h) at points (..., n_s). NaN where it reads an entry that is not finite."""
        if not len(self):
            return np.zeros((*points.shape[:-1], 0))
        found = self._values(_joined(points, parameters))
        found[~np.isfinite(found)] = UNDEFINED
        found[~np.isfinite(points) @ self.reads.T] = np.nan
        return found

    def slopes_at(self, points: Array, parameters: Array) -> Array:
        """(..., n_h, n_s), with zero for any that is not finite."""
        found = self._slopes(_joined(points, parameters))
        return np.where(np.isfinite(found), found, 0.0)

    def refuse_winding(self, periodic: Mapping[str, int], point: Array, parameters: Array) -> None:
        """Raise if a whole turn of an angle changes a limit, at some points about this one."""
        points = point + np.random.default_rng(0).normal(size=(8, len(point)))
        for angle, k in periodic.items():
            if self.reads[:, k].any():
                turned = points + 2 * np.pi * np.eye(len(point))[k]
                here, there = (self.values(some, parameters) for some in (points, turned))
                changed = np.abs(there - here).max(axis=0) > 1e-6 * np.ptp(here, axis=0)
                for name in np.array(self.names)[changed & self.reads[:, k]]:
                    raise ConfigError(
                        f"System: the limit {name} changes with a whole turn of {angle}; write it "
                        f"with sines and cosines, or take {angle} out of periodic"
                    )


def _joined(points: Array, parameters: Array) -> Array:
    repeated = np.broadcast_to(parameters, (*points.shape[:-1], parameters.shape[-1]))
    return np.concatenate([points, repeated], axis=-1)
