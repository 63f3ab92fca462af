"""What the launch files share. Only this module imports `launch`."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mr_vmpc.settings import find_config

_CLOCKS = {
    "wall": "the computer's own",
    "sim": "follow /clock",
    "lockstep": "the simulator drives /clock and waits for each command",
}


def describe(*executables: str, config: str | None = None) -> Any:
    """Start these nodes, with the arguments `config`, `namespace` and `clock`.

    When one of the nodes exits, the launch ends.
    """

    def nodes(context: Any) -> list[Any]:
        path, namespace, clock = (
            LaunchConfiguration(name).perform(context) for name in ("config", "namespace", "clock")
        )
        # The nodes read the file themselves: they take more than ROS's parser does.
        parameters: dict[str, Any] = {
            "config": ParameterValue(str(find_config(path).absolute()), value_type=str)
        }
        if clock != "wall":
            parameters |= {"use_sim_time": True, "lockstep": clock == "lockstep"}
        return [
            Node(
                package="mr_vmpc",
                executable=executable,
                namespace=namespace or None,
                parameters=[parameters],
                output="screen",
                on_exit=Shutdown(),
            )
            for executable in executables
        ]

    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config",
                default_value=config,
                description="A parameter file, or the name of a bundled one.",
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="The namespace of the nodes and topics."
            ),
            DeclareLaunchArgument(
                "clock",
                default_value="wall",
                choices=list(_CLOCKS),
                description="; ".join(f"{name}: {text}" for name, text in _CLOCKS.items()) + ".",
            ),
            OpaqueFunction(function=nodes),
        ]
    )
