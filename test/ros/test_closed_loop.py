"""The controller and the simulator as two processes over DDS."""

from collections import Counter

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PoseStamped, Transform, Twist, TwistStamped, Vector3
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from support.node_rig import assert_closed_loop, running
from support.timed_loop import TimedLoop
from trajectory_msgs.msg import (
    JointTrajectory,
    JointTrajectoryPoint,
    MultiDOFJointTrajectory,
    MultiDOFJointTrajectoryPoint,
)
from visualization_msgs.msg import MarkerArray

from mr_vmpc.cli import main
from mr_vmpc.ros.flight import stamps
from mr_vmpc.ros.messages import nanoseconds
from mr_vmpc.ros.vehicles.base import MAX_POINTS
from mr_vmpc.sim.logs import read_run

NODES = ("controller", "simulator")


def pose_at(y, z, frame=""):
    message = PoseStamped()
    message.header.frame_id, message.pose.position.y, message.pose.position.z = frame, y, z
    return message


def route_through(points):
    return MultiDOFJointTrajectory(
        points=[
            MultiDOFJointTrajectoryPoint(
                transforms=[Transform(translation=Vector3(y=y, z=z))],
                time_from_start=Duration(sec=2 * k),
            )
            for k, (y, z) in enumerate(points)
        ]
    )


def arrive(rig, q, within=0.02):
    """Wait until the vehicle rests at q, which must take less than 20 simulated seconds."""
    end, x = rig.flight.elapsed + 20.0, np.concatenate([q, np.zeros(len(q))])
    rig.wait(lambda: np.abs(rig.state() - x).max() < within or rig.flight.elapsed > end)
    np.testing.assert_allclose(rig.state(), x, atol=within)


def test_the_quadrotor_settles_on_the_wall_clock_and_again_when_its_simulator_restarts():
    with running("quad", namespace="vehicle_1", mass=1.5, inertia=[0.02]) as rig:
        rig.start_in_view("-r", "__ns:=/vehicle_1")
        rig.fly(6.0)
        assert_closed_loop(rig.flight, lockstep=False)
        assert rig.flight.commands[-1].wrench.force.z == pytest.approx(1.5 * 9.81, abs=0.05)
        rig.stop(rig.processes[0])
        rig.hear("no usable state on /vehicle_1/odom")
        seen = len(rig.flight.states)
        rig.start("simulator", "-r", "__ns:=/vehicle_1")
        # The recorder may discover it late, but the commands show it being righted again.
        rig.wait(lambda: abs(rig.flight.commands[-1].wrench.torque.x) > 0.1, 120.0)
        rig.wait(lambda: len(rig.flight.states) > seen, 120.0)
        arrive(rig, [0.0, 0.0, 0.0])


def test_the_chain_in_lockstep_repeats_the_loop_without_ros_and_takes_a_target():
    with running("fpu", lockstep=True) as rig:
        predictions = rig.recorder.record(JointTrajectory, "predicted_trajectory")
        rig.start_in_view()
        rig.fly(3.0)
        rig.hear("in control")
        assert_closed_loop(rig.flight, lockstep=True)
        expected = [command.input for command in TimedLoop("fpu").run(3.0)[1:]]
        np.testing.assert_allclose(rig.flight.run(3.0).inputs[:299], expected, atol=1e-6)
        assert len(predictions[-1].points) == 13
        point = JointTrajectoryPoint(positions=[0.0, 0.1])
        target = JointTrajectory(joint_names=["stretch", "centre"], points=[point])
        rig.send("joint_trajectory", target)
        rig.wait(lambda: rig.count("references_accepted"), 120.0)
        arrive(rig, [0.1, 0.0])


def test_late_and_lost_states_and_a_steady_push():
    world = {"plant_delay": 0.04, "plant_jitter": 0.01, "plant_loss": 0.05}
    world |= {"plant_disturbance": "constant", "plant_force": [0.0, -1.0, 0.0]}
    with running("quad", *NODES, lockstep=True, observer_time=0.5, **world) as rig:
        estimates = rig.recorder.record(JointState, "disturbance")
        rig.fly(8.0)
        rig.hear("in control")
    assert np.abs(rig.state()).max() < 0.01
    assert estimates[-1].name == ["y", "z", "angle"]
    np.testing.assert_allclose(estimates[-1].effort, [0.0, -1.0, 0.0], atol=0.01)
    assert 45 <= float(rig.flight.figures["latency_ms"]) <= 65
    steps = np.diff(np.sort(stamps(rig.flight.states)))
    assert 0.02 < np.mean(steps > 0.015) < 0.08


def test_a_noisy_pose_alone_flies_the_nodes():
    noise = {"plant_noise": [1e-3] * 6}
    with running("quad", *NODES, lockstep=True, state_message="pose", **noise) as rig:
        references = rig.recorder.record(Odometry, "reference")
        rig.fly(5.0)
        rig.wait(lambda: references)
    assert isinstance(rig.flight.states[-1], PoseStamped)
    assert np.abs(rig.flight.run(5.0).states[-50:, :3]).max() < 0.02


def test_targets_trajectories_and_parameters_change_in_flight():
    with running("quad", *NODES, lockstep=True) as rig:
        flight = rig.flight
        paths = rig.recorder.record(Path, "predicted_path")
        tubes = rig.recorder.record(MarkerArray, "tube")
        references = rig.recorder.record(Odometry, "reference")
        rig.fly(1.0)
        rig.send("command_pose", pose_at(2.0, 1.0, "map"))
        rig.wait(lambda: references and references[-1].pose.pose.position.y == 2.0, 60.0)
        arrive(rig, [2.0, 1.0, 0.0])
        rig.send("command_trajectory", route_through([(2.0, 1.0), (1.0, 2.0), (0.0, 1.0)]))
        rig.wait(lambda: rig.count("references_accepted") == 2, 60.0)
        arrive(rig, [0.0, 1.0, 0.0])
        assert max(state.pose.pose.position.z for state in flight.states) > 1.9
        assert paths[-1].poses[-1].pose.position.z == pytest.approx(1.0, abs=0.02)
        assert tubes[-1].markers[-1].color.g == 1.0

        rig.send("command_pose_2d", pose_at(1.0, 0.0, "map"))
        rig.wait(lambda: rig.count("references_accepted") == 3, 60.0)
        arrive(rig, [1.0, 1.0, 0.0])

        ended = route_through([(5.0, 5.0), (6.0, 6.0)])
        ended.header.stamp.nanosec = 1
        unturned = pose_at(5.0, 5.0)
        unturned.pose.orientation.w = 0.0
        flood = route_through([(5.0, 5.0)])
        flood.points[0].velocities = [Twist()] * (7 * MAX_POINTS)
        for topic, message, reason in [
            ("command_pose", pose_at(np.nan, 0.0), "NaN"),
            ("command_pose", pose_at(0.0, np.inf), "infinity"),
            ("command_pose", unturned, "quaternion"),
            ("command_pose", pose_at(5.0, 5.0, "base_link"), "'base_link'"),
            ("command_trajectory", route_through([]), "0 points"),
            ("command_trajectory", ended, "it ended"),
            ("command_trajectory", flood, f"bytes; send at most {MAX_POINTS} points"),
        ]:
            rig.send(topic, message)
            rig.wait(lambda reason=reason: reason in flight.status, 60.0)
        arrive(rig, [1.0, 1.0, 0.0])

        for name, value, reason in [
            ("horizon", 10, "cannot change while configured"),
            ("input_weights", [0.0, 1.0], "not positive definite"),
            ("state_weights", "heavy", "must be a number"),
        ]:
            result = rig.set(name, value)
            assert not result.successful and reason in result.reason
        sent = []  # the commands so far, at even times
        timer = rig.node.create_timer(0.01, lambda: sent.append(len(flight.commands)))
        result = rig.set("disturbance_bound", [50.0, 50.0, 50.0])
        assert not result.successful and "disturbance_bound" in result.reason
        rig.node.destroy_timer(timer)
        half, most = sent[len(sent) // 2], sent[len(sent) * 9 // 10]
        assert most > half, "the commands must go on during a design"
        assert rig.set("input_max", [2, 30]).successful
        assert rig.set("target", [0.0, 5.0, 0.0]).successful
        changed = len(flight.commands)
        arrive(rig, [0.0, 5.0, 0.0])
        assert max(m.wrench.force.z for m in flight.commands[changed:]) <= 9.81 + 2.0
        names = ["input_max", "input_weights"]
        values = rig.call(GetParameters, "controller/get_parameters", names=names).values
        assert list(values[0].double_array_value) == [2, 30]
        assert values[1].double_array_value[0] > 0
    np.testing.assert_allclose(np.diff(stamps(flight.commands)), 0.01)


def test_the_3d_quadrotor_takes_off_holds_and_lands_in_rotorpy():
    pytest.importorskip("rotorpy")
    ground = [0.0, 0.0, 0.0, 0.0, 0.0, 2.0]
    start = {"initial_state": ground + [0.0] * 6, "target": ground, "plant_ground": True}
    with running("hummingbird", *NODES, lockstep=True, **start) as rig:
        rates = rig.recorder.record(TwistStamped, "command_rates")
        rig.fly(0.2)
        rig.send("engaged", Bool(data=False))
        rig.hear("not engaged")
        refusal = rig.call(Trigger, "takeoff")
        assert not refusal.success and "not engaged" in refusal.message
        rig.send("engaged", Bool(data=True))
        rig.hear("in control")
        assert rig.call(Trigger, "takeoff").success
        arrive(rig, [0.0, 0.0, 1.0, 0.0, 0.0, 2.0], within=0.03)
        assert rig.call(Trigger, "land").success
        rig.wait(lambda: rig.state()[2] < 0.8)
        assert rig.call(Trigger, "hold").success
        rig.fly(3.0)
        assert 0.0 < rig.state()[2] < 0.8 and abs(rig.state()[8]) < 0.03
        assert rig.call(Trigger, "land").success
        rig.fly(4.0)
        assert rig.state()[2] < 0.01
        assert rig.flight.commands[-1].wrench.force.z < 0.5 * 0.5 * 9.81
    paired = [{nanoseconds(m.header.stamp) for m in ms} for ms in (rates, rig.flight.commands)]
    assert len(paired[0] ^ paired[1]) <= 2


def test_the_demo_settles_and_says_when_it_has_not(tmp_path, capfd):
    assert main(["demo", "--out", str(tmp_path), "--set", "lockstep=true"]) == 0
    out, err = capfd.readouterr()
    assert "result        settled" in out
    assert "flying\n" in err and "\r" not in err and max(Counter(err.splitlines()).values()) == 1
    run = read_run(tmp_path)
    assert run.states[0, 1:3] == pytest.approx([-1, -1], abs=0.02)
    assert np.isin(run.statuses, ["certified", "tail"]).all()
    solved = np.flatnonzero(run.solve_times > 0)
    assert len(solved) >= 118 and (np.diff(solved) == 5).all() and (run.tubes[solved] > 0).all()
    assert len(run.forecasts) >= 11
    for plan in run.forecasts:
        now = np.abs(run.times - plan.times[0]).argmin()
        assert plan.states[0] == pytest.approx(run.states[now], abs=0.02)
    assert "not recorded" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert main(["demo", "--out", str(tmp_path), "--set", "duration=0.5"]) == 1
    assert "did not settle" in capfd.readouterr().out
