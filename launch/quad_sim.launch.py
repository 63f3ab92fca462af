"""The planar quadrotor in closed loop with its simulator. `rviz:=true` shows it in RViz."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "simulator", config="quad", rviz=True)
