"""Nodes as child processes on a DDS domain of their own, and a recorder of what they publish."""

import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import monotonic
from typing import Any

import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions


def isolate() -> None:
    """Keep this process and its children on loopback, in a domain that nothing here uses."""
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY"):
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    domains = random.SystemRandom().sample(range(1, 101), 100)
    os.environ["ROS_DOMAIN_ID"] = str(next(filter(_is_free, domains), domains[0]))


def _is_free(domain: int) -> bool:
    """Whether the discovery ports of the domain's first participants are unused."""
    try:
        for participant in range(4):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 7410 + 250 * domain + 2 * participant))
    except OSError:
        return False
    return True


def start_node(
    name: str, parameters: Mapping[str, Any], *arguments: str, **options: Any
) -> "subprocess.Popen[Any]":
    """Start `controller` or `simulator` with these parameters and further ROS arguments."""
    command = [sys.executable, "-m", "mr_vmpc.ros.main", name, "--ros-args", *arguments]
    for key, value in parameters.items():
        # ROS takes a list only if its entries have one type.
        plain = value
        if isinstance(value, (list, tuple)):
            plain = [v if isinstance(v, str) else float(v) for v in value]
        quote = '"' if isinstance(value, str) else None
        text = yaml.safe_dump(
            plain, default_style=quote, default_flow_style=True, width=sys.maxsize
        )
        command += ["-p", f"{key}:={text.splitlines()[0]}"]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)


def stop_node(process: "subprocess.Popen[Any]") -> int:
    """Interrupt a node as Ctrl-C does, and return its exit status."""
    process.send_signal(signal.SIGINT)
    try:
        return process.wait(20.0)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


class Recorder:
    """A node in this process that keeps every message of the topics it is told to."""

    def __init__(self, context: Any, namespace: str) -> None:
        self.node = rclpy.create_node("recorder", namespace=namespace, context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)

    def record(self, kind: Any, topic: str) -> list[Any]:
        """A list that grows while ``wait`` runs."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, 10_000)
        return messages

    def wait(self, done: Callable[[], Any], timeout: float) -> bool:
        """Receive until ``done`` or for ``timeout`` seconds. Returns whether it was done."""
        deadline = monotonic() + timeout
        while not done():
            if monotonic() > deadline:
                return False
            self._executor.spin_once(timeout_sec=0.02)
        return True


@contextmanager
def recording(namespace: str = "") -> Iterator[Recorder]:
    """A recorder in the domain that the environment names."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        recorder = Recorder(context, namespace)
        yield recorder
        recorder.node.destroy_node()
    finally:
        context.try_shutdown()
