"""The JAX model, against an adversary that looks ahead, stays in the tube and comes near its edge.

The adversary also shows that the tests bite: it leaves the linear model's tube.
"""

from functools import cache

import numpy as np
import pytest
from support.certificate_rig import Check, Rig, good_stop, stored_policy
from support.true_steps import follow_kept, levels, on_boundary, true_steps, vertices, within_limits

from mr_vmpc.step import twin

SMALL = 1e-7  # of the disturbance: its tube, scaled up again, is the linear model's
SWING = 1
PARTS = np.cumsum([6, 8])  # a stage's moves: forces, signs of the given state's error, corrections


def play(rig, moves):
    """``follow_kept`` for moves (K, stages, 18) between -1 and 1."""
    forces, signs, corrections = np.split(moves, PARTS, axis=2)
    forces = forces.reshape(*moves.shape[:2], 3, 2) * rig.problem.disturbance_bound
    return follow_kept(rig.engine, forces, signs.reshape(*moves.shape[:2], 2, 4), corrections)


def worst_moves(rig, stages, times):
    """For each row at the last micro step of each of these stages, the moves that push it most."""
    pulses = 1e-3 * np.eye(stages * 18).reshape(-1, stages, 18)
    responses = play(rig, pulses)[1][:, times, -1]
    return np.where(responses.reshape(len(pulses), -1).T < 0, -1.0, 1.0).reshape(-1, stages, 18)


@cache
def certified(multiple, doubt, bias=0.0):
    rig = Rig(multiple, doubt, bias=bias)
    assert rig.certifies(rig.lifted(good_stop()))
    return rig


def assert_contained(rig, moves):
    values, strayed, width = play(rig, moves)
    assert (np.abs(strayed) <= width + 1e-12).all()
    assert within_limits(rig.problem, values)
    return strayed, width


@pytest.mark.parametrize(("multiple", "doubt"), [(1.0, 0.0), (0.5, 1.0), (1e-3, 1.0)])
def test_each_row_can_be_pushed_most_of_the_way_to_its_width_and_no_further(multiple, doubt):
    rig = certified(multiple, doubt)
    stages = rig.w.length + 12
    times = [0, 1, 4, 12, rig.w.length - 1, rig.w.length, stages - 1]
    moves = worst_moves(rig, stages, times)
    strayed, width = assert_contained(rig, np.concatenate([moves, -moves]))
    in_plan = np.abs(strayed).max(axis=0)[times[1:5], -1] / width[times[1:5], -1]
    assert in_plan.min() > 0.6
    assert_contained(rig, np.random.default_rng(0).choice([-1.0, 1.0], (128, stages, 18)))


def test_any_use_of_the_play_stays_in_the_tube_and_fills_most_of_it():
    rig = Rig(1e-3, play=0.1)
    assert rig.certifies(good_stop())
    times = [1, 5, 7]
    moves = worst_moves(rig, rig.w.length + 12, times)
    strayed, width = assert_contained(rig, np.concatenate([moves, -moves]))
    assert (np.abs(strayed).max(axis=0)[times, -1] > 0.5 * width[times, -1]).all()


@pytest.mark.parametrize("bias", [0.01, 0.1, -0.1])
def test_a_stop_that_is_planned_under_a_bias_holds_a_plant_that_has_none(bias):
    rig = certified(0.5, 0.0, bias)
    stages = rig.w.length + 12
    moves = np.ones((2, stages, 18)) * [[[1.0]], [[-1.0]]]
    strayed, width = assert_contained(rig, moves)
    assert (
        np.abs(strayed[:, rig.w.length - 1, -1, SWING]).max()
        > 0.6 * width[rig.w.length - 1, -1, SWING]
    )


def test_an_adversary_leaves_the_linear_tube_but_not_the_tube():
    multiple, stages = np.array([0.0, 4.0]), 40
    rig, linear = (Rig(size * multiple, start=np.zeros(4), fine=True) for size in (1.0, SMALL))
    rig.w.length = linear.w.length = stages
    assert rig.grow_tube()
    assert linear.grow_tube()
    rig.w.stages.kept.path, rig.w.stages.kept.tube = rig.w.stages.trial, rig.w.stages.tube
    moves = np.ones((1, stages, 18))
    strayed = assert_contained(rig, moves)[0][0, -1, -1, SWING]
    exact = twin.tube(linear.problem, *stored_policy(linear.w, kept=False))[0][-1].width
    assert strayed > 1.04 * exact[-1, SWING] / SMALL


@pytest.mark.parametrize("length", [1, 6])
def test_what_a_short_plan_leaves_undone_is_followed_through_the_stop(length):
    """The plan ends far from rest and with a narrow tube, so the rest of time has all to show."""
    rig = Rig(0.5, 0.5, start=np.array([0.3, 0.03, 0.1, 0.0]))
    rig.w.length = length
    assert rig.certifies(good_stop())
    moves = worst_moves(rig, 40, [length, length + 2, length + 6, 39])
    strayed, width = assert_contained(rig, np.concatenate([moves, -moves]))
    assert np.abs(strayed[:, length:, :, 2]).max() > 0.6 * width[-1, :, 2].max()


def test_with_no_bound_one_step_from_the_edge_of_the_stop_stays_inside_it():
    rig, random = Rig(0.0), np.random.default_rng(0)
    stop = good_stop()._replace(shape=30 * good_stop().shape)
    rig.propose(stop)
    assert rig.run(Check.STOP) == -1
    errors = on_boundary(stop.shape, random.normal(size=(2048, 4)))
    after, values = true_steps(
        rig.problem, errors, errors @ stop.move.gain.T, vertices(rig.problem, random)
    )
    assert 0.7 < levels(after, stop.shape).max() <= 1
    ratio = np.abs(values).max(axis=0) / rig.by_row(rig.w.stop.tube.width)
    assert 0.8 < ratio.min() <= ratio.max() <= 1
