"""States as people publish them, against the true state of the plant, in simulated time."""

import numpy as np
import pytest
from embedded_flights import Embedded, hovering, sensing, step_and_hover

from mr_vmpc import Controller, Quadrotor

RATES, TWIST = range(3, 6), range(6)


def warning(loop):
    return loop.runtime.report(loop.now).warning


def estimate_errors(loop, seconds):
    """(steps, n_x): the runtime's state less the plant's, just after each has been sensed."""
    errors = []
    loop.send = lambda now: errors.append(loop.runtime.state(now) - loop.plant.state)
    loop.run(seconds)
    return np.array(errors)


@pytest.mark.parametrize(
    ("config", "how"),
    [("crazyflie", {"noise": 0.0}), ("px4_sihsim_quadx", {"rate": 10, "late": 0.03})],
)
def test_angular_velocity_left_at_zero_stays_under_45_degrees_and_is_named(config, how):
    pytest.importorskip("rotorpy")
    lean, error, loop = step_and_hover(config, RATES, zeros=True, **how)
    assert lean < 45 and error < 0.05
    assert "left at zero for tilt_x, tilt_y, yaw" in warning(loop)


def test_a_pose_with_a_millimetre_of_noise_at_100_hz_hovers_within_two_centimetres():
    pytest.importorskip("rotorpy")
    _, error, loop = step_and_hover("hummingbird", TWIST)
    assert error < 0.02 and warning(loop) is None


def test_the_front_masks_what_it_is_not_given():
    front, pose = Quadrotor(Controller.from_yaml("quadrotor")), ([1, 2, 3], [1, 0, 0, 0])
    assert front.state(*pose).tolist() == [1, 2, 3, 0, 0, 0, *[None] * 6]
    assert front.state(*pose, [4, 5, 6]).tolist()[6:] == [4, 5, 6, None, None, None]


@pytest.mark.parametrize("zeros", [False, True])
def test_stiff_joints_without_velocities_settle_and_are_estimated_better_than_by_differences(zeros):
    loop = Embedded("fpu", [0.0, 0.0], {"initial_state": [1.0, 0.02, 1.0, 1.0]})
    sensing(loop, range(2), zeros=zeros)
    loop.run(0.3)
    errors = estimate_errors(loop, 4.0)
    assert np.sqrt(np.mean(errors[:, 2:] ** 2)) < 0.3 * np.sqrt(2) * 1e-3 / loop.dt
    loop.run(2.0)
    assert np.abs(loop.plant.state[:2]).max() < 0.05


def test_a_force_that_the_model_lacks_leaves_no_bias_in_the_velocity():
    loop = Embedded("quad", [0.0] * 3, {"plant_disturbance": "constant", "plant_force": [0, -2, 0]})
    sensing(loop, range(3), noise=0.0)
    loop.run(1.0)
    assert np.abs(estimate_errors(loop, 0.5)).max() < 1e-3


def one_by_one(loop, velocities):
    """Each joint has its own message, rate and delay."""
    past = []

    def sense(x, now):
        past.append((x, now))
        for joint, (every, late) in enumerate([(1, 0), (2, 0), (1, 1)]):
            if len(past) % every == 0 and len(past) > late and joint not in loop.silent:
                (then, stamp), state = past[-1 - late], [None] * 6
                state[joint], state[joint + 3] = (
                    then[joint],
                    then[joint + 3] if velocities else None,
                )
                yield state, stamp

    loop.sense, loop.silent = sense, ()


@pytest.mark.parametrize("velocities", [True, False])
def test_joints_in_separate_messages_make_one_state_until_one_is_silent(velocities):
    loop = Embedded("quad", [0.0] * 3)
    one_by_one(loop, velocities)
    loop.run(0.5)
    loop.runtime.set_target([1.0, 1.0, 0.0])
    assert np.abs(estimate_errors(loop, 4.0)).max() < 0.01
    np.testing.assert_allclose(loop.plant.state[:3], [1.0, 1.0, 0.0], atol=0.02)
    assert not loop.runtime.report(loop.now).counts["states_out_of_order"]
    loop.send, loop.silent = lambda now: None, (1,)
    loop.run(0.4)
    assert loop.commands[-1].status == "failsafe" and warning(loop) == "the states lack z"
    loop.silent = ()
    loop.run(0.3)
    assert loop.commands[-1].status == "certified" and warning(loop) is None


def test_nothing_is_commanded_before_the_velocity_is_known():
    loop = Embedded("quad", [0.0] * 3)
    for k in range(6):
        assert loop.runtime.state(0.01 * k) is None
        assert loop.runtime.observe([0.02 * k, 0.0, 0.0, None, None, None], 0.01 * k) is None
    loop.runtime.observe([0.12, 0.0, 0.0, None, None, None], 0.06)
    assert loop.runtime.state(0.06)[3] == pytest.approx(2.0, rel=0.01)


@pytest.mark.parametrize("lasts", [0.005, np.inf], ids=["a_wild_sample", "an_estimator_reset"])
def test_a_jump_in_a_pose_is_not_taken_for_speed(lasts):
    loop = hovering()
    sensing(loop, range(3))
    sense = loop.sense
    loop.sense = lambda x, now: sense(x + 2.0 * np.eye(6)[0] * (0.999 < now < 1 + lasts), now)
    loop.run(0.89)
    if lasts == np.inf:
        loop.runtime.estimator_reset(loop.now)
    assert np.abs(estimate_errors(loop, 1.0)[:, 3]).max() < 0.15


def test_a_heading_that_wraps_is_not_taken_for_a_spin():
    runtime = Embedded("quadrotor", [0.0] * 6).runtime
    for k in range(20):
        yaw = np.angle(np.exp(1j * (3.1 + 0.01 * k)))
        runtime.observe([0.0] * 5 + [yaw] + [None] * 6, 0.01 * k)
    np.testing.assert_allclose(runtime.state(0.19)[[5, 11]], [yaw, 1.0], atol=1e-3)


def test_a_dead_band_at_rest_is_no_cause_for_a_warning():
    loop = hovering()
    for k, speed in enumerate([0.1, *[0.0] * 10, 0.1]):
        loop.runtime.observe([1e-4 * k, 0, 0, speed, 0, 0], loop.now + 0.01 * k)
        assert warning(loop) is None
    assert loop.runtime.state(loop.now + 0.11)[3] == 0.1


@pytest.mark.parametrize("size", [1e6, 1e300])
def test_an_absurd_pose_does_not_poison_the_filter(size):
    loop = hovering()
    sensing(loop, range(3))
    sense = loop.sense
    loop.sense = lambda x, now: sense(x + size * (0.499 < now < 0.525), now)
    loop.run(6.0)
    assert np.abs(loop.plant.state[:3]).max() < 0.05


def test_a_state_with_no_position_or_with_nan_is_refused():
    runtime = hovering().runtime
    assert "no position" in runtime.observe([None] * 3 + [0.0] * 3, 0.2)
    assert "NaN" in runtime.observe([np.nan, 0.0, 0.0, None, None, None], 0.2)
