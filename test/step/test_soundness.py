"""The inequalities behind the certificate, against the JAX integrator and against CVXPY."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.models import SPRING_PENDULUM, SPRING_PENDULUM_START, spring_pendulum

from mr_vmpc import System
from mr_vmpc.codegen.evaluate import at_points
from mr_vmpc.control.core import Core
from mr_vmpc.model import integrator
from mr_vmpc.model.linearisation import jacobian_linearisation
from mr_vmpc.step.layout import COST_SPLIT, Operation

INF = np.inf
# Each problem has a limit on the state that its start runs into.
PROBLEMS = {
    "quad": (
        "quad",
        {
            "state_max": [INF, INF, INF, INF, 0.6, INF],
            "terminal_box": [INF, INF, 0.4, *[INF] * 3, 5, INF],
        },
        [0.3, -1.0, -0.3, 0.0, 0.0, 0.0],
        120,
    ),
    "fpu": ("fpu", {"state_min": [-INF, -INF, -0.8, -INF]}, [1.0, 0.02, 0.3, 1.0], 60),
    "pendulum": (
        None,
        {
            **SPRING_PENDULUM,
            "state_min": [-INF, -INF, -0.5, -INF],
            "terminal_box": [0.2, 0.03, 0.4, 0.3, 2.0, 2.0],
        },
        SPRING_PENDULUM_START,
        60,
    ),
}
EVERY_CASE = pytest.mark.parametrize(("name", "p"), [(n, p) for n in PROBLEMS for p in (1, 3, 5)])
seeds = st.integers(0, 2**31)


@cache
def built(name, p):
    config, changes, _, length = PROBLEMS[name]
    changes = {**changes, "micro_steps": p, "horizon": length // p}
    if config is None:
        return Core(spring_pendulum, **changes)
    return Core.from_yaml(config, **changes)


def start_of(name, seed):
    start = np.array(PROBLEMS[name][2])
    return start * np.random.default_rng(seed).uniform(0.5, 1.0, len(start))


def begin(name, p, seed, box_scale=1.0):
    """A workspace whose seed is feasible but not yet good, and whose steps must fit their tubes."""
    controller = built(name, p)
    controller.reset()
    planner = controller.planner
    space = planner.space
    planner.aim(controller.reference, 0.0)
    planner.measured[:] = start_of(name, seed)
    space.set(most_boldness=27.0, step_tolerance=0.05)
    assert space.run(Operation.BEGIN)
    for _ in range(100):
        if space.get("seed.feasible"):
            space.set(most_boldness=1.0, boldness=1.0, box_scale=box_scale)
            return space
        space.run(Operation.ITERATE)
    pytest.fail("no feasible seed was found")


def norms(errors, shapes):
    return np.sqrt(np.einsum("ni,nij,nj->n", errors, shapes, errors))


def true_rollout(space):
    """The micro nodes and stacked inputs of the JAX model under the last step's policy."""
    grid, stages, n_x = space.problem.grid, space.stages, space.problem.system.n_x
    nodes, inputs = [space.w["start"].copy()], []
    for stage in stages[:-1]:
        aim = stage["aim"]["y"]
        inputs.append(aim[n_x:] + (nodes[-1] - aim[:n_x]) @ stage["gain"])
        nodes.extend(integrator.step(grid, nodes[-1], inputs[-1])[1:])
    return np.array(nodes), np.array(inputs)


def limit_excess(problem, nodes, inputs):
    states = integrator.to_velocities(problem.system, nodes)
    commands = inputs[:, problem.grid.input_index].reshape(-1, problem.system.n_u)
    limits = problem.limits
    at_end, at_start = limits.excess(states[1:], commands), limits.excess(states[:-1], commands)
    return np.where(limits.on_input, at_start, at_end).max()


@EVERY_CASE
def test_the_compiled_model_and_its_derivatives_agree_with_jax(name, p):
    space = begin(name, p, 0)
    grid, n_x = space.problem.grid, space.problem.system.n_x
    seed = space.stages["seed"]["y"].copy()
    space.run(Operation.ITERATE)
    for i in (0, 3, len(seed) - 2):
        oracle = jacobian_linearisation(grid, seed[i, :n_x], seed[i, n_x:])
        np.testing.assert_allclose(seed[i + 1, :n_x], oracle.nodes[-1], atol=1e-10)
        expected = np.hstack([oracle.A[-1], oracle.B[-1]])
        np.testing.assert_allclose(space.stages["AB"][i], expected, atol=1e-9)


@EVERY_CASE
@settings(max_examples=5)
@given(seed=seeds)
def test_the_true_rollout_stays_in_the_tube_and_under_the_bound(name, p, seed):
    space = begin(name, p, seed)
    problem, stages, n_x = space.problem, space.stages, space.problem.system.n_x
    stepped = 0
    for _ in range(3):
        old_cost = space.get("seed.cost")
        space.run(Operation.ITERATE)
        assert space.get("certified")
        if not space.get("scale"):
            break
        stepped += 1
        nodes, inputs = true_rollout(space)
        states, radius = nodes[::p], stages["radius"]
        errors = states - stages["aim"]["y"][:, :n_x]
        fed = np.hstack([errors[:-1], np.einsum("ni,niu->nu", errors[:-1], stages["gain"][:-1])])
        fresh = errors[1:] - np.einsum("nij,nj->ni", stages["AB"][:-1], fed)
        assert (norms(fresh, stages["shape"][1:]) <= np.diff(radius) + 1e-9).all()
        assert (norms(errors, stages["shape"]) <= radius + 1e-9).all()

        # At the micro nodes too, where the tube is what tightens the limits.
        at = space.code.layout.limit_signals[:n_x]
        centres, margins = (
            a[:-1, :, at].reshape(-1, n_x) for a in (stages["aim"]["signals"], stages["margin"])
        )
        assert (
            np.abs(integrator.to_velocities(problem.system, nodes[1:]) - centres) <= margins + 1e-9
        ).all()
        assert limit_excess(problem, nodes, inputs) <= 2e-9

        cost = norms(states[-1:], space.terminal.P[None])[0] ** 2
        cost += np.sum(states[:-1] @ problem.stage_Q * states[:-1])
        cost += np.sum(inputs @ problem.stage_R * inputs)
        assert cost == pytest.approx(space.get("seed.cost"), rel=1e-8)
        assert cost - 1e-8 <= space.get("bound") <= old_cost
        centre, level = space.terminal_set()
        assert norms(states[-1:] - centre, space.terminal.V[None])[0] <= level + 2e-9
    assert stepped


@EVERY_CASE
def test_each_remainder_is_within_its_bound_and_not_within_half_of_it(name, p):
    space = begin(name, p, 1, box_scale=0.1)
    signals = space.stages["seed"]["signals"].copy()
    space.run(Operation.ITERATE)
    model, routines, random = space.problem.model, space.code.routines, np.random.default_rng(0)
    phi, slopes = at_points(model.nodes), at_points(model.slopes)
    curved, ratios, row, column = space.code.layout.signals["curved"].slice, [], 0, 0
    for site in routines.sites:
        rows, columns = (
            slice(row, row + len(site.curved)),
            slice(column, column + len(site.channels)),
        )
        for stage, seed in zip(space.stages[:-1:4], signals[::4], strict=False):
            start, move = np.zeros((2, 400, len(model.s)))
            start[:, site.curved] = seed[random.integers(p, size=400)][:, curved][:, rows]
            move[:, site.curved] = stage["box"][rows] * random.choice(
                [-1, 0, 0.5, 1], (400, len(site.curved))
            )
            error = phi(start + move) - phi(start) - np.einsum("nka,na->nk", slopes(start), move)
            bound = move[:, site.curved] ** 2 @ stage["curvature"][rows, columns]
            ratios.append((np.abs(error[:, site.channels]) / (bound + 1e-12)).max(initial=0))
        row, column = rows.stop, columns.stop
    assert 0.5 < max(ratios) <= 1


def test_the_tube_is_tight_where_the_bounds_are_exact():
    """A quadratic force has just the remainder that is allowed for, so no smaller tube holds."""
    system = System(
        lambda q, v: v @ v / 2, lambda q, v, u: q**2 + u, coordinates=["q"], inputs=["u"]
    )
    controller = Core(system, micro_dt=0.1, first_iterations=1, terminal_box=[0.5, INF, INF])
    plan, space = controller.step([0.6, 0.0]), controller.planner.space
    assert plan.certified
    error = true_rollout(space)[0][1:2] - space.stages["aim"]["y"][1, :2]
    assert 0.99 < norms(error, space.stages["shape"][1:2])[0] / space.stages["radius"][1] <= 1


@EVERY_CASE
@settings(max_examples=3)
@given(seed=seeds)
def test_on_the_model_every_step_after_a_certified_one_is_certified(name, p, seed):
    controller = built(name, p)
    controller.reset()
    controller.planner.space.set(most_boldness=27.0, step_tolerance=0.05)
    problem, system = controller.problem, controller.system
    x, cost, closest = integrator.to_momenta(system, start_of(name, seed)), np.inf, -np.inf
    for _ in range(75 // p):
        plan = controller.step(integrator.to_velocities(system, x))
        assert plan.status == "certified"
        assert plan.cost <= cost
        stacked = np.empty(problem.grid.n_stacked)
        stacked[problem.grid.input_index] = plan.commands
        nodes = integrator.step(problem.grid, x, stacked)
        closest = max(closest, limit_excess(problem, nodes, stacked[None]))
        x, cost = nodes[-1], plan.cost
    assert closest <= 0


@EVERY_CASE
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_compiled_step_solves_the_program_that_cvxpy_does(name, p):
    space = begin(name, p, 2)
    seed = space.stages["seed"].copy()
    space.set(step_tolerance=1e-7)
    space.run(Operation.ITERATE)
    stages, n_y = space.stages, seed["y"].shape[1]
    n, n_x, end = len(stages) - 1, space.problem.system.n_x, stages["program"][-1]

    def square(matrix, vector):
        spectrum, modes = np.linalg.eigh((matrix + matrix.T) / 2)
        kept = spectrum > 1e-13 * spectrum[-1]
        return cp.sum_squares((np.sqrt(spectrum[kept]) * modes[:, kept]).T @ vector)

    # Every limit is a row here, where the compiled solver screens them.
    steps, growth, last = cp.Variable((n, n_y)), cp.Variable(n), cp.Variable(len(end["point"]))
    radius = np.tri(n + 1, n, -1) @ growth
    constraints = [steps[0, :n_x] == 0, last[0] == radius[n]]
    for i, stage in enumerate(stages[:-1]):
        after = steps[i + 1, :n_x] if i < n - 1 else last[1 : 1 + n_x]
        curvature = stage["program"]["curvature"][1 : 1 + n_y, 1 : 1 + n_y]
        constraints += [after == stage["AB"] @ steps[i], square(curvature, steps[i]) <= growth[i]]
        n_causes = stage["causes"].shape[-1]
        slopes = np.einsum("myc,mcs->msy", stage["causes"][:p, :n_y], stage["local"][:, :n_causes])
        rooms = np.stack([stage["upper"] - seed["signals"][i], seed["signals"][i] - stage["lower"]])
        side, m, j = np.nonzero(np.isfinite(rooms))
        change = ((1 - 2 * side)[:, None] * slopes[m, j]) @ steps[i]
        tube = stage["leverage"][m, j] * radius[i] + stage["share"][j] * growth[i]
        constraints.append(change + tube <= rooms[side, m, j])
    for row in end["rows"][: int(end["count"])]:
        bend = row["share"] * square(end["curvature"], last) if row["share"] else 0
        constraints.append(row["linear"] @ last + bend <= row["limit"])
    root = np.linalg.cholesky(space.w["weight"])
    objective = cp.sum(cp.multiply(stages["gradient"][:-1], steps)) + end["linear"] @ last
    objective += (1 + COST_SPLIT) / 2 * cp.sum_squares(steps @ root)
    objective += stages["price"][:-1] @ growth / 2 + square(end["weight"], last) / 2
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)

    ours = stages["program"]["point"][:-1, 1 : 1 + n_y]
    assert np.linalg.norm((ours - steps.value) @ root) <= 0.01 * np.linalg.norm(steps.value @ root)
