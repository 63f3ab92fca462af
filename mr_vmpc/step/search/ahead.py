"""Room for the continuous plant, where no tube makes it.

With no bound the certificate follows the plant over the first stage alone. So that it seldom
refuses, the search backs off by each stage's gap long before that stage comes first: a position
that has to be drawn in at short notice takes a great deal of input.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, maximum, minimum, total
from mr_vmpc.step.certificate.continuous import follow_plant
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.records.kinds import Room
from mr_vmpc.step.records.problem import Gap
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.search.tuning import GAP_BACK_OFF, GAP_NEAR, GAP_SHARE
from mr_vmpc.step.sizes import P


@kernel
def _near_a_limit(w: Workspace, i: int) -> bool:
    band, clear = GAP_NEAR * w.cost.unit, True
    for m in range(P):
        signals, limits = w.stages[i].seed.signals[m], limits_of(w, i)
        room = minimum(limits.upper[m] - signals, signals - limits.lower[m])
        clear &= at_most(w.plant.watched * maximum(band - room, 0.0), 0.0)
    return not clear


@kernel
def _find(w: Workspace, i: int, room: int, gap: Gap) -> bool:
    found: bool = follow_plant(w.model, w.plant, limits_of(w, i), w.stages[i].seed, room, gap)
    for m in range(P):
        gap.above[m] *= GAP_BACK_OFF
        gap.below[m] *= GAP_BACK_OFF
    return found


@kernel
def look_ahead(w: Workspace, i: int, corrected: bool) -> bool:
    """Write the gap that a stage should leave room for and, for the first, that which it must.

    False if there is none to speak of. ``corrected`` allows for the last trial's gap too.
    """
    plant = w.plant
    if not (plant.first_only and i <= GAP_SHARE * w.horizon):
        return False
    if not ((i == 0 and corrected) or _near_a_limit(w, i)):
        return False
    if i == 0 and not _find(w, i, Room.KNOWN.value, plant.needed):
        return False
    for m in range(P if i == 0 and corrected else 0):
        plant.needed.above[m] = maximum(plant.needed.above[m], GAP_BACK_OFF * plant.gap.above[m])
        plant.needed.below[m] = maximum(plant.needed.below[m], GAP_BACK_OFF * plant.gap.below[m])
    return _find(w, i, Room.SHARED.value, plant.wanted)  # type: ignore[no-any-return]


@kernel
def excess_between(w: Workspace) -> float:
    """What the gap of the trial's first stage adds to its violation."""
    first, gap, added = w.stages[0], w.plant.gap, 0.0 * w.cost.unit
    for m in range(P):
        over = first.trial.signals[m] - limits_of(w, 0).upper[m]
        under = limits_of(w, 0).lower[m] - first.trial.signals[m]
        added += maximum(maximum(over + gap.above[m], under + gap.below[m]), 0.0)
        added -= maximum(maximum(over, under), 0.0)
    return total(added * w.cost.importance)  # type: ignore[no-any-return]
