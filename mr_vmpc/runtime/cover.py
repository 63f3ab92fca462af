"""Whether a plan's certificate covers a command.

A certificate is about one sequence of inputs: those over which the plan's start was predicted, then
the plan's first macro step. A command keeps its plan's status only while all that has been sent,
itself included, is that sequence. Otherwise it is `uncertified`, with one of these caveats:

    ran_on        it is past the first macro step, where the certificate needs feedback
    late          the plan came after its start
    unpredicted   inputs between the plan's state and its start are unknown
    old_state     with a bound declared: the state was older than ``state_age``, or of unknown age
    filtered      with a bound declared: the state was incomplete, so its error has no known bound
    feedback      micro feedback changed it, or an input before it, by more than is allowed for
    clipped       the limits on inputs or their rates changed it, or an input before it
    skipped       a micro step went without its input

A correction that the certificate allows for counts as no change. With no declared bound that is any
correction, since there is none on the path that the certificate is about.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan
from mr_vmpc.runtime.buffer import Command, CommandBuffer

ROUNDING = 1e-9
"""Inputs are the same if they differ by this share of their largest size in the plan."""


@dataclass
class _Sequence:
    """The inputs still to be compared, from the slot ``first`` on, and why they were left."""

    first: int
    inputs: Array
    caveat: str | None
    late: bool


class Coverage:
    """Compares what a buffer records with what each of its plans expects."""

    def __init__(self, buffer: CommandBuffer) -> None:
        self._buffer = buffer
        self._sequences: dict[Plan, _Sequence] = {}
        self._allowed: dict[int, Array] = {}  # by slot, the planned inputs that were so corrected
        self._changed = (-math.inf, "")  # the last slot whose input was not as planned, and why

    def expect(self, plan: Plan, start: int, before: Array, caveat: str | None, late: bool) -> None:
        """For a plan just queued. ``before`` holds the inputs assumed up to the slot ``start``."""
        self._sequences = {p: s for p, s in self._sequences.items() if self._buffer.holds(p)}
        inputs = np.vstack([before, plan.commands])
        self._sequences[plan] = _Sequence(start - len(before), inputs, caveat, late)

    def void(self, caveat: str) -> None:
        """No plan in hand covers anything more."""
        for sequence in self._sequences.values():
            sequence.caveat = caveat

    def caveat(
        self, slot: int, planned: Command, corrected: Array, sent: Array, allowed: Array | None
    ) -> str | None:
        """For the input just recorded, which is ``planned`` after feedback and then clipping.

        ``allowed`` is the most by which feedback may have changed each entry.
        """
        plan = planned.plan
        assert plan is not None
        if not _same(plan, sent, planned.input):
            change = np.abs(sent - planned.input)
            if _same(plan, corrected, planned.input):
                self._changed = slot, "clipped"
            elif allowed is not None and (change <= allowed + _slack(plan)).all():
                self._allowed[slot] = planned.input
                while (oldest := next(iter(self._allowed))) < (self._buffer.known_from or 0):
                    del self._allowed[oldest]
            else:
                self._changed = slot, "feedback"
        if not plan.certified:
            return None
        if planned.step >= len(plan.commands):
            return "ran_on"
        sequence, known = self._sequences[plan], self._buffer.known_from
        if sequence.caveat is None:
            first, count = sequence.first, slot + 1 - sequence.first
            recorded = known is not None and known <= first
            if recorded and self._followed(plan, first, sequence.inputs[:count]):
                sequence.first, sequence.inputs = slot + 1, sequence.inputs[count:]
            elif sequence.late and self._changed[0] != slot:
                sequence.caveat = "late"
            else:
                sequence.caveat = self._changed[1] if self._changed[0] >= first else "skipped"
        return sequence.caveat

    def _followed(self, plan: Plan, first: int, expected: Array) -> bool:
        """Whether these went out from the slot ``first`` on, but for allowed corrections."""
        sent = self._buffer.inputs(first, first + len(expected), expected[-1])
        return _same(plan, sent, expected) or all(
            _same(plan, u, wanted) or _same(plan, self._allowed.get(slot, u), wanted)
            for slot, (u, wanted) in enumerate(zip(sent, expected, strict=True), first)
        )


def _same(plan: Plan, a: Array, b: Array) -> bool:
    if np.array_equal(a, b):
        return True
    return bool((np.abs(a - b) <= _slack(plan)).all())


@lru_cache(maxsize=2)
def _slack(plan: Plan) -> Array:
    return ROUNDING * np.abs(plan.inputs).max(axis=(0, 1))  # type: ignore[no-any-return]
