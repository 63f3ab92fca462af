"""The 3-D quadrotor in closed loop with RotorPy. `rviz:=true` shows it in RViz."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "simulator", config="hummingbird", rviz=True)
