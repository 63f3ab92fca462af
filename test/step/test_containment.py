"""The JAX model, under the worst disturbances that a search can find, stays in the tube.

The adversaries that search also show that the tests bite: they leave the linear model's tube.
"""

from functools import cache

import numpy as np
import pytest
from support.certificate_rig import Check, Rig, good_stop
from support.true_steps import (
    follow_kept,
    levels,
    on_boundary,
    true_steps,
    vertices,
    within_limits,
)

SMALL = 1e-7  # of the disturbance: its tube, scaled up again, is the linear model's
SWING = 1


def climb(engine, forces, score):
    """Flip each sign of the disturbance that alone would raise the score, until none does."""
    flips = 1 - 2 * np.eye(forces.size + 1, forces.size, -1).reshape(-1, *forces.shape)
    for _ in range(4):
        scores = score(*follow_kept(engine, flips * forces))
        better = (scores[1:] > scores[0] + 1e-12).reshape(forces.shape)
        if not better.any():
            break
        forces = np.where(better, -forces, forces)
    return forces


@cache
def certified():
    rig = Rig()
    assert rig.certifies(good_stop(1.0))
    return rig


def assert_contained(engine, forces):
    found, values, strayed, width = follow_kept(engine, forces)
    assert found.max() <= 1
    assert (np.abs(strayed) <= width + 1e-12).all()
    assert within_limits(engine.setup.problem, values)
    return strayed


def test_every_row_pushed_to_either_side_stays_in_the_tube_and_then_in_the_stop():
    rig, stages = certified(), certified().w.length + 10
    none = np.zeros((stages, 3, 2))
    pulses = np.eye(none.size).reshape(-1, *none.shape) * rig.problem.disturbance_bound
    responses = follow_kept(rig.engine, pulses)[2][:, [0, 1, 4, 12, stages - 11, stages - 1]]
    signs = np.where(responses.reshape(none.size, -1).T < 0, -1.0, 1.0).reshape(-1, *none.shape)
    forces = np.concatenate([signs, -signs]) * rig.problem.disturbance_bound
    assert_contained(rig.engine, forces)
    assert_contained(rig.engine, vertices(rig.problem, np.random.default_rng(0), 128, stages))


def test_an_adversary_leaves_the_linear_tube_but_not_the_tube():
    """With a disturbance on the swing alone, the linear tube is nearly exact along it."""
    multiple, stages = np.array([0.0, 2.2]), 12
    rig, linear = (Rig(size * multiple, start=np.zeros(4)) for size in (1.0, SMALL))
    rig.w.length = linear.w.length = stages
    assert rig.grow_tube()
    assert linear.grow_tube()
    rig.w.stages.kept.path, rig.w.stages.kept.tube = rig.w.stages.trial, rig.w.stages.tube
    first = vertices(rig.problem, np.random.default_rng(0), stages)
    forces = climb(rig.engine, first, lambda *run: run[2][:, -1, -1, SWING])
    strayed = assert_contained(rig.engine, forces[None])[0, -1, -1, SWING]
    assert strayed > 1.05 * linear.by_row(linear.w.stages.tube.width)[stages - 1, -1, SWING] / SMALL


def worst_step(rig, section, score, seed):
    """The highest score of one step from a section's edge, by a search that narrows on its best."""
    random, path = np.random.default_rng(seed), section.path.y
    direction, force, spread = np.zeros(4), vertices(rig.problem, random), 1.0
    for attempt in range(10):
        directions = direction + spread * random.normal(size=(128, 4))
        flipped = random.random((128, *force.shape)) < (0.15 if attempt else 0.5)
        forces = np.where(flipped, -force, force)
        errors = on_boundary(section.tube.shape, directions)
        inputs = path[4:] + errors @ section.tube.gain
        scores = score(*true_steps(rig.problem, path[:4] + errors, inputs, forces))
        best = np.argmax(scores)
        direction = directions[best] / np.linalg.norm(directions[best])
        force, spread = forces[best], 0.55 * spread
    return scores.max()


def linear_step(rig, section):
    """The linear model's widths from a section, by a step with errors and forces scaled down."""
    small, stop = Rig(SMALL), good_stop(1.0)
    move = stop.move._replace(input=section.path.y[4:], gain=section.tube.gain.T)
    shape = SMALL**2 * section.tube.shape
    small.propose(stop._replace(state=section.path.y[:4], move=move, shape=shape))
    small.run(Check.STOP)
    return rig.by_row(small.w.stop.tube.width) / SMALL


@pytest.mark.parametrize("stage", [6, 14, -1])
def test_from_the_edge_of_a_section_one_step_stays_within_its_widths_and_the_next_section(stage):
    rig = certified()
    section = rig.w.stages.kept[stage]
    following = section if stage == -1 else rig.w.stages.kept[stage + 1]
    path, width = rig.by_row(section.path.signals), rig.by_row(section.tube.width)

    def level(after, _):
        return levels(after - following.path.y[:4], following.tube.shape)

    assert 0.9 < worst_step(rig, section, level, 0) <= 1
    past_linear = []
    for row in (0, 1, 2, 3, 7, 8):
        for side in (-1, 1):

            def strayed(_, values, row=row, side=side):
                assert (np.abs(values - path) <= width + 1e-12).all()
                return side * (values - path)[:, -1, row]

            worst = worst_step(rig, section, strayed, row)
            past_linear.append(worst / linear_step(rig, section)[-1, row])
    assert max(past_linear) > 1.02
