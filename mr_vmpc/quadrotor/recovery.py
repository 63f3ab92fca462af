"""When a multirotor is upset, what rights it and stops its fall, and when a plan can take over."""

import math

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.problem import Problem
from mr_vmpc.quadrotor.attitude import MAX_TILT, Motion, to_motion, to_quaternion
from mr_vmpc.quadrotor.autopilot.frames import multiply
from mr_vmpc.runtime.screen import Sample

_LEAST_LEAN, _LEAN_MARGIN, _MOST_TILT = 0.9, 0.3, 1.3  # rad
_LEAST_RATE = 5.0  # rad/s
_BRAKING_GAIN = 0.15  # rad of lean for each m/s
_SMOOTHING, _LONGEST_GAP = 0.025, 0.25  # s
_CLIPPED = 1.001 * math.cos(MAX_TILT / 2)


class Envelope:
    """The states that are left to the planner, from a problem's limits on tilt, speeds and rates.

    It is upset well outside them and calm well inside them, so noise cannot switch to and fro.
    """

    def __init__(self, problem: Problem) -> None:
        lower, upper = problem.limits.lower, problem.limits.upper
        most = np.maximum(-lower[:12], upper[:12]).tolist()
        self._tilt = min(2 * math.atan(max(most[3:5]) / 2), _MOST_TILT)
        self._speed, self._descent, self._climb = min(most[6:8]), -lower[8], upper[8]
        self._rate, self._spin = min(*most[9:11], _LEAST_RATE), min(most[11], _LEAST_RATE)
        self._most_lean = max(self._tilt + _LEAN_MARGIN, _LEAST_LEAN)
        self._most_rate = max(2 * max(most[9:11]), _LEAST_RATE)
        self._most_spin = max(2 * most[11], _LEAST_RATE)
        self.floor: float = lower[2]

    def upset(self, motion: Motion, share: float = 1.0) -> bool:
        """Whether it leans or turns by more than this share of what is left to the planner."""
        turning = math.hypot(*motion.rates[:2]) / self._most_rate
        spinning = abs(motion.rates[2]) / self._most_spin
        return bool(max(lean(motion) / self._most_lean, turning, spinning) > share)

    def calm(self, motion: Motion) -> bool:
        """Whether a plan from here can keep the limits."""
        (roll, pitch, spin), (forward, left, up) = motion.rates.tolist(), motion.velocity.tolist()
        return (
            lean(motion) < 0.8 * self._tilt
            and math.hypot(roll, pitch) < 0.4 * self._rate
            and abs(spin) < 0.8 * self._spin
            and math.hypot(forward, left) < 0.8 * self._speed
            and -min(0.5 * self._descent, 1.0) < up < 0.8 * self._climb
        )

    def braking(self, velocity: Array) -> Array:
        """The direction of thrust that slows it. While it falls fast, that is straight up."""
        speed = math.hypot(*velocity[:2])
        spare = min(max(1.5 + velocity[2] / 2, 0.0), 1.0)
        angle = spare * min(_BRAKING_GAIN * speed, 0.6 * self._tilt)
        return np.append(-math.sin(angle) / max(speed, 1e-9) * velocity[:2], math.cos(angle))


class Gyro:
    """Body rates from successive attitudes, for states that come without them.

    The runtime's filter works in the model's coordinates, and so loses its way as they stretch.
    """

    def __init__(self) -> None:
        self._time, self._attitude = -math.inf, np.array([1.0, 0.0, 0.0, 0.0])
        self._rates = np.zeros(3)

    def motion(self, sample: Sample, turning: Array) -> Motion:
        """That of each state in turn. ``turning`` is the angular acceleration since the last."""
        motion, given = to_motion(sample.x), sample.given
        if given is None or np.isfinite(given[9:12]).all():
            return motion
        if np.isfinite(given[3:6]).all() and (span := sample.time - self._time) > 1e-4:
            attitude, before = to_quaternion(given), self._attitude
            self._rates = self._rates + span * turning if span < _LONGEST_GAP else np.zeros(3)
            # Right upside down, a state does not give the attitude as it is.
            if span < _LONGEST_GAP and min(map(_uprightness, (attitude, before))) > _CLIPPED:
                w, *axis = multiply(before * [1, -1, -1, -1], attitude)
                seen = math.copysign(2 / span, w) * np.array(axis) + span / 2 * turning
                self._rates -= math.expm1(-span / _SMOOTHING) * (seen - self._rates)
            self._time, self._attitude = sample.time, attitude
        return motion._replace(quaternion=self._attitude, rates=self._rates)


def _uprightness(quaternion: Array) -> float:
    return math.hypot(quaternion[0], quaternion[3])


def lean(motion: Motion) -> float:
    """The angle between the thrust and the vertical."""
    w, x, y, z = motion.quaternion.tolist()
    return 2 * math.atan2(math.hypot(x, y), math.hypot(w, z))
