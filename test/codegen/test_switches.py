"""Terms with a switch, a norm or a cut: what is accepted obeys Taylor's bound, against JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.numpy import arctan2, cos, maximum, minimum, sign, sin, where
from jax.numpy.linalg import norm
from support.graphs import machine_code

from mr_vmpc import ConfigError, System
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.evaluate import at_point, at_points
from mr_vmpc.codegen.intervals import enclose
from mr_vmpc.codegen.lowering import lower
from mr_vmpc.model.phi import Model

X, ENDS = graph.variables(3), graph.variables(6)
DRAG = np.array([[0.3, 0.1, 0.0], [0.1, 0.7, 0.2]])

LIPSCHITZ = {
    "drag": lambda x: x * abs(x),
    "any order": lambda x: x[0] * 0.3 * cos(x[1]) * x[2] * abs(x[0]),
    "relative": lambda x: (0.3 * x[0] - 0.3 * x[1]) * abs(x[1] - x[0]),
    "wind": lambda x: abs(x[0] * cos(x[1]) - 0.2) * (x[0] * cos(x[1]) - 0.2),
    "signed square": lambda x: sign(x) * x**2,
    "cube": lambda x: abs(x) ** 3 + abs(x[0]) ** 2,
    "real power": lambda x: abs(x[0]) ** 2.5 + x[1] * abs(x[1]) ** 1.5,
    "stop": lambda x: maximum(x[0] - 0.1, 0) ** 2 - (minimum(x[1], x[2]) - x[2]) ** 2,
    "relu": lambda x: jax.nn.relu(x[0]) * x[0],
    "choice": lambda x: where(x[0] > 0, 2 * x[0] ** 2, -(x[0] ** 2)) + (x[1] <= 0) * x[1] ** 3,
    "two switches": lambda x: x[0] * abs(x[0]) * x[1] * abs(x[1]),
    "nested": lambda x: (lambda y: y * abs(y))(x[0] * abs(x[0]) - x[1]),
    "vector drag": lambda x: -0.4 * norm(x) * x,
    "vector drag in wind": lambda x: cos(x[2]) * (x[:2] - 0.1) * norm(x[:2] - 0.1),
    "matrix drag": lambda x: DRAG @ x * norm(x * np.array([1.0, 2.0, 0.5])),
    "powers of a norm": lambda x: norm(x) ** 3 + norm(x[:2]) ** 2 + (x[1:] @ x[1:]) ** 1.25,
    "root of a square": lambda x: x[0] * (x[0] ** 2) ** 0.5,
}
ANGLES = {
    "angle": lambda x: arctan2(x[0], x[1]),
    "wrapped": lambda x: arctan2(sin(4 * x[0]), cos(4 * x[0])),
    "behind": lambda x: x[2] * arctan2(x[0], -1.0),
}
BROKEN = {
    "abs": abs,
    "sign": sign,
    "faint": lambda x: x**2 + 1e-300 * abs(x),
    "other variable": lambda x: x[0] * abs(x[1]),
    "nearly the same": lambda x: (x[0] - 1e-17) * abs(x[0]),
    "nearly parallel": lambda x: (x[0] - (1 + 1e-15) * x[1]) * abs(x[0] - x[1]),
    "signed": lambda x: sign(x) * x,
    "hole": lambda x: sign(x) ** 2,
    "ramp": lambda x: maximum(x, 0),
    "clip": lambda x: jnp.clip(x, -1, 1) ** 2,
    "choice": lambda x: where(x > 0, x, 0),
    "step": lambda x: where(x > 1, x**2, 0),
    "orifice": lambda x: sign(x) * jnp.sqrt(abs(x)),
    "cancelled": lambda x: x**2 * abs(x) / x**2,
    "inner kink": lambda x: (lambda y: y * abs(y))(abs(x[0]) - x[1]),
    "inner jump": lambda x: (lambda y: y * abs(y))(sign(x[0]) - x[1]),
    "two jumps": lambda x: sign(x[0] + x[1]) - sign(x[0]),
}


def bounds_on(nodes, low, high):
    ends = np.array(enclose(nodes, ENDS[:3], ENDS[3:]))
    return np.moveaxis(at_points(ends)(np.hstack([low, high])), 1, 0)


@pytest.mark.parametrize("name", [*LIPSCHITZ, *ANGLES])
def test_the_enclosures_hold_and_bound_the_taylor_remainder(name):
    def function(x):
        return jnp.atleast_1d({**LIPSCHITZ, **ANGLES}[name](x))

    nodes, random = lower(function, "f", X), np.random.default_rng(0)
    slopes = calculus.jacobian(nodes, X)
    start = random.uniform(-1, 1, (4000, 3)) * random.choice([0.01, 1.0], (4000, 1))
    move = random.uniform(-1, 1, start.shape) * random.choice([0.02, 0.3, 1.0], (4000, 1))
    box = np.minimum(start, start + move), np.maximum(start, start + move)
    exact = jax.jit(jax.vmap(lambda x: (function(x), jax.jacfwd(function)(x))))
    (value, slope), (moved, _) = exact(start), exact(start + move)

    for graphs, expected in ((nodes, value), (slopes, slope)):
        np.testing.assert_allclose(at_points(graphs)(start), expected, 1e-11, 1e-13)
        for compiled in (at_point(graphs), machine_code(graphs, X)):
            np.testing.assert_allclose([*map(compiled, start[:20])], expected[:20], 1e-11, 1e-13)
        low, high = bounds_on(graphs, *box)
        assert not ((expected < low - 1e-13) | (high + 1e-13 < expected)).any()

    low, high = bounds_on(calculus.jacobian(slopes, X), *box)
    bound = 0.5 * np.einsum("nkab,na,nb->nk", np.maximum(-low, high), abs(move), abs(move))
    remainder = abs(moved - value - np.einsum("nka,na->nk", slope, move))
    assert np.isfinite(bound).mean() > (0.5 if name in ANGLES else 1 - 1e-9)
    assert not (remainder > bound + 1e-13).any()
    assert name == "wrapped" or (remainder > 0.5 * bound).any()


@pytest.mark.parametrize("name", LIPSCHITZ)
def test_slopes_and_curvature_are_right_on_the_switch_itself(name):
    function, zero = LIPSCHITZ[name], np.zeros((1, 3))
    slopes = calculus.jacobian(lower(function, "f", X), X)
    nearby = jax.jit(jax.jacfwd(function))(np.array([1e-9, 2e-9, -1e-9]))
    for compiled in (at_point(slopes), machine_code(slopes, X)):
        np.testing.assert_allclose(compiled(zero[0]), nearby, atol=1e-7)
    assert np.isfinite(bounds_on(calculus.jacobian(slopes, X), zero, zero + 0.1)).all()


@pytest.mark.parametrize("name", BROKEN)
def test_a_kink_or_a_jump_is_refused(name):
    with pytest.raises(ConfigError, match=r"forces has a (kink|jump).*tanh"):
        lower(BROKEN[name], "forces", X)


def test_the_lagrangian_needs_one_more_derivative_than_the_forces():
    def model(potential):
        def lagrangian(q, v):
            return 0.5 * norm(v) ** 2 - potential(q)

        return Model(System(lagrangian, lambda q, v, u: u, coordinates=[*"xy"], inputs=[*"ab"]))

    smooth = model(lambda q: abs(q[0]) ** 3 + maximum(q[1], 0) ** 3 + norm(q) ** 3)
    assert np.isfinite(at_point(smooth.curvatures)(np.zeros(6))).all()
    np.testing.assert_allclose(smooth.phi(np.array([-3.0, 4, 1, 2, 0, 0])), [72, -108, 1, 2])
    for potential in (lambda q: q[0] * abs(q[0]), lambda q: maximum(q[0], 0) ** 2):
        with pytest.raises(ConfigError, match="lagrangian has a jump in its second derivative"):
            model(potential)
    assert np.isnan(model(lambda q: q[0] * norm(q)).jacobian(np.zeros(6))).any()


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (ANGLES["angle"], [-0.1, -2, 0], [0.1, -1, 0]),
        (ANGLES["angle"], [0, -2, 0], [0.1, -1, 0]),
        (ANGLES["angle"], [-0.1, 0, 0], [0.1, 1, 0]),
        (ANGLES["wrapped"], [0.7, 0, 0], [0.8, 0, 0]),
        (lambda x: arctan2(x[0], x[0]), [-1, 0, 0], [1, 0, 0]),
        (lambda x: arctan2(0.0, x[0]), [-1, 0, 0], [1, 0, 0]),
        (lambda x: x[2] * norm(x[:2]), [-1, -1, 1], [1, 1, 2]),
    ],
)
def test_no_derivative_is_bounded_across_a_cut_or_the_tip_of_a_cone(function, low, high):
    nodes = lower(function, "f", X)
    for _ in range(2):
        nodes = calculus.jacobian(nodes, X)
        ends = np.array(enclose(nodes, ENDS[:3], ENDS[3:]))
        for compiled in (at_points(ends), machine_code(ends, ENDS)):
            assert np.isnan(compiled(np.array(low + high, dtype=float))).any()
