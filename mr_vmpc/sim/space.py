"""A vehicle's run in space: its path, its reference, its limits, and its plans with their tubes.

A vehicle is a system with two or three coordinates named x, y and z, of which z is up. Everything
is drawn from points (x, y, z) through a ``View``, so a new kind of thing is written once for every
view and for the animation. What stands still belongs in ``Space.scenery``.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from scipy.spatial import ConvexHull

from mr_vmpc.arrays import Array
from mr_vmpc.obstacles import Scene
from mr_vmpc.sim import drawing
from mr_vmpc.sim.drawing import LIMIT, LINE, MUTED, PLAN
from mr_vmpc.sim.outlines import OUTLINES
from mr_vmpc.sim.run import Forecast, Run

AXES = "xyz"
CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))
"""(8, 3): those of a box whose half-widths are 1."""
POSES = 5
"""How many times a still picture shows the vehicle."""
SOLID = "#8c7f70"

_BEARING, _ELEVATION = np.radians([30.0, 25.0])
_RIGHT = np.array([np.cos(_BEARING), -np.sin(_BEARING), 0.0])
_AWAY = np.cross([0.0, 0.0, 1.0], _RIGHT)
_OBLIQUE = np.array([_RIGHT, np.sin(_ELEVATION) * _AWAY + [0.0, 0.0, np.cos(_ELEVATION)]])


_LEVEL = np.array([1.0, 1.0, 0.0])
_TURN = np.linspace(0.0, 2 * np.pi, 24, endpoint=False)
_RING = np.column_stack([np.cos(_TURN), np.sin(_TURN), 0 * _TURN])
_BALL = np.vstack(
    [np.cos(t) * _RING + [0, 0, np.sin(t)] for t in np.linspace(-1, 1, 13) * np.pi / 2]
)


def outline(scene: Scene, k: int) -> Array:
    """(n, 3) points of which a solid is about the hull."""
    own = CORNERS * scene.extents[k]
    if scene.discs[k]:
        own = (own[:2, None] + scene.discs[k] * _RING).reshape(-1, 3)
    elif scene.balls[k]:
        own = scene.balls[k] * _BALL
    return scene.centres[k] + own @ scene.axes[k].T  # type: ignore[no-any-return]


class Camera(NamedTuple):
    """``pair`` holds the two axes of space that it shows. With none it looks from an angle."""

    title: str
    pair: tuple[int, ...] = ()


class View:
    """A parallel projection onto some axes. Each method returns the artist that it adds."""

    def __init__(self, axes: Any, camera: Camera) -> None:
        self.axes, self.pair = axes, camera.pair
        self._onto = np.eye(3)[list(camera.pair)] if camera.pair else _OBLIQUE

    def project(self, points: Any) -> Array:
        """(..., 2) from (..., 3)."""
        return np.asarray(points) @ self._onto.T

    def line(self, points: Array, **look: Any) -> Any:
        """Through (n, 3) points, of any number. NaN leaves a gap."""
        flat = self.project(points)
        rows = np.union1d(*map(drawing.thinned, flat.T))
        return self.axes.plot(*flat[rows].T, **look)[0]

    def strokes(self, points: Any, **look: Any) -> Any:
        """(k, n, 3): k separate lines."""
        return self.axes.add_collection(LineCollection(list(self.project(points)), **look))

    def solid(self, pieces: Iterable[Array], **look: Any) -> Any:
        """The union of convex bodies, each given by (n, 3) points of which it is the hull."""
        rims = [
            flat[ConvexHull(flat, qhull_options="QJ").vertices]
            for flat in map(self.project, pieces)
        ]
        paths = (Path(np.vstack([rim, rim[:1]]), closed=True) for rim in rims)
        return self.axes.add_artist(PathPatch(Path.make_compound_path(*paths), **look))


class Space:
    """A run's positions. A coordinate that the vehicle lacks is zero.

    Attributes:
        path, goals: (T, 3), NaN where they are unknown.
        low, high: (3,), the corners of the box that the views show.
        cameras: the views that suit the run. None do unless it is a vehicle's, and has a state.
    """

    def __init__(self, run: Run) -> None:
        self.run, names = run, list(run.setup.coordinates)
        self._columns = {k: names.index(name) for k, name in enumerate(AXES) if name in names}
        self.outline = OUTLINES.get((run.setup.system, len(names)))
        self.path, self.goals = self.points(run.states), self.points(run.references)
        self.cameras: list[Camera] = []
        if len(self._columns) < 2 or np.isnan(self.path).all():
            return
        limits = run.setup.limits
        self._walls = [
            (axis, side[column])
            for axis, column in self._columns.items()
            for side in (limits.lower, limits.upper)
        ]
        self.low, self.high = self._bounds()
        if len(self._columns) == 2:
            self.cameras = [Camera("path", tuple(self._columns))]
        else:
            longer = int(np.argmax((self.high - self.low)[:2]))
            self.cameras = [
                Camera("path"),
                Camera("from above", (0, 1)),
                Camera("from the side", (longer, 2)),
            ]

    def points(self, states: Array) -> Array:
        """(n, 3) from (n, n_x). NaN where any part is missing, or too large to draw."""
        points = np.zeros((len(states), 3))
        points[:, list(self._columns)] = states[:, list(self._columns.values())]
        points[~(np.abs(points) < drawing.LARGEST).all(axis=1)] = np.nan
        return points

    def draw(self, camera: Camera, axes: Any) -> None:
        """The whole run, as a still picture."""
        view = self.scenery(camera, axes)
        self.changing(view, int(np.flatnonzero(np.isfinite(self.path[:, 0]))[-1]))
        for forecast in self.run.forecasts:
            self.plan(view, forecast)
        self.trail(view, slice(None))
        view.line(self.goals, color=MUTED, linestyle=":")
        self.goal(view, -1)
        known = np.flatnonzero(np.isfinite(self.path[:, 0]))
        steps = np.linalg.norm(np.diff(self.path[known], axis=0), axis=1)
        flown = np.append(0.0, np.cumsum(steps))
        spaced = np.searchsorted(flown, np.linspace(0, flown[-1], POSES if self.outline else 1))
        for row in known[np.unique(spaced)]:
            self.vehicle(view, row)

    def scenery(self, camera: Camera, axes: Any) -> View:
        """A view with what stands still: its scales, and the limits on position."""
        view = View(axes, camera)
        centre, half = (self.low + self.high) / 2, (self.high - self.low) / 2
        reach = np.abs(view.project(half * CORNERS)).max() * (1.05 if camera.pair else 1.1)
        (left, bottom), (right, top) = view.project(centre) + np.array([[-reach], [reach]])
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        if camera.pair:
            across, up = map(self._label, camera.pair)
            drawing.label(axes, camera.title, across)
            axes.set_ylabel(up, color=MUTED, labelpad=1)
            half = np.full(3, reach)
        else:
            drawing.label(axes, camera.title, "")
            self._floor(view)
        for axis, place in self._walls:
            if abs(place - centre[axis]) > 1.001 * half[axis] or (
                camera.pair and axis not in camera.pair
            ):
                continue
            look: dict[str, Any] = {"color": LIMIT, "linestyle": "--", "linewidth": 1}
            if camera.pair:
                (axes.axvline, axes.axhline)[camera.pair.index(axis)](place, **look)
            else:
                rim = centre + half * CORNERS[CORNERS[:, axis] > 0][[0, 1, 3, 2, 0]]
                rim[:, axis] = place
                view.line(rim, alpha=0.5, **look)
        if (around := self.run.surroundings) and len(around.scenes) == 1:
            self._obstacles(view, around.scenes[0])
        return view

    def changing(self, view: View, row: int) -> list[Any]:
        """The obstacles at one time, unless they are the same throughout and so are scenery."""
        around = self.run.surroundings
        if not around or len(around.scenes) == 1:
            return []
        return self._obstacles(view, around.scenes[around.index_at(self.run.times[row])])

    def _obstacles(self, view: View, scene: Scene) -> list[Any]:
        """What of them is within the box."""
        bodies = [
            np.clip(outline(scene, k), self.low - 1e3 * _LEVEL, self.high + 1e3 * _LEVEL)
            for k in scene.within(self.low, self.high)
        ]
        look = {"facecolor": SOLID, "edgecolor": SOLID, "alpha": 0.4, "linewidth": 0.5}
        return [view.solid(bodies, zorder=0.95, **look)] if bodies else []

    def plan(self, view: View, forecast: Forecast) -> list[Any]:
        """A plan, in its tube: the box around each cross-section, joined to the next."""
        centres, widths = self.points(forecast.states), self.points(forecast.tube)
        boxes = centres[:, None] + widths[:, None] * CORNERS
        pieces = np.concatenate([boxes[:-1], boxes[1:]], axis=1)
        wide = view.project(widths[1:, None] * CORNERS).any(axis=(1, 2))
        pieces = pieces[wide & np.isfinite(pieces).all(axis=(1, 2))]
        tube = [view.solid(pieces, color=PLAN, alpha=0.18, linewidth=0)] if len(pieces) else []
        return [*tube, view.line(centres, color=PLAN, linewidth=0.7)]

    def trail(self, view: View, rows: slice) -> list[Any]:
        """A stretch of the path. From an angle, it has a shadow on the floor."""
        path = self.path[rows]
        shadow = path * [1, 1, 0] + [0, 0, self.low[2]]
        shade = [] if view.pair else [view.line(shadow, color="#c4c4c4", zorder=0.9)]
        return [*shade, view.line(path, color=LINE)]

    def goal(self, view: View, row: int) -> list[Any]:
        """Where the vehicle is asked to be."""
        return [view.line(self.goals[[row]], color=MUTED, marker="+", markersize=12)]

    def vehicle(self, view: View, row: int) -> list[Any]:
        """It is to scale only among obstacles. One whose outline is unknown is a dot."""
        state = self.run.states[row]
        if self.outline is None or not (np.abs(state) < drawing.LARGEST).all():
            return [view.line(self.path[[row]], color=LINE, marker="o", markersize=4)]
        arms, size = self.outline(state), 0.06 * float((self.high - self.low).max())
        if (around := self.run.surroundings) and around.radius:
            size = around.radius / float(np.linalg.norm(arms, axis=2).max())
        arms = self.path[row] + size * arms
        return [view.strokes(arms, colors="#222222", linewidths=1.3, zorder=3)]

    def _bounds(self) -> tuple[Array, Array]:
        """Around the path in its widest tube and the reference, up to any limit that is near."""
        widths = [self.points(forecast.tube) for forecast in self.run.forecasts]
        width = np.nanmax(np.vstack([np.zeros(3), *widths]), axis=0)
        width = np.minimum(width, np.nanmax(np.abs(self.path)) + 1.0)
        seen = np.vstack([self.path - width, self.path + width, self.goals])
        if around := self.run.surroundings:  # with those that it passed, as far as they are wide
            scene, near = around.scenes[-1], width + 4 * around.radius
            passed = scene.within(np.nanmin(seen, axis=0) - near, np.nanmax(seen, axis=0) + near)
            small = passed[
                (scene.high - scene.low)[passed, :2].max(axis=1) < np.ptp(seen[~np.isnan(seen)])
            ]
            rims = np.vstack([scene.low[small], scene.high[small]])
            seen = np.vstack([seen, np.where(_LEVEL > 0, rims, np.nan)])
        low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
        span = max((high - low).max(), 1e-6 * np.abs(low).max()) or 1.0
        box = np.array([low - 0.1 * span, high + 0.1 * span])
        for axis, place in self._walls:
            if low[axis] - span / 2 <= place < low[axis]:
                box[0, axis] = place
            elif high[axis] < place <= high[axis] + span / 2:
                box[1, axis] = place
        return box[0], box[1]

    def _label(self, axis: int) -> str:
        return drawing.text(self.run.setup.row_labels[self._columns[axis]])

    def _floor(self, view: View) -> None:
        """In place of the axes: a numbered grid on the bottom of the box and on two far sides."""
        view.axes.set_axis_off()
        (x0, y0, z0), (x1, y1, z1) = self.low, self.high
        size = (self.high - self.low).max()
        # A grid line of each axis starts at its number, and crosses two faces.
        routes = np.array(
            [
                [(0, y0, z0), (0, y1, z0), (0, y1, z1)],
                [(x0, 0, z0), (x1, 0, z0), (x1, 0, z1)],
                [(x0, y1, 0), (x1, y1, 0), (x1, y0, 0)],
            ]
        )
        for axis, route in enumerate(routes):
            low, high, along = self.low[axis], self.high[axis], np.eye(3)[axis]
            rule = MaxNLocator(max(round(6 * (high - low) / size), 3), steps=[1, 2, 5, 10])
            ticks = np.array([tick for tick in rule.tick_values(low, high) if low <= tick <= high])
            if axis == 1:  # the far end of y is where the numbers of z begin
                ticks = ticks[ticks < high - 0.05 * size]
            lines = route + np.append(ticks, [low, high])[:, None, None] * along
            view.strokes(lines, colors="#e2e2e2", linewidths=0.8, zorder=0)
            away = view.project(route[0] - route[1])
            away /= np.linalg.norm(away)
            words = [(tick, f"{tick:g}", 13) for tick in ticks]
            for place, text, gap in [*words, ((low + high) / 2, self._label(axis), 32)]:
                view.axes.annotate(
                    text,
                    view.project(route[0] + place * along),
                    gap * away,
                    textcoords="offset points",
                    rotation=90 * (axis == 2 and gap > 13),
                    **{"ha": "center", "va": "center", "color": MUTED, "size": 8},
                )
