"""A scene, and the vehicle that keeps clear of it, written into the kernels' records."""

import numpy as np

from mr_vmpc.obstacles import Scene
from mr_vmpc.step.records import proof
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.scales import Setup

_ROUNDING = 1e-6  # metres, against 1e-8 in a clearance at the greatest coordinates allowed


def fill_vehicle(scene: proof.Scene, setup: Setup, place: int) -> None:
    """``limit_margin`` counts towards the radius, as it draws in any other limit."""
    settings = setup.problem.settings
    radius = (settings.vehicle_radius or 0.0) + settings.limit_margin + _ROUNDING
    scene.changed = scene.changed or radius != scene.radius
    scene.radius, scene.lookout = radius, radius + setup.reach
    scene.unit = float(setup.unit[place : place + 3].min())


def fill_solids(solids: proof.Solid, scene: Scene) -> None:
    """The first of an array of them."""
    solids = solids[: len(scene)]
    solids.centre, solids.extent, solids.axes = scene.centres, scene.extents, scene.axes
    solids.low, solids.high, solids.axis_sizes = scene.low, scene.high, np.abs(scene.axes)
    solids.disc, solids.ball = scene.discs, scene.balls  # type: ignore[assignment]


def fill_scene(w: Workspace, scene: Scene) -> None:
    """The solids, of which no plane or proof knows yet."""
    fill_solids(w.scene.solids, scene)
    w.scene.count, w.scene.changed = len(scene), True
    w.stages.program.n_planes = 0
