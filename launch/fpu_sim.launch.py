"""The Fermi-Pasta-Ulam chain in closed loop with its simulator."""

from mr_vmpc.ros.launching import describe


def generate_launch_description():
    return describe("controller", "simulator", config="fpu")
