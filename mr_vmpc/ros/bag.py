"""One controller's messages out of a rosbag2 recording, MCAP or SQLite. It needs no ROS."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.ros.vehicles.base import Topic


def read_bag(
    path: Path, topics: Sequence[Topic], namespace: str | None = None
) -> Iterator[tuple[Topic, str, int, Any]]:
    """(topic, namespace, nanoseconds of arrival, message), in order of arrival.

    The first of the topics must have messages. Unless a namespace is given, it decides which.
    """
    try:
        from rosbags.rosbag2 import Reader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise ConfigError(f"{path}: reading a recording needs `pip install rosbags`") from None
    # These standard messages are the same in every distribution, and Humble stores no definitions.
    types = get_typestore(Stores.ROS2_HUMBLE)
    try:
        with Reader(path) as reader:
            held = [connection for connection in reader.connections if connection.msgcount]
            found = _namespace(path, held, topics[0], namespace)
            wanted = {(_resolve(found, t.name), t.type_name): t for t in topics}
            connections = [c for c in held if (c.topic, c.msgtype) in wanted]
            for connection, arrival, data in reader.messages(connections):
                topic = wanted[connection.topic, connection.msgtype]
                yield topic, found, arrival, types.deserialize_cdr(data, connection.msgtype)
    except ConfigError:
        raise
    except Exception as error:  # a damaged file surfaces as any of its libraries' exceptions
        raise ConfigError(
            f"{path} cannot be read as a rosbag2 recording ({quoted(error, 150)}); if it was cut "
            "short, try `ros2 bag reindex` or `mcap recover`"
        ) from None


def _resolve(namespace: str, name: str) -> str:
    return name if name.startswith("/") else f"{namespace}/{name}"


def _namespace(path: Path, connections: list[Any], topic: Topic, asked: str | None) -> str:
    """With no slash at its end, so that the root is empty."""
    places = [(*c.topic.rpartition("/")[::2], c.msgtype) for c in connections]
    spaces = {space for space, *rest in places if rest == [topic.name, topic.type_name]}
    if asked is not None:
        spaces &= {f"/{asked.strip('/')}".rstrip("/")}
    if len(spaces) > 1:
        names = ", ".join(sorted(space or "/" for space in spaces))
        raise ConfigError(f"{path} has {topic.name} in {names}; choose one with --namespace")
    if not spaces:
        held = quoted(sorted({connection.topic for connection in connections}), 200)
        raise ConfigError(
            f"{path} has no {topic.type_name} on {topic.name}, only {held}; check --config and "
            "--namespace"
        )
    return spaces.pop()
