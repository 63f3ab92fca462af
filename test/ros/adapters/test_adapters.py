"""Each adapter on the bench: a vehicle that is held still, and a scripted controller."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from std_msgs.msg import Empty
from support.adapter_rig import PACKAGES, PAIRS
from support.autopilots.firmware import HOVER_THROTTLE
from support.bench import ARDUPILOT, WITH_FRAMES, heard_since, numbers

from mr_vmpc.ros.processes import isolate


def tilt(firmware):
    """Roll 10, pitch -20 and yaw 30 degrees in NED, moving at (1, 2, -0.5)."""
    firmware.truth |= dict(
        q=Rotation.from_euler("ZYX", [60, 20, 10], degrees=True).as_quat(),
        v=np.array([2, 1, 0.5]),
        w=np.array([0.1, 0.2, 0.3]),
    )


@pytest.mark.parametrize("pair", PAIRS)
def test_the_worked_example_passes_both_ways(bench, pair):
    rig = bench(pair, prepare=tilt)
    rig.run(2)  # ArduCopter's attitude target comes to rest.
    for rig.link.body_velocity in (True, False):
        rig.run(0.1)
        pose, twist = rig.states[-1].pose.pose, rig.states[-1].twist.twist
        quaternion = np.array(numbers(pose.orientation, "wxyz"))
        assert quaternion * np.sign(quaternion[0]) == pytest.approx(
            [0.857190, -0.012161, 0.192727, 0.477423], abs=1e-5
        )
        assert numbers(pose.position) == pytest.approx([-7, 3, -0.4], abs=1e-5)
        assert numbers(twist.linear) == pytest.approx([1.582480, -1.020920, 1.305174], abs=1e-5)
        assert numbers(twist.angular) == pytest.approx([0.1, 0.2, 0.3], abs=1e-5)
    thrust, rates, torque = rig.firmware.demanded
    assert [thrust, *rates] == pytest.approx([HOVER_THROTTLE, 0.1, -0.2, -0.3], abs=1e-4)
    assert torque is None and not rig.resets


def test_px4_takes_torque_and_parts_on_rates(bench):
    rig = bench("px4-px4", output_mode="torque", hover_throttle=0.4905, thrust_curve=0.0)
    thrust, _, torque = rig.firmware.demanded
    assert [thrust, *torque] == pytest.approx([0.4905, 0.041595, -0.083189, -0.075], abs=1e-5)
    rig.script.alive = False
    rig.run(0.5)
    thrust, rates, torque = rig.firmware.demanded
    assert [thrust, *rates] == pytest.approx([0.4905, 0, 0, 0]) and torque is None


def test_the_twist_follows_the_controllers_frame(bench):
    rig = bench("mavlink-px4", prepare=tilt, odom_twist_frame="world")
    assert numbers(rig.states[-1].twist.twist.linear) == pytest.approx([2, 1, 0.5], abs=1e-5)


@pytest.mark.parametrize("pair", sorted({*PAIRS} - {*ARDUPILOT}))
def test_a_disarmed_vehicle_gets_no_thrust(bench, pair):
    rig = bench(pair, engage=False)
    rig.run(4)
    assert rig.firmware.hand_over()
    rig.run(1.5)
    assert rig.firmware.heard > rig.firmware.time - 0.1
    assert not any(thrust or any(turn) for _, _, thrust, turn in rig.firmware.received)
    assert not any(rig.engaged) and rig.status.startswith("ready")


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(
    "fault", [dict(alive=False), dict(rates=None), dict(thrust=math.nan)], ids=str
)
def test_the_keep_alive_dies_with_the_controller(bench, pair, fault):
    rig = bench(pair)
    start = rig.firmware.time
    vars(rig.script).update(fault)
    rig.run(1.5)
    ((when, _, thrust, rates),) = heard_since(rig, start)
    assert when - start < 0.4 and rig.firmware.heard - start < 0.4
    assert [thrust, *rates] == pytest.approx([HOVER_THROTTLE, 0, 0, 0])
    assert not rig.engaged[-1] and "command_rates" in rig.status


@pytest.mark.parametrize("pair", PAIRS)
def test_the_stream_stops_without_a_position(bench, pair):
    rig = bench(pair)
    rig.run(1)
    rig.firmware.position_valid = False
    rig.until(lambda: not rig.engaged[-1], 1.0)
    rig.run(0.4)
    start = rig.firmware.time
    rig.run(1)
    assert not heard_since(rig, start) and "position" in rig.status


@pytest.mark.parametrize("pair", WITH_FRAMES)
def test_an_estimate_that_is_not_finite_is_withheld(bench, pair):
    rig = bench(pair)
    seen, rig.firmware.origin = len(rig.states), np.full(3, math.nan)
    rig.run(0.5)
    rig.wait(lambda: "no valid position" in rig.status)
    assert len(rig.states) == seen and not rig.engaged[-1]


@pytest.mark.parametrize("pair", WITH_FRAMES)
def test_the_variance_limit(bench, pair):
    rig = bench(pair, engage=False, max_position_variance=0.005)
    rig.run(1.5)
    rig.wait(lambda: "max_position_variance" in rig.status)
    assert not rig.states and not heard_since(rig, 0)


@pytest.mark.parametrize("pair", PAIRS)
def test_resets_are_reported(bench, pair):
    rig = bench(pair)
    rig.firmware.jump([0, 2.0, 0])
    rig.run(0.2)
    assert len(rig.resets) == 1
    rig.firmware.jump([0.05, 0, 0])
    rig.run(0.2)
    assert len(rig.resets) == (2 if pair in WITH_FRAMES else 1)


@pytest.mark.parametrize("pair", PAIRS)
def test_a_stopping_adapter_leaves_no_turn_behind(bench, pair):
    rig = bench(pair)
    rig.executor.remove_node(rig.adapter)
    rig.adapter.destroy_node()
    rig.settle()
    rig.link.receive()
    _, _, thrust, rates = rig.firmware.received[-1]
    assert [thrust, *rates] == pytest.approx([HOVER_THROTTLE, 0, 0, 0])


def test_mavlink_ignores_noise_and_other_vehicles(bench):
    rig = bench("mavlink-px4")
    mav = rig.link.mav
    for mav.srcSystem, mav.srcComponent in [(2, 1), (1, 100), (255, 190)]:
        mav.heartbeat_send(2, 12, 0, 0, 4)
    mav.srcSystem = mav.srcComponent = 1
    rig.link.write(np.random.default_rng(0).bytes(1000) + bytes(300))
    rig.engaged.clear()
    rig.run(0.3)
    assert rig.engaged and all(rig.engaged)
    mav.heartbeat_send(1, 3, 129, 4, 4)  # ArduPlane, whose mode 4 is ACRO
    rig.wait(lambda: "multicopter" in rig.status)


def refusal(protocol, *parameters, hidden=None):
    """The last words of an adapter's process, with one package made to seem absent."""
    isolate()
    code = f"import sys; sys.modules[{hidden!r}] = None; "
    code += f"from mr_vmpc.ros.adapters.{protocol} import main; main()"
    arguments = [word for parameter in parameters for word in ("-p", parameter)]
    result = subprocess.run(
        [sys.executable, "-c", code, "--ros-args", *arguments],
        capture_output=True,
        text=True,
        timeout=120,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    assert result.returncode == 2 and result.stderr.count("\n") == 1, result.stderr
    return result.stderr


@pytest.mark.parametrize("protocol", PACKAGES)
def test_a_missing_package_is_one_line(protocol):
    line = refusal(protocol, "mass:=1", "hover_throttle:=0.5", hidden=PACKAGES[protocol])
    assert f"{PACKAGES[protocol]} is missing: " in line


@pytest.mark.parametrize("protocol", PACKAGES)
def test_no_calibration_no_start(protocol):
    pytest.importorskip(PACKAGES[protocol])
    assert "hover_throttle is not set" in refusal(protocol, "mass:=1")


@pytest.mark.parametrize("pair", PAIRS)
def test_a_disarmed_or_landed_vehicle_is_said_to_be_on_the_ground(bench, pair):
    rig, words = bench(pair, engage=False), []
    rig.node.create_subscription(Empty, "on_ground", words.append, 10)
    rig.until(lambda: words, 3)
    rig.firmware.armed = True
    rig.run(1.2)
    words.clear()
    rig.run(1.2)
    assert not words
    if pair.startswith("mavlink"):
        for landed_state, count in ((2, 0), (1, 1)):  # in the air, then on the ground
            rig.link.mav.extended_sys_state_send(0, landed_state)
            rig.run(0.2)
            assert len(words) == count
