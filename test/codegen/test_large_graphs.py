"""Tapes and routines in pieces give what the graph gives, and what is too large is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.graphs import load, machine_code
from systems import scalable

from mr_vmpc import ConfigError, System
from mr_vmpc.codegen import calculus, emit, graph, tape
from mr_vmpc.codegen.emit import Call, Mean, Routine
from mr_vmpc.codegen.evaluate import at_point, at_points
from mr_vmpc.codegen.intervals import enclose
from mr_vmpc.codegen.lowering import lower
from mr_vmpc.model.phi import Model
from mr_vmpc.problem import pose
from mr_vmpc.settings.values import resolve
from mr_vmpc.step import routines

X, ENDS = graph.variables(3), graph.variables(6)


def every_operation(x):
    smooth = jnp.tanh(x) * jnp.exp(-2 * x[0]) + jnp.arctan(x) / (x[1] + 0.9) - jnp.sin(3 * x) ** 3
    partial = jnp.log(x[0] + 0.8) * jnp.arcsin(1.1 * x[1]) + jnp.arctan2(x[0], x[2] + 0.7)
    switched = x * jnp.linalg.norm(x) + abs(x) ** 2.5 - jnp.maximum(x, 0) ** 2
    return jnp.concatenate([smooth, partial[None], switched, x[:1], jnp.ones(1)])


@pytest.fixture(scope="module")
def nodes():
    values = lower(every_operation, "f", X)
    slopes = calculus.jacobian(values, X)
    made = np.concatenate([values, slopes.ravel(), calculus.jacobian(slopes, X).ravel()])
    assert {node.op for node in graph.walk(made)} >= set(graph.FUNCTIONS) - {"floor", "otherwise"}
    return made


@pytest.fixture(scope="module")
def arm():
    return pose(resolve({"micro_dt": 0.02, "micro_steps": 1}), scalable.arm(3))


@pytest.mark.parametrize("intervals", [False, True])
def test_a_tape_gives_the_values_or_the_intervals_of_its_graph(nodes, intervals, monkeypatch):
    monkeypatch.setattr(tape, "_BLOCK", 100)
    inputs = ENDS if intervals else X
    direct = np.column_stack(enclose(nodes, ENDS[::2], ENDS[1::2])) if intervals else nodes
    results = graph.variables(direct.size, 6).reshape(direct.shape)
    made = tape.Tape(nodes, 3, intervals=intervals)
    assert made.n_slots < len(graph.walk(nodes)) / 2
    run = machine_code(results, inputs, (Call(made, inputs, results),))
    boxes = np.sort(np.random.default_rng(0).uniform(-1, 1, (200, 3, 2)))
    points = np.ascontiguousarray(boxes.reshape(-1, 6) if intervals else boxes[..., 0])
    expected = at_points(direct)(points)
    assert 0 < np.isnan(expected).mean() < 0.2
    np.testing.assert_allclose([*map(run, points)], expected, 1e-9, 1e-12)


@pytest.mark.parametrize("taped", [False, True])
@pytest.mark.parametrize("count", [3, 6])
def test_a_mean_in_lanes_is_that_of_the_graph_at_each_value(nodes, taped, count):
    random, share = np.random.default_rng(count), graph.variables(1, 3)[0]
    mean = Mean(share, tuple(random.uniform(0, 0.3, count)), tuple(random.random(count)))
    outputs = direct = graph.substitute(nodes, X + share)
    calls = ()
    if taped:
        outputs = graph.variables(len(nodes), 4)
        calls = (Call(tape.Tape(nodes, 3), X + share, outputs),)
    run, found = load(Routine((X,), (outputs,), calls=calls, mean=mean)), np.empty(len(nodes))
    for x in random.uniform(-1, 1, (40, 3)):
        run(x, found)
        each = at_points(direct)(np.array([[*x, value] for value in mean.values]))
        np.testing.assert_allclose(found, mean.weights @ each, 1e-9, 1e-12)


def test_a_routine_in_pieces_may_write_over_its_inputs_and_skips_its_zeros(nodes, monkeypatch):
    monkeypatch.setattr(emit, "_WHOLE", 0)
    monkeypatch.setattr(emit, "_PIECE", 23)
    x, memory = np.array([0.3, -0.4, 0.2]), np.full(len(nodes), 7.0)
    memory[:3] = x
    load(Routine((X,), (nodes,), sparse=(0,)))(memory, memory)
    expected = np.where(calculus.nonzero(nodes), at_points(nodes)(x), 7.0)
    np.testing.assert_allclose(memory, expected, 1e-11)


def test_a_large_graph_at_a_point_is_nan_outside_its_domain(arm):
    model, s = arm.model, np.linspace(0.1, 0.9, 9)
    slopes = model.slopes * graph.call("log", model.s[8])
    evaluate = at_point(slopes)
    np.testing.assert_allclose(evaluate(s), at_points(slopes)(s), atol=1e-13)
    assert np.isnan(evaluate(-s)).all()
    with pytest.raises(IndexError, match="needs 9 values"):
        evaluate(s[:8])


def test_the_curvature_of_an_arm_bounds_its_remainders_as_if_written_out(arm, monkeypatch):
    system, made, random = arm.system, routines.Routines(arm), np.random.default_rng(0)
    layout = made.layout(0)
    taped = made.build(layout)["curve"]
    monkeypatch.setattr(routines, "_UNROLLED", np.inf)
    written_out = made.build(layout)["curve"]
    assert (len(taped.calls), len(written_out.calls)) == (2, 0)

    def phi(s):
        force, momentum = jax.grad(system.lagrangian, (0, 1))(s[:3], s[3:6])
        return jnp.concatenate([force + system.forces(s[:3], s[3:6], s[6:]), momentum])

    centre, sides = random.uniform(-1, 1, 9), random.uniform(0.01, 0.02, 9)
    box = np.tile(centre[made.curved], 2)
    bound = np.empty((layout.n_curved, 2, layout.n_channels))
    load(taped)(box, sides[made.curved], np.ones(1), np.zeros(1), bound)
    each = np.array([np.r_[box, sides[made.curved], 1.0, at] for at in written_out.mean.values])
    expected = np.tensordot(written_out.mean.weights, at_points(written_out.outputs[0])(each), 1)
    np.testing.assert_array_equal(bound[:, 0], bound[:, 1])  # a tape makes no use of signs
    assert (expected <= (1 + 1e-12) * bound).all()
    assert (expected.sum(axis=1) >= (1 - 1e-12) * bound[:, 0]).all()

    moves = sides * random.choice([-1.0, 1.0], (500, 9))
    remainder = jax.jit(jax.vmap(lambda d: phi(centre + d) - sum(jax.jvp(phi, (centre,), (d,)))))
    sizes = abs(remainder(moves)).max(axis=0)[made.channels]
    assert 0.5 < (sizes / (sides[made.curved] ** 2 @ bound[:, 0])).max() <= 1


def test_the_bends_of_a_large_graph_include_all_its_curvature(arm, monkeypatch):
    monkeypatch.setattr(calculus, "_SLIGHT_EFFORT", 0)
    for model in (arm.model, Model(scalable.chain(4))):
        exact = calculus.nonzero(model.curvatures).any(axis=2)
        np.testing.assert_array_equal(calculus.bends(model.slopes, model.s), exact)


def test_a_model_that_would_not_compile_is_refused_by_its_size():
    def lagrangian(q, v):
        angles, rates = jnp.cumsum(q), jnp.cumsum(v)
        return sum(jnp.sum(jnp.cumsum(f(angles) * rates) ** 2) for f in (jnp.sin, jnp.cos))

    names = [f"q{k}" for k in range(20)]
    with pytest.raises(ConfigError, match=r"too large to compile.*lock some coordinates"):
        Model(System(lagrangian, lambda q, v, u: u, coordinates=names, inputs=names))


def test_a_micro_step_that_would_not_compile_is_refused_by_its_size(arm, monkeypatch):
    monkeypatch.setattr(routines, "MAX_NODES", 3000)
    made = routines.Routines(arm)
    with pytest.raises(ConfigError, match="past the limit of 3,000"):
        made.build(made.layout(0))
