"""The families of feedback among which a tube's gains are searched for.

Each makes ``TubeGains`` of some logarithms, which are all zero for the tracking regulator.
"""

from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.step.scales import Setup, TubeGains

_RANGE = 9.0  # of a logarithm, either way
_LEAST_WEIGHT = 1e-3  # of the usual cost of a unit, so that each weight has a logarithm
_LEAST_ENTRY = 1e-4  # of the greatest in an input's gain: a smaller one is left out


class Weights(NamedTuple):
    """The regulators along a plan, for diagonal weights on s. They suit any system."""

    start: Array
    spread: float = 0.7  # of the logarithms, when a search begins
    generations: int = 20  # for each of them, at most

    @classmethod
    def of(cls, setup: Setup) -> "Weights":
        """About the tracking weights."""
        problem = setup.problem
        unit = setup.unit[: len(problem.operating_point)]
        costs = np.concatenate([np.diag(problem.Q), np.diag(problem.R)]) * unit**2
        return cls(np.maximum(costs, _LEAST_WEIGHT * np.median(costs[costs > 0])) / unit**2)

    def gains(self, logs: Array, *_: Array) -> TubeGains:
        """For the first weights, times the exponentials of these."""
        return TubeGains(weights=_scaled(self.start, logs))


class Entries(NamedTuple):
    """One gain for every stage, whose inputs are held over the macro step.

    A regulator feeds back every rate, and with it that rate's error, and begins each macro step
    with a kick. A gain whose entries are free need do neither, and its tube can be half as wide.
    """

    start: Array
    places: Any  # (n_u, n_x), True for each of those entries
    inputs: Array  # (n_stacked, n_u), which holds each input
    leans: Any
    spread: float = 0.3
    generations: int = 14

    @classmethod
    def of(cls, setup: Setup) -> "Entries | None":
        """For a vehicle that leans to accelerate, within limits, and rests alike anywhere.

        One gain cannot serve every attitude, or a system whose inertia or stiffness depends on
        where it rests.
        """
        problem, grid = setup.problem, setup.problem.grid
        if not setup.leans.any() or problem.model.mass_varies or len(problem.remembered):
            return None
        if np.isinf(np.delete(problem.room[: problem.system.n_q], problem.movable)).any():
            return None
        steady = problem.operating_point[problem.system.n_x :]
        if problem.rests.directions(problem.target, steady).shape[1] > len(problem.movable):
            return None
        held, inputs = setup.K[grid.input_index].mean(axis=0), np.zeros(setup.K.shape[:1] * 2)
        inputs[grid.input_index, np.arange(len(held))] = 1.0
        sizes = np.abs(held) * setup.unit[: problem.n_x]
        places = sizes > _LEAST_ENTRY * sizes.max(axis=1, keepdims=True)
        return cls(held[places], places, inputs[:, : len(held)], setup.leans)

    def gains(self, logs: Array, middles: Array, force: Array) -> TubeGains:
        """For the first entries, times the exponentials of these, and these middles of remainders.

        Those are at rest under a force. Along a coordinate that it leans for, they grow with that.
        """
        gain = np.zeros(self.places.shape)
        gain[self.places] = _scaled(self.start, logs)
        leaning = force * self.leans
        share = self.leans * (middles @ leaning) / (leaning @ leaning or 1.0)
        return TubeGains(None, self.inputs @ gain, middles * ~self.leans, share)


Family = Weights | Entries


def _scaled(start: Array, logs: Array) -> Array:
    return start * np.exp(np.clip(logs, -_RANGE, _RANGE))  # type: ignore[no-any-return]
