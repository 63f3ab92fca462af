"""The commands on the micro grid: those that were sent, and those that are planned.

Time is counted in slots, one for each micro step. A slot takes its command from the newest plan
that has started, so a late plan is entered part-way and an overdue one runs on into its tail.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan, Status

MAX_TAIL = 10
"""The macro steps for which one plan may run without feedback."""


@dataclass(frozen=True, eq=False)
class Command:
    """An input: that of micro step ``step`` of ``plan``, or else the failsafe's or a reflex's.

    ``status`` is the plan's, unless the plan is certified and its certificate does not cover this
    input. Then it is ``UNCERTIFIED``, and ``caveat`` says why.
    """

    input: Array
    status: Status
    plan: Plan | None = None
    step: int = 0
    caveat: str | None = None


class CommandBuffer:
    """Plans by their first slot, and the inputs of the last ``memory`` slots."""

    def __init__(self, memory: int) -> None:
        self._plans: deque[tuple[int, Plan]] = deque()
        self._sent: deque[Array] = deque(maxlen=memory)
        self._memory = memory
        self._last = 0

    def add(self, start: int, plan: Plan) -> None:
        """Queue a plan that starts after all the others."""
        self._plans.append((start, plan))

    def holds(self, plan: Plan) -> bool:
        """Whether a plan is in force or waiting."""
        return any(queued is plan for _, queued in self._plans)

    def drop_plans(self) -> None:
        """Forget what is planned."""
        self._plans.clear()

    def lookup(self, slot: int) -> Command | None:
        """What is planned for a slot. None if no plan covers it."""
        for start, plan in reversed(self._plans):
            if start <= slot:
                horizon, micro_steps, _ = plan.inputs.shape
                stage, micro = divmod(slot - start, micro_steps)
                if plan.status is Status.FAILSAFE or stage >= min(horizon, MAX_TAIL):
                    return None
                return Command(plan.inputs[stage, micro], plan.status, plan, slot - start)
        return None

    def record(self, slot: int, sent: Array | None) -> None:
        """Note what went out in a slot. Skipped slots held the input before; None is silence."""
        while len(self._plans) > 1 and self._plans[1][0] <= slot:
            self._plans.popleft()
        if sent is None:
            self._sent.clear()
        else:
            if self._sent:
                self._sent.extend([self._sent[-1]] * min(slot - self._last - 1, self._memory))
            self._sent.append(sent)
        self._last = slot

    @property
    def known_from(self) -> int | None:
        """The first slot from which every input is known. None while nothing is commanded."""
        if self._sent:
            return self._last - len(self._sent) + 1
        return next((start for start, _ in self._plans if start > self._last), None)

    def inputs(self, first: int, end: int, failsafe: Array) -> Array:
        """(end - first, n_u): what was or will be sent, for slots from ``known_from`` on."""
        rows = np.empty((end - first, len(failsafe)))
        for row, slot in enumerate(range(first, end)):
            if slot <= self._last:
                rows[row] = self._sent[slot - self._last - 1]
            else:
                planned = self.lookup(slot)
                rows[row] = planned.input if planned else failsafe
        return rows
