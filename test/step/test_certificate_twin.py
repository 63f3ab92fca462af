"""The kernels' tube against the twin's, on the curved system.

The twin sums every segment and each signal's remainders exactly, so the kernels may only be wider.
Lest that slack hide a missing term, each bound is also tried alone, and what the remainders add is
compared by itself.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.certificate_rig import Check, Rig, good_stop, segments_of, stored_policy
from support.curved import START

from mr_vmpc.step import twin

TINY = 1e-6
LEAN = np.array([[0.2, 0.004, -0.002], [0.9, -0.1, 0.3], [-0.5, 0.2, 0.1]])
ALONE = {name: TINY * np.eye(4)[k] for k, name in enumerate(twin.Doubt._fields) if name != "bend"}


@cache
def both(multiple, doubt, fine, bias=0.0, lean=0.0, **plays):
    """The kernels' and the twin's widths: along the plan, at its end in many directions, at rest
    with nothing left by the plan, and at rest with it."""
    start = (0.1 if fine else 1.0) * START
    shape = {"bias": bias, "lean": lean * LEAN, **plays}
    rig = Rig(multiple, np.array(doubt), start=start, fine=fine, **shape)
    rig.w.model.force = force = multiple * np.array([0.002, -0.003])
    stop = rig.lifted(good_stop(fine))
    assert rig.grow_tube()
    given, *policy = stored_policy(rig.w, kept=False)
    sections, errors = twin.tube(rig.problem, given, *policy, force)
    after, values, width = (np.array(part) for part in list(zip(*sections, strict=True))[:3])
    stages, merged = rig.w.stages, segments_of(rig.w.proof.errors)
    np.testing.assert_allclose(stages.trial.y[1:, :4], after, rtol=0, atol=1e-11)
    np.testing.assert_allclose(rig.by_row(stages.trial.signals[:-1]), values, rtol=0, atol=1e-10)
    rows = np.random.default_rng(0).normal(size=(500, 4)) / np.abs(errors).sum(axis=1)
    ends = [np.abs(rows @ segments).sum(axis=1) for segments in (merged, errors)]

    rig.propose(stop)
    assert rig.run(Check.NEW_STOP)
    none = sections[-1]._replace(after=np.zeros(4), values=0 * values[0], width=0 * width[0])
    steady = twin.forever(rig.problem, given, stop, none, 0 * errors, force).width
    widest = twin.forever(rig.problem, given, stop, sections[-1], errors, force).width
    lasting = rig.w.proof.lasting
    ours = (
        rig.by_row(stages.tube.width[:-1]),
        ends[0],
        *map(rig.by_row, (lasting.steady, lasting.widest)),
    )
    return ours, (width, ends[1], steady, widest)


@pytest.mark.parametrize(
    ("multiple", "doubt", "fine", "wider"),
    [
        (1.0, 0.0, False, 1.8),
        (0.5, 1.0, False, 1.5),
        (TINY, 0.0, True, 1.35),
        *[(TINY**2, tuple(ALONE[name]), True, 1.6) for name in ("sensed", "unseen")],
        (TINY**2, tuple(ALONE["correction"]), True, 1.9),  # a flat set, in its thinnest direction
    ],
)
def test_the_tube_is_the_twins_or_wider_by_what_boxing_loses(multiple, doubt, fine, wider):
    ours, theirs = both(multiple, doubt, fine)
    for part in range(4):
        assert (ours[part] >= (1 - 1e-3) * theirs[part]).all()
    for part in range(3):  # the last only fills the room that the limits leave
        assert (ours[part][1:] <= wider * theirs[part][1:]).all()


@pytest.mark.parametrize("bias", [0.01, -0.02, 0.08])
def test_under_any_bias_it_is_the_twins_or_a_little_wider(bias):
    ours, theirs = both(1.0, 0.0, True, bias)
    for part in range(4):
        assert (ours[part] >= (1 - 1e-3) * theirs[part]).all()
    assert (ours[2] <= 1.2 * theirs[2]).all()


@pytest.mark.parametrize(("multiple", "bias"), [(TINY, 0.0), (0.5, 0.0), (0.5, 0.04)])
@pytest.mark.parametrize("lean", [1.0, -1.0])
def test_in_any_frame_it_is_the_twins_or_a_little_wider(multiple, bias, lean):
    ours, theirs = both(multiple, 0.0, True, bias, lean)
    for part in range(4):
        assert (ours[part] >= (1 - 1e-3) * theirs[part]).all()
    assert (ours[2] <= 1.3 * theirs[2]).all()


def test_play_widens_it_as_it_does_the_twins():
    (ours, theirs), without = both(TINY, 0.0, True, play=1e-4), both(TINY, 0.0, True)[1]
    assert (theirs[0][5] > 3 * without[0][5]).all()
    for part in range(4):
        assert (ours[part] >= (1 - 1e-3) * theirs[part]).all()
    assert (ours[0][1:] <= 1.9 * theirs[0][1:]).all()


@pytest.mark.parametrize("lean", [0.0, 1.0])
def test_play_for_the_estimate_widens_it_as_it_does_the_twins(lean):
    ours, theirs = both(TINY, 0.0, True, lean=lean, force_play=(2e-4, -1e-4))
    assert (theirs[0][5] > 3 * both(TINY, 0.0, True, lean=lean)[1][0][5]).all()
    for part in range(4):
        assert (ours[part] >= (1 - 1e-3) * theirs[part]).all()
    assert (ours[0][1:] <= 1.9 * theirs[0][1:]).all()


def test_play_in_the_last_micro_step_alone_is_not_taken_for_the_firsts():
    ours, theirs = both(TINY, 0.0, True, play=(0.0, 0.0, 0.0, 1e-4))
    np.testing.assert_allclose(ours[0][0], theirs[0][0], rtol=0.01, atol=1e-12)


@pytest.mark.parametrize("corner", [-1.0, -1.0 + 1e-14, np.nan])
def test_a_frame_whose_inverse_is_not_found_has_no_tube(corner):
    rig = Rig(0.1, lean=np.array([[corner, 0.7, 0.0], [0.3, 0.0, 0.0], [0.0, 0.0, 0.0]]))
    assert not rig.grow_tube()
    assert np.isnan(rig.w.proof.sensitivity.to_frame).all()


def test_a_bias_in_the_middle_of_a_remainder_of_one_sign_narrows_the_tube_at_rest():
    rig = Rig(1.5, start=0.1 * START, fine=True)
    assert rig.certifies(good_stop(True))
    middle = float(rig.engine.remainder_middles()[1])
    against, plain, centred = (both(1.5, 0.0, True, k * middle)[0][2][-1, 1] for k in (-0.5, 0, 1))
    assert 1.01 * centred < plain < against


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_a_tube_at_rest_that_a_step_would_outgrow_is_widened_to_the_twins(share):
    """The widths usually settle with the lengths, which would hide a lax check on those."""
    rig = Rig(TINY, start=0.1 * START, fine=True)
    assert rig.certifies(good_stop(True))
    rig.w.proof.lasting.lengths *= share
    rig.run(Check.SETTLE)
    theirs = both(TINY, 0.0, True)[1][2]
    assert (rig.by_row(rig.w.proof.lasting.steady) >= (1 - 1e-3) * theirs).all()


def test_at_rest_on_a_fine_grid_it_loses_little():
    ours, theirs = both(TINY, 0.0, True)
    assert (ours[2] <= 1.08 * theirs[2]).all()


@pytest.mark.parametrize(
    ("without", "scale", "whole"),
    [
        ((0.01, 0.0), 200, (2.0, 0.0)),
        ((0.3, (0.3, 0.3, 0, 0.3)), 1, (0.3, (0.3, 0.3, 3, 0.3))),
    ],
    ids=["remainders", "bend"],
)
def test_what_is_of_second_order_adds_at_least_what_it_does_in_the_twin(without, scale, whole):
    plain, full = both(*without, True), both(*whole, True)
    for part, rows in ((0, slice(5, None)), (2, slice(None))):
        ours, theirs = ((full[k][part] - scale * plain[k][part])[rows] for k in range(2))
        assert theirs.max() > 0
        assert (ours.mean(axis=0) >= 0.95 * theirs.mean(axis=0)).all()


def test_errors_that_die_slowly_are_merged_into_few_segments_at_little_loss():
    rig = Rig(TINY, TINY, start=np.zeros(4))
    rig.w.stages.tube.gain *= 0.05
    assert rig.grow_tube()
    last = twin.tube(rig.problem, *stored_policy(rig.w, kept=False))[0][-1]
    ratio = rig.by_row(rig.w.stages.tube.width[-2]) / last.width
    assert rig.w.proof.errors.count < 4 * rig.w.length / 2
    assert 1 - 1e-4 <= ratio.min() <= ratio.max() <= 1.25


@pytest.mark.parametrize("swing", [(0.0, 0.0), (0.3, -0.8), (-0.5, 0.6), (-0.3, -1.0)])
@pytest.mark.parametrize("size", [100.0, 300.0])
def test_one_steps_remainders_are_the_twins_or_a_little_larger(swing, size):
    """With no bound declared, all that is added to the linear model is remainder."""
    rig, stop = Rig(0.0), good_stop()
    state = np.array([0.1, swing[0], 0.8, 0.3 * swing[1]])
    stop = stop._replace(state=state, shape=size * stop.shape)
    rig.propose(stop)
    rig.run(Check.STOP)
    linear = twin.in_set(rig.problem, stop._replace(shape=1e-16 * stop.shape)).width * 1e8
    curved = [0, 1, 2, 3, 7, 8]  # the rows that involve the state
    moved, exact = (
        (width - linear).max(axis=0)[curved]
        for width in (rig.by_row(rig.w.stop.tube.width), twin.in_set(rig.problem, stop).width)
    )
    assert (moved >= 0.998 * exact).all()
    assert (moved <= 1.9 * exact)[:4].all()


def test_curvature_is_that_of_its_boxes_as_taylors_integral_weighs_them():
    """A path that visits both ends of a box has that box's curvature, with none about it."""
    rig = Rig(0.0)

    def curvature(visited, box):
        rig.w.stop.path.signals = visited * np.array([[-1.0], [0.0], [1.0]])
        rig.run(Check.CURVATURE, share=box)
        return rig.w.proof.sensitivity.curvature.copy()

    shares = np.array(rig.layout.box_shares)
    boxes, weights = [curvature(0.4 * s, 1e-12) for s in shares[1:]], -np.diff((1 - shares) ** 2)
    assert (boxes[-1] > 1.2 * boxes[-3]).any()
    np.testing.assert_allclose(curvature(0.0, 0.4), np.tensordot(weights, boxes, 1), 1e-9, 1e-9)


def test_neither_has_a_bound_where_remainders_run_away():
    rig = Rig(8.0)
    rig.w.limits.lower, rig.w.limits.upper = -np.inf, np.inf
    assert not rig.grow_tube()
    assert np.isnan(twin.tube(rig.problem, *stored_policy(rig.w, kept=False))[1]).any()


def test_nudges_widen_it_as_corrections_do_the_twins_on_a_grid_with_no_slow_input():
    rig, stop = Rig(TINY**2, start=0.1 * START, fine=True), good_stop(True)
    rig.w.disturbance.nudge, index = TINY, rig.problem.grid.input_index
    assert rig.grow_tube()
    given, start, moves = stored_policy(rig.w, kept=False)
    problem = replace(rig.problem, grid=rig.problem.grid.with_fast_inputs())
    given = given._replace(correction=TINY * rig.problem.grid.is_held.ravel())

    def each(move):
        return twin.Move(move.input[index.ravel()], move.gain[index.ravel()], 0.0, move.frame)

    sections, errors = twin.tube(problem, given, start, [*map(each, moves)])
    ours, theirs = rig.by_row(rig.w.stages.tube.width[:-1]), np.array([s.width for s in sections])
    assert (ours >= (1 - 1e-3) * theirs).all() and (ours[1:] <= 1.9 * theirs[1:]).all()
    np.testing.assert_allclose(ours[0], theirs[0], rtol=0.01, atol=1e-4 * TINY)
    assert rig.certifies(stop)
    stop = stop._replace(move=each(stop.move))
    widest = twin.forever(problem, given, stop, sections[-1], errors).width
    assert (rig.by_row(rig.w.proof.lasting.widest) >= (1 - 1e-3) * widest).all()


@pytest.mark.parametrize("pivot", [1e-18, np.nan, np.inf])
def test_a_basis_whose_inverse_is_not_found_gives_way_to_the_axes(pivot):
    """With next to nothing for a pivot, the elimination loses every digit."""
    rig = Rig(TINY, start=0.1 * START, fine=True)
    bounds = rig.w.disturbance
    bounds.basis_of_channels = 0.0
    bounds.basis_of_states = np.eye(4)[::-1] + 0.3 * (1 - np.eye(4)) + np.diag([pivot] * 4)
    assert rig.grow_tube()
    np.testing.assert_array_equal(rig.w.proof.loop.basis.vectors, np.eye(4))
    sections, _ = twin.tube(rig.problem, *stored_policy(rig.w, kept=False))
    ours, theirs = rig.by_row(rig.w.stages.tube.width[:-1]), np.array([s.width for s in sections])
    assert (ours >= (1 - 1e-3) * theirs).all()
