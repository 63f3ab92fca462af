"""A zonotope is measured exactly. Merging its segments loses no point, and bounds their number."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.certificate_rig import Check, Rig, curved_setup, good_stop, segments_of
from support.kernels import call

from mr_vmpc.codegen.records import allocate
from mr_vmpc.step import twin
from mr_vmpc.step.layout import MOST_IN_CHAIN
from mr_vmpc.step.records.proof import Basis, Zonotope


@settings(max_examples=20)
@given(seed=st.integers(0, 2**31), turning=st.sampled_from([0.02, 0.3, 3.0]))
def test_every_row_strays_at_least_as_far_as_over_all_the_segments(seed, turning):
    random, layout = np.random.default_rng(seed), curved_setup()[1].layout
    errors, basis = allocate(Zonotope, layout), allocate(Basis, layout)
    basis.vectors = np.eye(4) + 0.3 * random.normal(size=(4, 4))
    basis.inverse = np.linalg.inv(basis.vectors)
    closed = np.eye(4) + turning * random.normal(size=(4, 4))
    closed *= 0.97 / np.abs(np.linalg.eigvals(closed)).max()
    segments, rows = np.zeros((4, 0)), random.normal(size=(300, 4))
    for _ in range(3 * MOST_IN_CHAIN):
        lengths = random.uniform(0.8, 1.0, 4)
        segments = np.hstack([closed @ segments, basis.vectors.T * lengths])
        arguments = errors, closed.T.copy(), basis, lengths, np.abs(segments).sum(axis=1)
        call(layout, "mr_vmpc.step.certificate.zonotope.advance", *arguments)
        ours = np.abs(rows @ segments_of(errors)).sum(axis=1)
        assert errors.count <= 4 * MOST_IN_CHAIN
        assert (ours >= (1 - 1e-12) * np.abs(rows @ segments).sum(axis=1)).all()
    if turning < 0.1:
        assert (ours <= 1.1 * np.abs(rows @ segments).sum(axis=1)).all()


def measured(rig, segments):
    """The widths of these rows as errors, about the stop that a rig was last offered."""
    errors = rig.w.proof.errors
    rows = np.full((rig.layout.n_segments, 4), np.nan)
    rows[: len(segments)] = segments
    errors.bundles, errors.count = rows.reshape(errors.bundles.shape), len(segments)
    rig.run(Check.MEASURE)
    return rig.by_row(rig.w.stop.tube.width)


@pytest.mark.parametrize("held", [False, True])
@settings(max_examples=20)
@given(seed=st.integers(0, 2**31), decades=st.sampled_from([0, 8, 60]), count=st.integers(0, 96))
def test_widths_are_the_sums_over_the_segments_by_the_twins_slopes(held, seed, decades, count):
    random, rig, stop = np.random.default_rng(seed), Rig(), good_stop()
    if held:
        stop = stop._replace(move=stop.move._replace(gain=stop.move.gain[[0, 2, 2, 2]]))
    rig.certifies(stop)
    assert rig.w.proof.loop.drive.held == held
    segments = 10.0 ** random.uniform(-decades, decades, (count, 4)) * random.normal(
        size=(count, 4)
    )
    _, points = twin._expand(rig.problem.grid, stop.state, *stop.move[:2], np.zeros(2))[0]
    limits = rig.problem.limits
    site = np.where(limits.on_input, twin.START, twin.END)
    slopes = np.einsum("ra,mrax->mrx", limits.rows, np.asarray(points[0])[:, site])
    error = measured(rig, segments) - np.abs(slopes @ segments.T).sum(axis=-1)
    assert (np.abs(error) <= 1e-12 * np.abs(segments).sum() * np.abs(slopes).max()).all()


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_segment_that_is_not_finite_leaves_no_width_and_spoils_no_later_one(entry):
    rig = Rig()
    assert rig.certifies(good_stop())
    before = measured(rig, np.eye(4))
    assert not np.isfinite(measured(rig, [[1.0, entry, 1.0, 1.0]])).any()
    np.testing.assert_array_equal(measured(rig, np.eye(4)), before)
