"""Section III of the paper, on a system whose L and f are not separable (Proposition 1)."""

import numpy as np
import pytest
from support.models import spring_pendulum

from mr_vmpc import System
from mr_vmpc.model import integrator, linearisation
from mr_vmpc.model.grid import Grid

START = np.array([0.6, 0.1, 0.8, -0.5])
QUADRATURES = [{"b": 0.5, "c": 0.5}, {"b": 0.8, "c": 0.2}]


@pytest.fixture(scope="module", params=[1, 3], ids=["single_rate", "multirate"])
def grid(request):
    return Grid(spring_pendulum, 0.02, request.param)


def random(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def one_linearised_step(grid, points, change, rule):
    state, stacked = change[:4], change[None, 4:]
    return linearisation.linearised_rollout(grid, points[None], state, stacked, **rule)


@pytest.mark.parametrize("rule", QUADRATURES)
def test_jacobians_match_finite_differences(grid, rule):
    at = np.append(START, random(grid.n_stacked))
    linear = linearisation.jacobian_linearisation(grid, at[:4], at[4:], **rule)
    slopes = np.concatenate([linear.A, linear.B], axis=-1)
    for k, change in enumerate(1e-5 * np.eye(len(at))):
        up, down = (integrator.step(grid, s[:4], s[4:], **rule) for s in (at + change, at - change))
        np.testing.assert_allclose(slopes[..., k], (up - down) / 2e-5, atol=1e-8)


@pytest.mark.parametrize("rule", QUADRATURES)
def test_lemma_1_the_expanded_model_is_affine(grid, rule):
    points = 0.3 * random(grid.micro_steps, 6)
    one, other = random(2, 4 + grid.n_stacked, seed=1)
    steps = [one_linearised_step(grid, points, s, rule) for s in (one, other, 3 * one - 2 * other)]
    np.testing.assert_allclose(steps[2], 3 * steps[0] - 2 * steps[1], atol=1e-10)


@pytest.mark.parametrize("rule", QUADRATURES)
def test_theorem_1_the_two_linearisations_agree(grid, rule):
    stacked = random(grid.n_stacked)
    jacobian = linearisation.jacobian_linearisation(grid, START, stacked, **rule)
    variational = linearisation.variational_linearisation(grid, START, stacked, **rule)
    for name in ("M", "D", "J", "A", "B"):
        np.testing.assert_allclose(
            getattr(variational, name), getattr(jacobian, name), rtol=0, atol=1e-10
        )


@pytest.mark.parametrize("rule", QUADRATURES)
@pytest.mark.parametrize("p", [1, 3])
def test_theorem_2_the_unforced_linear_map_is_symplectic(p, rule):
    form = np.kron([[0, 1], [-1, 0]], np.eye(2))

    def defect(grid):
        points = np.tile([*START, 0.0, 0.0], (p, 1))
        changes = np.vstack([np.zeros(4 + grid.n_stacked), np.eye(4, 4 + grid.n_stacked)])
        ends = np.array([one_linearised_step(grid, points, s, rule)[-1] for s in changes])
        A = (ends[1:] - ends[0]).T
        return np.abs(A.T @ form @ A - form).max()

    assert defect(UNFORCED[p]) < 1e-10
    assert defect(DAMPED[p]) > 1e-3


def _pendulum(forces):
    system = System(
        spring_pendulum.lagrangian,
        forces,
        coordinates=spring_pendulum.coordinates,
        inputs=spring_pendulum.inputs,
        fast_coordinates=spring_pendulum.fast_coordinates,
    )
    return {p: Grid(system, 0.02, p) for p in (1, 3)}


UNFORCED, DAMPED = _pendulum(lambda q, v, u: u), _pendulum(lambda q, v, u: u - v)


@pytest.mark.parametrize("rule", QUADRATURES)
def test_remark_1_they_agree_along_a_seed(grid, rule):
    inputs, changes = random(2, 10, grid.n_stacked)
    first = 0.1 * random(4, seed=2)
    state, deviation, expected, points = START, first, [START + first], []
    for stacked, change in zip(inputs, changes, strict=True):
        linear = linearisation.jacobian_linearisation(grid, state, stacked, **rule)
        deviations = linear.A @ deviation + linear.B @ change
        expected.extend((linear.nodes + deviations)[1:])
        points.append(linear.points)
        state, deviation = linear.nodes[-1], deviations[-1]
    path = linearisation.linearised_rollout(grid, points, START + first, inputs + changes, **rule)
    np.testing.assert_allclose(path, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("rule", QUADRATURES)
def test_the_error_follows_from_the_errors_in_l_and_f(grid, rule):
    def after(nodes):
        return np.concatenate([nodes[-1, grid.slow], nodes[1:, grid.fast].ravel(), nodes[-1, 2:]])

    stacked, change = random(2, grid.n_stacked)
    moved = 0.2 * random(4, seed=3)
    linear = linearisation.jacobian_linearisation(grid, START, stacked, **rule)
    y = after(integrator.step(grid, START + moved, stacked + change, **rule))
    # g is zero at both steps, so equation (7) gives e from the Jacobians alone.
    e = -(linear.M @ (y - after(linear.nodes)) + linear.D @ moved + linear.J @ change)
    found = linearisation.linearisation_error(
        grid, linear.points, y, START + moved, stacked + change, **rule
    )
    assert np.abs(e).max() > 1e-3
    np.testing.assert_allclose(found, e, rtol=0, atol=1e-10)
