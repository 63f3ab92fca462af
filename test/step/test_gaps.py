"""What a tube adds for the continuous plant, against that plant's own slopes by SciPy.

The path is at rest and the bounds are tiny, so that only the slopes' gap can tell.
"""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.certificate_rig import Check, curved_setup
from support.curved import CURVED, curved_parameters

from mr_vmpc.problem import pose
from mr_vmpc.settings import resolve
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import set_up

TINY, PUSH = 1e-12, 1e-3


def first_widths(force_play=0.0, **given):
    """(p, 4): those of (q, v) in a first stage, with the gap and without it."""
    widths = []
    for continuous in (True, False):
        given |= {"disturbance_bound": [TINY, TINY], "continuous_plant": continuous}
        given |= {"plan_lead": 1, "state_age": 0.0}
        setup, code = (
            set_up(pose(resolve(curved_parameters() | given), CURVED), None),
            curved_setup()[1],
        )
        engine = Engine(setup, code)
        engine.w.disturbance.unseen = engine.w.disturbance.sensed = 0.0
        engine.w.disturbance.least_deviation = 0.0
        engine.w.length, engine.w.stages.tube.force_play[0] = 1, force_play
        assert engine.run(Check.ROLLOUT) and engine.run(Check.TUBE)
        widths.append(engine.w.stages.tube.width[0][:, code.layout.limit_signals[:4]])
    return widths


@cache
def reach(input_size, force_size):
    """(p, 4): the most that (q, v) moves by each node, if each micro step has its own push."""
    problem, total = curved_setup()[0].problem, 0.0
    steps, model = problem.grid.micro_steps, problem.model
    for pushed in np.eye(steps):
        x, nodes = np.zeros(4), []
        for share in pushed:
            u, force = share * np.array(input_size), share * np.array(force_size)
            x = solve_ivp(
                lambda _, x, u=u, force=force: np.append(x[2:], model.rates(x, u, force)),
                (0, problem.grid.micro_dt),
                x,
                rtol=1e-11,
                atol=1e-16,
            ).y[:, -1]
            nodes.append(x)
        total = total + np.abs(nodes)
    return total


@pytest.mark.parametrize("play", [(PUSH, 0.0), (0.0, PUSH)])
def test_play_for_the_estimate_holds_the_continuous_plant(play):
    (ours, discrete), true = first_widths(force_play=play), reach((0.0, 0.0), play)
    assert (ours >= true).all()
    assert (discrete < 0.999 * true).any()


def test_nudges_hold_the_continuous_plant():
    given = {"micro_feedback": True, "feedback_scope": "all", "feedback_limit": [PUSH, 0.0]}
    (ours, discrete), true = first_widths(**given), reach((PUSH, 0.0), (0.0, 0.0))
    assert (ours >= true).all()
    assert (discrete < 0.999 * true).any()
