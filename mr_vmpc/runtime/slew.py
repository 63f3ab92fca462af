"""``input_rate_max`` on the commands that go out, whatever became of their plans.

A fast input may move by its rate times the micro step from the command before. A slow one may move
by its rate times the macro step from each command of the last macro step.
"""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from mr_vmpc.arrays import Array

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core


class Slew:
    """The recent commands, by slot."""

    def __init__(self, controller: "Core") -> None:
        self._controller = controller
        self._fast = np.isin(controller.system.inputs, controller.system.fast_inputs)
        self._sent: deque[tuple[int, Array]] = deque()

    def start_from(self, slot: int, sent: Array | None) -> None:
        """Note a command that the limit does not hold, such as the failsafe. None is silence."""
        self._sent = deque([] if sent is None else [(slot, sent)])

    def limit(self, slot: int, u: Array) -> Array:
        """What to send in place of u, which is within the limits on inputs. Those come first."""
        problem, sent = self._controller.problem, self._sent
        while len(sent) > 1 and sent[1][0] <= slot - problem.grid.micro_steps:
            sent.popleft()
        if sent and (rates := problem.settings.input_rate_max) is not None:
            most = np.where(self._fast, problem.grid.micro_dt, problem.grid.macro_dt) * rates
            last = sent[-1][1]
            recent = np.where(self._fast, 0.0, np.array([each for _, each in sent]) - last)
            least_step = np.minimum(recent.max(axis=0) - most, 0.0)
            step = np.clip(u - last, least_step, np.maximum(recent.min(axis=0) + most, 0.0))
            if (held := step != u - last).any():
                u, asked = np.where(held, last + step, u), u - last
                if not np.array_equal(self._controller.clip(u), u):  # a general row is broken
                    u = self._controller.clip(last + (step[held] / asked[held]).min() * asked)
        sent.append((slot, u))
        return u
