"""What the controller is asked to follow: a timed trajectory, of which a target is one point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError

MAX_POINTS = 100_000
_LARGEST = 1e12
_AHEAD = 20  # macro steps that are sampled before they are needed


@dataclass(frozen=True, eq=False)
class Reference:
    """Cubic pieces through timed points. It rests on the first before it and on the last after it.

    ``times`` is (k,) and the others are (k, n_q). Without accelerations, the cubics' own are used.
    """

    times: Array
    positions: Array
    velocities: Array
    accelerations: Array | None

    def moves_after(self, time: float) -> bool:
        """Whether anything is left but to rest on the last point."""
        return len(self.times) > 1 and time <= self.times[-1]

    def sample(self, times: Array) -> Array:
        """(len(times), 3, n_q): position, velocity and acceleration."""
        samples = np.zeros((len(times), 3, self.positions.shape[1]))
        if len(self.times) == 1:
            samples[:, 0] = self.positions[0]
            return samples
        held = np.clip(times, self.times[0], self.times[-1])
        k = np.minimum(np.searchsorted(self.times, held, side="right"), len(self.times) - 1) - 1
        length, t = (self.times[k + 1] - self.times[k])[:, None], (held - self.times[k])[:, None]
        start, mean = self.velocities[k], (self.positions[k + 1] - self.positions[k]) / length
        cubic = (start + self.velocities[k + 1] - 2 * mean) / length**2
        square = (mean - start) / length - cubic * length
        samples[:, 0] = self.positions[k] + t * (start + t * (square + t * cubic))
        samples[:, 1] = start + t * (2 * square + 3 * t * cubic)
        if self.accelerations is None:
            samples[:, 2] = 2 * square + 6 * t * cubic
        else:
            first, second = self.accelerations[k], self.accelerations[k + 1]
            samples[:, 2] = first + t / length * (second - first)
        samples[held != times, 1:] = 0.0
        return samples


class Sampler:
    """A horizon's samples. Steps that go along one reference, on one grid of times, share them."""

    def __init__(self, stages: int, macro_dt: float) -> None:
        self._count, self._dt = stages + 1, macro_dt
        self._offsets = macro_dt * np.arange(self._count + _AHEAD)
        self._reference: Reference | None = None
        self._start = 0.0
        self._samples: Array = np.empty(0)

    def horizon(self, reference: Reference, time: float) -> Array:
        """(stages + 1, 3, n_q), from this time on. It must not be written to."""
        steps = min(max((time - self._start) / self._dt, -1.0), 1e9)
        first = round(steps)
        goes_on = reference is self._reference and first >= 0 and abs(steps - first) < 1e-9
        if not (goes_on and first + self._count <= len(self._samples)):
            self._samples = reference.sample(time + self._offsets[: self._count + _AHEAD * goes_on])
            self._reference, self._start, first = reference, time, 0
        return self._samples[first : first + self._count]


def target(q: Any, n_q: int) -> Reference:
    """Rest at q."""
    return Reference(np.zeros(1), _checked("target", q, (n_q,))[None], np.zeros((1, n_q)), None)


def trajectory(
    times: Any, positions: Any, velocities: Any, accelerations: Any, periodic: list[int], n_q: int
) -> Reference:
    """Check a trajectory. Missing velocities come from differences, and are zero at the end."""
    count = len(times) if hasattr(times, "__len__") else 0
    if not 1 <= count <= MAX_POINTS:
        raise ConfigError(f"times has {count} points; a trajectory takes 1 to {MAX_POINTS}")
    times = _checked("times", times, (count,))
    if (np.diff(times) < 1e-6).any():
        raise ConfigError("times must rise by at least a microsecond from each point to the next")
    positions = _checked("positions", positions, (count, n_q))
    positions[:, periodic] = np.unwrap(positions[:, periodic], axis=0)
    if velocities is None:
        velocities = np.gradient(positions, times, axis=0) if count > 1 else np.zeros((1, n_q))
        velocities[-1] = 0.0
    else:
        velocities = _checked("velocities", velocities, (count, n_q))
    if accelerations is not None:
        accelerations = _checked("accelerations", accelerations, (count, n_q))
    return Reference(times, positions, velocities, accelerations)


def _checked(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be an array of numbers of shape {shape}") from None
    if array.shape != shape:
        raise ConfigError(f"{name} has shape {array.shape}; this system needs {shape}")
    if not (np.abs(array) <= _LARGEST).all():
        raise ConfigError(f"{name} must be finite and at most {_LARGEST:g} in size")
    return array
