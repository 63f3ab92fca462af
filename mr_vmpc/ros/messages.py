"""Message types by name, and stamps as numbers. Importing this needs no ROS, nor does reading."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def message_type(name: str) -> Any:
    """The class of a type such as ``nav_msgs/msg/Odometry``."""
    module, _, attribute = name.rpartition("/")
    return getattr(import_module(module.replace("/", ".")), attribute)


def stamped(name: str, stamp: Any, frame: str = "", /, **fields: Any) -> Any:
    """A new message of a type that has a header."""
    message = message_type(name)(**fields)
    message.header.stamp, message.header.frame_id = stamp, frame
    return message


def nanoseconds(stamp: Any) -> int:
    """A ``Time`` or ``Duration`` message as a number."""
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def to_message(count: int, kind: str = "Time") -> Any:
    """Nanoseconds as a ``Time`` or ``Duration`` message."""
    sec, nanosec = divmod(count, 10**9)
    return message_type(f"builtin_interfaces/msg/{kind}")(sec=sec, nanosec=nanosec)
