"""An autopilot's state estimate in the conventions of ROS, and the jumps in a stream of them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.autopilot.frames import (
    rotation_matrix,
    swap_body,
    swap_orientation,
    swap_world,
)

# Between two estimates the mean velocity differs from that of the ends by at most a dt / 4, so
# a hard manoeuvre hides this much: metres, and radians, per second squared.
_HIDDEN_TRAVEL = 20.0 / 4
_HIDDEN_TURN = 100.0 / 4
_ATTITUDE_JUMP = 0.25


class UnusableEstimate(Exception):
    """An estimate cannot be flown on. The message says why."""


@dataclass(frozen=True)
class Estimate:
    """Position in ENU, a unit quaternion (w, x, y, z), and velocity and rates in body FLU."""

    position: Array
    orientation: Array
    velocity: Array
    rates: Array

    @classmethod
    def from_enu(
        cls,
        position: ArrayLike,
        orientation: ArrayLike,
        velocity: ArrayLike,
        rates: ArrayLike,
        *,
        body_velocity: bool = True,
    ) -> "Estimate":
        """Check values that follow ROS. The velocity is in FLU if ``body_velocity``, else ENU."""
        parts = _finite(position=position, attitude=orientation, velocity=velocity, rate=rates)
        length = math.hypot(*parts[1])
        if abs(length - 1) > 0.1:
            raise UnusableEstimate(f"the attitude quaternion has length {length:.3g}")
        attitude = parts[1] / length
        in_body = parts[2] if body_velocity else parts[2] @ rotation_matrix(attitude)
        return cls(parts[0], attitude, in_body, parts[3])

    @classmethod
    def from_ned(
        cls,
        position: ArrayLike,
        orientation: ArrayLike,
        velocity: ArrayLike,
        rates: ArrayLike,
        *,
        body_velocity: bool,
    ) -> "Estimate":
        """Convert from NED and FRD. The velocity is in FRD if ``body_velocity``, else in NED."""
        raw = cls.from_enu(position, orientation, velocity, rates, body_velocity=body_velocity)
        return cls(
            swap_world(raw.position),
            swap_orientation(raw.orientation),
            swap_body(raw.velocity),
            swap_body(raw.rates),
        )

    @property
    def world_velocity(self) -> Array:
        return rotation_matrix(self.orientation) @ self.velocity

    @property
    def tilt_cosine(self) -> float:
        return float(rotation_matrix(self.orientation)[2, 2])


def _finite(**parts: ArrayLike) -> list[Array]:
    arrays = [np.asarray(part, dtype=float) for part in parts.values()]
    for name, array in zip(parts, arrays, strict=True):
        # The bound also refuses NaN, and keeps later products from overflowing.
        if not (np.abs(array) < 1e9).all():
            raise UnusableEstimate(f"the autopilot has no valid {name}")
    return arrays


def velocity_is_in_body(pose: int, velocity: int, *, worlds: tuple[int, ...], body: int) -> bool:
    """Read a message's two frame codes, given its protocol's codes for z-down frames.

    Two different world frames are an unknown heading apart, so they cannot be combined.
    """
    if pose not in worlds or velocity not in (pose, body):
        raise UnusableEstimate(f"pose frame {pose} with velocity frame {velocity} is not supported")
    return velocity == body


def check_variance(variances: ArrayLike, limit: float | None) -> None:
    """Refuse a position whose variance is above the limit, or unknown when there is a limit."""
    worst = float(np.asarray(variances).max())
    if limit is not None and not worst <= limit:
        raise UnusableEstimate(f"position variance {worst:.3g} is not within max_position_variance")


class JumpDetector:
    """Tells when an estimator has moved its estimate though the vehicle did not move.

    It believes the autopilot's reset counter where there is one. In any case it compares the
    change of pose with what the velocities at both ends explain.
    """

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._last: tuple[float, Estimate, Hashable] | None = None

    def jumped(self, time: float, estimate: Estimate, epoch: Hashable = None) -> bool:
        """``time`` is on the autopilot's clock. ``epoch`` is whatever changes with a reset."""
        last, self._last = self._last, (time, estimate, epoch)
        if last is None:
            return False
        then, before, last_epoch = last
        if epoch != last_epoch:
            return True
        dt = time - then
        if not 0 <= dt <= 1:  # A long gap, or a step of the clock: nothing can be said.
            return False
        travel = dt * (before.world_velocity + estimate.world_velocity) / 2
        shift = math.dist(estimate.position, before.position + travel)
        turn = 2 * math.acos(min(1.0, abs(float(before.orientation @ estimate.orientation))))
        # Attitude may be sampled apart from position, and be older: allow it 50 ms more.
        spin = (dt + 0.05) * max(math.hypot(*before.rates), math.hypot(*estimate.rates))
        return (
            shift > self._threshold + _HIDDEN_TRAVEL * dt**2
            or turn > _ATTITUDE_JUMP + spin + _HIDDEN_TURN * dt**2
        )
