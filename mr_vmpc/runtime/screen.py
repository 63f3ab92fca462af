"""Which state estimates to believe, how old they are, and how far an estimator reset moved them."""

from collections import deque
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.angles import wrap
from mr_vmpc.model.system import System
from mr_vmpc.runtime.filter import ModelFilter
from mr_vmpc.runtime.first_order import FirstOrderTracker
from mr_vmpc.runtime.zeros import ZeroWatch

OTHER_CLOCK = 5.0
"""Seconds beyond the timeout at which an old stamp is taken to come from another clock."""
RESET_WINDOW = 0.1
"""Seconds before and after the notice of an estimator reset in which its jump may arrive."""

REFUSALS = {
    "malformed": "the states have the wrong length, or no position",
    "not_finite": "the states hold NaN or infinity",
    "out_of_order": "the stamps repeat or go backwards; fix them or set use_stamps to false",
    "too_old": "the states arrive older than state_timeout; synchronise the clocks, raise "
    "state_timeout or set use_stamps to false",
    "stray_stamp": "some stamps come from another clock; look for a second publisher",
}


class Sample(NamedTuple):
    """A state (q, v), when it was true, when it arrived, and the first-order states then.

    If parts of (q, v) are estimated, ``given`` is what came last, with NaN for the rest.
    """

    x: Array
    time: float
    arrival: float
    given: Array | None = None
    z: Array = np.zeros(0)


class StateScreen:
    """Keeps the newest usable state. What a state lacks, the filter fills in.

    Attributes:
        latest: that state, however stale.
        other_clock: its stamp was not on our clock, so its arrival stands in for the stamp.
    """

    def __init__(
        self, system: System, timeout: float, model_filter: ModelFilter, tracker: FirstOrderTracker
    ) -> None:
        self.timeout = timeout
        self.latest: Sample | None = None
        self.other_clock = False
        self._n_q, self._n_z, self._tracker = system.n_q, system.n_z, tracker
        self._periodic = [system.coordinates.index(name) for name in system.periodic]
        self._names, self._filter = np.array(system.coordinates), model_filter
        self._zeros = ZeroWatch(system.n_q, timeout)
        # For each coordinate, since they may come in separate messages.
        self._stamps, self._arrivals = np.full((2, system.n_q), -np.inf)
        self._recent: deque[Sample] = deque(maxlen=1024)
        self._reset_until: float | None = None

    @property
    def warning(self) -> str | None:
        """What looks wrong with the states that are being accepted."""
        if (silent := self._arrivals < self._arrivals.max() - self.timeout).any():
            return f"the states lack {', '.join(self._names[silent])}"
        if (zero := self._zeros.lasting).any():
            return (
                f"the states' velocity is left at zero for {', '.join(self._names[zero])}, as in "
                "odometry with no angular velocity, so it is estimated; publish it if you can"
            )
        if self.other_clock:
            return (
                "the states' stamps come from another clock, so their age is unknown; check "
                "use_sim_time on both nodes, or set use_stamps to false"
            )
        return None

    @property
    def jumping(self) -> bool:
        """Whether the estimator is resetting about now."""
        return self._reset_until is not None

    def fresh(self, now: float) -> Sample | None:
        """The newest state, unless it is stale."""
        latest = self.latest
        return latest if latest and now - latest.arrival <= self.timeout else None

    def offer(self, state: Any, now: float, stamp: float | None, age: float) -> str | None:
        """Accept a state, or return its key in ``REFUSALS``. The stamp orders; the age dates."""
        try:
            x, missing = _entries(state)
        except (TypeError, ValueError):
            return "malformed"
        n_x, z = 2 * self._n_q, np.full(self._n_z, np.nan)
        if self._n_z and x.shape == (n_x + self._n_z,):
            x, z, missing = x[:n_x], x[n_x:], missing[:n_x]
        if x.shape != (n_x,) or missing[: self._n_q].all():
            return "malformed"
        if not (np.isfinite(x) | missing).all() or (self._n_z and np.isinf(z).any()):
            return "not_finite"
        placed = ~missing[: self._n_q]
        other_clock = not -self.timeout <= age <= self.timeout + OTHER_CLOCK
        if age > self.timeout and not other_clock:
            return "too_old"
        if stamp is not None and (last := self._stamps[placed].max()) > -np.inf:
            flowing = self.fresh(now) is not None
            if other_clock and flowing and not self.other_clock:
                return "stray_stamp"
            # A step back is a restarted clock if it is long, or if it follows an outage.
            back = last - stamp
            if back == 0 or (flowing and 0 < back <= self.timeout):
                return "out_of_order"
        self._stamps[placed] = -np.inf if stamp is None else stamp
        self._arrivals[placed], self.other_clock = now, other_clock
        time = now if other_clock else now - age
        x[self._n_q :][self._zeros.unfilled(x, now)] = np.nan
        if not np.isnan(x).any():
            self._filter.start_from(x, time)
            sample = Sample(x, time, now)
        elif (estimate := self._filter.update(x, time, self._tracker.z)) is not None:
            sample = Sample(estimate, self._filter.time, float(self._arrivals.min()), x)
        else:
            return None
        if self._n_z:
            change = self.difference(sample.x, (self.latest or sample).x)
            sample = sample._replace(z=self._tracker.update(sample.x, change, z, sample.time))
        self.latest = sample
        self._recent.append(self.latest)
        return None

    def difference(self, a: Array, b: Array) -> Array:
        """a - b for two states or two sets of coordinates, the short way round."""
        difference = a - b
        for k in self._periodic:
            difference[k] = wrap(difference[k])
        return difference

    def expect_jump(self, now: float) -> None:
        """The estimate has just jumped, or is about to."""
        if self._reset_until is None:
            while len(self._recent) > 1 and self._recent[1].arrival < now - RESET_WINDOW:
                self._recent.popleft()
        self._reset_until = now + RESET_WINDOW

    def take_jump(self) -> Array | None:
        """Around a reset: the change of q since the last call that v does not explain."""
        if self._reset_until is None or self.latest is None:
            return None
        n_q, jump = self._n_q, np.zeros(self._n_q)
        for before, after in pairwise(self._recent):
            span = after.time - before.time
            if span <= self.timeout:
                expected = before.x[:n_q] + span * (before.x[n_q:] + after.x[n_q:]) / 2
                jump += self.difference(after.x[:n_q], expected)
        self._recent.clear()
        self._recent.append(self.latest)
        if self.latest.arrival >= self._reset_until:
            self._reset_until = None
        return jump


def _entries(state: Any) -> tuple[Array, Any]:
    """A copy with NaN for each entry that is None or masked, and which those are."""
    x = np.array(state, dtype=float)
    if isinstance(state, np.ma.MaskedArray):
        missing = np.ma.getmaskarray(state)
        x[missing] = np.nan
    else:
        missing = np.isnan(x)
        if missing.any():
            missing = np.array([entry is None for entry in state])
    return x, missing
