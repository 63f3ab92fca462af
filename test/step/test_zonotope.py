"""Merging a zonotope's segments loses no point of it, and keeps their number bounded."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.certificate_rig import curved_setup, segments_of
from support.kernels import call

from mr_vmpc.codegen.records import allocate
from mr_vmpc.step.layout import BUNDLE, MOST_IN_CHAIN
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


@settings(max_examples=40)
@given(seed=st.integers(0, 2**31), decades=st.sampled_from([0, 8, 60]), count=st.integers(0, 96))
def test_widths_in_single_precision_are_never_short_in_any_units(seed, decades, count):
    random, layout = np.random.default_rng(seed), curved_setup()[1].layout
    errors, units = allocate(Zonotope, layout), 10.0 ** random.uniform(-decades, decades, 4)
    sizes = 10.0 ** random.uniform(-decades / 4, 0, (layout.n_segments, 1))
    errors.bundles = (sizes * units * random.normal(size=(len(sizes), 4))).reshape(-1, BUNDLE, 4)
    errors.count, shape = count, (layout.micro_steps, layout.n_signals)
    slopes = random.normal(size=(shape[0], 4, shape[1])) / units[:, None]
    slopes *= 10.0 ** random.uniform(-decades, decades, shape[1]) * (random.random(shape[1]) < 0.8)
    width = np.full(shape, np.nan)
    call(layout, "mr_vmpc.step.certificate.zonotope.measure", errors, slopes, width)
    exact = np.abs(segments_of(errors).T @ slopes).sum(axis=1)
    most = np.abs(segments_of(errors)).sum(axis=1) @ np.abs(slopes)
    assert (exact <= width).all()
    assert (width <= exact + 1e-4 * most + 1e-150).all()


def test_a_segment_or_a_slope_that_is_not_finite_leaves_no_width():
    layout = curved_setup()[1].layout
    for segment, slope in [(np.nan, 1.0), (np.inf, 1.0), (1.0, np.nan), (1.0, np.inf)]:
        errors, shape = allocate(Zonotope, layout), (layout.micro_steps, layout.n_signals)
        errors.count, errors.bundles[0, 0] = 1, [1.0, segment, 1.0, 1.0]
        slopes, width = np.full((shape[0], 4, shape[1]), slope), np.zeros(shape)
        call(layout, "mr_vmpc.step.certificate.zonotope.measure", errors, slopes, width)
        assert not np.isfinite(width).any()
