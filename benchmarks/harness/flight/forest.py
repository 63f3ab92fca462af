"""Seeded forests of upright cylinders between two fences, each with a way through."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from harness.flight.paths import START
from mr_vmpc import Obstacle

LENGTH, WIDTH, CLEARING = 30.0, 12.0, 3.0  # m; the start and the goal are that far outside it
RADII = (0.15, 0.5)
VEHICLE_RADIUS = 0.38
"""An x500's rotors are 0.246 m from its middle, and their blades 0.127 m long."""
SPARE = 1.5
"""How much wider than the vehicle the way through is, at least."""
GOAL = START + np.array([LENGTH + 2 * CLEARING, 0.0, 0.0])
LOWER, UPPER = [-np.inf, -WIDTH / 2, 0.0], [np.inf, WIDTH / 2, 4.0]
HEIGHT = 20.0
_CELL = 0.04


class Forest(NamedTuple):
    """(k, 2) centres and (k,) radii."""

    centres: np.ndarray
    radii: np.ndarray

    def clearance(self, positions):
        """From the vehicle's edge to the nearest trunk, at each of (n, 2) or (n, 3) positions."""
        least = np.full(len(positions), np.inf)
        for centre, radius in zip(*self, strict=True):
            least = np.minimum(least, np.hypot(*(positions[:, :2] - centre).T) - radius)
        return least - VEHICLE_RADIUS

    def has_way(self, spare):
        """Whether a disc this much wider than the vehicle can pass between the fences."""
        side = WIDTH / 2 - spare / 2
        x, y = np.meshgrid(np.arange(0, GOAL[0], _CELL), np.arange(-side, side, _CELL))
        free = np.ones(x.shape, dtype=bool)
        for (cx, cy), reach in zip(
            self.centres, self.radii + VEHICLE_RADIUS + spare / 2, strict=True
        ):
            some = np.abs(x[0] - cx) < reach
            free[:, some] &= (x[:, some] - cx) ** 2 + (y[:, some] - cy) ** 2 >= reach**2
        parts = ndimage.label(free)[0][len(y) // 2]
        return parts[0] == parts[-1] != 0

    def obstacles(self):
        trunks = zip(*self, strict=True)
        return [Obstacle.cylinder([*at, HEIGHT / 2 - 1], radius, HEIGHT) for at, radius in trunks]


def forest(seed, count=30):
    """Trunks drawn uniformly, again and again until there is a way through."""
    random = np.random.default_rng([seed, 15])
    while True:
        centres = random.uniform([CLEARING, -WIDTH / 2], [CLEARING + LENGTH, WIDTH / 2], (count, 2))
        drawn = Forest(centres, random.uniform(*RADII, count))
        if drawn.has_way(SPARE):
            return drawn
