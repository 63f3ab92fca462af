"""The obstacles of a run, as they changed, and how near the vehicle came to them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.obstacles import Obstacle, Scene, configured, place_of
from mr_vmpc.problem import Problem


class Surroundings(NamedTuple):
    """Each scene stands from its time until the next, and the first from the start.

    The vehicle is a ball of ``radius`` about the three coordinates from ``place`` on.
    """

    place: int
    radius: float
    times: Sequence[float]
    scenes: Sequence[Scene]

    @classmethod
    def of(
        cls, problem: Problem, changes: Sequence[tuple[float, Scene]] = ()
    ) -> "Surroundings | None":
        """With these scenes, or else the config's. None if there never was an obstacle."""
        settings = problem.settings
        times, scenes = zip(*(changes or [(0.0, Scene(configured(settings)))]), strict=True)
        place = place_of(settings, problem.system.coordinates)
        if place < 0 or not any(scenes):
            return None
        return cls(place, settings.vehicle_radius or 0.0, times, scenes)

    def index_at(self, times: Any) -> Any:
        """Which scene stands at each time."""
        return np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)

    def closest(self, times: Array, states: Array) -> dict[str, Any] | None:
        """The least clearance over these samples, from what and when. In contact it is negative."""
        points, standing = states[:, self.place : self.place + 3], self.index_at(times)
        known, found = (np.abs(points) < 1e100).all(axis=1), []
        for k in np.unique(standing[known]):
            rows, scene = np.flatnonzero(known & (standing == k)), self.scenes[k]
            if scene:
                distances, which = scene.nearest(points[rows])
                n = int(distances.argmin())
                found.append((distances[n], str(scene.obstacles[which[n]]), times[rows[n]]))
        if not found:
            return None
        distance, name, time = min(found)
        return {"least": float(distance - self.radius), "obstacle": name, "time": float(time)}

    def plain(self) -> dict[str, Any]:
        """For a file. Each obstacle stands once, and the scenes list them by number."""
        numbers: dict[Obstacle, int] = {}
        scenes = [
            {"time": time, "obstacles": [numbers.setdefault(o, len(numbers)) for o in s.obstacles]}
            for time, s in zip(self.times, self.scenes, strict=True)
        ]
        obstacles = [asdict(obstacle) for obstacle in numbers]
        return {
            "place": self.place,
            "radius": self.radius,
            "obstacles": obstacles,
            "scenes": scenes,
        }

    @classmethod
    def from_plain(cls, n_q: int, saved: dict[str, Any]) -> "Surroundings":
        """The inverse of ``plain``."""
        try:
            obstacles = {k: Obstacle(**entry) for k, entry in enumerate(saved["obstacles"])}
            scenes = [Scene(obstacles[k] for k in entry["obstacles"]) for entry in saved["scenes"]]
        except ValueError as error:  # as any other damage, so that the file gets named
            raise ValueError(str(error)) from None
        times = [float(entry["time"]) for entry in saved["scenes"]]
        place, radius = int(saved["place"]), float(saved["radius"])
        if not (scenes and (np.diff(times) >= 0).all() and 0 <= place <= n_q - 3 and radius >= 0):
            raise ValueError("its scenes, place or radius make no sense")
        return cls(place, radius, times, scenes)


def in_words(closest: dict[str, Any]) -> str:
    """What ``closest`` found."""
    side = "clear of" if closest["least"] > 0 else "into"
    return f"{abs(closest['least']):.3g} m {side} {closest['obstacle']}, at {closest['time']:.4g} s"
