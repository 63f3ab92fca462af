"""Whether each new state is one that the declared bounds allow.

The residual of a step is the new state less the last one, moved on by the continuous model. If e is
the error of a state, F the slope of that move and W what the disturbance did, residuals add up to

    F e_first + sum of (F - 1) e over the later steps + sum of W - e_last.

So the errors of the states count twice and little more, however long the sum, while a force that is
past its bound adds to it at every step. For each entry and each sign, the monitor keeps the sum
that is furthest past what the bounds allow, over all the steps at which it could have begun.
``step.watch`` adds each step to them, in the memory of the planner's engine.
"""

from collections import deque
from operator import le, sub
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Breach, Plan, Status
from mr_vmpc.control.planner import Planner
from mr_vmpc.step.records.workspace import Watch
from mr_vmpc.step.start_error import StartError

_REMEMBERED = 400  # steps, over which the size that covers a breach is found
_SAME = 1e-9  # of an input's typical size


class Monitor:
    """Watches the states of a controller that has a bound, and ends a policy that was left."""

    def __init__(self, planner: Planner, start: StartError) -> None:
        self._start = start
        self._steps: deque[Array] = deque(maxlen=_REMEMBERED)  # each a ``Watch.step``
        self._last: tuple[Array, Array] | None = None  # a state, and its plan's commands
        self._attach(planner)
        self._forget_sums()

    def _attach(self, planner: Planner) -> None:
        self.planner, problem = planner, planner.problem
        n_x, n_u = problem.n_x, problem.system.n_u
        slack = _SAME * planner.setup.unit[n_x : n_x + n_u] + problem.feedback_limit
        self._micro_steps = problem.grid.micro_steps
        self._slack: list[float] = slack.tolist() * self._micro_steps

    def _forget_sums(self) -> None:
        self.planner.engine.forget_sums()
        self._steps.clear()

    @classmethod
    def of(cls, planner: Planner, before: "Monitor | None") -> "Monitor | None":
        """For a planner that has a bound. The one before goes on if the bounds are the same."""
        if planner.setup.start is None:
            return None
        planner.engine.start_watching()
        if before is None or before._start is not planner.setup.start:
            return cls(planner, planner.setup.start)
        planner.engine.watch_like(before.planner.engine)
        before._attach(planner)
        return before

    def lose_track(self) -> None:
        """The last state or the inputs since then are not as the bounds assume."""
        self._last = None

    def remember(self, state: Array, plan: Plan) -> None:
        """The state from which a plan was made."""
        failed = plan.status is Status.FAILSAFE
        self._last = None if failed else (state.copy(), plan.commands.copy())

    def check(self, state: Array, shift: int, applied: Array | bool) -> tuple[Breach, ...]:
        """The breaches that a state shows. The kept policy ends unless all went as it assumes."""
        engine, last = self.planner.engine, self._last
        if last is None or applied is False or (applied is True and shift != 1):
            engine.withdraw()
            self._forget_sums()
            return ()
        commands = last[1] if isinstance(applied, bool) else applied
        breaches = self._judge(last[0], commands, state)
        if breaches or shift != 1 or not (applied is True or self._as_planned(commands, last[1])):
            engine.withdraw()
        return breaches

    def _as_planned(self, commands: Array, planned: Array) -> bool:
        if commands.shape != planned.shape:
            return False
        changes = map(sub, commands.ravel().tolist(), planned.ravel().tolist())
        return all(map(le, map(abs, changes), self._slack))

    def _judge(self, before: Array, commands: Array, state: Array) -> tuple[Breach, ...]:
        usable = 0 < len(commands) <= self._micro_steps  # as far as ``later`` holds
        found = usable and self.planner.engine.judge(before, commands, state)
        if not found:
            self._forget_sums()
            return ()
        self._steps.append(found.step.copy())
        if not found.is_breached:
            return ()
        past = found.sums > found.last_error
        with np.errstate(all="ignore"):
            breaches = self._breaches(found, past.any(axis=0)[: len(state)])
        found.sums[past] = -np.inf  # the next breach needs evidence of its own
        return breaches

    def _breaches(self, watch: Watch, entries: Any) -> tuple[Breach, ...]:
        """Each with the size that covers every sum, of those remembered, that ends here."""
        problem, n_q = self.planner.problem, self.planner.problem.system.n_q
        within, first, leverage = np.array(self._steps)[::-1].swapaxes(0, 1)
        excess = np.vstack([(np.cumsum(within, axis=0) - within + first).max(axis=1), watch.sums])
        excess -= watch.last_error
        leverage = np.vstack([np.cumsum(leverage[:, 0], axis=0), watch.leverage])
        found = []
        for k in np.flatnonzero(entries):
            if n_q <= k < 2 * n_q:
                size = problem.disturbance_bound[k - n_q] + (excess[:, k] / leverage[:, k]).max()
                found.append(Breach(problem.limit_names[k - n_q], "disturbance_bound", float(size)))
            elif k >= n_q or not entries[k + n_q]:  # a force explains a move of its coordinate too
                size = self._start.given[k] + excess[:, k].max() / 2
                found.append(Breach(problem.limit_names[k], "estimate_error", float(size)))
        return tuple(found)
