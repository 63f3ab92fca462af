"""How far the program may move each signal: to its limit, less the tube and a back-off."""

from mr_vmpc.codegen.algebra import kernel, largest, maximum, minimum, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.dynamics.rollout import margin_of
from mr_vmpc.step.records.workspace import Stage, Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.search.ahead import look_ahead
from mr_vmpc.step.search.caution import bearable, cautious
from mr_vmpc.step.search.planes import bow, find_planes
from mr_vmpc.step.sizes import PLACE, SIGNALS, P


@kernel
def _room(inside: Floats, band: Floats, recovery: float) -> Floats:
    """How far a signal may move outwards. One in the band must leave it, but need not at once."""
    kept = minimum(maximum(inside, tuning.LEAST_ROOM * band), band)
    return inside - kept - recovery * (band - kept)


@kernel
def back_off_of(stage: Stage, noise: Floats, roughness: float) -> Floats:
    """How far inside each limit a stage aims, for these errors of prediction and their greatest."""
    return stage.back_off + maximum(stage.for_noise * noise, roughness * stage.for_roughness)


@kernel
def leave_room(w: Workspace, i: int, noise: Floats, roughness: float, corrected: bool) -> None:
    """Write how far a stage's signals may change, short of their limits and back-off.

    The stop leaves room for the set it ends in. ``corrected`` allows for the last trial's error.
    """
    stage, plant, has_gap = w.stages[i], w.plant, look_ahead(w, i, corrected)
    back_off, limits = back_off_of(stage, noise, roughness), limits_of(w, i)
    for m in range(P):
        signals, margin = +stage.seed.signals[m], +margin_of(w, i)[m]
        if corrected:
            error = stage.trial.signals[m] - signals - stage.program.change[m]
            most = tuning.LARGEST_CORRECTION * w.cost.unit * w.cost.is_state
            signals += minimum(maximum(error, -most), most)
        if i >= w.cost.first_resting and w.disturbance.declared:
            margin = maximum(margin, bearable(w, m, tuning.SET_ROOM * w.stop_design.width[m]))
        above = limits.upper[m] - signals - margin
        below = signals - limits.lower[m] - margin
        band = back_off + tuning.TUBE_BACK_OFF * margin
        band = minimum(band, maximum(0.25 * (above + below), 0.0))
        up = down = band
        if w.disturbance.declared:
            up, down = cautious(w, 0, margin, band), cautious(w, 1, margin, band)
        if has_gap:
            up, down = band + plant.wanted.above[m], band + plant.wanted.below[m]
        if has_gap and i == 0:
            above, up = above - plant.needed.above[m], maximum(up - plant.needed.above[m], band)
            below, down = below - plant.needed.below[m], maximum(down - plant.needed.below[m], band)
        stage.program.room.upper[m] = _room(above, up, stage.recovery)
        stage.program.room.lower[m] = -_room(below, down, stage.recovery)


@kernel
def back_off_planes(w: Workspace, noise: Floats, roughness: float) -> None:
    """Find the planes, and leave each the back-off of a limit along its normal."""
    find_planes(w)
    back_off, share = vector(SIGNALS), 1.0 if w.disturbance.declared else tuning.SOLID_BACK_OFF
    for i in range(w.length):
        stage, sweep = w.stages[i], w.stages[i].sweep
        back_off[...] = back_off_of(stage, noise, roughness)
        bands = share * back_off[PLACE] + tuning.TUBE_BACK_OFF * sweep.halves[P]
        for k in range(stage.program.n_planes):
            plane = stage.program.planes[k]
            band = 0.0 * bands + total((plane.normal * bands) * (plane.normal * bands)) ** 0.5
            inside = 0.0 * bands + plane.room - bow(w.scene, sweep)
            plane.room = largest(_room(inside, band, stage.recovery))
