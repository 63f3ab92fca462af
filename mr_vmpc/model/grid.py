"""The two time grids, and where each micro step's input sits in a macro step's input.

A macro step of length p dt has the stacked input U = (u_slow, u_fast_0, ..., u_fast_{p-1}).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.arrays import Indices
from mr_vmpc.model.system import System


@dataclass(frozen=True, eq=False)
class Grid:
    """A system on a micro grid of step ``micro_dt``, ``micro_steps`` of which make a macro step."""

    system: System
    micro_dt: float
    micro_steps: int

    @property
    def macro_dt(self) -> float:
        """The length of a macro step."""
        return self.micro_dt * self.micro_steps

    @property
    def n_x(self) -> int:
        """The length of a whole state, (q, p, z)."""
        return self.system.n_x + self.system.n_z

    @cached_property
    def slow(self) -> Indices:
        """The slow coordinates. With one micro step the split means nothing, and there are none."""
        system = self.system
        slow = [name not in system.fast_coordinates for name in system.coordinates]
        return np.flatnonzero(np.array(slow) & (self.micro_steps > 1))

    @cached_property
    def fast(self) -> Indices:
        """The other coordinates."""
        return np.setdiff1d(np.arange(self.system.n_q), self.slow)

    @cached_property
    def input_index(self) -> Indices:
        """(micro_steps, n_u): ``U[input_index]`` is the input of each micro step."""
        fast = np.array([name in self.system.fast_inputs for name in self.system.inputs])
        n_slow, n_fast = int((~fast).sum()), int(fast.sum())
        index = np.empty((self.micro_steps, len(fast)), dtype=np.intp)
        index[:, ~fast] = np.arange(n_slow)
        index[:, fast] = n_slow + np.arange(self.micro_steps * n_fast).reshape(len(index), n_fast)
        return index

    @property
    def is_held(self) -> Any:
        """(micro_steps, n_u): whether an input shares its entry of U with other micro steps."""
        return np.bincount(self.input_index.ravel())[self.input_index] > 1

    @property
    def n_stacked(self) -> int:
        """The length of U."""
        return int(self.input_index.max()) + 1

    def with_fast_inputs(self) -> "Grid":
        """The same, but with no input held over a macro step."""
        return replace(self, system=replace(self.system, fast_inputs=self.system.inputs))
