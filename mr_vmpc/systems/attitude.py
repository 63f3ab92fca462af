"""The public names of ``mr_vmpc.quadrotor.attitude``, where the manual imports them."""

from mr_vmpc.quadrotor.attitude import (
    MAX_TILT,
    Motion,
    body_acceleration,
    body_rates,
    thrust_axis,
    tilt_angle,
    to_angles,
    to_motion,
    to_quaternion,
    to_state,
)

__all__ = [
    "MAX_TILT",
    "Motion",
    "body_acceleration",
    "body_rates",
    "thrust_axis",
    "tilt_angle",
    "to_angles",
    "to_motion",
    "to_quaternion",
    "to_state",
]
