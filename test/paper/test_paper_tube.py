"""The polytope and the tube, against the nonlinear integrator, with no compiled kernel involved."""

import dataclasses

import numpy as np
import pytest
from support.models import SPRING_PENDULUM, spring_pendulum

from mr_vmpc import ConfigError, System
from mr_vmpc.model import integrator
from mr_vmpc.paper.algorithms import conic, stepper
from mr_vmpc.paper.algorithms.polytope import Polytope
from mr_vmpc.paper.algorithms.stages import linearise
from mr_vmpc.problem import pose
from mr_vmpc.settings import resolve
from mr_vmpc.step.proposal import Seed
from mr_vmpc.terminal.store import terminal_for

TUBES = ["constant_tube", "varying_tube"]

# Limits on a velocity bring in the Legendre transform at the micro nodes.
PENDULUM = {
    **SPRING_PENDULUM,
    "horizon": 4,
    "state_min": [-np.inf, -np.inf, -0.5, -np.inf],
    "constraint_state": [0.0, 0.0, 1.0, 0.0],
    "constraint_input": [0.2, 0.0],
    "constraint_max": [1.0],
    "step_fraction": 0.5,
}


def designed(system, **parameters):
    problem = pose(resolve(parameters), system)
    return problem, terminal_for(problem, lambda _: None)


def changed(problem, **changes):
    return pose(problem.settings.replace(**changes), problem.system, problem.model)


def seed_under(problem, terminal, start, policy, force=0.0):
    """The seed that ``policy(stage, state)`` gives. The target is the origin."""
    states, inputs, force = [np.asarray(start)], [], np.zeros(problem.system.n_q) + force
    for i in range(problem.horizon):
        inputs.append(policy(i, states[-1]))
        states.append(integrator.step(problem.grid, states[-1], inputs[-1], force=force)[-1])
    x, u = np.array(states), np.array(inputs)
    cost = np.sum(x[:-1] @ problem.stage_Q * x[:-1]) + np.sum(u @ problem.stage_R * u)
    cost += x[-1] @ terminal.P @ x[-1]
    assert x[-1] @ terminal.V @ x[-1] <= 1
    return Seed(x, u, 0 * x, 0 * u, 0 * x[0], 1.0, force, cost, True)


def poor_seed(problem, terminal, force=0.0):
    """From inside the terminal set, under its gain with a wasteful wobble."""
    start = np.ones(problem.system.n_x)
    start *= 0.5 / np.sqrt(start @ terminal.V @ start)
    wobble = [1.0, -1.0, 1.0, 0.0]
    return seed_under(problem, terminal, start, lambda i, x: terminal.K @ x + wobble[i], force)


def seed_after(problem, terminal, seed, step):
    def policy(i, x):
        return seed.inputs[i] + step.v[i] + step.gains[i] @ (x - seed.states[i] - step.z[i])

    return seed_under(problem, terminal, seed.states[0], policy, seed.force)


@pytest.fixture(scope="module")
def pendulum():
    return designed(spring_pendulum, **PENDULUM)


@pytest.fixture(scope="module")
def solvers(pendulum):
    return {name: stepper(changed(pendulum[0], algorithm=name), pendulum[1]) for name in TUBES}


@pytest.fixture(params=TUBES)
def solver(request, solvers):
    return solvers[request.param]


def test_the_rollout_stays_in_the_tube_and_under_the_bound(pendulum, solver):
    seed = poor_seed(*pendulum, force=[0.02, -0.05])
    step = solver.propose(seed)
    new = seed_after(*pendulum, seed, step)
    error = new.states - seed.states - step.z
    size = np.sqrt(np.einsum("ia,iab,ib->i", error, step.shapes, error))
    assert step.certified and size[-1] > 1e-5 and (size <= step.radius).all()
    assert new.cost <= step.bound <= 0.5 * seed.cost


def test_the_slopes_bound_the_remainders_and_are_nearly_reached(pendulum):
    (problem, terminal), seed = pendulum, poor_seed(*pendulum)
    polytope, model = Polytope(problem, terminal), problem.model
    stages = linearise(problem.grid, seed, polytope.remainders)
    slopes, samples = polytope.bound(stages).slopes[0], stages.samples.value[0].reshape(-1, 6)
    corner, random, closest = np.minimum(0.5 * terminal.box, 1.0), np.random.default_rng(0), 0.0
    for _ in range(100):
        moves = corner * random.choice([-1.0, 0.0, 1.0], size=samples.shape)
        remainders = [
            model.phi(s + move) - model.phi(s) - model.jacobian(s) @ move
            for s, move in zip(samples, moves, strict=True)
        ]
        bounds = slopes @ np.abs(moves.ravel()[polytope.arguments]) + 1e-13
        closest = np.maximum(closest, np.abs(np.ravel(remainders)[polytope.remainders]) / bounds)
    assert (closest <= 1).all() and np.median(closest) > 0.3


def test_the_whole_cross_section_is_bounded_at_every_micro_node(pendulum, solver):
    problem, seed = pendulum[0], poor_seed(*pendulum)
    tube, random = solver.tube(seed), np.random.default_rng(0)
    z, v, beta, t = tube.follow(*solver.program.step(tube))
    assert tube.holds(z, v, beta, t)
    linear, closest = tube.watched.linear, 0.0
    for i in np.repeat(range(problem.horizon), 20):
        direction = random.normal(size=4)
        e = np.linalg.solve(tube.factors[i], beta[i] * direction / np.linalg.norm(direction))
        stacked = seed.inputs[i] + v[i] + tube.gains[i] @ e
        nodes = integrator.step(problem.grid, seed.states[i] + z[i] + e, stacked)
        after = np.linalg.norm(tube.factors[i + 1] @ (nodes[-1] - seed.states[i + 1] - z[i + 1]))
        assert after <= beta[i + 1]
        closest = max(closest, after / beta[i + 1])

        # Each limit, in the order of limit_rows, differs from its linear value by at most Z t.
        swing_rate = integrator.to_velocities(spring_pendulum, nodes)[:, 2]
        push, pull = stacked[problem.grid.input_index].T
        mixed = swing_rate[:-1] + 0.2 * push
        true = [push[0], pull[0], mixed[0], swing_rate[1], pull[1], mixed[1]]
        true += [swing_rate[2], pull[2], mixed[2], swing_rate[3]]
        d = np.append(z[i] + e, stacked - seed.inputs[i])
        missed = np.abs(true - (linear.value[i] + linear.by_step[i] @ d)[:10])
        assert (missed <= (np.abs(linear.by_remainder[i]) @ t[i])[:10] + 1e-12).all()
    assert closest > 0.5


def test_the_certificate_shortens_a_step_that_is_too_long(pendulum, solver):
    seed = poor_seed(*pendulum)
    tube = solver.tube(seed)
    z, v = solver.program.step(tube)
    assert not tube.holds(*tube.follow(1e3 * z, 1e3 * v))
    # With no cost to beat, what comes back is decided by the limits and the box alone.
    lenient = dataclasses.replace(tube, seed=dataclasses.replace(seed, feasible=False))
    step = lenient.certify(1e3 * z, 1e3 * v)
    assert tube.holds(*tube.follow((1 - 1e-9) * step.z, (1 - 1e-9) * step.v))
    assert not tube.holds(*tube.follow(1.001 * step.z, 1.001 * step.v))
    assert tube.certify(-z, -v) is None
    assert tube.certify(z * np.nan, v) is None


def test_an_unreachable_terminal_set_or_a_broken_seed_gives_no_step(pendulum, solver):
    seed = poor_seed(*pendulum)
    assert solver.propose(dataclasses.replace(seed, centre=seed.centre + 10)) is None
    assert solver.propose(dataclasses.replace(seed, inputs=seed.inputs * np.nan)) is None


def test_algorithm_2_makes_every_stage_contract(pendulum, solvers):
    solver = solvers["varying_tube"]
    tube = solver.tube(poor_seed(*pendulum))
    assert solver.shapes.failures == 0 and (tube.contraction < 1).all()
    assert not np.allclose(tube.gains[0], pendulum[1].K, rtol=0.1)


@pytest.fixture(scope="module")
def mass():
    """A linear system with no limits, whose best plan is the least-squares one."""
    system = System(lambda q, v: v @ v / 2, lambda q, v, u: u, coordinates=["x"], inputs=["u"])
    return designed(system, micro_dt=0.1, horizon=4)


@pytest.mark.parametrize("algorithm", [*TUBES, "nominal"])
@pytest.mark.parametrize("built_once", [True, False])
def test_a_linear_problem_is_solved_in_one_step(mass, algorithm, built_once, monkeypatch):
    if not built_once:
        monkeypatch.setattr(conic, "_MOST_PAIRS", 0)
    problem, terminal = changed(mass[0], algorithm=algorithm), mass[1]
    seed = poor_seed(problem, terminal)
    step = stepper(problem, terminal).propose(seed)
    A, B, P = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]]), terminal.P
    for _ in range(problem.horizon):
        P = np.eye(2) + A.T @ (P - P @ B @ B.T @ P / (1 + B.T @ P @ B)) @ A
    best = seed.states[0] @ P @ seed.states[0]
    assert seed_after(*mass, seed, step).cost == pytest.approx(best, rel=1e-6)
    assert seed.cost > 1.0001 * best and step.certified == (algorithm != "nominal")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"disturbance_bound": [0.1, 0.0]}, "disturbance_bound: constant_tube"),
        ({"horizon": 129}, "4128 vertices .* limit of 4096"),
    ],
)
def test_refusals(pendulum, changes, message):
    with pytest.raises(ConfigError, match=message):
        stepper(changed(pendulum[0], algorithm="constant_tube", **changes), pendulum[1])


def test_a_box_too_large_to_bound_the_error_is_refused(pendulum):
    problem, terminal = pendulum
    wide = dataclasses.replace(terminal, box=100 * terminal.box)
    with pytest.raises(ConfigError, match="step_fraction"):
        stepper(changed(problem, algorithm="constant_tube"), wide)
