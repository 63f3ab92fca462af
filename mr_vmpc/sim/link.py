"""The way from the plant to the controller: noise, delay, jitter, loss and an outage."""

import heapq
import itertools
from collections.abc import Callable

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.problem import Problem, vector
from mr_vmpc.settings import Settings
from mr_vmpc.sim.disturbance import EstimateError

# Times are sums of steps, so a delay of exactly k steps must not round up to k + 1.
_ROUNDING = 1e-9


class Link:
    """States in flight. Times are seconds since the start of the run."""

    def __init__(
        self, settings: Settings, n_x: int, error: Callable[[Array], Array] | None = None
    ) -> None:
        """``error`` gives what the estimator adds to a state, besides the noise."""
        self._error = error
        outage = settings.plant_outage or (0.0, 0.0)
        if len(outage) != 2:
            raise ConfigError("plant_outage needs two entries; give [start, length] in seconds")
        self._silent = outage[0] - _ROUNDING, outage[0] + outage[1] - _ROUNDING
        self._noise = vector(settings, "plant_noise", n_x, 0.0)
        self._noisy = bool(self._noise.any())
        self._delay, self._jitter = settings.plant_delay, settings.plant_jitter
        self._loss = settings.plant_loss
        # The age that the controller is told to assume is real: it hides in the stamps or, if
        # they are not used, stands in for an unset plant_delay.
        self._hidden = settings.state_delay if settings.use_stamps else 0.0
        self._delay = self._delay or settings.state_delay - self._hidden
        self._random = np.random.default_rng([settings.seed, 1])
        self._flying: list[tuple[float, int, float, Array]] = []
        self._order = itertools.count()
        self.timely = not any((self._delay, self._hidden, self._jitter, self._loss, outage[1]))
        """Whether every state arrives, and at once."""

    @classmethod
    def of(cls, problem: Problem) -> "Link":
        """With the estimator's error that the settings ask for."""
        erring = problem.settings.plant_estimate_error != "none"
        return cls(problem.settings, problem.system.n_x, EstimateError(problem) if erring else None)

    def measure(self, state: Array) -> Array:
        """A copy of the state, with its error and noise."""
        if self._error is not None:
            state = state + self._error(state)
        return self._random.normal(state, self._noise) if self._noisy else state.copy()

    def send(self, time: float, state: Array) -> None:
        """Measure the state at this time and put it on its way."""
        if self._silent[0] <= time < self._silent[1]:
            return
        if self._loss and self._random.random() < self._loss:
            return
        jitter = self._jitter and self._random.uniform(-self._jitter, self._jitter)
        stamp = time + self._hidden
        arrival = stamp + max(self._delay + jitter, 0.0)
        heapq.heappush(self._flying, (arrival, next(self._order), stamp, self.measure(state)))

    def receive(self, now: float) -> list[tuple[float, Array]]:
        """The (stamp, state) pairs that have arrived since the last call, in order of arrival."""
        arrived = []
        while self._flying and self._flying[0][0] <= now + _ROUNDING:
            arrived.append(heapq.heappop(self._flying)[2:])
        return arrived
