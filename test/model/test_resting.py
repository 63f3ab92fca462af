"""Targets and steady inputs, in any units."""

import jax.numpy as jnp
import numpy as np
import pytest

from mr_vmpc import ConfigError, System
from mr_vmpc.problem import pose
from mr_vmpc.settings import resolve

SCALES = pytest.mark.parametrize(("metre", "newton"), [(1, 1), (1e6, 1), (1e-6, 1e-12), (1, 1e12)])


def posed(system, **parameters):
    return pose(resolve(parameters), system)


def coil(metre, newton):
    """A coil on a spring carries a payload on a stiffer one. A metre is so many of its units."""

    def lagrangian(q, v):
        q, v = q / metre, v / metre
        kinetic = 0.25 * v[0] ** 2 + 0.025 * v[1] ** 2
        return newton * (kinetic - 1e3 * q[0] ** 2 - 1e4 * (q[1] - q[0]) ** 2 - 0.5 * q[1])

    def forces(q, v, u):
        return newton / metre * jnp.stack([10 * u[0], 0.0])

    return System(lagrangian, forces, coordinates=["coil", "payload"], inputs=["amps"])


def coil_at(target, metre, newton):
    box = np.array([1e-3 * metre] * 2 + [np.inf] * 2)
    weights = np.array([1e10, 1e10, 1e4, 1e4]) / metre**2
    limits = {"state_min": -box, "state_max": box}
    return posed(
        coil(metre, newton), target=np.multiply(target, metre), state_weights=weights, **limits
    )


@SCALES
def test_a_small_target_that_is_no_equilibrium_is_refused_with_one_that_is(metre, newton):
    with pytest.raises(ConfigError, match=r"no equilibrium.*payload.*such as") as caught:
        coil_at([0.0, 1e-4], metre, newton)
    offer = np.array(str(caught.value).split("[")[-1].rstrip("]").split(","), dtype=float) / metre
    assert offer[0] - offer[1] == pytest.approx(2.5e-5, rel=1e-4)
    np.testing.assert_allclose(coil_at(offer, metre, newton).target / metre, offer, rtol=1e-4)


@SCALES
def test_an_exact_target_stays_and_a_rounded_one_moves_with_a_warning(metre, newton, caplog):
    problem = coil_at([1.25e-4, 1e-4], metre, newton)
    np.testing.assert_array_equal(problem.target, np.multiply([1.25e-4, 1e-4], metre))
    assert problem.steady_input == pytest.approx(0.075)
    assert not caplog.records
    moved = coil_at([1.25e-4, 1.003e-4], metre, newton).target / metre
    assert moved[0] - moved[1] == pytest.approx(2.5e-5, rel=1e-9)
    assert "so the target is" in caplog.text


def test_the_coordinates_that_are_not_given_rest_where_they_must():
    problem = coil_at([1.25e-4, 1e-4], 1, 1)
    np.testing.assert_allclose(problem.rest_near([0.0, 3e-4], [1]), [3.25e-4, 3e-4])
    with pytest.raises(ConfigError, match="no equilibrium"):
        problem.rest_near([0.0, 3e-4], [0, 1])


def test_tiny_forces_do_not_pass_for_none():
    beads = System(
        lambda q, v: 5e-13 * v @ v - 5e-7 * ((q[0] - q[1]) ** 2 + q[1] ** 2),
        lambda q, v, u: jnp.stack([1e-12 * u[0], 0.0]),
        coordinates=["a", "b"],
        inputs=["pN"],
    )
    with pytest.raises(ConfigError, match="no equilibrium"):
        posed(beads, target=[1e-5, 1e-5])
    assert posed(beads, target=[2e-5, 1e-5]).steady_input == pytest.approx(10.0)


@pytest.mark.parametrize(
    ("limits", "sign"),
    [
        ({"input_min": [0.0], "input_max": [3.0]}, 1),
        ({"input_min": [-3.0], "input_max": [0.0]}, -1),
        ({"input_min": [-3.0], "input_max": [0.5]}, -1),
        ({}, 1),
    ],
)
def test_the_steady_input_is_sought_within_its_limits(limits, sign):
    magnet = System(
        lambda q, v: 0.034 * v[0] ** 2 + 0.068 * 9.81 * q[0],
        lambda q, v, u: -6.53e-5 * u**2 / (2 * q**2),
        coordinates=["gap"],
        inputs=["current"],
    )
    problem = posed(magnet, target=[0.006], **limits)
    assert problem.steady_input == pytest.approx(sign * 0.858, abs=5e-4)


def test_cables_that_only_pull_are_both_kept_taut():
    pulled = System(
        lambda q, v: v @ v / 2 - q[0],
        lambda q, v, u: u[:1] - u[1:],
        coordinates=["x"],
        inputs=["up", "down"],
    )
    assert posed(pulled).steady_input == pytest.approx([0.5, -0.5])
    up, down = posed(pulled, input_min=[0, 0], input_max=[5, 5]).steady_input
    assert up - down == pytest.approx(1.0) and 0 < down < up < 5
    with pytest.raises(ConfigError, match="limit on"):
        posed(pulled, input_min=[0, 0], input_max=[0.9, 5])


@pytest.mark.parametrize(
    ("force", "rate", "expected"),
    [
        (lambda z: 1e-5 * z**2, lambda u, z: (2e3 * u - z) / 0.03, [1e3, 0.5]),  # a rotor's speed
        (lambda z: z, lambda u, z: u, [10.0, 0.0]),  # a force that is commanded by its rate
        (lambda z: z, lambda u, z: u - jnp.sqrt(z), [10.0, 10**0.5]),  # a tank that drains
        (lambda z: 1e6 * z, lambda u, z: 1e-4 * u - 1e2 * z, [1e-5, 10.0]),  # in awkward units
    ],
)
def test_first_order_states_rest_too(force, rate, expected):
    system = System(
        lambda q, v: 0.5 * v[0] ** 2 - 10.0 * q[0],
        lambda q, v, u, z: force(z),
        coordinates=["height"],
        inputs=["demand"],
        first_order=["drive"],
        first_order_rates=lambda q, v, u, z: rate(u, z),
    )
    problem = pose(resolve({"first_order_min": [0.0]}), system)
    np.testing.assert_allclose(problem.operating_point[2:], expected, rtol=1e-8, atol=1e-12)
