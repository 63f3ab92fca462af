"""The entry points of the nodes. They take over Ctrl-C before they import anything slow.

`python -m mr_vmpc.ros.main controller` is `ros2 run mr_vmpc controller` without the `ros2` command.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from mr_vmpc.errors import ConfigError

SWITCH_INTERVAL = 2e-4
"""Seconds for which a busy Python thread may keep the executor from the interpreter."""


def controller() -> NoReturn:
    """Run the controller node."""
    run("controller", lambda: import_module("mr_vmpc.ros.controller_node").ControllerNode())


def simulator() -> NoReturn:
    """Run the simulator node."""
    run("simulator", lambda: import_module("mr_vmpc.ros.simulator_node").SimulatorNode())


def run(name: str, make_node: Callable[[], Any]) -> NoReturn:
    """Spin a node. Exit with 0 on SIGINT or SIGTERM, and with 2 on a ``ConfigError``."""
    _on_signal(lambda: _exit(0))
    sys.setswitchinterval(SWITCH_INTERVAL)
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from mr_vmpc.ros.executor import spin

    stop, status = threading.Event(), 0
    try:
        try:
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise ConfigError(
                f"ROS cannot read the arguments: {' '.join(str(error).split())}; a file that its "
                "parser refuses can be given as -p config:=FILE"
            ) from None
        _on_signal(stop.set)
        node = make_node()
        spin(node, stop)
    except ConfigError as error:
        # Ctrl-C in a terminal reaches the compiler too, whose end is then no fault.
        if not stop.is_set():
            print(f"{name}: {error}", file=sys.stderr)
            status = 2
    rclpy.try_shutdown()
    sys.stdout.flush()
    sys.stderr.flush()
    _exit(status)


def _exit(status: int) -> NoReturn:
    """Leave at once, with any compiler we started. Python's own exit would wait for threads."""
    for children in Path("/proc/self/task").glob("*/children"):
        with suppress(OSError):
            for child in children.read_text().split():
                os.kill(int(child), signal.SIGTERM)
    os._exit(status)


def _on_signal(action: Callable[[], Any]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())


if __name__ == "__main__":
    {"controller": controller, "simulator": simulator}[sys.argv.pop(1)]()
