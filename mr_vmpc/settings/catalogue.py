"""Every declared parameter, by name and by the module that declares it."""

from importlib import import_module

from mr_vmpc.settings.declaration import Parameter

_MODULES = ("general", "controller", "paper", "runtime", "vehicle", "autopilot", "simulation")

GROUPS: dict[str, tuple[Parameter, ...]] = {
    name: import_module(f"mr_vmpc.settings.{name}").PARAMETERS for name in _MODULES
}
PARAMETERS: dict[str, Parameter] = {p.name: p for group in GROUPS.values() for p in group}
