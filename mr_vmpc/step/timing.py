"""Where the time of a step goes."""

from mr_vmpc.codegen.algebra import kernel, seconds
from mr_vmpc.step.records.workspace import Clock


@kernel
def lap(clock: Clock, phase: int) -> None:
    """Charge the time since the last lap to a ``Phase``, if the step is being timed."""
    if clock.running:
        now = seconds()
        clock.seconds[phase] += now - clock.last
        clock.last = now
