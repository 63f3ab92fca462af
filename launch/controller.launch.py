"""The controller alone, for a vehicle or another simulator. `config` is required."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller")
