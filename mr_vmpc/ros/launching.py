"""What the launch files share. Only this module imports `launch`."""

from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.share import share_folder
from mr_vmpc.settings import find_config, load

_CLOCKS = {
    "wall": "the computer's own",
    "sim": "follow /clock",
    "lockstep": "the simulator drives /clock and waits for each command",
}


def describe(*executables: str, config: str | None = None, rviz: bool = False) -> Any:
    """Start these nodes, with the arguments `config`, `namespace` and `clock`.

    When one of them exits, the launch ends. With ``rviz``, an argument of that name opens RViz.
    """

    def nodes(context: Any) -> list[Any]:
        path, namespace, clock = _arguments(context)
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

    viewing = [
        DeclareLaunchArgument("rviz", default_value="false", description="Start RViz too."),
        OpaqueFunction(function=_rviz, condition=IfCondition(LaunchConfiguration("rviz"))),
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
            *(viewing if rviz else ()),  # before the nodes, which a missing RViz would end
            OpaqueFunction(function=nodes),
        ]
    )


def _rviz(context: Any) -> list[Any]:
    """Nothing publishes transforms, so the fixed frame must be that of the simulator's states."""
    if "rviz2" not in get_packages_with_prefixes():
        raise ConfigError("rviz:=true needs the package rviz2; install it, or drop the argument")
    path, namespace, clock = _arguments(context)
    settings = load(path)
    simulated = clock != "wall" or settings.use_sim_time or settings.lockstep
    layout, frame = share_folder() / "config" / "quadrotor.rviz", settings.world_frame.lstrip("/")
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace or None,
            arguments=["--display-config", str(layout), f"--fixed-frame={frame}"],
            parameters=[{"use_sim_time": simulated}],
        )
    ]


def _arguments(context: Any) -> list[str]:
    return [LaunchConfiguration(name).perform(context) for name in ("config", "namespace", "clock")]
