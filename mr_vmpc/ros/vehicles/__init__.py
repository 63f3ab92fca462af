"""Message conversion, with a module for each kind of vehicle.

Reading needs no ROS, and takes any object with a message's fields.
"""

from mr_vmpc.errors import ConfigError
from mr_vmpc.model.system import System
from mr_vmpc.ros.vehicles.base import Vehicle
from mr_vmpc.ros.vehicles.joints import Joints
from mr_vmpc.ros.vehicles.planar import PlanarQuadrotor
from mr_vmpc.ros.vehicles.quadrotor import Quadrotor
from mr_vmpc.settings import Settings

_KINDS: dict[str, type[Vehicle]] = {"planar_quadrotor": PlanarQuadrotor, "quadrotor": Quadrotor}


def find_vehicle(settings: Settings, system: System) -> Vehicle:
    """The conversion for a system: a bundled quadrotor's own, or joints."""
    kind = Joints if settings.joint_interface else _KINDS.get(settings.system or "", Joints)
    if settings.command_order and kind is not Joints:
        raise ConfigError("command_order is for the joint topics; unset it, or set joint_interface")
    return kind(settings, system)
