"""`mr-vmpc report` on rosbag2 recordings, whose messages are written out here field by field."""

import numpy as np
import pytest
from support.bags import STORE, entry, make, write

from mr_vmpc import ConfigError
from mr_vmpc.cli import main
from mr_vmpc.ros.recording import read_recording
from mr_vmpc.settings import load
from mr_vmpc.sim.loop import checked_problem
from mr_vmpc.sim.summary import summarise

TIMES = np.arange(101) * 0.01


def flight(space="", offset=50.0, outage=(9, 9)):
    """Climbing at 1 m/s, rolled by 0.2 rad, under 2 x 10.81 N of thrust."""
    for t in TIMES:
        pose = {"position.z": t, "orientation.w": np.cos(0.1), "orientation.x": np.sin(0.1)}
        values = {f"pose.pose.{key}": value for key, value in pose.items()}
        values |= {"twist.twist.linear.y": np.sin(0.2), "twist.twist.linear.z": np.cos(0.2)}
        if not outage[0] < t < outage[1]:
            yield entry(t, f"{space}/odom", "nav_msgs/msg/Odometry", values, offset)
        wrench = {"wrench.force.z": 21.62, "wrench.torque.x": t}
        if t > 0.095:
            yield entry(t, f"{space}/command_wrench", "geometry_msgs/msg/WrenchStamped", wrench)


def report(time, node="/controller", **counts):
    pairs = [make("diagnostic_msgs/msg/KeyValue", key=k, value=str(v)) for k, v in counts.items()]
    status = make("diagnostic_msgs/msg/DiagnosticStatus", name=f"{node}: control", values=pairs)
    return entry(time, "/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", {"status": [status]})


@pytest.fixture(scope="module")
def problem():
    return checked_problem(load("quad", mass=2.0, inertia=[0.5, 0.5, 1.0]))


@pytest.mark.parametrize(
    ("plugin", "cause"), [("MCAP", "uncertified"), ("SQLITE3", "uncertified_ran_on")]
)
def test_states_inputs_references_and_statuses_come_back(tmp_path, problem, plugin, cause):
    level = {"pose.pose.orientation.w": 1.0}
    moving = level | {"pose.pose.position.y": 3.0, "twist.twist.linear.y": 2.0}
    entries = [
        *flight(),
        entry(0.105, "/reference", "nav_msgs/msg/Odometry", level),
        entry(0.805, "/reference", "nav_msgs/msg/Odometry", moving),
        entry(0.333, "/odom", "nav_msgs/msg/Odometry", {}),
        report(0.405, certified=6, solve_ms=0.25),
        report(0.605, "/other/controller", certified=0, failsafe=5),
        report(0.805, certified=13, solve_ms=0.5, **{cause: 1}),
    ]
    bag = write(tmp_path / "bag", entries, plugin, pace=3.0)
    for path in (bag, next(bag.glob("bag*"))):
        run = read_recording(path, problem)
        t, commanded = run.times, run.times > 0.095
        assert t[commanded] == pytest.approx(TIMES[10:]) and t[0] == 0
        assert run.states == pytest.approx(np.array([[0, z, -0.2, 0, 1, 0] for z in t]))
        assert run.inputs[commanded] == pytest.approx(np.array([[1, -2 * s] for s in TIMES[10:]]))
        assert np.isnan(run.inputs[~commanded]).all()
        assert run.references[:, 0] == pytest.approx((3 + 2 * (t - 0.805)) * (t > 0.805))
        assert (
            run.statuses[commanded].tolist()
            == ["certified"] * 31 + ["uncertified"] * 40 + [""] * 20
        )
        assert run.solve_times[np.isfinite(run.solve_times)] == pytest.approx([2.5e-4, 5e-4])
        assert "1 messages were unusable" in run.note and "quaternion" in run.note


def said(time, status, **values):
    pairs = [make("diagnostic_msgs/msg/KeyValue", key=k, value=str(v)) for k, v in values.items()]
    status = make("diagnostic_msgs/msg/DiagnosticStatus", message=status, values=pairs)
    kind = "diagnostic_msgs/msg/DiagnosticArray"
    return entry(time, "/command_status", kind, {"status": [status]})


def planned(time, matrix):
    sizes = [make("std_msgs/msg/MultiArrayDimension", size=size) for size in matrix.shape]
    values = {"layout.dim": sizes, "data": matrix.ravel()}
    return time, "/plan", make("std_msgs/msg/Float64MultiArray", **values)


@pytest.mark.parametrize("offset", [50.0, 7e3], ids=["by stamps", "by arrival"])
def test_recorded_statuses_and_plans_give_each_command_its_own(tmp_path, problem, offset):
    plan = np.column_stack([50.3 + 0.05 * np.arange(3), np.ones((3, 6)), np.eye(3, 6) / 10])
    entries = [
        *flight(offset=offset),
        report(0.805, certified=13, solve_ms=0.5),
        said(0.3, "certified", solve_ms=2),
        said(0.31, "uncertified", caveat="late"),
        said(0.32, "fine"),
        said(0.33, "tail", solve_ms="soon"),
        planned(0.3, plan),
        planned(0.35, plan[:, :5]),
        planned(0.4, plan * np.nan),
    ]
    run = read_recording(write(tmp_path / "bag", entries), problem)
    (row,) = np.flatnonzero(np.isclose(run.times, 0.3))
    assert {k: s for k, s in enumerate(run.statuses) if s} == {
        row: "certified",
        row + 1: "uncertified",
    }
    assert run.solve_times[row] == np.nansum(run.solve_times) == 0.002
    assert run.tubes[row].tolist() == [0.1, 0.1, 0.1, 0, 0, 0]
    (forecast,) = run.forecasts
    assert forecast.times == pytest.approx([0.3, 0.35, 0.4]) and (forecast.states == 1).all()
    assert "4 messages were unusable" in run.note and "median" not in run.note


def test_stamps_from_two_clocks_fall_back_on_arrival_and_a_gap_stays_a_gap(tmp_path, problem):
    run = read_recording(write(tmp_path / "bag", flight(offset=7e3, outage=(0.5, 2))), problem)
    assert run.times[-1] == pytest.approx(1.0)
    assert np.isnan(run.states[run.times > 0.52]).all() and not summarise(run)["diverged"]
    assert run.states[run.times < 0.505, 1] == pytest.approx(run.times[run.times < 0.505])


def test_joints_in_any_order_through_the_command_line(tmp_path, capsys):
    kind = "sensor_msgs/msg/JointState"
    state = {
        "name": ["stretch", "centre"],
        "position": np.array([0.0, 2.0]),
        "velocity": np.zeros(2),
    }
    command = {"name": ["centre_force", "stretch_force"], "effort": np.array([100.0, 0.0])}
    topics = {"/arm/joint_states": state, "/arm/joint_commands": command}
    bag = write(tmp_path / "bag", [entry(t, k, kind, v) for t in TIMES for k, v in topics.items()])
    assert main(["report", str(bag)]) == 2
    assert main(["report", str(bag), "--config", "fpu"]) == 0
    out, error = capsys.readouterr()
    assert "give --config" in error and "centre 2, stretch 0" in out and "101 past an input" in out
    assert "An input limit was passed" in (bag / "report.html").read_text(encoding="utf-8")


def test_two_vehicles_need_a_namespace(tmp_path, problem):
    bag = write(tmp_path / "bag", [*flight("/a"), *flight("/b/c", outage=(0.3, 2))])
    with pytest.raises(ConfigError, match="in /a, /b/c; choose one with --namespace"):
        read_recording(bag, problem)
    assert np.isfinite(read_recording(bag, problem, "a").states).all()
    assert np.isnan(read_recording(bag, problem, "/b/c/").states[-1]).all()
    with pytest.raises(ConfigError, match=r"has no nav_msgs/msg/Odometry on odom, only .*/a/odom"):
        read_recording(bag, problem, "d")


@pytest.mark.parametrize("plugin", ["MCAP", "SQLITE3"])
def test_a_recording_that_was_cut_short_is_refused(tmp_path, problem, plugin):
    file = next(write(tmp_path / "bag", flight(), plugin).glob("bag*"))
    file.write_bytes(file.read_bytes()[:20_000])
    with pytest.raises(ConfigError, match="cannot be read as a rosbag2 recording"):
        read_recording(file.parent, problem)


def test_what_the_real_nodes_publish_is_read(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization", reason="needs ROS 2")
    from mr_vmpc.ros.messages import message_type, nanoseconds
    from mr_vmpc.ros.processes import isolate, recording, start_node, stop_node

    kinds = dict.fromkeys(("/a/odom", "/a/reference"), "nav_msgs/msg/Odometry")
    kinds["/a/command_wrench"] = "geometry_msgs/msg/WrenchStamped"
    kinds["/diagnostics"] = "diagnostic_msgs/msg/DiagnosticArray"
    kinds["/a/plan"] = "std_msgs/msg/Float64MultiArray"
    parameters = {"config": "quad", "lockstep": True, "target": [1.0, 0.0, 0.0]}
    isolate()
    with recording() as recorder:
        heard = {topic: recorder.record(message_type(kind), topic) for topic, kind in kinds.items()}

        def flown():
            counts = [pair for m in heard["/diagnostics"] for pair in m.status[0].values]
            reports = sum(pair.key == "solve_ms" for pair in counts)
            return reports > 1 and heard["/a/reference"] and len(heard["/a/command_wrench"]) > 400

        nodes = [start_node(n, parameters, "-r", "__ns:=/a") for n in ("controller", "simulator")]
        try:
            assert recorder.wait(flown, 400)
        finally:
            for node in nodes:
                stop_node(node)
    entries = [
        (
            message.data[0] if topic == "/a/plan" else nanoseconds(message.header.stamp) / 1e9,
            topic,
            STORE.deserialize_cdr(serialization.serialize_message(message), kinds[topic]),
        )
        for topic, messages in heard.items()
        for message in messages
    ]
    run = read_recording(write(tmp_path / "bag", entries), checked_problem(load("quad")))
    summary = summarise(run)
    assert run.references[-1, 0] == 1.0 and np.nanmax(np.abs(run.errors[-20])) < 0.05
    assert summary["statuses"]["certified"] > 0 and summary["solve_ms"]["first"] > 0
    assert summary["input_violations"] == 0
    # The recorder may have missed some states.
    errors = [
        f.states[0] - run.states[np.abs(run.times - f.times[0]).argmin()] for f in run.forecasts
    ]
    assert np.nanmedian(np.abs(errors).max(axis=1)) < 1e-3
