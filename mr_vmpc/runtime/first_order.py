"""The first-order states at the time of each sample, where the sample does not give them.

They follow their own equation, driven by the commands that acted and by the measured (q, v).
"""

from collections.abc import Callable

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.problem import Problem
from mr_vmpc.runtime.filter import Inputs


class FirstOrderTracker:
    """Attributes: ``z``, the newest estimate. None before the first."""

    def __init__(self, problem: Callable[[], Problem], inputs: Inputs, timeout: float) -> None:
        self._problem, self._inputs, self._timeout = problem, inputs, timeout
        self.z: Array | None = None
        self._time = -np.inf

    def update(self, x: Array, change: Array, measured: Array, time: float) -> Array:
        """z at a sample's time. (q, v) came to x by this change; ``measured`` is NaN if unknown."""
        missing, z = np.isnan(measured), measured.copy()
        if missing.any():
            with np.errstate(all="ignore"):
                z[missing] = self._advanced(x, change, time)[missing]
        self.z, self._time = z, time
        return z

    def _advanced(self, x: Array, change: Array, time: float) -> Array:
        problem, z, span = self._problem(), self.z, time - self._time

        def steady() -> Array:
            return problem.held_at(x[: len(x) // 2])[: problem.system.n_z]

        if z is None or not abs(span) <= 2 * self._timeout:
            return steady()
        left = span
        for seconds, u in self._inputs(self._time, time) if span > 0 else ():
            middle, left = x - (left - seconds / 2) / span * change, left - seconds
            if u is None:
                z = None
            else:
                start = np.concatenate([middle, steady() if z is None else z])
                z = problem.model.first_order_after(start, u, seconds)
        return z if z is not None and np.isfinite(z).all() else steady()
