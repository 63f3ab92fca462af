"""Frames and units, against worked examples and SciPy's rotations."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.autopilot.actuation import Actuation, ThrustCurve
from mr_vmpc.quadrotor.autopilot.estimate import (
    Estimate,
    JumpDetector,
    UnusableEstimate,
    check_variance,
    velocity_is_in_body,
)
from mr_vmpc.quadrotor.autopilot.frames import swap_body, swap_orientation, swap_world
from mr_vmpc.settings import resolve

# Roll 10, pitch -20 and yaw 30 degrees in NED are 10, 20 and 60 in ENU.
Q_NED = [0.943714, 0.127679, -0.144878, 0.268536]
Q_ENU = [0.857190, -0.012161, 0.192727, 0.477423]
V_FRD = [1.582480, 1.020920, -1.305174]
V_FLU = [1.582480, -1.020920, 1.305174]
LEVEL, ZERO = [1.0, 0, 0, 0], [0.0, 0, 0]


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-5)


def actuation(torque_supported=True, **changes):
    settings = dict(
        mass=1.0, hover_throttle=0.4905, thrust_curve=0.0, output_mode="rates", torque_scale=None
    )
    return Actuation(resolve(settings | changes), torque_supported=torque_supported)


@pytest.mark.parametrize("velocity, in_body", [([1, 2, -0.5], False), (V_FRD, True)])
def test_worked_estimate(velocity, in_body):
    estimate = Estimate.from_ned([3, 4, -5], Q_NED, velocity, [1, 2, 3], body_velocity=in_body)
    close(estimate.position, [4, 3, 5])
    close(estimate.orientation, Q_ENU)
    close(estimate.velocity, V_FLU)
    close(estimate.world_velocity, [2, 1, 0.5])
    close(estimate.rates, [1, -2, -3])
    close(estimate.tilt_cosine, math.cos(math.radians(10)) * math.cos(math.radians(20)))


def test_frames_commute_with_any_rotation():
    random = np.random.default_rng(0)
    for quaternion, vector in zip(
        random.normal(size=(50, 4)), random.normal(size=(50, 3)), strict=True
    ):
        in_ned = Rotation.from_quat(np.roll(quaternion, -1)).apply(vector)
        enu = Rotation.from_quat(np.roll(swap_orientation(quaternion), -1))
        close(enu.apply(swap_body(vector)), swap_world(in_ned))


@pytest.mark.parametrize(
    "part, name", list(enumerate(["position", "attitude", "velocity", "rate"]))
)
@pytest.mark.parametrize("value", [math.nan, math.inf, 1e300])
def test_an_invalid_part_is_named(part, name, value):
    parts = [list(ZERO), list(LEVEL), list(ZERO), list(ZERO)]
    parts[part][0] = value
    with pytest.raises(UnusableEstimate, match=name):
        Estimate.from_ned(*parts, body_velocity=False)


def test_a_zero_quaternion_is_refused():
    with pytest.raises(UnusableEstimate, match="length 0"):
        Estimate.from_enu(ZERO, [0, 0, 0, 0], ZERO, ZERO)


def test_frame_codes():
    codes = dict(worlds=(1, 2), body=3)
    assert velocity_is_in_body(2, 3, **codes)
    assert not velocity_is_in_body(2, 2, **codes)
    for pose, velocity in [(0, 3), (1, 0), (1, 2), (3, 3)]:
        with pytest.raises(UnusableEstimate, match="frame"):
            velocity_is_in_body(pose, velocity, **codes)


def test_variance_limit():
    check_variance([math.nan, 1e6, 0], None)
    check_variance([0.1, 0.1, 0.5], 0.5)
    for variances in ([0.1, 0.6, 0.1], [math.nan, 0, 0]):
        with pytest.raises(UnusableEstimate, match="max_position_variance"):
            check_variance(variances, 0.5)


def circling(time, shift=ZERO, turn=0.0):
    """10 m/s on a radius of 5 m, nose forward: 2 g sideways and 2 rad/s."""
    angle = 2 * time
    position = 5 * np.array([math.sin(angle), -math.cos(angle), 0]) + shift
    heading = [math.cos((angle + turn) / 2), 0, 0, math.sin((angle + turn) / 2)]
    velocity = [10 * math.cos(turn), -10 * math.sin(turn), 0]
    return Estimate.from_enu(position, heading, velocity, [0, 0, 2])


@pytest.mark.parametrize("period", [0.01, 0.1, 0.6, 3.0])
def test_hard_flying_is_no_jump(period):
    detector = JumpDetector(0.3)
    assert not any(detector.jumped(t, circling(t)) for t in period * np.arange(30))


@pytest.mark.parametrize("jump", [dict(shift=[0, 0, 0.4]), dict(shift=[2, 0, 0]), dict(turn=0.6)])
def test_a_jump_is_reported_once(jump):
    detector = JumpDetector(0.3)
    seen = [detector.jumped(i / 50, circling(i / 50, **(jump if i >= 5 else {}))) for i in range(9)]
    assert seen == [i == 5 for i in range(9)]


def test_a_reset_counter_may_wrap_or_skip():
    detector = JumpDetector(0.3)
    seen = [detector.jumped(0.0, circling(0), count) for count in (254, 254, 1, 1, 4)]
    assert seen == [False, False, True, False, True]


def test_worked_thrust_and_torque():
    scale = [2.40416, 2.40416, 0.4]
    setpoint = actuation(output_mode="torque", torque_scale=scale).setpoint(
        9.81, [0.1, 0.2, 0.03], ZERO
    )
    close(setpoint.throttle, 0.4905)
    close(swap_body(setpoint.torque), [0.041595, -0.083189, -0.075])


@pytest.mark.parametrize("factor", [0.0, 0.3, 1.0])
def test_throttle_inverts_the_curve(factor):
    curve = ThrustCurve(0.4, factor)
    for throttle in np.linspace(0, 1, 11):
        weights = np.polyval([factor, 1 - factor, 0], throttle) / (0.4 - 0.24 * factor)
        close(curve.throttle(weights), throttle)


@pytest.mark.parametrize("cosine, weights", [(1.0, 1.0), (0.8, 1.25), (0.0, math.sqrt(2))])
def test_the_holding_throttle_allows_for_tilt(cosine, weights):
    close(actuation().holding_throttle(cosine), 0.4905 * weights)


def test_torque_on_square_law_rotors():
    # Four rotors of 5 N at full throttle, two on each side at 0.17 m, rolled by PX4's mixer.
    vehicle = actuation(
        hover_throttle=0.4905**0.5,
        thrust_curve=1.0,
        output_mode="torque",
        torque_scale=[2.40416, 2.40416, 0.4],
    )
    setpoint = vehicle.setpoint(12.0, [0.1, 0, 0], ZERO)
    left, right = setpoint.throttle + np.array([1, -1]) * setpoint.torque[0] / math.sqrt(2)
    close(2 * 0.17 * 5 * (left**2 - right**2), 0.1)
    close(20 * setpoint.throttle**2, 12.0)


@pytest.mark.parametrize("factor", [0.0, 1.0])
@pytest.mark.parametrize("value, throttle", [(1e308, 1.0), (-1e308, 0.0), (0.0, 0.0)])
def test_commands_saturate(factor, value, throttle):
    vehicle = actuation(thrust_curve=factor, output_mode="torque", torque_scale=[0.1, 0.1, 0.1])
    setpoint = vehicle.setpoint(value, [value] * 3, [value] * 3)
    assert setpoint.throttle == throttle
    close(setpoint.torque, [np.sign(value)] * 3)
    close(setpoint.rates, [35 * np.sign(value)] * 3)


@pytest.mark.parametrize("index", range(7))
def test_a_command_that_is_not_finite_is_dropped(index):
    values = np.ones(7)
    values[index] = math.nan
    assert actuation().setpoint(values[0], values[1:4], values[4:]) is None


@pytest.mark.parametrize(
    "changes, named",
    [
        (dict(hover_throttle=None), "hover_throttle"),
        (dict(output_mode="torque"), "torque_scale"),
        (dict(output_mode="torque", torque_scale=[1, 1]), "torque_scale"),
        (dict(output_mode="torque", torque_scale=[1, 1, 1], torque_supported=False), "output_mode"),
    ],
)
def test_a_missing_calibration_is_named(changes, named):
    with pytest.raises(ConfigError, match=named):
        actuation(**changes)
