"""Feedback at the micro rate, about the plan.

The correction is a gain on the error: the newest state, carried on to now over the inputs that
were sent, less the plan's node. Only the error is carried, by the model's slopes at the target. So
it is zero for as long as the system follows the model, and it needs nothing of the solver's memory.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import nodes_of
from mr_vmpc.control.regulation import Regulation
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.runtime.screen import Sample


@dataclass
class _Slot:
    """The plan's nodes before and after a slot, the error before it, and the input's change."""

    before: Array
    after: Array
    error: Array
    change: Array


class Feedback:
    """Call ``error`` and then ``record`` in each slot that has a plan. A gap starts afresh."""

    def __init__(self, memory: int, difference: Callable[[Array, Array], Array]) -> None:
        """``difference`` subtracts two states (q, v), the short way round."""
        self._slots: deque[_Slot] = deque(maxlen=memory)
        self._difference = difference
        self._last: int | None = None
        self._sample: Sample | None = None

    def error(
        self, law: Regulation, slot: int, command: Command, sample: Sample, position: float
    ) -> Array:
        """Before a planned command. ``position`` is the slot, with its fraction, of the sample."""
        plan, slots, n_x = command.plan, self._slots, len(sample.x)
        assert plan is not None
        if self._last != slot - 1:
            slots.clear()
        before, after = nodes_of(plan)[command.step : command.step + 2].copy()
        slots.append(_Slot(before, after, np.zeros(len(before)), np.zeros(len(command.input))))
        known = max(len(slots) - 2, 0)
        place = min(position - slot, 0.0) + len(slots) - 1
        if sample is not self._sample and place > -1e-6:
            known = math.floor(place + 1e-6)
            then = slots[known]
            planned = then.before + (place - known) * (then.after - then.before)
            then.error[:n_x] = self._difference(sample.x, planned[:n_x])
        self._last, self._sample = slot, sample
        for k in range(known, len(slots) - 1):
            old, new = slots[k], slots[k + 1]
            jump = old.after - new.before  # from one plan to the next
            jump[:n_x] = self._difference(old.after[:n_x], new.before[:n_x])
            new.error = law.A @ old.error + law.B @ old.change + jump
        return slots[-1].error

    def forget(self) -> None:
        """Start afresh, since that error was of no use."""
        self._slots.clear()

    def record(self, change: Array) -> None:
        """What was sent in the end, less what was planned."""
        if self._slots:
            self._slots[-1].change = change
