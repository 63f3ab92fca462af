"""The controller and its adapter for plain MAVLink. `config` is required."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "mavlink_adapter")
