"""Merging a zonotope's segments loses no point of it, and keeps their number bounded."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support.certificate_rig import curved_setup, segments_of
from support.kernels import call

from mr_vmpc.codegen.records import allocate
from mr_vmpc.step.layout import MOST_IN_CHAIN
from mr_vmpc.step.records import Basis, Zonotope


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
