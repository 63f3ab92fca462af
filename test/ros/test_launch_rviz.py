"""How the quadrotors' launch files start RViz, under `launch`, with scripts for the programs."""

import pytest
from support import ROOT

pytest.importorskip("launch_ros", reason="needs an installation of ROS 2")

from launch.actions import IncludeLaunchDescription
from launch.launch_description import LaunchDescription
from launch.launch_service import LaunchService

from mr_vmpc.files.share import share_folder


@pytest.fixture
def prefix(tmp_path, monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    install(tmp_path, "mr_vmpc", "controller", "simulator")
    return tmp_path


def install(prefix, package, *programs):
    """Each writes its arguments into a file of its name, and lives for a second."""
    index = prefix / "share/ament_index/resource_index/packages"
    for folder in (index, prefix / "lib" / package):
        folder.mkdir(parents=True, exist_ok=True)
    (index / package).touch()
    for program in programs:
        path = prefix / "lib" / package / program
        path.write_text('#!/bin/sh\nprintf "%s\\n" "$@" > "$0.arguments"\nexec sleep 1\n')
        path.chmod(0o755)


def launched(prefix, name, **arguments):
    """The exit status, and the arguments of each program that was started."""
    file = str(ROOT / "launch" / f"{name}.launch.py")
    service = LaunchService(noninteractive=True)
    included = IncludeLaunchDescription(file, launch_arguments=arguments.items())
    service.include_launch_description(LaunchDescription([included]))
    status = service.run()
    return status, {p.stem: p.read_text().splitlines() for p in prefix.glob("lib/*/*.arguments")}


@pytest.mark.parametrize("name", ["quad_sim", "quadrotor_sim"])
def test_rviz_opens_in_the_frame_of_the_odometry(prefix, name):
    install(prefix, "rviz2", "rviz2")
    assert launched(prefix, name)[1].keys() == {"controller", "simulator"}
    config = prefix / "mine.yaml"
    config.write_text((ROOT / "config" / "quad.yaml").read_text() + "    world_frame: /uav1/odom\n")
    _, started = launched(prefix, name, rviz="true", config=str(config), namespace="uav1")
    layout = str(share_folder() / "config" / "quadrotor.rviz")
    assert started["rviz2"][:3] == ["--display-config", layout, "--fixed-frame=uav1/odom"]
    assert "__ns:=/uav1" in started["rviz2"]


def test_without_rviz_nothing_starts(prefix):
    assert launched(prefix, "quad_sim", rviz="true") == (1, {})
