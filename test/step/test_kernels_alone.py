"""Single kernels against SciPy and against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov
from support.certificate_rig import Rig, curved_setup
from support.kernels import call

from mr_vmpc.codegen.records import allocate
from mr_vmpc.step.records.problem import Linearisation
from mr_vmpc.step.records.proof import Stop

seeds = st.integers(0, 2**31)


def run(kernel, *arguments):
    return call(curved_setup()[1].layout, f"mr_vmpc.step.{kernel}", *arguments)


def definite(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


def linear_model(A, B):
    linear = allocate(Linearisation, curved_setup()[1].layout)
    linear.AB = np.hstack([A, B])
    linear.AB_t = linear.AB.T
    return linear


@settings(max_examples=200)
@given(seed=seeds, size=st.sampled_from([0.3, 1.0, 1.1, 3.0, 1e6]), margin=st.floats(0, 2))
def test_projection_keeps_the_input_limits_and_leaves_alone_what_is_inside(seed, size, margin):
    rig, random = Rig(), np.random.default_rng(seed)
    limits, index = rig.problem.limits, rig.problem.grid.input_index
    margins = np.full((3, rig.layout.n_signals), margin)

    def project(stacked):
        stacked, signals = stacked.copy(), np.zeros_like(margins)
        run("dynamics.inputs.project", rig.w.inputs, rig.w.model, margins, stacked, signals)
        np.testing.assert_array_equal(rig.by_row(signals)[:, 4:6], stacked[index])
        return stacked

    def excess(stacked):
        return limits.excess(np.zeros((3, 4)), stacked[index])[:, ~limits.on_state].max()

    asked = size * random.uniform(-1, 1, 4) * [8, 6, 6, 6]
    given = project(asked)
    assert excess(given) <= -margin + 1e-12
    np.testing.assert_allclose(project(given), given, rtol=0, atol=1e-9)
    if excess(asked) < -margin - 1e-7:
        np.testing.assert_array_equal(given, asked)
    else:  # it is not drawn in further than to a limit
        assert excess(given) >= -margin - 1e-7


@given(seed=seeds)
def test_a_riccati_step_is_the_schur_complement(seed):
    random = np.random.default_rng(seed)
    A, B = random.normal(size=(2, 4, 4))
    factor, after = definite(random, 8), definite(random, 4)
    M = factor + np.hstack([A, B]).T @ after @ np.hstack([A, B])
    K = -np.linalg.solve(M[4:, 4:], M[4:, :4])
    run("qp.riccati.riccati_step", factor, linear_model(A, B), after)
    expected = [[M[:4, :4] + M[:4, 4:] @ K, -K.T], [-K, -np.linalg.inv(M[4:, 4:])]]
    np.testing.assert_allclose(factor, np.block(expected), rtol=1e-8, atol=1e-10)


@given(seed=seeds)
def test_the_regulator_is_scipys(seed):
    random, stop = np.random.default_rng(seed), allocate(Stop, curved_setup()[1].layout)
    A, B = random.normal(size=(2, 4, 4))
    Q, R = definite(random, 4), definite(random, 4)
    assert run("search.gains.regulate", linear_model(A, B), block_diag(Q, R), np.ones(4), stop)
    P = solve_discrete_are(A, B, Q, R)
    np.testing.assert_allclose(stop.metric, P, atol=1e-7 * P.max())
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    np.testing.assert_allclose(stop.tube.gain.T, K, atol=1e-7 * np.abs(K).max())


def test_there_is_no_regulator_for_an_unstable_mode_that_no_input_reaches():
    linear = linear_model(np.diag([1.01, 0.5, 0.5, 0.5]), np.diag([0.0, 1, 1, 1]))
    stop = allocate(Stop, curved_setup()[1].layout)
    assert not run("search.gains.regulate", linear, np.eye(8), np.ones(4), stop)


@given(seed=seeds, radius=st.floats(0.05, 0.999))
def test_the_lyapunov_equation_is_solved_as_scipy_solves_it(seed, radius):
    random = np.random.default_rng(seed)
    closed, shape = random.normal(size=(4, 4)), definite(random, 4)
    closed *= radius / np.abs(np.linalg.eigvals(closed)).max()
    expected = solve_discrete_lyapunov(closed / radius**0.5, shape)
    run("search.gains.lyapunov", shape, closed.T.copy(), radius, np.ones(4))
    np.testing.assert_allclose(shape, expected, atol=1e-8 * expected.max())


@given(seed=seeds, least=st.sampled_from([-1.0, -1e-6, 0.0, 1e-6, 1.0, np.nan, np.inf]))
@settings(max_examples=100)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_one_ellipsoid_holds_a_point_just_if_it_is_definite_in_any_units(seed, least):
    """``definite`` takes a span, so it is reached through ``holds``, with nothing to hold."""
    random = np.random.default_rng(seed)
    modes = np.linalg.qr(random.normal(size=(4, 4)))[0] * 10.0 ** random.integers(-8, 9, (4, 1))
    shape = modes * [least, 1.0, 2.0, 3.0] @ modes.T
    held = run("certificate.stop.holds", shape, np.zeros(4))
    assert held == (0 < least < np.inf)
