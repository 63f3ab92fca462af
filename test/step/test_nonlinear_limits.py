"""Nonlinear limits in the certificate: against the twin, and against true rollouts.

The limits are evaluated here by JAX, on the JAX model's steps or on SciPy's continuous motion.
"""

from functools import cache

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.certificate_rig import DISCRETE, proved_stop, stored_policy
from support.curved import BOUND, CURVED, START
from support.kernels import call
from support.limited import LIMITED, LIMITS, PARAMETERS, WIDE
from support.true_steps import follow_kept, on_boundary, true_steps, vertices

from mr_vmpc.codegen.precision import double_precision
from mr_vmpc.control.core import Core
from mr_vmpc.model.phi import Model
from mr_vmpc.step import twin

NAMES = list(LIMITS)
WEIGHTS = {"terminal_weights": PARAMETERS["state_weights"] + PARAMETERS["input_weights"]}
# Each holds back a move from the first state to the target.
PRESSED = {
    "bowl": ({"bowl": 0.6}, [0.0, 0.0], [1.0, 0.1]),
    "post": ({"at": 0.0}, [-0.8, 0.0], [0.0, 0.0]),
    "wave": ({"wave": 0.2}, [0.0, 0.0], [0.0, 0.15]),
    "speed": ({"speed": 0.5}, [-1.0, 0.0], [0.0, 0.0]),
    "corner": ({"corner": 0.25}, [0.0, 0.0], [0.5, 0.14]),
    "power": ({"power": 0.5}, [-1.0, 0.0], [0.0, 0.0]),
    "effort": ({"effort": 2.0}, [-1.0, 0.0], [0.0, 0.0]),
}


@jax.jit
def _limits(points, named):
    def one(s):
        return jax.numpy.stack([h(s[:2], s[2:4], s[4:], named) for h in LIMITS.values()])

    return jax.vmap(one)(points)


def limits_at(points, named):
    """(..., n_h), by JAX. The points are padded, so that it compiles for few sizes."""
    flat = points.reshape(-1, 6)
    with double_precision():
        found = _limits(np.resize(flat, (-(-len(flat) // 4096) * 4096, 6)), WIDE | named)
    return np.asarray(found)[: len(flat)].reshape(*points.shape[:-1], -1)


def along(values, start, named):
    """(K, stages, p, checks), for the rows of ``true_steps`` over some stages."""
    ends = values[..., :6].reshape(len(values), -1, 6)
    starts = ends.copy()
    starts[:, 0, :4], starts[:, 1:, :4] = start, ends[:, :-1, :4]
    found = np.dstack([limits_at(ends, named), limits_at(starts, named)[..., NAMES.index("power")]])
    return found.reshape(*values.shape[:3], -1)


def proved(engine, stages):
    """(stages, p, checks) twice: each limit on the certified path, and the most that it can be."""
    kept, index = engine.w.stages.kept, np.minimum(np.arange(stages), engine.w.length)
    own = engine.code.layout.nonlinear_signals
    value, width = (a[index][..., own] for a in (kept.path.signals, kept.tube.width))
    return value, value + width


@cache
def planned(start=tuple(START), multiple=0.5):
    bound = {"disturbance_bound": multiple * BOUND} if multiple else {}
    core = Core(LIMITED, **PARAMETERS, **WEIGHTS, **DISCRETE, **bound)
    core.planner.engine.w.disturbance.unseen = 0.0  # each state that it is given here is exact
    assert core.step(np.array(start)).certified
    return core.planner.engine


def pushed(engine, start, stages):
    """The limits under steady, switching and random forces from the corners of their box."""
    problem, random = engine.setup.problem, np.random.default_rng(0)
    forces = vertices(problem, random, 128, stages)
    for k, run in enumerate(forces[:96]):
        run[:] = run[0, 0] * np.sign(np.cos(0.1 * (k // 8) * np.arange(stages) + k))[:, None, None]
    return along(follow_kept(engine, forces)[0], start, {})


@pytest.mark.parametrize("start", [tuple(START), (0.0,) * 4], ids=["moving", "at rest"])
def test_true_rollouts_stay_under_each_limits_bound_and_come_near_it(start):
    """At rest the convex limits have no slope, so their bounds are nothing but remainder."""
    engine = planned(start)
    stages = engine.w.length + 10
    (value, highest), true = proved(engine, stages), pushed(engine, start, stages)
    assert (true <= highest + 1e-10).all()
    share = (true.max(axis=0) - value)[3:-10] / (highest - value)[3:-10]
    assert share.max(axis=(0, 1)).min() > 0.3


@pytest.mark.parametrize("start", [tuple(START), (0.0,) * 4], ids=["moving", "at rest"])
def test_the_bounds_are_the_twins_or_a_little_higher(start):
    engine = planned(start)
    problem, (doubt, *policy) = engine.setup.problem, stored_policy(engine.w, kept=True)
    sections, errors = twin.tube(problem, doubt, *policy)
    sections.append(twin.forever(problem, doubt, proved_stop(engine.w), sections[-1], errors))
    value, highest = proved(engine, len(sections))
    ours, theirs = highest - value, np.array([part.highest for part in sections]) - value
    assert (ours >= (1 - 1e-3) * theirs - 1e-10).all()
    assert (ours[:-1].sum(axis=(0, 1)) <= 2.5 * theirs[:-1].sum(axis=(0, 1))).all()
    assert twin.certifies(problem, doubt, *policy, proved_stop(engine.w))


def test_with_no_bound_the_stops_whole_set_is_under_each_limits_bound():
    engine = planned(multiple=0.0)
    stop, problem = proved_stop(engine.w), engine.setup.problem
    errors = on_boundary(stop.shape, np.random.default_rng(0).normal(size=(512, 4)))
    states = stop.state + errors
    values = true_steps(problem, states, stop.move.input + errors @ stop.move.gain.T)[1]
    starts = [np.append(x[:2], problem.model.velocity(x[:2], x[2:])) for x in states]
    true = along(values[:, None], np.array(starts), {})[:, 0].max(axis=0)
    own = engine.code.layout.nonlinear_signals
    value, width = engine.w.proof.rest.signals[:, own], engine.w.stop.tube.width[:, own]
    assert (true <= value + width + 1e-12).all()
    assert (true > value + 0.3 * width)[:, NAMES.index("speed")].all()
    assert (twin.in_set(problem, stop).highest <= value + 1.001 * width + 1e-12).all()


@cache
def continuous_model():
    return Model(CURVED)


def flown(core, x, steps, force):
    """Every plan, and (points, n_s) closely spaced along the motion that SciPy integrates."""
    model, dt, plans, points = continuous_model(), core.problem.grid.micro_dt, [], []
    for _ in range(steps):
        plans.append(core.step(x))
        for u in plans[-1].commands:
            push = force(x, u)
            path = solve_ivp(
                lambda _, x, u=u, push=push: np.append(x[2:], model.rates(x, u, push)),
                (0, dt),
                x,
                t_eval=np.linspace(0, dt, 20),
                rtol=1e-8,
                atol=1e-10,
            ).y.T
            x = path[-1]
            points.append(np.hstack([path, np.tile(u, (len(path), 1))]))
    return plans, np.vstack(points)


@cache
def controller(multiple):
    fine = {"micro_dt": 0.02, "horizon": 16, "stop_horizon": 30, "plan_lead": 1, "state_age": 0.0}
    bound = {"disturbance_bound": multiple * BOUND} if multiple else {}
    core = Core(LIMITED, **PARAMETERS | fine, **WEIGHTS, **bound)
    assert core.planner.setup.follows_plant
    return core


@pytest.mark.parametrize("multiple", [0.0, 0.5], ids=["no bound", "tube"])
@pytest.mark.parametrize("name", PRESSED)
def test_the_continuous_motion_keeps_a_limit_that_it_is_pressed_against(name, multiple):
    """Under a bound, the force is whichever corner of its box would soon raise the limit most."""
    (named, start, target), core, k = PRESSED[name], controller(multiple), NAMES.index(name)
    core.update(model=WIDE | named, target=target)
    core.reset()
    corners = multiple * BOUND * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])

    def worst(x, u):
        moved = x + np.hstack([1e-4 * corners, 1e-2 * corners])
        return corners[limits_at(np.hstack([moved, [u] * 4]), named)[:, k].argmax()]

    plans, points = flown(core, np.append(start, [0.0, 0.0]), 40, worst)
    values = limits_at(points, named)
    assert all(plan.certified for plan in plans)
    assert values.max() <= 0
    assert values[:, k].max() > 0.3 * values[0, k].clip(max=-0.1)
    assert any(f"the limit on {name}" in str(plan.held_back) for plan in plans)


def test_a_limit_that_only_the_motion_between_two_nodes_breaks_is_not_certified():
    core, x = controller(0.0), np.array([0.0, -0.025, 1.5, 0.0])
    verdicts = []
    for at in (0.015, -0.015):  # the post lies within the first micro step, and then behind it
        core.update(model=WIDE | {"at": at, "post": 0.008}, target=[1.0, 0.0])
        core.reset()
        plan = core.step(x)
        nodes = np.hstack([plan.micro_states, np.zeros((len(plan.micro_states), 2))])
        assert limits_at(nodes, {"at": at, "post": 0.008}).max() < 0
        verdicts.append(plan.certified)
    assert verdicts == [False, True]


@pytest.mark.parametrize("multiple", [0.0, 0.5], ids=["no bound", "tube"])
def test_nothing_is_certified_where_a_limit_has_no_value_and_the_plans_lead_back(multiple):
    core = controller(multiple)
    core.update(model=WIDE | {"root": 0.5}, target=[0.0, 0.0])
    core.reset()
    plans, points = flown(core, np.array([0.7, 0.0, 0.0, 0.0]), 25, lambda *_: 0.0)
    for plan in plans:
        assert plan.status != "failsafe"
        assert not plan.certified or plan.micro_states[1:, 0].max() < 0.5
    assert (plans[0].certified, plans[-1].certified) == (False, True)

    core.set_target([1.0, 0.0])
    plans, points = flown(core, points[-1, :4], 30, lambda *_: multiple * BOUND)
    assert all(plan.certified for plan in plans)
    assert 0.3 < points[:, 0].max() < 0.5


def test_a_tube_that_reaches_where_a_limit_has_no_value_is_refused():
    core = controller(0.5)
    verdicts = []
    for root in (1e-5, 0.5):
        core.update(model=WIDE | {"root": root}, target=[0.0, 0.0])
        core.reset()
        verdicts.append(core.step(np.zeros(4)).certified)
    assert verdicts == [False, True]


@pytest.mark.parametrize(("reach", "broken"), [(0.4, False), (0.6, True)])
def test_a_limit_with_no_value_in_a_box_is_broken_however_slight_its_linear_part(reach, broken):
    core = controller(0.5)
    core.update(model=WIDE | {"root": 0.5}, target=[0.0, 0.0])
    core.reset()
    assert core.step(np.zeros(4)).certified
    w, layout = core.planner.engine.w, core.planner.engine.code.layout
    path, root = w.stages[0].trial, np.r_[layout.nonlinear_signals][NAMES.index("root")]
    width = np.zeros_like(path.signals)
    width[:, layout.signals["state"].start] = reach
    call(layout, "mr_vmpc.step.certificate.nonlinear.bound_limits", w.model, path, width)
    assert ((path.signals + width)[:, root] >= 0).tolist() == [broken] * len(width)
