"""The checks of a policy against the scene: its stages, its stop, and both again after a change."""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, maximum, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.clearance import first_touched, pen_in, trace
from mr_vmpc.step.certificate.continuous import follow_plant
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.records.kinds import NO_OBSTACLE, THE_END, Room
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import AT, MICRO, PLACE, SIGNALS, SPACE, P


@kernel
def touched_by_trial(w: Workspace, with_tube: bool) -> int:
    """The first solid that the trial may touch, or ``NO_OBSTACLE``.

    Where no tube follows the continuous plant, the first stage has its gap for a width.
    """
    stages, half, width, gap = w.stages, vector(SPACE), matrix(MICRO, SIGNALS), w.scene.gap
    if w.scene.count == 0:
        return NO_OBSTACLE
    if with_tube:
        half[...] = stages[0].tube.doubt[AT]
    for i in range(w.length):
        path, sweep = stages[i].trial, stages[i].sweep
        trace(sweep, path.y[AT], half, path.signals, stages[i].tube.width if with_tube else width)
        half[...] = sweep.halves[P]
    if w.plant.first_only:
        path = stages[0].trial
        if not follow_plant(w.model, w.plant, limits_of(w, 0), path, Room.NONE.value, gap):
            return THE_END
        for m in range(P):
            width[m] = maximum(gap.above[m], gap.below[m])
        trace(stages[0].sweep, path.y[AT], half, path.signals, width)
    return first_touched(w.scene, stages, 0, w.length)  # type: ignore[no-any-return]


@kernel
def pen_stop(w: Workspace) -> int:
    """Write the limits within which the proposed stop touches nothing, into ``scene.pen``.

    Returns ``THE_END`` unless the trial ends within them. Any shape will do, so it takes that of
    the last stop's tube.
    """
    scene, last, half = w.scene, w.stages[w.length - 1], vector(SPACE)
    half[...] = maximum(w.stop_design.width[P - 1, PLACE], 0.0)
    scene.nearest = pen_in(scene, limits_of(w, w.length), w.stop.path.y[AT], half)
    end, width = last.trial.signals[P - 1, PLACE], last.tube.width[P - 1, PLACE]
    inside = at_most(end + width, scene.pen_high) and at_most(scene.pen_low, end - width)
    return NO_OBSTACLE if inside else THE_END


@kernel
def blamed(w: Workspace, obstacle: int, penned: bool) -> int:
    """The stop's obstacle, from that of its check in the pen, and whether the trial ends there."""
    nearest = w.scene.nearest
    axis, solid = obstacle // 2 - PLACE.start, THE_END if nearest == NO_OBSTACLE else nearest
    if obstacle >= 0 and 0 <= axis < 3:
        pen, limits, j = w.scene.pen, limits_of(w, w.length), obstacle // 2
        own = (
            pen.lower[0, j] == limits.lower[0, j]
            if obstacle % 2
            else pen.upper[0, j] == limits.upper[0, j]
        )
        return obstacle if own else solid
    return solid if obstacle == NO_OBSTACLE and not penned else obstacle


@kernel
def touched_by_stop(w: Workspace, start: Floats, half: Floats) -> int:
    """The first solid that a step of the certified stop may touch, if it starts in this box."""
    last = w.stages[w.length]
    trace(last.sweep, start, half, last.kept.path.signals, last.kept.tube.width)
    return first_touched(w.scene, w.stages, w.length, w.length + 1)  # type: ignore[no-any-return]


@kernel
def touched_on_joining(w: Workspace) -> int:
    """The same, from the end of a trial that has no tube."""
    none = vector(SPACE)
    return touched_by_stop(w, w.stages[w.length].trial.y[AT], none)  # type: ignore[no-any-return]


@kernel
def touched_by_kept(w: Workspace) -> int:
    """The first solid that what is left of the certified policy may touch, or ``NO_OBSTACLE``."""
    stages, half = w.stages, vector(SPACE)
    half[...] = stages[0].kept.tube.doubt[AT]
    for i in range(w.length):
        kept, sweep = stages[i].kept, stages[i].sweep
        trace(sweep, kept.path.y[AT], half, kept.path.signals, kept.tube.width)
        half[...] = sweep.halves[P]
    touched: int = first_touched(w.scene, stages, min(w.proof.age, w.length), w.length)
    if touched == NO_OBSTACLE:
        touched = touched_by_stop(w, stages[w.length - 1].sweep.points[P], half)
    if touched == NO_OBSTACLE:  # each later step of the stop starts where one has ended
        stop = stages[w.length].kept
        touched = touched_by_stop(w, stop.path.signals[P - 1, PLACE], stop.tube.width[P - 1, PLACE])
    return touched
