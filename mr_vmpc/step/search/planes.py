"""Planes that keep the next step clear of the solids, and how far a trial is into them.

A solid is convex, so the far side of a plane that touches it is safe. Each stage takes the plane
of its nearest solid, then that of the nearest which is not behind one already, and so on.

Where the seed runs through a solid, those planes would push one stage back and the next on. All
such stages then share one plane, for the way out that takes least acceleration, or for braking if
it is too late to swerve. A trial's violation is measured in the same way: by depth alone, the best
thing to do about a wall that cannot be missed would be to go through it quickly.
"""

import math

from mr_vmpc.codegen.algebra import kernel, matrix, maximum, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.clearance import apart, clearance, facing, find_near, trace
from mr_vmpc.step.records.kinds import FIRST_SOLID
from mr_vmpc.step.records.proof import Scene, Solid, Sweep
from mr_vmpc.step.records.search import MOST_PLANES
from mr_vmpc.step.records.workspace import Stage, Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.sizes import AT, MICRO, PLACE, SIGNALS, SPACE, P


@kernel
def _sweep(w: Workspace, of_trial: bool, scale: float) -> None:
    """Trace the seed or the trial with a multiple of its margins, and those of the stop."""
    width, half = matrix(MICRO, SIGNALS), vector(SPACE)
    for i in range(w.length):
        stage = w.stages[i]
        path = stage.trial if of_trial else stage.seed
        for m in range(P):
            margin = +stage.margin[m, PLACE]
            if i >= w.cost.first_resting and w.disturbance.declared:
                margin = maximum(margin, tuning.SET_ROOM * w.stop_design.width[m, PLACE])
            width[m, PLACE] = scale * margin
        trace(stage.sweep, path.y[AT], half, path.signals, width)
        half[...] = stage.sweep.halves[P]


@kernel
def _least(solid: Solid, sweep: Sweep, normal: Floats) -> tuple[float, int]:
    """The least clearance beyond a plane at the end of a micro step, and which step that is."""
    least, which = math.inf, 0
    for m in range(P):
        gap = clearance(solid, normal, sweep.points[m + 1], sweep.halves[m + 1])
        if gap <= least:
            least, which = gap, m
    return least, which


@kernel
def _nearest(solid: Solid, sweep: Sweep, normal: Floats) -> tuple[float, int]:
    """As ``_least``, with each micro step's own plane. Writes the normal of the nearest."""
    least, which, own = math.inf, 0, vector(SPACE)
    normal[...] = 0.0
    for m in range(P):
        facing(solid, sweep.points[m + 1], sweep.halves[m + 1], own)
        gap = clearance(solid, own, sweep.points[m + 1], sweep.halves[m + 1])
        if gap <= least:
            least, which, normal[...] = gap, m, own
    return least, which


@kernel
def _within(solid: Solid, sweep: Sweep, reach: float) -> bool:
    low, high = vector(SPACE), vector(SPACE)
    low[...], high[...] = sweep.low - reach, sweep.high + reach
    return not apart(solid, low, high)


@kernel
def _contact(scene: Scene, solid: Solid, stages: Stage, n: int) -> tuple[int, int, int]:
    """The range of stages whose sweeps meet a solid, and the first that runs into it, or n."""
    first, end, hit, normal, none = n, 0, n, vector(SPACE), vector(SPACE)
    for i in range(n):
        sweep = stages[i].sweep
        if _within(solid, sweep, scene.radius) and _nearest(solid, sweep, normal)[0] < scene.radius:
            first, end = min(first, i), i + 1
            for m in range(1, P + 1):
                facing(solid, sweep.points[m], none, normal)
                if clearance(solid, normal, sweep.points[m], none) < tuning.RUN_INTO * scene.radius:
                    hit = min(hit, i)
    return first, end, hit


@kernel
def _effort(w: Workspace, solid: Solid, normal: Floats, first: int, end: int) -> float:
    """A multiple of the acceleration that would take these stages past a plane."""
    most, lead = 0.0, tuning.ESCAPE_LEAD * w.horizon
    for i in range(first, end):
        depth = w.scene.radius - _least(solid, w.stages[i].sweep, normal)[0]
        most = max(most, depth / (i + lead) ** 2)
    return most


@kernel
def _find_escape(w: Workspace, solid: Solid) -> None:
    """Write a solid's ``escape``: to stay short of it, or to pass it on one of four sides."""
    first, end, hit = _contact(w.scene, solid, w.stages, w.length)
    solid.first = solid.end = first
    if hit == w.length:
        return
    entry, along, side, other = w.stages[first].sweep, vector(SPACE), vector(SPACE), vector(SPACE)
    facing(solid, entry.points[0], entry.halves[0], solid.escape)
    solid.end, least = w.length, _effort(w, solid, solid.escape, first, w.length)
    along[...] = w.stages[end - 1].sweep.points[P] - entry.points[0]
    side[0], side[1], side[2] = -along[1], along[0] + 1e-9, 0.0
    for k in range(3):
        other[k] = along[(k + 1) % 3] * side[(k + 2) % 3] - along[(k + 2) % 3] * side[(k + 1) % 3]
    for way in range(4 if hit >= tuning.TOO_LATE * w.horizon else 0):
        along[...] = side if way < 2 else other
        along[...] *= (1 - 2 * (way % 2)) / math.sqrt(total(along * along))
        if abs(total(along * along) - 1) < 1e-9:
            effort = _effort(w, solid, along, first, end)
            if effort < least:
                least, solid.end, solid.escape = effort, end, along


@kernel
def _plane_of(solid: Solid, sweep: Sweep, i: int, normal: Floats) -> tuple[float, int]:
    if solid.first <= i < solid.end:
        normal[...] = solid.escape
        return _least(solid, sweep, normal)  # type: ignore[no-any-return]
    return _nearest(solid, sweep, normal)  # type: ignore[no-any-return]


@kernel
def intrusion(w: Workspace, scale: float) -> float:
    """What the solids add to the trial's violation, with a multiple of its margins."""
    scene, normal, depth = w.scene, vector(SPACE), 0.0
    _sweep(w, True, scale)
    count, met = find_near(scene, w.stages, 0, w.length, scene.radius), 0
    for n in range(count):
        solid = scene.solids[scene.near[n]]
        _find_escape(w, solid)
        scene.close[met], met = scene.near[n], met + (solid.first < w.length)
    for i in range(w.length):
        deepest, sweep = 0.0, w.stages[i].sweep
        for n in range(met):
            gap = _plane_of(scene.solids[scene.close[n]], sweep, i, normal)[0]
            deepest = max(deepest, scene.radius - gap)
        depth += deepest
    return depth * P / scene.unit  # type: ignore[no-any-return]


@kernel
def _list_close(scene: Scene, sweep: Sweep, i: int, count: int, reach: float) -> int:
    """List in ``scene.close`` the near solids that concern a stage, and write their gaps."""
    normal, listed = vector(SPACE), 0
    for n in range(count):
        solid = scene.solids[scene.near[n]]
        if solid.first <= i < solid.end:
            solid.gap = _least(solid, sweep, solid.escape)[0]
        elif _within(solid, sweep, reach):
            facing(solid, sweep.points[P], sweep.halves[P], normal)
            solid.gap = clearance(solid, normal, sweep.points[P], sweep.halves[P])
        else:
            continue
        scene.close[listed], listed = scene.near[n], listed + 1
    return listed


@kernel
def _choose(scene: Scene, stage: Stage, i: int, left: int) -> None:
    """Write a stage's planes. Their ``room`` is the seed's clearance, less the radius."""
    sweep, program, none = stage.sweep, stage.program, vector(SPACE)
    program.n_planes = 0
    while left and program.n_planes < MOST_PLANES:
        best, count, left = scene.close[0], left, 0
        for n in range(count):
            if scene.solids[scene.close[n]].gap < scene.solids[best].gap:
                best = scene.close[n]
        plane, chosen = program.planes[program.n_planes], scene.solids[best]
        gap, plane.micro = _plane_of(chosen, sweep, i, plane.normal)
        plane.room, plane.obstacle, plane.unit = gap - scene.radius, FIRST_SOLID - best, scene.unit
        program.n_planes += 1
        ahead = clearance(chosen, plane.normal, sweep.points[P], none) - 1e-6 * scene.unit
        for n in range(count):
            k = scene.close[n]
            if clearance(scene.solids[k], plane.normal, sweep.points[P], none) < ahead:
                scene.close[left], left = k, left + 1


@kernel
def find_planes(w: Workspace) -> None:
    """Write each stage's planes about the seed."""
    scene, farthest = w.scene, tuning.PLANE_REACH * (w.scene.lookout - w.scene.radius)
    _sweep(w, False, 1.0)
    count = find_near(scene, w.stages, 0, w.length, scene.radius + farthest)
    for n in range(count):
        _find_escape(w, scene.solids[scene.near[n]])
    for i in range(w.length):
        reach = scene.radius + farthest * min((i + 1) / w.horizon, 1.0)
        _choose(scene, w.stages[i], i, _list_close(scene, w.stages[i].sweep, i, count, reach))


@kernel
def bow(scene: Scene, sweep: Sweep) -> float:
    """About how much nearer a stage may come to a solid between its nodes than at them."""
    chord, spread = sweep.points[P] - sweep.points[0], sweep.halves[P] - sweep.halves[0]
    squared = (total(chord * chord) + total(spread * spread)) / P**2
    return min(squared / (2 * scene.radius), math.sqrt(squared))  # type: ignore[no-any-return]


@kernel
def blame_solids(w: Workspace, hardest: float) -> None:
    """Name the solid on which the solution presses hardest, if that is harder than this."""
    scene = w.scene
    for counting in (False, True):
        for i in range(w.length):
            program = w.stages[i].program
            for r in range(program.count):
                row = program.rows[r]
                if row.obstacle <= FIRST_SOLID:
                    solid = scene.solids[FIRST_SOLID - row.obstacle]
                    pressure = row.multiplier * tuning.FENCE_BLAME * scene.unit
                    solid.gap = solid.gap + pressure if counting else 0.0
                    if solid.gap > hardest:
                        hardest, w.search.obstacle = solid.gap, row.obstacle
