"""The kernels' tube against the twin's, on the curved system.

The twin sums each signal's remainders exactly, so the kernels may only be wider. How much wider is
stated for each case, and is always far less than any term that could be halved.
"""

import numpy as np
import pytest
from support.certificate_rig import Check, Rig, good_stop, stored_policy

from mr_vmpc.step import twin


def eigenvalues(ours, theirs):
    """The range of the ratio of two definite shapes over all directions."""
    return np.linalg.eigvals(np.linalg.solve(theirs, ours)).real


@pytest.mark.parametrize(("multiple", "wider"), [(1e-6, 1.0001), (0.5, 1.04), (1.0, 1.12)])
def test_the_tube_is_the_twins_or_a_little_wider(multiple, wider):
    rig = Rig(multiple)
    rig.w.model.force = force = np.array([0.02, -0.03])
    assert rig.grow_tube()
    sections, shapes = twin.tube(rig.problem, *stored_policy(rig.w, kept=False), force)
    after, values, width = (np.array(part) for part in list(zip(*sections, strict=True))[:3])
    stages = rig.w.stages

    np.testing.assert_allclose(stages.trial.y[1:, :4], after, rtol=0, atol=1e-11)
    np.testing.assert_allclose(rig.by_row(stages.trial.signals[:-1]), values, rtol=0, atol=1e-10)
    assert not stages.tube.shape[0].any()
    for ours, theirs in zip(stages.tube.shape[2:], shapes[2:], strict=True):
        ratio = eigenvalues(ours, theirs) ** 0.5
        assert ratio.min() > 1 - (wider - 1) / 4  # other splits trade one direction for another
        assert ratio.max() < wider
    ours = rig.by_row(stages.tube.width[:-1])
    assert (ours >= (1 - 1e-5) * width - 1e-16).all()
    # What a disturbance does within its own step is bounded by sizes too: up to 13% more here.
    assert (ours[1:] <= max(wider, 1.13) * width[1:]).all()
    assert (ours[1:, :, 4:6] <= wider * width[1:, :, 4:6]).all()  # and it does not reach the inputs


@pytest.mark.parametrize("swing", [(0.0, 0.0), (0.3, -0.8), (-0.5, 0.6), (-0.3, -1.0)])
@pytest.mark.parametrize("size", [0.3, 1.0, 1.5])
def test_one_sections_remainders_are_the_twins_or_a_little_larger(swing, size):
    """With no disturbance, all that is added to the linear model is remainder."""
    rig, stop = Rig(0.0), good_stop(1.0)
    state = np.array([0.1, swing[0], 0.8, 0.3 * swing[1]])
    stop = stop._replace(state=state, shape=size * stop.shape)
    rig.propose(stop)
    rig.run(Check.STOP)
    ours, theirs = rig.w.proof.successor, twin.section(rig.problem, state, stop.move, stop.shape)
    linear = twin.section(rig.problem, state, stop.move, 1e-16 * stop.shape).width * 1e8

    np.testing.assert_allclose(ours.carried, theirs.carried, rtol=1e-8, atol=1e-14)
    ratio = np.sqrt(np.diag(ours.added) / np.diag(theirs.added))
    assert ratio.min() >= 0.998
    assert ratio.max() <= 1.6
    curved = [0, 1, 2, 3, 7, 8]  # the rows that involve the state
    moved, exact = (
        (width - linear).max(axis=0)[curved]
        for width in (rig.by_row(rig.w.stop.tube.width), theirs.width)
    )
    assert (moved >= 0.998 * exact).all()
    assert (moved <= 1.9 * exact)[:4].all()


def test_neither_has_a_bound_where_remainders_run_away():
    rig = Rig(4.0)
    rig.w.stages.limits.lower, rig.w.stages.limits.upper = -np.inf, np.inf
    assert not rig.grow_tube()
    assert np.isnan(twin.tube(rig.problem, *stored_policy(rig.w, kept=False))[1][-1]).all()
