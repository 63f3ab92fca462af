"""Whether a path, and a width about it, keep their limits. Nothing is forgiven, and NaN fails."""

from mr_vmpc.codegen.algebra import at_most, kernel
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.kinds import NO_OBSTACLE
from mr_vmpc.step.records.problem import Bounds
from mr_vmpc.step.records.workspace import EASED_STAGES, Workspace
from mr_vmpc.step.sizes import N_SIGNALS, P


@kernel
def limits_of(w: Workspace, i: int) -> Bounds:
    """A stage's. Most share theirs, which then stay in the cache. The last stage's are last."""
    return w.limits[EASED_STAGES + 1 if i == w.length else min(i, EASED_STAGES)]


@kernel
def broken_limit(limits: Bounds, signals: Floats, width: Floats) -> int:
    """The first limit that one macro step breaks, or ``NO_OBSTACLE``."""
    for m in range(P):
        high, low = signals[m] + width[m], signals[m] - width[m]
        if at_most(high, limits.upper[m]) and at_most(limits.lower[m], low):
            continue
        for j in range(N_SIGNALS):
            if not signals[m, j] + width[m, j] <= limits.upper[m, j]:
                return 2 * j
            if not limits.lower[m, j] <= signals[m, j] - width[m, j]:
                return 2 * j + 1
    return NO_OBSTACLE
