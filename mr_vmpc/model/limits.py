"""Linear limits on the state and the input."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array


@dataclass(frozen=True, eq=False)
class Limits:
    """lower <= rows @ (x, u) <= upper. The first n_x + n_u rows are the identity.

    Rows on the state alone hold at the end of each micro step, and the others at its start. The
    last ``n_changes`` are the changes of inputs: see ``memory``.
    """

    rows: Array
    lower: Array
    upper: Array
    n_x: int
    n_changes: int = 0

    @cached_property
    def on_change(self) -> Any:
        """Which rows are the change of an input."""
        return np.arange(len(self.rows)) >= len(self.rows) - self.n_changes

    @cached_property
    def projected(self) -> Any:
        """Which rows every rollout keeps by projection: those on inputs alone, and on changes."""
        return ~self.on_state | self.on_change

    @cached_property
    def on_state(self) -> Any:
        """Which rows involve the state."""
        return self.rows[:, : self.n_x].any(axis=1)

    @cached_property
    def on_input(self) -> Any:
        """Which rows involve the input."""
        return self.rows[:, self.n_x :].any(axis=1)

    @cached_property
    def finite(self) -> Any:
        """Which rows have a limit on either side."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @cached_property
    def in_general_rows(self) -> Any:
        """Which entries of (x, u) have a part in a general row that has a limit."""
        count = self.rows.shape[1]
        return self.rows[count:][self.finite[count:]].any(axis=0)

    @cached_property
    def involve(self) -> Any:
        """Which entries of (x, u) have a part in any limit."""
        return self.finite[: self.rows.shape[1]] | self.in_general_rows

    def excess(self, states: Array, inputs: Array) -> Array:
        """(..., rows): how far each row is past its limit, negative inside it."""
        value = np.concatenate([states, inputs], axis=-1) @ self.rows.T
        return np.maximum(value - self.upper, self.lower - value)
