"""Obstacles as a `visualization_msgs/MarkerArray`, read by its own rules and written for RViz."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.obstacles import MAX_OBSTACLES, Obstacle, Scene
from mr_vmpc.quadrotor.autopilot.frames import rotation_matrix
from mr_vmpc.ros.messages import message_type, nanoseconds, stamped
from mr_vmpc.ros.vehicles.base import Topic, Unusable

MARKER, MARKERS = "visualization_msgs/msg/Marker", "visualization_msgs/msg/MarkerArray"
_ADD, _DELETE, _DELETE_ALL = 0, 2, 3
_CUBE, _SPHERE, _CYLINDER, _CUBE_LIST, _SPHERE_LIST, _TEXT = 1, 2, 3, 6, 7, 9
_SHAPES: dict[int, Any] = {
    _CUBE: "box",
    _SPHERE: "sphere",
    _CYLINDER: "cylinder",
    _CUBE_LIST: "box",
    _SPHERE_LIST: "sphere",
}
_TYPES = {"box": _CUBE, "sphere": _SPHERE, "cylinder": _CYLINDER}


class Marked(NamedTuple):
    """What one marker stands for, and until when."""

    obstacles: tuple[Obstacle, ...]
    expiry: float


Book = Mapping[tuple[str, int], Marked]
"""The markers in force, by namespace and id."""


def updated(book: Book, message: Any, frame: str | None, now: float) -> Book:
    """A copy, after each marker of a message in turn. Raises ``Unusable`` if any is at fault."""
    new = dict(book)
    for marker in message.markers:
        key, label = (marker.ns, marker.id), f"marker {quoted(marker.ns)} {marker.id}"
        if marker.action == _DELETE_ALL:
            new = {k: marked for k, marked in new.items() if marker.ns and k[0] != marker.ns}
        elif marker.action == _DELETE or (marker.action == _ADD and marker.type == _TEXT):
            new.pop(key, None)
        elif marker.action != _ADD:
            raise Unusable(f"{label} has the action {marker.action}; use ADD, DELETE or DELETEALL")
        else:
            given, lifetime = marker.header.frame_id, nanoseconds(marker.lifetime) / 1e9
            if given and frame is not None and given.lstrip("/") != frame.lstrip("/"):
                raise Unusable(f"{label} is in the frame {quoted(given)}; give it in {frame!r}")
            if lifetime < 0:
                raise Unusable(f"{label} has a negative lifetime; give 0 for one that stays")
            try:
                new[key] = Marked(_read(marker), now + lifetime if lifetime else math.inf)
            except (ConfigError, Unusable) as error:
                raise Unusable(f"{label}: {error}") from None
            if not new[key].obstacles:
                del new[key]
    return new


def _read(marker: Any) -> tuple[Obstacle, ...]:
    """What is oval is taken at its greatest diameter, and an unset orientation as level."""
    if marker.type not in _SHAPES:
        raise Unusable(f"its type is {marker.type}; use CUBE, SPHERE, CYLINDER or a list of those")
    if len(marker.points) > MAX_OBSTACLES:
        raise Unusable(f"it has {len(marker.points)} points, past the limit of {MAX_OBSTACLES}")
    shape, turn = _SHAPES[marker.type], marker.pose.orientation
    quaternion = (turn.w, turn.x, turn.y, turn.z)
    name = marker.text or f"{marker.ns} {marker.id}"
    name = "".join(filter(str.isprintable, name[:200])).strip()
    box = Obstacle(  # which checks every number
        "box",
        _xyz(marker.pose.position),
        _xyz(marker.scale),
        quaternion if any(quaternion) else (1.0, 0.0, 0.0, 0.0),
        name=name,
    )
    round_axes = {"box": 0, "cylinder": 2, "sphere": 3}[shape]
    size = (max(box.size[:round_axes], default=0.0),) * round_axes + box.size[round_axes:]
    centres: Any = [box.centre]
    if marker.type in (_CUBE_LIST, _SPHERE_LIST):
        points = np.array([_xyz(point) for point in marker.points]).reshape(-1, 3)
        unit = np.divide(box.quaternion, math.hypot(*box.quaternion))
        with np.errstate(all="ignore"):
            centres = (box.centre + points @ rotation_matrix(unit).T).tolist()
    return tuple(Obstacle(shape, centre, size, box.quaternion, name=name) for centre in centres)


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def obstacles_in(book: Book) -> list[Obstacle]:
    """Those of every marker."""
    return [obstacle for marked in book.values() for obstacle in marked.obstacles]


def write_scene(stamp: Any, frame: str, obstacles: Iterable[Obstacle]) -> Any:
    """A message that replaces whatever was shown by these obstacles."""
    markers = [stamped(MARKER, stamp, frame, action=_DELETE_ALL)]
    for number, obstacle in enumerate(obstacles):
        marker = stamped(MARKER, stamp, frame, ns="obstacles", id=number, text=obstacle.name)
        marker.type, position, scale = _TYPES[obstacle.shape], marker.pose.position, marker.scale
        turn, colour = marker.pose.orientation, marker.color
        position.x, position.y, position.z = obstacle.centre
        scale.x, scale.y, scale.z = obstacle.size
        turn.w, turn.x, turn.y, turn.z = obstacle.quaternion
        colour.r, colour.g, colour.b, colour.a = 0.55, 0.5, 0.45, 0.9
        markers.append(marker)
    return message_type(MARKERS)(markers=markers)


def read_scene(message: Any) -> Scene:
    """The inverse of ``write_scene``."""
    try:
        return Scene(
            Obstacle(o.shape, o.centre, o.size, o.quaternion, name=o.name * bool(marker.text))
            for marker in message.markers
            if marker.action == _ADD
            for o in _read(marker)
        )
    except ConfigError as error:
        raise Unusable(str(error)) from None


GIVEN = Topic("obstacles", MARKERS, updated)
IN_FORCE = Topic("obstacles_in_force", MARKERS, read_scene)
