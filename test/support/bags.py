"""rosbag2 recordings, whose messages are written out field by field. It needs `rosbags`."""

from dataclasses import fields

import numpy as np
import pytest

rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="needs the extra [bags]")
typesys = pytest.importorskip("rosbags.typesys")
STORE = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
EPOCH = 1_700_000_000 * 10**9


def make(type_name, /, **values):
    """A message with these fields, by dotted path, and zero or nothing in the others."""
    kind, filled = STORE.types[type_name], {}
    for name, (node, detail) in STORE.fielddefs[type_name][1]:
        inner = {k[len(name) + 1 :]: v for k, v in values.items() if k.startswith(f"{name}.")}
        if name in values:
            filled[name] = values[name]
        elif node.name == "NAME":
            filled[name] = make(detail, **inner)
        elif node.name == "BASE":
            filled[name] = "" if detail[0] == "string" else 0
        else:
            filled[name] = np.zeros(detail[1]) if "float64" in str(detail) else []
    assert filled.keys() <= {field.name for field in fields(kind)}
    return kind(**filled)


def write(path, entries, plugin="MCAP", pace=1.0):
    """Entries are (seconds, topic, message). They arrive `pace` times slower than stamped."""
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[plugin]) as writer:
        connections = {}
        for time, topic, message in sorted(entries, key=lambda entry: entry[0]):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            arrival = EPOCH + round(pace * time * 1e9)
            writer.write(connections[topic], arrival, STORE.serialize_cdr(message, kind))
    return path


def entry(time, topic, kind, values, offset=50.0):
    sec, nanosec = divmod(round((time + offset) * 1e9), 10**9)
    stamp = {"header.stamp.sec": sec, "header.stamp.nanosec": nanosec}
    return time, topic, make(kind, **stamp, **values)
