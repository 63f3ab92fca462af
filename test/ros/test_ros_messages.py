"""Message conversion, against SciPy's rotations and plain mechanics."""

import subprocess
import sys

import numpy as np
import pytest
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Quaternion, Transform, Twist, Vector3
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from support.lagging import LAGGING
from trajectory_msgs.msg import (
    JointTrajectory,
    JointTrajectoryPoint,
    MultiDOFJointTrajectory,
    MultiDOFJointTrajectoryPoint,
)

from mr_vmpc import ConfigError, Status
from mr_vmpc.model.phi import Model
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import MAX_POINTS, Unusable, filled
from mr_vmpc.ros.vehicles.joints import Joints
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.settings import load, resolve
from mr_vmpc.systems import find_system


def vehicle_of(config, **overrides):
    settings = load(config, **overrides)
    system = find_system(settings)
    return find_vehicle(settings.with_defaults(system.defaults), system)


def array(vector):
    return np.array([vector.x, vector.y, vector.z])


def odometry(rotation, linear=(0.0, 0.0, 0.0), position=(0.0, 0.0, 0.0), time=0.0):
    message = Odometry()
    message.header.stamp = Time(sec=int(time), nanosec=int(time % 1 * 1e9))
    pose, twist = message.pose.pose, message.twist.twist
    pose.orientation = Quaternion(**dict(zip("xyzw", rotation.as_quat().tolist(), strict=True)))
    pose.position.x, pose.position.y, pose.position.z = map(float, position)
    twist.linear.x, twist.linear.y, twist.linear.z = map(float, linear)
    return message


def test_the_planar_wrench_moves_a_rigid_body_as_the_model_says():
    mass, inertia = 1.7, 0.03
    vehicle = vehicle_of("quad", mass=mass, inertia=[inertia])
    x, u = np.array([0.3, -0.2, 0.4, 1.0, -2.0, 0.7]), np.array([2.0, 5.0])
    state = vehicle.write_state(Time(), x)
    command = vehicle.write_command(Time(), Command(u, Status.CERTIFIED))
    turn = state.pose.pose.orientation
    rotation = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w])
    model = Model(vehicle.system).acceleration(x[:3], x[3:], u)
    linear = rotation.apply(array(command.wrench.force)) / mass - [0.0, 0.0, 9.81]
    np.testing.assert_allclose(linear, [0.0, *model[:2]], atol=1e-12)
    roll = [rotation.as_rotvec()[0], state.twist.twist.angular.x, command.wrench.torque.x / inertia]
    np.testing.assert_allclose(roll, [-x[2], -x[5], -model[2]])
    np.testing.assert_allclose(rotation.apply(array(state.twist.twist.linear)), [0, 1, -2])
    np.testing.assert_allclose(vehicle.read_state(state), x)
    np.testing.assert_allclose(vehicle.read_command(command, x), u)


def test_the_planar_quadrotor_refuses_another_heading():
    with pytest.raises(Unusable, match="face along x"):
        vehicle_of("quad").read_state(odometry(Rotation.from_euler("z", 3.0)))


@pytest.mark.parametrize("frame", ["body", "world"])
def test_the_twist_frame_is_honoured_and_a_wrong_one_is_noticed(frame):
    rotation, velocity = Rotation.from_euler("zyx", [2.0, 0.2, -0.1]), np.array([1.0, 0.5, 0.0])
    twists = {"world": velocity, "body": rotation.inv().apply(velocity)}
    for sent, twist in twists.items():
        vehicle = vehicle_of("quadrotor", odom_twist_frame=frame)
        for time in np.arange(1.0, 3.0, 0.02):
            jump = 2.0 * (time > 2.7)
            x = vehicle.read_state(odometry(rotation, twist, time * velocity + jump, time))
        assert np.allclose(x[6:9], velocity) == (sent == frame) == (vehicle.warning is None)


def test_no_rates_are_written_in_failsafe():
    vehicle = vehicle_of("quadrotor")
    failsafe = Command(np.array([9.81, 0.0, 0.0, 0.0]), Status.FAILSAFE)
    wrench, rates = (topic.convert(Time(), failsafe) for topic in vehicle.commands)
    assert rates is None and wrench.wrench.force.z == pytest.approx(1.5 * 9.81)


def test_a_pose_trajectory_gives_headings_and_only_complete_derivatives():
    turned = odometry(Rotation.from_euler("ZYX", [-2.5, 0.3, 0.2])).pose.pose.orientation
    points = [
        MultiDOFJointTrajectoryPoint(
            transforms=[Transform(translation=Vector3(x=1.0, y=2.0, z=3.0 + k), rotation=turned)],
            velocities=[Twist(linear=Vector3(z=1.0), angular=Vector3(z=0.5))],
            accelerations=[Twist()] * k,
            time_from_start=Duration(sec=k, nanosec=500_000_000),
        )
        for k in range(2)
    ]
    read = vehicle_of("quadrotor").read_trajectory
    route = read(MultiDOFJointTrajectory(points=points))
    np.testing.assert_allclose(route.times, [0.5, 1.5])
    np.testing.assert_allclose(route.positions[1], [1, 2, 4, 0, 0, -2.5])
    np.testing.assert_allclose(route.velocities[0], [0, 0, 1, 0, 0, 0.5])
    assert route.accelerations is None
    with pytest.raises(Unusable, match="one transform"):
        read(MultiDOFJointTrajectory(points=[MultiDOFJointTrajectoryPoint()]))
    with pytest.raises(Unusable, match=f"give 1 to {MAX_POINTS}"):
        read(MultiDOFJointTrajectory(points=points[:1] * (MAX_POINTS + 1)))


def test_joints_go_by_name_or_else_by_order():
    vehicle = vehicle_of("fpu")
    named = JointState(
        name=["stretch", "a", "centre"], position=[2.0, 9.0, 1.0], velocity=[4.0, 9.0, 3.0]
    )
    for message in (named, JointState(position=[1.0, 2.0], velocity=[3.0, 4.0])):
        np.testing.assert_array_equal(vehicle.read_state(message), [1, 2, 3, 4])
    for names, count in [(["centre", "centre", "stretch"], 3), (["centre", "stretch"], 3), ([], 1)]:
        with pytest.raises(Unusable):
            vehicle.read_state(
                JointState(name=names, position=[0.0] * count, velocity=[0.0] * count)
            )
    with pytest.raises(Unusable, match="positions field has 1 entries"):
        vehicle.read_trajectory(JointTrajectory(points=[JointTrajectoryPoint(positions=[0.0])]))
    with pytest.raises(Unusable, match="NaN"):
        vehicle.read_command(JointState(effort=[np.nan, 0.0]), np.zeros(4))
    assert vehicle_of("quad", joint_interface=True).state.name == "joint_states"


def test_joint_states_may_lack_joints_and_velocities_and_a_log_of_them_is_filled_in():
    vehicle = vehicle_of("fpu")
    states = [
        vehicle.read_state(message)
        for t in (0.0, 2.0, 4.0)
        for message in (
            JointState(name=["centre", "wheel"], position=[3 * t, 9.0]),
            JointState(name=["stretch"], position=[t + 1], velocity=[1.0 if t else np.nan]),
        )
    ]
    assert [x.tolist() for x in states[:2]] == [[0.0, None, None, None], [None, 1.0, None, None]]
    assert states[3].tolist() == [None, 3.0, None, 1.0]
    np.testing.assert_allclose(filled(vehicle.system, np.arange(6.0), states)[2], [6, 2, 3, 1])
    with pytest.raises(Unusable, match="none of the joints"):
        vehicle.read_state(JointState(name=["wheel"], position=[0.0]))


def test_a_trajectory_may_leave_joints_out_but_not_misspell_them():
    read, point = vehicle_of("fpu").read_trajectory, JointTrajectoryPoint(positions=[1.0, 2.0])
    one = JointTrajectory(joint_names=["stretch"], points=[JointTrajectoryPoint(positions=[1.0])])
    assert read(one).coordinates == ["stretch"] and read(one).positions.tolist() == [[1.0]]
    with pytest.raises(Unusable, match="'center' is none of the joints"):
        read(JointTrajectory(joint_names=["stretch", "center"], points=[point]))


@pytest.mark.parametrize(
    ("config", "settings", "reason"),
    [
        ("fpu", {"command_order": ["centre", "stretch"]}, "name each of the inputs"),
        ("fpu", {"command_order": ["centre_force"] * 2}, "name each of the inputs"),
        (
            "fpu",
            {"command_order": ["centre_force", "stretch_force"], "failsafe_mode": "silence"},
            "has no timeout",
        ),
        ("quad", {"command_order": ["thrust", "moment"]}, "set joint_interface"),
    ],
)
def test_a_command_order_that_could_drive_the_wrong_joint_is_refused(config, settings, reason):
    with pytest.raises(ConfigError, match=reason):
        vehicle_of(config, **settings)


def test_the_conversions_import_no_ros():
    code = "import sys, mr_vmpc.ros.vehicles; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mr_vmpc.ros.vehicles.quadrotor" in modules
    assert not [name for name in modules if name.endswith(("rclpy", "_msgs"))]


def test_a_first_order_state_is_measured_if_it_is_named_among_the_joints():
    joints = Joints(resolve({}), LAGGING)
    message = joints.write_state(Time(), np.array([1.0, 2.0, 3.0, 4.0]))
    assert joints.read_state(message).tolist() == [1, 2, 3, 4]
    message.name, message.position = ["drive", *message.name], [0.5, *message.position]
    message.velocity = []
    assert joints.read_state(message).tolist() == [1, 2, None, None, 0.5]
