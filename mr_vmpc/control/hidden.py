"""The part of a state that need not be given: first-order states, and the inputs' last values.

Both follow from the commands that were applied since the last step. Where those are unknown, they
are what would hold the system at rest where it is.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array, finite
from mr_vmpc.control.plan import Plan, Status, nodes_of
from mr_vmpc.problem import Problem

_LONGEST = 10  # the most macro steps of the failsafe that are followed


class Hidden:
    """Attributes: ``last_input``, the one in force before the state that was last completed."""

    def __init__(self, predict: Callable[[Array, Array], Array]) -> None:
        self._predict = predict
        self.last_input: Array = np.empty(0)
        self.forget()

    def forget(self) -> None:
        """Start from rest again."""
        self._state: Array | None = None
        self._plan: Plan | None = None

    def complete(
        self,
        problem: Problem,
        x: Array,
        applied: Any,
        shift: int,
        last_input: Array | None,
        flows: bool,
    ) -> Array:
        """(q, v, z) from x, which may lack z or have NaN in it.

        With ``flows`` the model predicts in continuous time, which is nearer than a plan's nodes.
        """
        state, missing = x.copy(), []
        if not (whole := len(x) == problem.n_x and finite(x)):
            values = x.tolist() + [math.nan] * (problem.n_x - len(x))
            state, own = np.array(values), range(problem.system.n_x, len(values))
            missing = [k for k in own if math.isnan(values[k])]
        expected, last, plan = None, last_input, self._plan
        if missing or last is None:
            if flows and applied is True and plan and 0 < shift <= len(inputs := plan.inputs):
                applied = inputs[:shift].reshape(-1, inputs.shape[2])
            expected, last = self._expected(applied, shift, needed=bool(missing))
            last = last if last_input is None else last_input
        if missing and expected is not None and finite(expected):
            state[missing], missing = expected[missing], []
        if missing or last is None:
            first = problem.system.n_x
            held = problem.held_at(state[: first // 2])
            state[missing] = held[[k - first for k in missing]]
            last = held[len(state) - first :] if last is None else last
        self._state = state if whole or finite(state) else expected
        self.last_input = last
        return state

    def note(self, plan: Plan) -> None:
        """The plan that was made from that state."""
        self._plan = plan

    def _expected(
        self, applied: Any, shift: int, *, needed: bool
    ) -> tuple[Array | None, Array | None]:
        """The state by the model, and the last input. Each is None if it is unknown."""
        plan = self._plan
        if applied is False or plan is None:
            return None, None
        if applied is True and plan.status is not Status.FAILSAFE:
            stages, micro_steps, _ = plan.inputs.shape
            if shift > stages:
                return None, None
            node = shift * micro_steps
            last = plan.inputs[shift - 1, -1].copy() if shift else self.last_input
            return nodes_of(plan)[node].copy(), last
        commands = np.tile(plan.commands, (min(shift, _LONGEST), 1)) if applied is True else applied
        if not finite(commands):
            return None, None
        known = needed and self._state is not None
        expected = self._predict(self._state, commands) if known else None  # type: ignore[arg-type]
        return expected, commands[-1].copy() if len(commands) else self.last_input
