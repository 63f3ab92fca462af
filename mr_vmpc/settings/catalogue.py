"""Every declared parameter: as a typed attribute, by name, and by the group that declares it."""

from typing import Any

from mr_vmpc.settings.autopilot import Autopilot
from mr_vmpc.settings.controller import Control
from mr_vmpc.settings.declaration import Parameter
from mr_vmpc.settings.general import General
from mr_vmpc.settings.obstacles import Obstacles
from mr_vmpc.settings.paper import Paper
from mr_vmpc.settings.runtime import Timing
from mr_vmpc.settings.simulation import Simulation
from mr_vmpc.settings.vehicle import Vehicle


class Declared(General, Control, Paper, Timing, Vehicle, Obstacles, Autopilot, Simulation):
    """All of the groups, in the manual's order. A group's docstring is its heading there."""


GROUPS: dict[type, tuple[Parameter[Any, Any], ...]] = {
    group: tuple(value for value in vars(group).values() if isinstance(value, Parameter))
    for group in Declared.__bases__
}
PARAMETERS = {parameter.name: parameter for group in GROUPS.values() for parameter in group}
