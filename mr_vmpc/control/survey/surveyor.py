"""The survey's memory for one controller, and the calls that run its kernels."""

import ctypes
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen.records import address_of, allocate
from mr_vmpc.control.space import Space
from mr_vmpc.control.survey import compiled
from mr_vmpc.control.survey.records import ACROSS, COLUMNS, ROWS, Operation, Workspace
from mr_vmpc.obstacles import Scene
from mr_vmpc.step.solids import fill_solids


class Extent(NamedTuple):
    """Of a grid, in cells from the start: behind it, ahead of it and to each side."""

    behind: int
    ahead: int
    aside: int


class Surveyor:
    """One workspace, for one thread. It holds a scene, and the route that was last laid."""

    def __init__(self, progress: Callable[[str], None] | None = None) -> None:
        self.w, self._code = allocate(Workspace, None), compiled.library(progress)
        self._entry = compiled.ENTRY(self._code.address("run"))
        self._result = (ctypes.c_int64 * 2)()  # and room for an exception, which no kernel raises
        result = ctypes.addressof(self._result)
        self._pointers = tuple(map(ctypes.c_void_p, (result, result + 8, address_of(self.w))))
        self.w.grid.numbers = np.arange(COLUMNS).reshape(ACROSS, -1)
        self._goals = np.empty((0, 3, 3))
        self._goals_address = 0
        self.scene = Scene()

    def _run(self, operation: int, count: int = 0, points: int = 0, out: int = 0) -> int:
        """The last two are addresses."""
        self._entry(*self._pointers, operation, count, points, out)
        return self._result[0]  # type: ignore[no-any-return]

    def load(self, scene: Scene) -> None:
        """Measure and search among these solids from now on."""
        fill_solids(self.w.scene.solids, scene)
        self.w.scene.count, self.scene = len(scene), scene

    def _take(self, space: Space) -> None:
        ours = self.w.space
        ours.radius, ours.half[:], ours.resting[:] = space.radius, space.half, space.resting
        ours.lower[:], ours.upper[:], ours.widens = space.lower, space.upper, space.widens
        ours.n_shunned = len(space.shunned)
        for k, place in enumerate(space.shunned):
            ours.shunned[k] = place

    def room(self, space: Space, points: Array, ample: float = 0.0) -> Array:
        """The clearance from the obstacles at (n, 3) points. Past ``ample`` it may be too great."""
        out = np.empty(len(points))
        points = np.ascontiguousarray(points, float).reshape(len(out), 3)
        self.w.space.half[:], self.w.ample = space.half, space.radius + ample
        self._run(Operation.MEASURE, len(out), points.ctypes.data, out.ctypes.data)
        return out - space.radius

    def room_along(self, space: Space, ways: Array, halves: Array, ample: float) -> Array:
        """The least ``room`` on each of (n, stages, 3) ways, with each stage's own half-lengths."""
        count, stages = ways.shape[:2]
        rows, out = np.empty((stages, 1 + count, 3)), np.empty(count)
        rows[:, 0], rows[:, 1:] = halves, ways.swapaxes(0, 1)
        self.w.stages, self.w.ample = stages, space.radius + ample
        self._run(Operation.MEASURE_WAYS, count, rows.ctypes.data, out.ctypes.data)
        return out - space.radius

    def search(
        self,
        space: Space,
        extent: Extent,
        ends: tuple[Array, Array],
        steps: Array,
        last: Array | None,
    ) -> Array:
        """(n, 3) points from one end towards the other, which favour the ``last`` such route.

        ``steps`` lead to the next cell ahead and aside. Both ends must be in that plane.
        """
        grid, path, known = self.w.grid, self.w.path, 0 if last is None else len(last)
        rows, columns = extent.behind + 1 + extent.ahead, 2 * extent.aside + 1
        if min(extent) < 0 or rows + 2 > ROWS or columns + 2 > COLUMNS:
            raise ValueError(f"there is no room for a grid of {extent}")
        self._take(space)
        grid.start_row, grid.start_column = corner = extent.behind + 1, extent.aside + 1
        grid.rows, grid.columns, grid.cell = rows, columns, math.hypot(*steps[0].tolist())
        grid.origin[:], grid.goal[:], grid.steps[:] = ends[0] - corner @ steps, ends[1], steps
        if known:
            path[:known] = last
        return path[: self._run(Operation.SEARCH, known)].copy()  # type: ignore[no-any-return]

    def lay(self, route: Array, cell: float, speed: float, final: float, braking: float) -> None:
        """Take two or more points to be flown at up to one speed, and left at up to another.

        ``braking`` is the acceleration for that, and for the bends.
        """
        pace = self.w.pace
        pace.points[: len(route)], pace.count, pace.least_step = route, len(route), 1e-6 * cell
        pace.speed, pace.final_speed, pace.acceleration = speed, final, braking
        self._run(Operation.LAY)

    def nearest(self, place: Array) -> int:
        """Which point of the laid route is nearest to a place."""
        self.w.pace.place[:] = place
        return self._run(Operation.NEAREST)

    def paced(self, q: Array, v: Array, gain: float, dt: float, stages: int) -> Array:
        """(stages, 3, 3): goals along the laid route, which set off faster than v by a gain.

        The next call overwrites them.
        """
        if len(self._goals) != stages:
            self._goals = np.empty((stages, 3, 3))
            self._goals_address = self._goals.ctypes.data
        pace = self.w.pace
        pace.place[:], pace.velocity[:], pace.first_gain, pace.dt = q, v, gain, dt
        self._run(Operation.PACE, stages, self._goals_address)
        return self._goals

    def havens(
        self, space: Space, half: Array, start: Array, stop: Array, reach: float
    ) -> tuple[Array, Array]:
        """Where a box fits beside the laid route, though a stop is cut off from there.

        They are within a reach of the start. With them comes the route half way to each.
        """
        self._take(space)
        found = self.w.havens
        found.half[:], found.start[:], found.stop[:], found.reach = half, start, stop, reach
        count = self._run(Operation.FIND_HAVENS)
        return found.places[:count].copy(), found.middles[:count].copy()
