"""Where a vehicle may go and where it may rest, as the search for a route sees it."""

from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.obstacles import Scene


class Space(NamedTuple):
    """Clear of a scene, and within the limits on the position.

    The vehicle takes up a ball of ``radius`` about any point of a box with the half-lengths
    ``half``, and can keep up ``speed``. Where it rests, that box is as large as ``resting``.
    ``shunned`` are the places that it has failed to get through.
    """

    scene: Scene
    radius: float
    half: Array
    lower: Array
    upper: Array
    speed: float
    resting: Array
    shunned: tuple[Array, ...] = ()

    @property
    def at_rest(self) -> "Space":
        """Where it may rest."""
        return self._replace(half=self.resting)

    @property
    def widens(self) -> bool:
        """Whether it can pass through much that it cannot rest in."""
        return bool((self.resting - self.half).max() > 0.1 * self.radius)

    def room(self, points: Array) -> Array:
        """The clearance from the obstacles at each of (n, 3) points, or inf if it is ample."""
        grown = self.half + self.radius
        near = self.scene.within(points.min(axis=0) - grown, points.max(axis=0) + grown)
        distances = self.scene.distances(points[:, None], near, self.half)
        return distances.min(axis=1, initial=np.inf) - self.radius  # type: ignore[no-any-return]


def nearest_on(route: Array, place: Array) -> int:
    """Which of a route's (n, 3) points is nearest to a place."""
    return int(np.argmin(((route - place) ** 2).sum(axis=1)))
