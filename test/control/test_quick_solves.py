"""A large problem's solver stops early while its seed is certified, which costs little."""

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.step.search.tuning import QUICK_STEPS

FENCE = 12.0
DASH = {"target": [30.0] + [0.0] * 5, "max_speed": 10.0, "position_max": [FENCE, np.inf, np.inf]}


def dash(affordable=None):
    """The plans of a run at the fence, and the solver's steps for each that was hasty."""
    controller = Core.from_yaml("quadrotor", **DASH)
    solver, x, plans, steps = controller.planner.engine.w.solver, np.zeros(12), [], []
    solver.affordable = affordable or solver.affordable
    for _ in range(100):
        plans.append(controller.step(x))
        steps += [solver.steps] * solver.hasty
        x = plans[-1].states[1]
    return plans, steps


def test_a_run_at_a_fence_is_as_safe_and_as_quick_with_a_few_steps_as_with_many():
    (few, steps), (many, none) = dash(), dash(QUICK_STEPS)
    assert len(steps) > 50 and 0 < max(steps) < QUICK_STEPS / 2 and not none
    assert all(plan.certified and plan.stop[:, 0].max() < FENCE for plan in few)
    ours, theirs = (np.array([plan.states[0, 0] for plan in plans]) for plans in (few, many))
    assert ours[-1] > FENCE - 0.1 and np.abs(ours - theirs).max() < 0.03 * FENCE
