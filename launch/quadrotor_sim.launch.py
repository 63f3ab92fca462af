"""The 3-D quadrotor in closed loop with RotorPy. `rviz:=true` shows its path, tube and target."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from mr_vmpc.files.share import share_folder
from mr_vmpc.ros.launching import describe


def generate_launch_description():
    description = describe("controller", "simulator", config="hummingbird")
    description.add_action(
        DeclareLaunchArgument("rviz", default_value="false", description="Start RViz too.")
    )
    description.add_action(
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=LaunchConfiguration("namespace"),
            arguments=["-d", str(share_folder() / "config" / "quadrotor.rviz")],
            condition=IfCondition(LaunchConfiguration("rviz")),
        )
    )
    return description
