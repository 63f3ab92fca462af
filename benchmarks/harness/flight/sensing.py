"""A state estimate as an autopilot gives it: now and then, late, and a little wrong."""

import mujoco
import numpy as np

from mr_vmpc.quadrotor.attitude import Motion

PERIOD, DELAY = 0.02, 0.02  # s
# For position, attitude, velocity and body rates, in SI units.
OUTDOOR_DEVIATIONS = np.array([[0.02], [np.radians(0.5)], [0.05], [0.03]])
INDOOR_BOUNDS = np.array([[0.01], [0.01], [0.04], [0.05]])
BIAS = 0.3
"""The steady error outdoors on each axis, in standard deviations."""


def outdoor(random):
    """Endless (4, 3) errors: Gaussian, about a steady bias."""
    bias = BIAS * random.choice([-1.0, 1.0], (4, 3))
    while True:
        yield OUTDOOR_DEVIATIONS * (bias + random.normal(size=(4, 3)))


def indoor(random):
    """Endless (4, 3) errors: uniform within their bounds."""
    while True:
        yield INDOOR_BOUNDS * random.uniform(-1, 1, (4, 3))


SENSING = {"outdoor": outdoor, "indoor": indoor}


def estimate(motion, errors):
    quaternion = motion.quaternion.copy()
    mujoco.mju_quatIntegrate(quaternion, errors[1], 1.0)
    return Motion(
        motion.position + errors[0],
        quaternion,
        motion.velocity + errors[2],
        motion.rates + errors[3],
    )
