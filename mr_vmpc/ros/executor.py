"""One thread for timers and messages, from which the services that may take seconds are kept."""

import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.service import Service
from rclpy.waitable import Waitable

from mr_vmpc.errors import ConfigError

_SLOW_SERVICES = (ChangeState, SetParameters, SetParametersAtomically)
POLL_PERIOD = 0.1
"""Seconds between two looks at the services and QoS events, and at whether to stop."""


class _Executor(SingleThreadedExecutor):
    """Leaves services and QoS events out of all but one wait in each ``POLL_PERIOD``.

    rclpy builds its wait set twice for each callback, and they would be most of that work.
    """

    def __init__(self) -> None:
        super().__init__()
        self.polled: set[int] = set()

    def can_execute(self, entity: Any) -> bool:
        if id(entity) in self.polled:
            return False
        if isinstance(entity, (Service, Waitable)):
            self.polled.add(id(entity))
        return bool(super().can_execute(entity))


def spin(node: Any, stop: threading.Event) -> None:
    """Run the node's callbacks until ``stop`` is set or one raises ``ConfigError``.

    Any other exception is logged: one bad callback must not end the commands.
    """
    executor = _Executor()
    executor.add_node(node)
    # This timer also ends each wait, without which Python would not handle a signal.
    steady_timer(node, POLL_PERIOD, lambda: executor.polled.clear())
    try:
        while not stop.is_set():
            handler, entity, _ = executor.wait_for_ready_callbacks()
            if getattr(entity, "srv_type", None) in _SLOW_SERVICES:
                threading.Thread(target=_call, args=(node, handler), daemon=True).start()
            else:
                _call(node, handler)
    finally:
        node.destroy_node()


def _call(node: Any, handler: Any) -> None:
    handler()
    error = handler.exception()
    if isinstance(error, ConfigError):
        raise error
    if error is not None:
        text = "".join(traceback.format_exception(error))
        node.get_logger().error(f"a callback failed:\n{text}", throttle_duration_sec=5.0)


def in_executor(node: Any, function: Callable[[], Any]) -> Any:
    """From another thread: call a function between two of the node's callbacks, and wait."""
    future: Future[Any] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    node.executor.create_task(call)
    return future.result()


def steady_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    """A timer that runs whatever `/clock` and the system's clock do."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
