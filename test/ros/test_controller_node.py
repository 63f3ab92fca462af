"""The controller process with the test as its vehicle: bad messages, clocks, lifecycle and exit."""

import os
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Empty, Float64MultiArray
from support.node_rig import PATIENCE, running

from mr_vmpc.ros.flight import stamps
from mr_vmpc.ros.messages import to_message
from mr_vmpc.settings import find_config


def hovering(stamp=None, height=0.0):
    message = Odometry()
    message.pose.pose.position.z = height
    if stamp is not None:
        message.header.stamp = stamp
    return message


def commanded(rig, count=20):
    """The last of so many new commands."""
    end = len(rig.flight.commands) + count
    rig.wait(lambda: len(rig.flight.commands) >= end, 60.0)
    return rig.flight.commands[-1]


def assert_silent(rig):
    rig.hear("")
    sent = len(rig.flight.commands)
    rig.hear("")
    assert len(rig.flight.commands) == sent


def test_bad_states_are_named_and_good_ones_are_taken_at_any_rate_and_qos():
    with running("quad", "controller", failsafe_input=[-1.0, 0.0]) as rig:
        now = lambda: rig.node.get_clock().now().to_msg()  # noqa: E731
        rig.hear("no usable state on /odom: nothing publishes it", PATIENCE)
        with rig.streaming("uav/odom", Odometry, hovering):
            rig.hear("did you mean /uav/odom?")
        with rig.streaming("odom", Odometry, hovering, period=1e6):
            rig.hear("its publisher is silent")
        unturned = hovering()
        unturned.pose.pose.orientation.w = 0.0
        for message, reason in [(hovering(height=np.nan), "NaN"), (unturned, "quaternion")]:
            with rig.streaming("odom", Odometry, lambda message=message: message):
                rig.hear(reason)
        assert not rig.flight.commands

        with rig.streaming(
            "odom", Odometry, lambda: hovering(now()), 1e-3, qos_profile_sensor_data
        ):
            rig.wait(lambda: rig.count("states_accepted") > 1000 and rig.count("certified"), 60.0)
            assert 0.005 < np.diff(stamps(rig.flight.commands)).mean() < 0.05
            rig.send("estimator_reset", Empty())
            rig.wait(lambda: rig.count("estimator_resets"), 60.0)
        assert rig.flight.commands[0].wrench.force.z == pytest.approx(9.81)
        assert float(rig.flight.figures["phase_linearisation_ms"]) > 0

        frozen = now()
        with rig.streaming("odom", Odometry, lambda: hovering(frozen)):
            rig.hear("no usable state")
            assert commanded(rig).wrench.force.z == pytest.approx(8.81)
        seconds = iter(range(1, 10**6))
        with rig.streaming("odom", Odometry, lambda: hovering(to_message(next(seconds) * 10**7))):
            rig.hear("another clock")


def test_joints_go_by_name_under_a_clock_that_is_zero_pauses_and_jumps():
    with running("fpu", "controller", use_sim_time=True, state_timeout=5.0) as rig:
        rig.hear("/clock reads zero", PATIENCE)
        time, state = [10**12], JointState()

        def tick():
            time[0] += 10**7
            return Clock(clock=to_message(time[0]))

        with rig.streaming("joint_states", JointState, lambda: state):
            with rig.streaming("/clock", Clock, tick):
                rig.hear("its position field has 0 entries for 2 joints")
                state = JointState(name=["centre", "elbow"], position=[0.0] * 2, velocity=[0.0] * 2)
                rig.hear("the states lack stretch")
                names = ["elbow", "stretch", "centre"]
                state = JointState(name=names, position=[9.0, 0.0, 0.5], velocity=[0.0] * 3)
                commanded(rig)
                first = rig.flight.commands[0]
                assert first.name == ["centre_force", "stretch_force"]
                assert first.effort[0] < -0.1 and abs(first.effort[1]) < 0.1
                for jump in (-900, 10**6):
                    time[0] += jump * 10**9
                    rig.wait(lambda: abs(commanded(rig).header.stamp.sec - time[0] / 1e9) < 50, 60)
                    plans = rig.count("certified")
                    rig.wait(lambda plans=plans: rig.count("certified") > plans + 20, 60.0)
                assert rig.count("clock_jumps") == 1
            rig.hear("/clock is paused")
            assert_silent(rig)
            with rig.streaming("/clock", Clock, tick):
                commanded(rig)


def test_the_lifecycle_by_hand():
    with (
        running("quad", "controller", autostart=False) as rig,
        rig.streaming("odom", Odometry, hovering),
    ):

        def change(label):
            return rig.change(label), rig.call(GetState, "controller/get_state").current_state.label

        assert rig.set("input_weights", [0.0, 0.0]).successful
        assert change("configure") == (False, "unconfigured")
        rig.hear("R is not positive definite")
        assert rig.set("input_weights", rig.flight.problem.R.diagonal().tolist()).successful
        assert change("configure") == (True, "inactive")
        assert not rig.flight.commands
        assert change("activate") == (True, "active")
        commanded(rig)
        assert change("deactivate") == (True, "inactive")
        assert_silent(rig)
        assert change("cleanup") == (True, "unconfigured")
        assert rig.set("mass", 1.5).successful
        assert change("configure")[0] and change("activate")[0]
        assert commanded(rig).wrench.force.z == pytest.approx(1.5 * 9.81)
        assert change("shutdown") == (True, "finalized")
        assert_silent(rig)


def test_a_forward_command_controller_is_left_on_the_failsafe_by_deactivation_and_by_exit():
    settings = {"joint_interface": True, "failsafe_input": [-1.0, 0.5], "state_timeout": 60.0}
    low = JointState(position=[0.0, -1.0, 0.0])
    with running("quad", **settings) as rig, rig.streaming("joint_states", JointState, lambda: low):
        rig.start("controller", "-p", "command_order:=[moment, thrust]")
        arrays = rig.recorder.record(Float64MultiArray, "commands")

        def climbing():
            return arrays and arrays[-1].data[1] > 1.0 and abs(arrays[-1].data[0]) < 0.1

        def parted():
            return list(arrays[-1].data) == [0.5, -1.0]

        rig.wait(climbing)
        assert rig.change("deactivate")
        rig.wait(parted, 20.0)
        assert_silent(rig)
        assert list(rig.flight.commands[-1].effort) == [-1.0, 0.5] and parted()
        assert rig.change("activate")
        rig.wait(climbing)
        rig.stop(rig.processes[0])
        rig.wait(parted, 20.0)


def test_a_ros_parameter_file_and_a_utf_16_config_without_a_header(tmp_path):
    lines = find_config("quad").read_text().partition("ros__parameters:\n")[2]
    (tmp_path / "my quad.yaml").write_text(lines + "    mass: 3\n", encoding="utf-16")
    for arguments, parameters, mass in [
        (["--params-file", str(find_config("quad"))], {"mass": 2}, 2),
        ([], {"config": str(tmp_path / "my quad.yaml")}, 3),
    ]:
        with running("quad", mass=mass) as rig, rig.streaming("odom", Odometry, hovering):
            rig.start("controller", *arguments, parameters=parameters)
            rig.wait(lambda: rig.flight.commands)
            assert rig.flight.commands[0].wrench.force.z == pytest.approx(mass * 9.81)


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [
        ("controller", {"config": "quad", "horizn": 3}, "did you mean 'horizon'?"),
        ("controller", {"config": "quad", "input_weights": [0, 1]}, "R is not positive definite"),
        ("simulator", {}, "system is unset"),
    ],
)
def test_bad_parameters_end_in_one_line(name, parameters, cause):
    with running("quad") as rig:
        assert rig.start(name, parameters=parameters).wait(PATIENCE) == 2
        rig.processes.clear()
        assert cause in rig.log.splitlines()[-1]


def descendants(process):
    with suppress(OSError):
        tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
        return [int(pid) for children in tasks for pid in children.read_text().split()]


def alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"


def test_ctrl_c_while_importing_exits_with_0():
    with running("quad", "controller") as rig:
        maps = Path(f"/proc/{rig.processes[0].pid}/maps")
        rig.wait(lambda: "_rclpy_pybind11" in maps.read_text())


@pytest.mark.parametrize("kill", [os.kill, os.killpg], ids=["alone", "from_a_terminal"])
def test_ctrl_c_while_compiling_exits_with_0_and_leaves_no_compiler(kill, tmp_path_factory):
    cache = {"MR_VMPC_CACHE": str(tmp_path_factory.getbasetemp() / "never_compiled")}
    with running("fpu") as rig:
        node = rig.start("controller", environment=cache, start_new_session=True)
        rig.wait(lambda: "compiling" in rig.flight.status and descendants(node))
        compilers = descendants(node)
        kill(node.pid, signal.SIGINT)
        assert node.wait(20.0) == 0
        assert rig.recorder.wait(lambda: not any(map(alive, compilers)), 5.0)
