"""The generated bounds on nonlinear limits hold over whole boxes, by JAX's values in them."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.curved import CURVED
from support.graphs import load

from mr_vmpc.codegen.precision import double_precision
from mr_vmpc.model.nonlinear import UNDEFINED
from mr_vmpc.model.phi import Model
from mr_vmpc.step import limit_routines

LIMITS = {
    "convex": lambda q, v, u: q @ q + jnp.exp(v[0]),
    "concave": lambda q, v, u: 1 - q @ q,
    "saddle": lambda q, v, u: q[0] * q[1],
    "wavy": lambda q, v, u: jnp.sin(3 * q[0] + v[1]) * q[1],
    "norm": lambda q, v, u: jnp.linalg.norm(v),
    "drag": lambda q, v, u: v[0] * jnp.linalg.norm(v),
    "kinks": lambda q, v, u: jnp.maximum(jnp.abs(q[0]), q[1]),
    "bearing": lambda q, v, u: jnp.arctan2(q[0], q[1] + 0.3),
    "root": lambda q, v, u: -jnp.sqrt(q[0] + 0.4),
    "inputs": lambda q, v, u: u @ u,
}


def limits(s):
    return jnp.stack([h(s[:2], s[2:4], s[4:]) for h in LIMITS.values()])


def callable_(routine):
    function = load(routine)

    def run(*inputs):
        outputs = [np.empty(np.shape(nodes)) for nodes in routine.outputs]
        function(*inputs, *outputs)
        return outputs

    return run


@pytest.mark.parametrize("unrolled", [0, 10_000], ids=["from a tape", "written out"])
def test_no_point_of_a_box_is_above_either_bound(unrolled, monkeypatch):
    monkeypatch.setattr(limit_routines, "_UNROLLED", unrolled)
    built = limit_routines.build(Model(replace(CURVED, limits=LIMITS)).graphs.limits, 0)
    run = {name: callable_(routine) for name, routine in built.items()}
    random, none = np.random.default_rng(0), np.zeros(1)
    centres = random.uniform(-0.7, 0.7, (200, 6)) * (random.random((200, 6)) > 0.2)
    widths = random.uniform(0, 0.3, centres.shape)
    moves = widths[:, None] * random.uniform(-2, 2, (200, 100, 6)).clip(-1, 1)
    with double_precision():
        true = np.array(jax.jit(jax.vmap(jax.vmap(limits)))(centres[:, None] + moves))

    tops, remainders, excesses = [], [], []
    for centre, width, move, there in zip(centres, widths, moves, true, strict=True):
        pair, reach = np.tile(centre, 2), np.tile(width, 2)
        value, slopes = run["limit_slopes"](pair, none)
        assert np.isfinite(slopes).all()
        assert (value[list(LIMITS).index("root")] == UNDEFINED) == (centre[0] < -0.4)
        tops.append(run["limit_top"](pair - reach, pair + reach, none)[0])
        remainders.append(run["limit_remainder"](pair - reach, pair + reach, reach, none)[0])
        excesses.append((there - value - move @ slopes).max(axis=0))
    tops, remainders, excesses = np.array([tops, remainders, excesses])
    topped, smooth = np.isfinite(tops), remainders < 1e50
    assert (true.max(axis=1) <= tops + 1e-12)[topped].all()
    assert (excesses <= remainders + 1e-12)[smooth].all()
    assert topped.mean(axis=0).min() > 0.6
    assert smooth.mean(axis=0).min() > 0.2
    assert (excesses > 0.9 * remainders)[:, [0, 2, 9]].any(axis=0).all()
    assert (remainders[:, 1] < 1e-12).all()
