"""The system of any config in closed loop with its simulator. `config` is required."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "simulator")
