"""Multirate variational tube NMPC. The names in ``__all__`` are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mr_vmpc.control.controller import Controller
    from mr_vmpc.control.plan import Plan, Status
    from mr_vmpc.errors import ConfigError, DesignError
    from mr_vmpc.model.system import System

__all__ = ["ConfigError", "Controller", "DesignError", "Plan", "Status", "System"]

# Imported on first use, so that launch files and `--help` do not pay for the numerical stack.
_HOMES = {
    "ConfigError": "errors",
    "Controller": "control.controller",
    "DesignError": "errors",
    "Plan": "control.plan",
    "Status": "control.plan",
    "System": "model.system",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("mr_vmpc.files.share").version()
    if name not in _HOMES:
        raise AttributeError(f"module 'mr_vmpc' has no attribute {name!r}")
    return getattr(import_module(f"mr_vmpc.{_HOMES[name]}"), name)
