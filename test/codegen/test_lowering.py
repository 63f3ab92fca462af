"""The scalar graphs of JAX functions: values, derivatives and intervals, against JAX itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.graphs import machine_code

from mr_vmpc import ConfigError
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.evaluate import at_point, at_points
from mr_vmpc.codegen.intervals import enclose
from mr_vmpc.codegen.lowering import lower

X = graph.variables(4)
MATRIX = np.arange(16.0).reshape(4, 4) / 10 - 0.6

FUNCTIONS = {
    "products": lambda x: jnp.outer(x, x) @ MATRIX @ x + x[::-1],
    "batched": lambda x: jnp.einsum(
        "bij,bj->bi", jnp.outer(x, x[:2]).reshape(2, 2, 2), x.reshape(2, 2)
    ),
    "rotation": lambda x: jnp.array([[jnp.cos(x[0]), -jnp.sin(x[0])], [x[1], 2.0]]).T @ x[2:],
    "cross": lambda x: jnp.cross(x[:3], x[1:]) * jnp.linalg.norm(x + 2.0),
    "indexing": lambda x: x[np.array([3, 0, 0])] * jnp.zeros(3).at[1].set(x[2]).at[0].add(x[1]),
    "shifts": lambda x: jnp.cumsum(x) * jnp.roll(x, 1) + jnp.pad(jnp.diff(x), (1, 0)),
    "padding": lambda x: jax.lax.pad(jnp.outer(x, x), x[0], ((-1, 2, 1), (1, -2, 0))),
    "fixed choice": lambda x: jnp.where(np.array([True, False, True, True]), x**3, 1.0),
    "reductions": lambda x: jnp.stack([x.prod(), x.mean(), jnp.trace(jnp.diag(x) ** 2)]),
    "pieces": lambda x: jnp.concatenate([*jnp.split(x, 2)[::-1], jnp.tile(x[:1], 2)]),
    "nested": lambda x: jax.jit(jax.vmap(lambda y: jax.nn.sigmoid(y) * 2**y))(x),
    "gradient": jax.grad(lambda x: jnp.sum(jnp.tan(x) * x[0]) + jnp.cosh(x[1]) * jnp.sinh(x[2])),
    "inverses": lambda x: jnp.arcsin(x) * jnp.arccos(x / 2) + jnp.log1p(x) * jnp.expm1(x),
    "powers": lambda x: (x + 2) ** 1.5 + (x + 2) ** -2 + jax.lax.rsqrt(x + 3) + jnp.square(x),
}

UNARY = [
    jnp.sin,
    jnp.cos,
    jnp.tanh,
    jnp.arctan,
    jnp.negative,
    jnp.square,
    lambda a: a**3,
    lambda a: jnp.exp(0.3 * a),
    lambda a: jnp.sqrt(1 + a * a),
    lambda a: jnp.log(2 + jnp.sin(a)),
]
BINARY = [jnp.add, jnp.subtract, jnp.multiply, lambda a, b: a / (1.5 + b * b)]
leaves = st.one_of(
    st.integers(0, 3).map(lambda k: lambda x: x[k]),
    st.sampled_from([0.0, 1.0, -1.0, 0.5, 2.0]).map(lambda c: lambda x: c),
)
expressions = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.builds(lambda f, a: lambda x: f(a(x)), st.sampled_from(UNARY), inner),
        st.builds(lambda f, a, b: lambda x: f(a(x), b(x)), st.sampled_from(BINARY), inner, inner),
    ),
    max_leaves=10,
)
points = st.lists(st.floats(-2, 2), min_size=4, max_size=4).map(np.array)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_slopes_agree_with_jax(name):
    function, x = FUNCTIONS[name], np.array([0.3, -0.4, 0.7, 0.1])
    nodes = lower(function, "f", X)
    value, slopes = jax.jit(lambda x: (function(x), jax.jacfwd(function)(x)))(x)
    for compiled in (at_point, at_points, lambda outputs: machine_code(outputs, X)):
        np.testing.assert_allclose(compiled(nodes)(x), value, atol=1e-13)
        np.testing.assert_allclose(compiled(calculus.jacobian(nodes, X))(x), slopes, atol=1e-12)


@given(expressions, points)
def test_random_expressions_have_the_hessians_of_jax(function, x):
    node = lower(function, "f", X)
    expected = jax.jit(jax.hessian(lambda x: 1.0 * function(x)))(x)
    assume(np.abs(expected).max() < 1e8)
    hessian = calculus.jacobian(calculus.jacobian(node, X), X)
    np.testing.assert_allclose(machine_code(hessian, X)(x), expected, rtol=1e-8, atol=1e-9)


@settings(max_examples=100)
@given(expressions, points, points)
def test_intervals_hold_every_value_and_slope(function, corner, other):
    node = lower(function, "f", X)
    nodes = np.append(calculus.jacobian(node, X), node)
    low, high = np.minimum(corner, other), np.maximum(corner, other)
    ends = graph.variables(8)
    bounds = machine_code(np.array(enclose(nodes, ends[:4], ends[4:])), ends)(np.r_[low, high])
    shares = np.random.default_rng(0).uniform(-0.5, 1.5, (300, 4))
    values = at_points(nodes)(np.clip(low + shares * (high - low), low, high))
    assume(np.isfinite(bounds).all())
    assert (bounds[0] <= values + 1e-300).all()
    assert (values <= bounds[1] + 1e-300).all()


@pytest.mark.parametrize(
    ("function", "interval", "expected"),
    [
        (jnp.sin, (1.0, 2.0), (np.sin(1.0), 1.0)),
        (jnp.cos, (3.0, 9.0), (-1.0, 1.0)),
        (jnp.cos, (0.5, 1.0), (np.cos(1.0), np.cos(0.5))),
        (lambda x: x * x, (-1.0, 2.0), (0.0, 4.0)),
        (lambda x: -2 / x, (-4.0, -1.0), (0.5, 2.0)),
        (lambda x: 1 / x, (-1.0, 1.0), (np.nan, np.nan)),
        (lambda x: jnp.sin(jnp.sqrt(x)) ** 2, (-1.0, 1.0), (np.nan, np.nan)),
    ],
)
def test_one_operation_is_enclosed_tightly_or_not_at_all(function, interval, expected):
    ends = graph.variables(2)
    bounds = np.array(enclose(lower(function, "f", X[:1]), ends[:1], ends[1:]))
    for compiled in (at_points(bounds), machine_code(bounds, ends)):
        np.testing.assert_allclose(compiled(np.array(interval)).ravel(), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("function", "operation"),
    [
        (jnp.floor, "'floor'"),
        (lambda x: jnp.where(x == 0, 1.0, x), "'eq'"),
        (lambda x: x[(x[0] > 0).astype(int)], "'convert_element_type'"),
        (lambda x: x.astype(int), "'convert_element_type'"),
        (lambda x: jax.lax.stop_gradient(x) * x, "'stop_gradient'"),
        (lambda x: x if x[0] > 0 else -x, "cannot trace"),
        (lambda x: np.sin(x), "cannot trace"),
    ],
)
def test_an_unsupported_operation_is_named(function, operation):
    with pytest.raises(ConfigError, match=operation) as caught:
        lower(function, "forces", X)
    assert "forces" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_fingerprint_follows_the_numbers_and_not_the_names():
    def fingerprint(gain):
        return graph.fingerprint(lower(lambda x: gain * jnp.sin(x), "f", X))

    assert fingerprint(2.0) == fingerprint(2.0) != fingerprint(2.0 + 1e-15)
