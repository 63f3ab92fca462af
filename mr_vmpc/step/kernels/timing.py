"""Where the time of a step goes."""

from typing import Any

from mr_vmpc.codegen.algebra import kernel, seconds
from mr_vmpc.step.layout import PHASES

ROLLOUT, LINEARISATION, BOUNDS, TUBE, SOLVE, CERTIFICATE = range(len(PHASES))


@kernel
def lap(w: Any, phase: int) -> None:
    """Charge the time since the last lap to a phase, if the step is being timed."""
    if w.timed:
        now = seconds()
        w.times[phase] += now - w.clock
        w.clock = now
