"""One tube in a step, on a problem that is large enough for that to be most of its time."""

from functools import cache

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.sim.plant import Plant
from mr_vmpc.step.search import tuning

BOUNDS = {"disturbance_bound": [1.0, 1.0, 0.5, 0, 0, 0], "max_speed": 4.0}
ROOM = {"position_min": [-4.0, -4.0, -2.0], "position_max": [4.0, 4.0, 4.0]}


@cache
def chase(**changes):
    """After targets that jump about a room. A column for each step from the third."""
    controller, rows = Core.from_yaml("quadrotor", **BOUNDS, **ROOM, **changes), []
    plant = Plant(controller.problem)
    w, random = controller.planner.engine.w, np.random.default_rng(0)
    for k in range(240):
        if k % 30 == 2:
            controller.set_target([*random.uniform(-2, 3, 3), 0, 0, 0])
        plan = controller.step(plant.state)
        assert plan.certified
        if plan.status == "tail":
            play = w.stages.kept.tube.force_play[w.proof.age]
            assert play.any() and (np.abs(plan.disturbance - w.proof.force) <= play).all()
        error = plant.state[:3] - controller.reference.positions[-1, :3]
        rows.append((plan.status == "tail", w.search.tubes, w.solver.steps, error @ error))
        for u in plan.commands:
            plant.advance(u)
    return np.transpose(rows[2:]), w.solver.affordable


def test_a_step_whose_tube_is_refused_waits_and_the_next_does_not():
    (waits, tubes, *_), _ = chase()
    assert waits.any()
    assert (tubes[waits == 1] == 1).all()
    assert not (waits[1:] * waits[:-1]).any()


def test_hardly_a_step_has_a_second_tube_or_a_long_solve():
    (_, tubes, steps, _), affordable = chase()
    (_, unrationed_tubes, unrationed_steps, _), _ = chase(step_tolerance=0.009)
    most = tuning.TUBE_PATIENCE * affordable
    tubes = np.delete(tubes, np.s_[::30])  # the first step towards each target may try again
    assert (tubes > 1).mean() < 0.05 < 0.2 < (unrationed_tubes > 1).mean()
    assert (steps > most).mean() < 0.01 < 0.02 < (unrationed_steps > most).mean()


def test_the_first_step_towards_a_new_target_tries_again_at_once():
    (waits, tubes, *_), _ = chase()
    assert (tubes[::30] > 1).sum() > waits[::30].sum()


def test_it_costs_little_tracking():
    assert chase()[0][3].sum() < 1.06 * chase(step_tolerance=0.009)[0][3].sum()
