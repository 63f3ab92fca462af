"""Check this installation: its packages, its cache, a controller, and ROS 2 if there is any.

The first check compiles the controller of the config quad, which then stays in the cache. Exit
with 1 if anything is broken. An optional part that is absent is not broken.
"""

import argparse
import os
import platform
import sys
import tempfile
import traceback
from collections.abc import Callable
from functools import partial
from importlib import import_module, metadata
from importlib.util import find_spec
from types import ModuleType

from mr_vmpc.cli.options import progress
from mr_vmpc.files.share import share_folder, version
from mr_vmpc.settings import bundled_configs, load

LONGEST_ROS_WAIT = 60.0

_NUMERICAL = {"numpy", "scipy", "jax", "cvxpy", "osqp", "numba", "cmaes"}
_REQUIRED = _NUMERICAL | {"matplotlib", "joblib", "tqdm"}
_OPTIONAL = {
    "launch_ros": "`ros2 launch` comes with a ROS 2 installation",
    "rosbags": "`report` on a recording needs the extra [bags]",
    "rotorpy": "`plant: rotorpy` needs the extra [rotorpy]",
    "pymavlink": "the MAVLink adapter, and `calibrate` on a .bin, need the extra [mavlink]",
    "pyulog": "`calibrate` on a ULog needs the extra [ulog]",
    "px4_msgs": "the PX4 adapter needs it built for your firmware",
    "mavros_msgs": "the MAVROS adapter needs MAVROS",
}


class Absent(Exception):
    """An optional part is not installed."""


class Broken(Exception):
    """The text says what is wrong, and the remedy."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def run(arguments: argparse.Namespace) -> int:
    """Print a line for each check."""
    checks: dict[str, Callable[[], str]] = {
        "mr_vmpc": _package,
        "libraries": _libraries,
        "cache": _cache,
        "controller": _controller,
        "ROS 2": _ros,
        **{name: partial(_optional, name) for name in _OPTIONAL},
    }
    verdicts = []
    for name, check in checks.items():
        try:
            verdict, text = "ok", check()
        except Absent as error:
            verdict, text = "absent", str(error)
        except Exception as error:  # whatever went wrong is the finding
            verdict, text = "BROKEN", str(error) if isinstance(error, Broken) else repr(error)
        verdicts.append(verdict)
        print(f"{verdict:<7}{name:<13}{' '.join(text.split())}", flush=True)
    return int("BROKEN" in verdicts)


def _package() -> str:
    configs = bundled_configs()
    if "quad" not in configs:
        raise Broken(f"{share_folder()} lacks the bundled configs; install mr_vmpc again")
    for path in configs.values():
        load(path)
    return f"{version()} on Python {platform.python_version()}, with {len(configs)} configs"


def _libraries() -> str:
    versions, faults = [], []
    for name in sorted(_REQUIRED):
        try:
            versions.append(f"{name} {import_module(name).__version__}")
        except Exception as error:  # a binary built for another NumPy raises anything
            faults.append(f"{name} does not import ({error}){_culprit(name, error)}")
    if faults := faults or _outdated():
        raise Broken(f"{'; '.join(faults)}; install mr_vmpc in a venv, as in docs/install.md")
    return ", ".join(versions)


def _culprit(library: str, error: Exception) -> str:
    """Another package that the failure lies in. A venv may see old ones of the system's."""
    module = getattr(error, "obj", None)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(module, ModuleType):
        name = module.__name__
    elif isinstance(error, ImportError) and error.name:
        name = error.name
    else:
        name = frames[-1].f_globals.get("__name__", "")
    package = name.partition(".")[0]
    if package in ("", "__main__", library, *sys.stdlib_module_names) or not (
        spec := find_spec(package)
    ):
        return ""
    distribution = metadata.packages_distributions().get(package, [package])[0]
    return (
        f" because of {package} at {spec.origin}: run `pip install --upgrade {distribution}` "
        "in the venv"
    )


def _outdated() -> list[str]:
    """colcon installs without looking at the versions that setup.py asks for."""
    from packaging.requirements import Requirement

    try:
        requirements = map(Requirement, metadata.requires("mr_vmpc") or ())
    except metadata.PackageNotFoundError:
        return []
    return [
        f"{wanted} is needed, not {metadata.version(wanted.name)}"
        for wanted in requirements
        if not wanted.marker
        and (wanted.name != "coverage" or find_spec("coverage"))  # only an old one does harm
        and not wanted.specifier.contains(metadata.version(wanted.name), True)
    ]


def _cache() -> str:
    from mr_vmpc.codegen.cache import directory

    folder = directory()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise Broken(
            f"{folder} cannot be written ({error.strerror}), so every start compiles; set "
            "MR_VMPC_CACHE to a writable folder"
        ) from None
    return str(folder)


def _controller() -> str:
    from mr_vmpc.control.core import Core
    from mr_vmpc.sim.loop import simulate
    from mr_vmpc.sim.summary import summarise

    summary = summarise(simulate(Core.from_settings(load("quad"), progress)))
    if summary["diverged"] or not max(map(abs, summary["final_error"])) < 0.01:
        raise Broken("the config quad does not settle; empty the cache and try again")
    return f"the config quad settles; median solve {summary['solve_ms']['median']:.2g} ms"


def _ros() -> str:
    if not find_spec("rclpy"):
        raise Absent("the nodes need a sourced installation, or the extra [ros]")
    wheels = find_spec("ros_wheels_bootstrapper") is not None
    if wheels and os.environ.get("ROS_DISTRO") and os.environ.get("ROS_VERSION"):
        raise Broken(
            "the ROS wheels and a sourced installation are mixed; use a shell with no ROS "
            "sourced, or a venv without the extra [ros]"
        )
    _hear_simulator()
    origin = "wheels" if wheels else os.environ.get("ROS_DISTRO", "an installation")
    return f"{origin}; a simulator node was heard on loopback"


def _hear_simulator() -> None:
    from mr_vmpc.ros.messages import message_type
    from mr_vmpc.ros.processes import isolate, recording, start_node, stop_node

    isolate()
    with recording() as recorder, tempfile.TemporaryFile("a+", errors="replace") as log:
        states = recorder.record(message_type("nav_msgs/msg/Odometry"), "odom")
        node = start_node("simulator", {"config": "quad"}, stdout=log, stderr=log)
        try:
            recorder.wait(lambda: states or node.poll() is not None, LONGEST_ROS_WAIT)
            ended = node.poll() is not None
        finally:
            stop_node(node)
        log.seek(0)
        if ended:
            raise Broken(f"the simulator node ended with: {log.read()[-300:]}")
        if not states:
            raise Broken("the simulator node was not heard; allow UDP on loopback")


def _optional(name: str) -> str:
    if not find_spec(name):
        raise Absent(_OPTIONAL[name])
    import_module(name)
    return "imports"
