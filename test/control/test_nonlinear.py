"""Nonlinear limits as a user meets them: what is refused, what may change, and what is reported."""

import json
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from support.curved import CURVED
from support.limited import LIMITED, LIMITS, PARAMETERS

from mr_vmpc import ConfigError, Controller, System
from mr_vmpc.cli import main
from mr_vmpc.codegen import cache
from mr_vmpc.control.core import Core
from mr_vmpc.memory import remembering
from mr_vmpc.problem import pose
from mr_vmpc.settings import resolve
from mr_vmpc.sim.logs import read_run, write_run
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.summary import describe, summarise
from mr_vmpc.step.limit_units import nonlinear_units

ARM = Path(__file__).parents[2] / "examples" / "arm_and_sphere.yaml"


def posed(limits, system=CURVED, **given):
    return pose(resolve(PARAMETERS | given), replace(system, limits=limits))


@pytest.mark.parametrize(
    ("limits", "said"),
    [
        ([lambda q, v, u: q[0]], "functions by name"),
        ({"wall": 1.0}, "functions by name"),
        ({"slide": lambda q, v, u: q[0]}, "repeats 'slide'"),
        ({"wall": lambda q: q[0]}, "cannot trace the limit wall"),
        ({"wall": lambda q, v, u: jnp.outer(q, v)}, "wall must return a number or a 1-D array"),
        ({"wall": lambda q, v, u: jnp.stack([q[0] - 1, -1.0])}, "wall depends on no state"),
        ({"wall": lambda q, v, u: q[0] - jnp.arange(1.0, 66.0)}, "past the limit of 64"),
        ({"wall": lambda q, v, u: jnp.where(q[0] > 1, 1.0, q[1] - 1)}, "wall has a jump"),
        ({"wall": lambda q, v, u: jnp.floor(q[0])}, "wall uses the JAX operation 'floor'"),
        ({"hurry": lambda q, v, u: 1 - v @ v}, "not strictly inside the limit on hurry"),
        ({"root": lambda q, v, u: jnp.sqrt(v[0] - 1)}, "not strictly inside the limit on root"),
    ],
)
def test_a_bad_limit_is_refused_by_name(limits, said):
    with pytest.raises(ConfigError, match=said):
        posed(limits)


def test_the_failsafe_input_must_keep_a_limit_on_inputs():
    with pytest.raises(ConfigError, match="failsafe_input"):
        posed({"effort": lambda q, v, u: u @ u - 4}, failsafe_input=[1.5, 1.5])


def test_a_limit_on_a_periodic_angle_must_be_periodic():
    wheel = System(
        lambda q, v: v @ v, lambda q, v, u: u, coordinates=["a"], inputs=["u"], periodic=["a"]
    )
    pose(resolve({}), replace(wheel, limits={"cam": lambda q, v, u: jnp.sin(q[0]) - 0.5}))
    with pytest.raises(ConfigError, match="cam changes with a whole turn of a"):
        pose(resolve({}), replace(wheel, limits={"cam": lambda q, v, u: q[0] ** 2 - 1}))


@pytest.mark.parametrize(
    "given", [{"algorithm": "nominal"}, {"algorithm": "varying_tube"}, {"terminal_movable": False}]
)
def test_designed_sets_refuse_them(given):
    with pytest.raises(ConfigError, match="the nonlinear limit bowl needs a free stop"):
        Controller(LIMITED, **PARAMETERS, **given)


@pytest.mark.parametrize("distance", [0.0, 2.0, 300.0])
def test_a_limits_size_is_its_slope_at_its_edge_however_far_that_is(distance):
    """Or else the back-off from a squared distance would grow with the target's distance."""
    problem = posed({"ball": lambda q, v, u: 1 - (q[0] - distance) ** 2})
    sizes = nonlinear_units(problem, np.full(6, 0.1))
    assert sizes[0] == pytest.approx(0.2, rel=0.05)


def test_a_memory_of_inputs_leaves_them_as_they_are():
    plain = posed(LIMITS, LIMITED, input_rate_max=[50.0, 50.0])
    s = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    longer = remembering(plain).model.limits(np.insert(s, [4, 4], 9.0))
    expected = [h(s[:2], s[2:4], s[4:], LIMITED.parameters) for h in LIMITS.values()]
    np.testing.assert_allclose(longer, expected, rtol=1e-5)


def test_a_limit_may_move_over_the_target_and_away_again_with_nothing_compiled(monkeypatch):
    core, x = Core(LIMITED, **PARAMETERS), np.array([-1.0, 0.0, 0.0, 0.0])
    monkeypatch.setattr(cache, "fetch", lambda *_: pytest.fail("it compiled"))
    for at, held_back in ((0.0, "the limit on post"), (5.0, None)):
        core.update(model={"at": at})
        for _ in range(30):
            plan = core.step(x)
            x = core.predict(x, plan.commands)
            assert plan.certified
            assert LIMITS["post"](x[:2], x[2:], None, {"at": at, "post": 0.3}) <= 0
        assert plan.held_back == held_back
    assert np.abs(x).max() < 1e-2


def test_a_moved_limit_withdraws_the_last_certificate():
    core = Core(LIMITED, **PARAMETERS, continuous_plant=False)
    plan = core.step(np.zeros(4))
    core.update(model={"at": 0.0, "post": 1.0})
    assert core.step(plan.states[1]).status == "uncertified"


def test_a_run_names_the_limit_that_it_passed_and_keeps_its_values(tmp_path):
    """The limit is moved onto the system, and it is judged by where it is at each time."""
    given = {"duration": 2.4, "initial_state": [0.0] * 4}
    move = (0.6, lambda runtime: core.update(model={"at": 0.0}))
    core = Core(LIMITED, **PARAMETERS, **given)
    run = simulate(core, events=[move])
    summary, post = summarise(run), run.nonlinear[:, list(LIMITS).index("post")]
    assert (post[run.times < 0.6] < -80).all()
    assert summary["worst_limit"] == "post"
    assert summary["worst_excess"] == pytest.approx(0.3**2 - 0.1**2, rel=1e-2)
    assert summary["state_violations"] >= (post > 0).sum() > 0
    assert post[-1] < 0
    assert "outside the limit on post" in describe(summary)
    write_run(run, summary, tmp_path)
    assert summarise(read_run(tmp_path)) == summary


@pytest.mark.slow
def test_the_arms_tip_goes_round_the_sphere_in_its_way(tmp_path):
    assert main(["simulate", str(ARM), "--out", str(tmp_path)]) == 0
    waist, shoulder, elbow = read_run(tmp_path).states[:, :3].T
    out = 0.4 * np.cos(shoulder) + 0.35 * np.cos(shoulder + elbow)
    up = 0.4 * np.sin(shoulder) + 0.35 * np.sin(shoulder + elbow)
    distance = np.linalg.norm([out * np.cos(waist) - 0.68, out * np.sin(waist), up], axis=0)
    assert 0.15 <= distance.min() < 0.155
    assert np.hypot(out[0] - 0.68, up[0]) < 0.1  # where the waist alone would have taken it
    assert json.loads((tmp_path / "summary.json").read_text())["worst_limit"] == "sphere"
    assert "sphere" in (tmp_path / "report.html").read_text()
