"""What a runtime says of itself."""

from collections import Counter
from dataclasses import dataclass

from mr_vmpc.control.plan import Breach, Plan


@dataclass(frozen=True, eq=False)
class Report:
    """A snapshot.

    Attributes:
        plan: the newest plan.
        counts: plans by status, states by what became of them, and other events by name.
        times: seconds, by name: the age of the state, the latency, and the solve and its phases.
        warning: what looks wrong with the states that are being accepted.
        error: the last exception that a solve raised.
        breaches: the largest so far, for each coordinate and parameter. ``counts`` has how many.
    """

    plan: Plan | None
    counts: Counter[str]
    times: dict[str, float]
    warning: str | None
    error: str | None
    breaches: tuple[Breach, ...] = ()
