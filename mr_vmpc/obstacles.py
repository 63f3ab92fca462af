"""Obstacles, as users give them and as the controller holds them.

Each is a *solid*: in axes of its own, a box that is grown by a disc in its first two axes and then
by a ball. A sphere is a ball alone, and a cylinder a segment and a disc. All are convex.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.settings import PARAMETERS, Settings

MAX_OBSTACLES = 4096
_LARGEST = 1e7  # metres, at which rounding is still far below the certificate's allowance for it
_LEVEL = (1.0, 0.0, 0.0, 0.0)
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Obstacle:
    """A sphere, cylinder or box in the world frame. ConfigError says why one is refused.

    Attributes:
        centre: x, y and z.
        size: its whole length along each of its own axes. A cylinder's axis is the third.
        quaternion: (w, x, y, z), which takes those axes into the world.
        name: what ``Plan.held_back`` calls it. Unset: its shape and centre.
    """

    shape: Literal["sphere", "cylinder", "box"]
    centre: tuple[float, ...]
    size: tuple[float, ...]
    quaternion: tuple[float, ...] = _LEVEL
    name: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        if self.shape not in ("sphere", "cylinder", "box"):
            raise ConfigError(f"an obstacle is a sphere, cylinder or box, not {quoted(self.shape)}")
        name = self.name
        if not (isinstance(name, str) and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise ConfigError(f"an obstacle's name is a line of up to {_LONGEST_NAME} characters")
        label = f"obstacle {quoted(name)}" if name else f"a {self.shape}"
        for part, count in (("centre", 3), ("size", 3), ("quaternion", 4)):
            object.__setattr__(self, part, _numbers(label, part, getattr(self, part), count))
        if min(self.size) <= 0:
            raise ConfigError(f"{label}: its size is {list(self.size)}; each must be above 0")
        if len(set(self.size[: {"sphere": 3, "cylinder": 2, "box": 1}[self.shape]])) > 1:
            raise ConfigError(f"{label}: it is not round; give it one diameter")
        if abs(math.hypot(*self.quaternion) - 1) > 0.01:
            raise ConfigError(f"{label}: its quaternion must have length 1")

    @classmethod
    def sphere(cls, centre: Any, radius: float, *, name: str = "") -> "Obstacle":
        """A ball."""
        (radius,) = _numbers("a sphere", "radius", [radius], 1)
        return cls("sphere", centre, (2 * radius,) * 3, name=name)

    @classmethod
    def cylinder(cls, centre: Any, radius: float, height: float, *, name: str = "") -> "Obstacle":
        """An upright cylinder, which reaches half of its height above and below its centre."""
        (radius,) = _numbers("a cylinder", "radius", [radius], 1)
        return cls("cylinder", centre, (2 * radius, 2 * radius, height), name=name)

    @classmethod
    def box(cls, centre: Any, size: Any, yaw: float = 0.0, *, name: str = "") -> "Obstacle":
        """A box with these whole lengths along x, y and z, and then turned about the vertical."""
        (yaw,) = _numbers("a box", "yaw", [yaw], 1)
        return cls("box", centre, size, (math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)), name=name)

    def __str__(self) -> str:
        if self.name:
            return f"the obstacle {self.name}"
        return f"the {self.shape} at ({', '.join(f'{c:g}' for c in np.round(self.centre, 2))})"


def _numbers(label: str, part: str, value: Any, count: int) -> tuple[float, ...]:
    try:
        numbers = () if isinstance(value, (str, bytes)) else tuple(map(float, value))
    except (TypeError, ValueError, OverflowError):
        numbers = ()
    if len(numbers) != count:
        raise ConfigError(f"{label}: its {part} must be {count} number{'s' * (count > 1)}")
    if not all(abs(number) <= _LARGEST for number in numbers):
        raise ConfigError(f"{label}: its {part} must be finite, and at most {_LARGEST:g} in size")
    return numbers


class Scene:
    """Obstacles as arrays of solids, with a first axis for each. It never changes.

    Attributes:
        axes: each solid's own, as columns.
        extents, discs, balls: the box's half-lengths, and the two radii that it is grown by.
        low, high: the corners of a box about it, in the world's axes.
    """

    def __init__(self, obstacles: Iterable[Obstacle] = ()) -> None:
        self.obstacles = given = tuple(obstacles)
        if len(given) > MAX_OBSTACLES:
            raise ConfigError(
                f"{len(given)} obstacles are past the limit of {MAX_OBSTACLES}; merge neighbours "
                "into larger ones, or leave out those that are far away"
            )
        rows = np.array([(*o.centre, *o.size, *o.quaternion) for o in given]).reshape(-1, 10)
        is_ball, is_disc = (
            np.array([o.shape == shape for o in given], bool) for shape in ("sphere", "cylinder")
        )
        self.centres, self.extents, self.axes = rows[:, :3], rows[:, 3:6] / 2, _axes(rows[:, 6:])
        self.balls, self.discs = self.extents[:, 0] * is_ball, self.extents[:, 0] * is_disc
        self.extents[is_ball], self.extents[is_disc, :2] = 0.0, 0.0
        self.axes[is_ball | (is_disc & ~rows[:, 7:9].any(axis=1))] = np.eye(3)
        half = np.einsum("kij,kj->ki", np.abs(self.axes), self.extents) + self.balls[:, None]
        half += self.discs[:, None] * np.hypot(self.axes[:, :, 0], self.axes[:, :, 1])
        self.low, self.high = self.centres - half, self.centres + half

    def __len__(self) -> int:
        return len(self.obstacles)

    @cached_property
    def _turned(self) -> Any:
        return (self.axes != np.eye(3)).any(axis=(1, 2))

    def within(self, low: Array, high: Array) -> Any:
        """The indices of the solids that may reach into a box."""
        return np.flatnonzero(((self.low <= high) & (self.high >= low)).all(axis=1))

    def distances(self, points: Array, which: Any, half: Any = 0.0) -> Array:
        """From points, (..., 3), to the solids of these indices. Inside one it is negative.

        With ``half``, it is from a box about each point, and a lower bound if the solid is turned.
        """
        local = points - self.centres[which]
        if self._turned[which].any():
            axes = self.axes[which]
            local = np.einsum("...i,...ij->...j", local, axes)
            half = np.einsum("...i,...ij->...j", half + np.zeros(3), np.abs(axes))
        x, y, z = np.moveaxis(np.abs(local) - self.extents[which] - half, -1, 0)
        return _joined(_joined(x, y) - self.discs[which], z) - self.balls[which]  # type: ignore[no-any-return]

    def nearest(self, points: Array) -> tuple[Array, Any]:
        """For (n, 3) finite points: the distance to the nearest solid, and its index."""
        least, which = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
        for start in range(0, len(points) if len(self) else 0, 64):
            some = slice(start, start + 64)
            distances = self.distances(points[some, None], np.arange(len(self)))
            least[some], which[some] = distances.min(axis=1), distances.argmin(axis=1)
        return least, which


def _joined(a: Array, b: Array) -> Array:
    """The signed distance to the product of two sets, from that to each."""
    outside = np.sqrt(np.maximum(a, 0.0) ** 2 + np.maximum(b, 0.0) ** 2)
    return outside + np.minimum(np.maximum(a, b), 0.0)  # type: ignore[no-any-return]


def _axes(quaternions: Array) -> Array:
    unit = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
    cross = np.cross(np.eye(3), unit[:, None, 1:])
    return np.eye(3) + 2 * unit[:, :1, None] * cross + 2 * cross @ cross  # type: ignore[no-any-return]


def listed(obstacles: Any) -> tuple[Obstacle, ...]:
    """What a user has passed as obstacles."""
    given = tuple(obstacles) if isinstance(obstacles, Iterable) else (None,)
    if not all(isinstance(obstacle, Obstacle) for obstacle in given):
        raise ConfigError("obstacles must be a list such as [Obstacle.sphere([3, 0, 1], 0.5)]")
    return given


def configured(settings: Settings) -> Iterator[Obstacle]:
    """The obstacles of a config."""
    kinds: dict[str, Any] = {
        "obstacle_spheres": Obstacle.sphere,
        "obstacle_cylinders": Obstacle.cylinder,
        "obstacle_boxes": lambda centre, *rest: Obstacle.box(centre, rest[:3], rest[3]),
    }
    for name, make in kinds.items():
        values, count = settings[name] or (), len(PARAMETERS[name].columns)
        for k in range(0, len(values), count):
            try:
                yield make(values[k : k + 3], *values[k + 3 : k + count])
            except ConfigError as error:
                raise ConfigError(f"{name}, row {k // count + 1}: {error}") from None


def place_of(settings: Settings, coordinates: Iterable[str]) -> int:
    """The index of the first of ``obstacle_coordinates``, or -1 if there are none."""
    if settings.obstacle_coordinates is None:
        return -1
    names, known = tuple(map(str.strip, settings.obstacle_coordinates.split(","))), (*coordinates,)
    first = known.index(names[0]) if names[0] in known else len(known)
    if len(names) != 3 or known[first : first + 3] != names:
        raise ConfigError(
            f"obstacle_coordinates must name, with commas, three in a row of {list(known)}"
        )
    return first
