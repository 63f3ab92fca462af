"""The 3-D quadrotor through a course of obstacles in gusts. `rviz:=true` shows it in RViz."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "simulator", config="course", rviz=True)
