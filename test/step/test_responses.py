"""The responses at rest, which are measured in strides, against those of every single step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support.certificate_rig import Check, Rig, good_stop, segments_of, stored_policy

from mr_vmpc.step import twin


def tabulated(seed, slowest, turning):
    """The kernels' responses for a made-up loop, and the size of each at every step."""
    random, rig = np.random.default_rng(seed), Rig()
    assert rig.certifies(good_stop())
    rig.w.proof.errors.count, measured = 0, rig.layout.measured_signals
    loop, modes = rig.w.proof.loop, np.eye(4) + 0.3 * random.normal(size=(4, 4))
    rates = np.diag(-slowest * np.array([1.0, 1.0, 3.0, 20.0]))
    rates[0, 1], rates[1, 0] = turning, -turning
    loop.closed = modes @ expm(rates) @ np.linalg.inv(modes)
    loop.basis.vectors = np.eye(4) + 0.3 * random.normal(size=(4, 4))
    loop.basis.inverse, rig.w.proof.rounding = np.linalg.inv(loop.basis.vectors), 1.0
    assert rig.run(Check.WALK)
    found, vectors = rig.w.proof.lasting.whole, [loop.basis.vectors.copy()]
    for _ in range(found.walk.steps):
        vectors.append(vectors[-1] @ loop.closed)
    returned = np.abs(vectors[-1] @ loop.basis.inverse)
    np.testing.assert_allclose(rig.w.proof.lasting.returned, returned, atol=1e-12)
    sizes = np.abs(np.array(vectors[:-1])[:, None] @ loop.slopes)
    return found.walk, *(part[..., measured] for part in (found.sums, found.peaks, sizes))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**31),
    slowest=st.sampled_from([0.01, 0.05, 0.3]),
    turning=st.sampled_from([0.0, 0.03, 0.5, np.pi / 2, np.pi]),
)
def test_the_sums_and_peaks_hold_every_step_and_the_sums_lose_little(seed, slowest, turning):
    _, sums, peaks, sizes = tabulated(seed, slowest, turning)
    assert (sums >= (1 - 1e-9) * sizes.sum(axis=0)).all()
    assert (peaks >= (1 - 1e-9) * sizes.max(axis=0)).all()
    assert sums.sum() <= 1.04 * sizes.sum()


def test_a_slow_response_is_measured_in_long_strides():
    assert tabulated(0, 0.01, 0.0)[0].stride >= 32


@pytest.mark.parametrize("softness", [0.05, 0.1, 0.2])
def test_an_offset_that_peaks_within_a_stride_is_covered(softness):
    """The plan is over at once, so its distance from rest is most of what the stop must hold."""
    rig, stop = Rig(1e-9, start=np.array([0.0, 0.0, 1e-6, 0.0]), fine=True), good_stop(True)
    stop = stop._replace(move=stop.move._replace(gain=softness * stop.move.gain))
    rig.w.length = 1
    assert rig.grow_tube()
    given, *policy = stored_policy(rig.w, kept=False)
    last, errors = twin.tube(rig.problem, given, *policy)[0][-1], segments_of(rig.w.proof.errors)
    theirs = twin.forever(rig.problem, given, stop, last, errors).width
    assert rig.certifies(stop)
    ours = rig.by_row(rig.w.proof.lasting.widest)
    assert rig.w.proof.lasting.whole.walk.stride > 8
    assert (ours >= (1 - 1e-5) * theirs).all()
    assert (ours[:, 0] <= 1.03 * theirs[:, 0]).all()


@pytest.mark.parametrize("offset", [0.0, 1e-6])
def test_a_spells_widths_hold_at_each_of_its_steps(offset):
    """New errors, and an offset in speed, both widen the position all through the early strides."""
    rig, stop = Rig(1e-6, start=np.zeros(4), fine=True), good_stop(True)
    assert rig.certifies(stop._replace(move=stop.move._replace(gain=0.1 * stop.move.gain)))
    proof, along = rig.w.proof, np.array([0.0, 0.0, offset, 0.0])
    proof.errors.bundles[0, 0], proof.errors.count = along, 1
    assert rig.run(Check.WALK)
    loop, passing, powers = proof.loop, proof.lasting.passing, [np.eye(4)]
    for _ in range(proof.lasting.whole.walk.steps - 1):
        powers.append(powers[-1] @ loop.closed)
    slopes = np.array(powers)[:, None] @ loop.slopes
    added = passing.base @ np.abs(loop.basis.vectors @ slopes)
    exact = rig.by_row(np.abs(along @ slopes) + np.cumsum(added, axis=0) - added)
    spells = passing.spells[: passing.count]
    widths = rig.by_row(np.repeat(spells.width, spells.steps, axis=0))
    assert (widths >= (1 - 1e-9) * exact).all()
    assert (widths.max(axis=0) <= 1.1 * exact.max(axis=0)).all()
    assert proof.lasting.whole.walk.stride >= 4 and 5 < passing.count < 64


def test_what_is_left_of_a_plans_errors_after_the_last_stride_is_added_for_ever():
    rig = Rig(1e-6, start=np.zeros(4), fine=True)
    rig.w.length = 1  # so that no earlier step is wider than the tube at rest
    assert rig.certifies(good_stop(True))
    proof, lasting = rig.w.proof, rig.w.proof.lasting
    once = np.abs(segments_of(proof.errors).T @ proof.loop.basis.inverse).sum(axis=0)
    added = once @ lasting.whole.peaks
    assert added.max() > 0
    assert (lasting.widest - lasting.steady >= 0.99 * added).all()


@pytest.mark.parametrize("speed", [0.05, 0.1])
def test_lengths_that_rise_after_the_plans_end_count_at_every_later_step(speed):
    """A speed turns into a swing, whose remainders come only then, and push the next steps on."""
    rig, stop = Rig(1e-9, start=np.zeros(4), fine=True), good_stop(True)
    stop = stop._replace(move=stop.move._replace(gain=0.1 * stop.move.gain))
    assert rig.certifies(stop)
    proof, passing = rig.w.proof, rig.w.proof.lasting.passing
    along = np.array([0.0, 0.0, speed, 0.0])
    loop, closed, lengths, widths = proof.loop, proof.loop.closed, [], []
    proof.errors.bundles[0, 0], proof.errors.count = along, 1
    assert rig.run(Check.WALK)
    for k in range(min(passing.count, 25)):
        proof.errors.bundles[0, 0], proof.errors.count = along, 1
        assert rig.run(Check.SPELLS, k + 1)
        lengths += [passing.most.copy()] * passing.spells[k].steps
        widths += [rig.by_row(rig.w.stop.tube.width)] * passing.spells[k].steps
    assert (passing.most > 2 * passing.base).any()
    segments = along[None]
    for added, width in zip(lengths, widths, strict=True):
        assert (width >= (1 - 1e-9) * rig.by_row(np.abs(segments @ loop.slopes).sum(axis=1))).all()
        segments = np.vstack([segments @ closed, added[:, None] * loop.basis.vectors])
