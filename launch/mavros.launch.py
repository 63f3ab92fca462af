"""The controller and its adapter for MAVROS. `config` is required."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "mavros_adapter")
