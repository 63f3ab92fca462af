"""The rival: the cascade that autopilots fly, from position to velocity to attitude to rates."""

import mujoco
import numpy as np

from harness.flight.vehicles import GRAVITY

POSITION_GAIN, VELOCITY_GAIN, INTEGRAL_GAIN = 1.5, 4.0, 2.0
BRISK_RATE_GAIN = 20.0
"""Per second. Over a slower rate loop, the outer gains shrink with the root of its gain."""
MOST_SPEED, MOST_TILT, MOST_RATE = 5.0, 0.6, 6.0
"""In SI units: on the speed that closes a gap in position, the lean, and each body rate."""


class Pid:
    """A pilot, as ``loop.fly`` describes one. It is told the mass and the rate loop's gains."""

    dt = 0.01

    def __init__(self, vehicle, path):
        self._vehicle, self._path = vehicle, path
        self._scale = np.sqrt(vehicle.rate_gains[0] / BRISK_RATE_GAIN)
        self._integral, self._last, self._command = np.zeros(3), 0.0, None

    def observe(self, motion, now, stamp):
        position, velocity, acceleration = self._path.at(now)
        closing = self._scale * POSITION_GAIN * (position - motion.position)
        closing *= MOST_SPEED / max(np.linalg.norm(closing), MOST_SPEED)
        error = velocity + closing - motion.velocity
        push = acceleration + self._scale * (VELOCITY_GAIN * error + self._integral)
        push[2] = max(push[2] + GRAVITY, 0.1 * GRAVITY)
        sideways, most = np.linalg.norm(push[:2]), np.tan(MOST_TILT) * push[2]
        if sideways > most:
            push[:2] *= most / sideways
        else:
            self._integral += INTEGRAL_GAIN * (now - self._last) * error
        self._last = now
        self._command = self._point(motion.quaternion, push)

    def command(self, now):
        return self._command

    def _point(self, quaternion, push):
        """Turn the thrust the shortest way towards the push, and the nose towards x."""
        axes = np.empty((3, 3))
        mujoco.mju_quat2Mat(axes.ravel(), quaternion)
        forward, left, up = axes.T @ push
        aside = max(np.hypot(forward, left), 1e-12)
        lean = np.arctan2(aside, up) / aside
        heading = np.arctan2(axes[1, 0] - axes[0, 1], axes[0, 0] + axes[1, 1]) * max(axes[2, 2], 0)
        rates = self._vehicle.rate_gains / 3 * [-left * lean, forward * lean, -heading]
        thrust = push[2] / max(axes[2, 2], np.cos(MOST_TILT)) if axes[2, 2] > 0 else 0.0
        return self._vehicle.mass * thrust, rates.clip(-MOST_RATE, MOST_RATE)
