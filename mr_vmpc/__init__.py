"""Multirate variational tube NMPC. The names in ``__all__`` are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mr_vmpc.control.controller import Controller
    from mr_vmpc.control.plan import Plan, Status
    from mr_vmpc.errors import ConfigError, DesignError
    from mr_vmpc.model.system import System
    from mr_vmpc.obstacles import Obstacle
    from mr_vmpc.quadrotor.front import Quadrotor, QuadrotorCommand
    from mr_vmpc.runtime.buffer import Command
    from mr_vmpc.runtime.report import Report
    from mr_vmpc.runtime.runtime import Runtime

__all__ = [
    "Command",
    "ConfigError",
    "Controller",
    "DesignError",
    "Obstacle",
    "Plan",
    "Quadrotor",
    "QuadrotorCommand",
    "Report",
    "Runtime",
    "Status",
    "System",
]

# Imported on first use, so that launch files and `--help` do not pay for the numerical stack.
_HOMES = {
    "Command": "runtime.buffer",
    "ConfigError": "errors",
    "Controller": "control.controller",
    "DesignError": "errors",
    "Obstacle": "obstacles",
    "Plan": "control.plan",
    "Quadrotor": "quadrotor.front",
    "QuadrotorCommand": "quadrotor.front",
    "Report": "runtime.report",
    "Runtime": "runtime.runtime",
    "Status": "control.plan",
    "System": "model.system",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("mr_vmpc.files.share").version()
    if name not in _HOMES:
        raise AttributeError(f"module 'mr_vmpc' has no attribute {name!r}")
    return getattr(import_module(f"mr_vmpc.{_HOMES[name]}"), name)
