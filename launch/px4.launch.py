"""The controller and its adapter for PX4 over uXRCE-DDS. `config` is required."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "px4_adapter")
