"""Parameters: declared once, checked in one place, and read from one ROS parameter file."""

from mr_vmpc.settings.bundled import bundled_configs, find_config
from mr_vmpc.settings.catalogue import GROUPS, PARAMETERS
from mr_vmpc.settings.loading import load
from mr_vmpc.settings.values import Settings, resolve

__all__ = ["GROUPS", "PARAMETERS", "Settings", "bundled_configs", "find_config", "load", "resolve"]
