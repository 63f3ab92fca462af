"""Velocities that a publisher leaves at zero, as VINS-Mono does its angular velocity."""

from typing import Any

import numpy as np

from mr_vmpc.arrays import Array

MOVES = 2
"""A velocity is not believed once it has been exactly zero through this many moves."""
LASTING = 25
"""The moves after which that is worth a warning, of a velocity that has worked before."""
ROUNDING = 1e-9


class ZeroWatch:
    """Moves count if they come within ``timeout`` of each other. Any other value clears them."""

    def __init__(self, n_q: int, timeout: float) -> None:
        self._timeout = timeout
        self._q, self._moved = np.full(n_q, np.nan), np.full(n_q, -np.inf)
        self._moves, self._worked = np.zeros(n_q, dtype=int), np.zeros(n_q, dtype=bool)

    def unfilled(self, x: Array, now: float) -> Any:
        """(n_q,): which velocities of this state are left at zero. NaN marks a missing entry."""
        q, v = x.reshape(2, -1)
        zero, working = v == 0, np.abs(v) > 0
        self._moves[working], self._worked = 0, self._worked | working
        if zero.any():
            moved = zero & (np.abs(q - self._q) > ROUNDING * (1 + np.abs(q)))
            self._moves[(now - self._moved > self._timeout) & (self._moves < MOVES)] = 0
            self._moves += moved
            self._moved[moved] = now
        self._q = np.where(np.isnan(q), self._q, q)
        return zero & (self._moves >= MOVES)

    @property
    def lasting(self) -> Any:
        """(n_q,): which are worth a warning. A dead band near rest is not."""
        return self._moves >= np.where(self._worked, LASTING, MOVES)
