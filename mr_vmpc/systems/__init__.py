"""The bundled systems, and how the ``system`` parameter finds one of them or a user's own."""

import hashlib
import importlib
import inspect
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.model.system import System
from mr_vmpc.settings import Settings
from mr_vmpc.settings.checking import suggestion

BUNDLED = {
    "planar_quadrotor": "mr_vmpc.systems.planar_quadrotor",
    "fpu": "mr_vmpc.systems.fpu",
    "quadrotor": "mr_vmpc.quadrotor.model",
}
_FORMS = f"give one of {', '.join(BUNDLED)}, or file.py:name, or package.module:name"


def find_system(settings: Settings) -> System:
    """The system that the settings name. A user's file or module is run to get it."""
    spec = settings.system
    if spec is None:
        raise ConfigError(f"system is unset; {_FORMS}")
    if spec in BUNDLED:
        bundled = getattr(importlib.import_module(BUNDLED[spec]), spec)
        return bundled if isinstance(bundled, System) else bundled(settings)
    place, _, name = spec.rpartition(":")
    if not place or not name:
        raise ConfigError(
            f"system: {quoted(spec)} is unknown; {suggestion(spec, BUNDLED) or _FORMS}"
        )
    try:
        found = _fetch(place, name)
    except ConfigError:
        raise
    except (Exception, SystemExit) as error:
        raise ConfigError(f"system: {_blame(place, error)}") from error
    if not isinstance(found, System):
        raise ConfigError(
            f"system: {spec} gives a {type(found).__name__}; name a System, or a function of no "
            "arguments that returns one"
        )
    return found


def _fetch(place: str, name: str) -> Any:
    from mr_vmpc.codegen.precision import double_precision  # which imports JAX

    # Constants that the user's file builds with jax.numpy must not be rounded to 32 bits.
    with double_precision():
        module = _run_file(place) if place.endswith(".py") else importlib.import_module(place)
        if not hasattr(module, name):
            systems = [key for key, value in vars(module).items() if isinstance(value, System)]
            hint = f"its systems are {', '.join(systems)}" if systems else "define a System there"
            raise ConfigError(f"system: {place} has no {quoted(name)}; {hint}")
        found = getattr(module, name)
        return found() if callable(found) and not inspect.isclass(found) else found


def _run_file(place: str) -> ModuleType:
    """Run a file as a module that can import its neighbours. No stale bytecode is involved."""
    path = Path(place).expanduser().resolve()
    if not path.is_file():
        raise ConfigError(f"system: {path} does not exist; in a config, paths start at its folder")
    module = ModuleType(f"_mr_vmpc_system_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
    return module


def _blame(place: str, error: BaseException) -> str:
    """The error on one line, at the last line that ran in the user's file."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f.lineno for f in frames if Path(f.filename).name == Path(place).name]
    where = f"{place}:{lines[-1]}" if lines else place
    return f"{where} failed with {type(error).__name__}: {' '.join(str(error).split())[:300]}"
