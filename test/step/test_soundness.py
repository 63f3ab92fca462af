"""The whole step, search and all, against the JAX model and against CVXPY."""

from functools import cache
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from support.certificate_rig import proved_stop, stored_policy
from support.curved import BOUND, BOX, CURVED, START, curved_parameters, curved_system
from support.kernels import call
from support.lagging import LAGGING, PARAMETERS
from support.true_steps import follow_kept, true_steps, vertices, within_limits

from mr_vmpc.codegen.evaluate import at_points
from mr_vmpc.control.core import Core
from mr_vmpc.model import integrator
from mr_vmpc.model.linearisation import jacobian_linearisation
from mr_vmpc.step import twin
from mr_vmpc.step.records.kinds import Operation

INF = np.inf
# Each problem has a limit on the state that its start runs into, and a disturbance it can bear.
PROBLEMS = {
    "curved": ({"state_min": [-3.0, -0.6, -0.3, -3.0]}, START, 0.5 * BOUND),
    "quad": (
        {"state_max": [INF, INF, INF, INF, 0.6, INF]},
        [0.3, -1.0, -0.3, 0.0, 0.0, 0.0],
        [0.02, 0.02, 0.05],
    ),
    "fpu": ({"state_min": [-INF, -INF, -0.3, -INF]}, [1.0, 0.02, 0.3, 1.0], [0.02, 0.02]),
    "paper_quad": ({}, [0.0, -1.0, -1.0, 0.0, 0.0, 0.0], None),
}
# What boxing loses depends on the gains, and is over a half where the stiff spring is left to ring.
DAMPING = [8.9, 0.023, 0.0036, 0.18, 1.7e-5, 3e-4]
FREE = pytest.mark.parametrize("name", ["curved", "quad", "fpu"])
EVERY = pytest.mark.parametrize("name", [*PROBLEMS])
# Its start is a whole state: (q, v), the drive, and the inputs' last values.
PROBLEMS["lagging"] = ({"model": {"load": 0.7}}, [-0.8, -0.3, 0.2, 0.4, 0.6, 0.5, 0.8], None)


def build(name, **changes):
    changes = {**PROBLEMS[name][0], **changes}
    if name == "curved":
        return Core(CURVED, **{**curved_parameters(), **changes})
    if name == "lagging":
        return Core(LAGGING, **{**PARAMETERS, **changes})
    return Core.from_yaml(name, **changes)


@cache
def _built(name, disturbed):
    if disturbed:
        bound = {"disturbance_bound": list(PROBLEMS[name][2]), "continuous_plant": False}
        return build(name, **bound, terminal_weights=DAMPING if name == "fpu" else None)
    return build(name)


def fresh(name, disturbed=False):
    _built(name, disturbed).reset()
    return _built(name, disturbed)


def start_of(name, seed):
    start = np.array(PROBLEMS[name][1])
    return start * np.random.default_rng(seed).uniform(0.7, 1.0, len(start))


def apply(problem, state, plan, force=0.0):
    """The JAX model's next (q, v) under a plan's commands, and the limits' rows on the way."""
    stacked = np.empty(problem.grid.n_stacked)
    stacked[problem.grid.input_index] = plan.commands
    x = integrator.to_momenta(problem.system, state)
    after, values = true_steps(problem, x[None], stacked[None], force)
    return integrator.to_velocities(problem.system, after[0]), values


def distance_from_model(controller):
    """The largest error of any step of the certified policy, in each row of the limits."""
    engine, n_x = controller.planner.engine, controller.system.n_x
    path = engine.w.stages.kept.path[: engine.w.length]
    after, values = true_steps(controller.problem, path.y[:, :n_x], path.y[:, n_x:])
    np.testing.assert_allclose(after[:-1], path.y[1:, :n_x], atol=1e-9 * np.abs(after).max())
    return np.abs(path.signals[..., engine.code.layout.limit_signals] - values).max(axis=(0, 1))


def one_iteration(name, tolerance):
    """An engine that has solved one program about a seed that is not yet good, and that seed."""
    controller = fresh(name)
    engine = controller.planner.engine
    controller.planner.aim(controller.reference, 0.0)
    engine.measured[:] = start_of(name, 2)
    assert engine.run(Operation.BEGIN)
    engine.run(Operation.ITERATE)
    seed, usual = engine.w.stages.seed, engine.w.solver.tolerance
    seed = SimpleNamespace(y=seed.y.copy(), signals=seed.signals.copy())
    engine.w.solver.tolerance = tolerance
    engine.run(Operation.ITERATE)
    engine.w.solver.tolerance = usual
    return engine, seed


def variables_of(w, i):
    """The change of y for each of the program's variables in a stage."""
    return w.model.hold.T if w.stages.program.held[i] else np.eye(w.model.hold.shape[1])


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_compiled_model_and_its_derivatives_agree_with_jax(name):
    engine, seed = one_iteration(name, 0.05)
    grid, n_x, seed = engine.setup.problem.grid, engine.code.layout.n_x, seed.y
    for i in (0, 3, len(seed) - 2):
        oracle = jacobian_linearisation(grid, seed[i, :n_x], seed[i, n_x:])
        np.testing.assert_allclose(seed[i + 1, :n_x], oracle.nodes[-1], atol=1e-10)
        expected = np.hstack([oracle.A[-1], oracle.B[-1]]) @ variables_of(engine.w, i)
        used = expected.shape[1]
        np.testing.assert_allclose(engine.w.stages.linear.AB[i, :, :used], expected, atol=1e-9)


@pytest.mark.parametrize("name", ["curved", "quad", "fpu", "lagging"])
def test_each_remainder_is_within_its_bound_and_not_within_half_of_it(name):
    engine, _ = one_iteration(name, 0.05)
    layout, w, model = engine.code.layout, engine.w, engine.setup.problem.model
    phi, slopes, random = at_points(model.nodes), at_points(model.slopes), np.random.default_rng(0)
    box, ratios = 0.02 * engine.setup.unit[engine.code.routines.curved], []
    for i in range(0, w.length, 4):
        path, found = w.stages[i].seed, w.proof.sensitivity
        found.to_frame = np.eye(layout.n_frame) + 0.2 * random.normal(size=found.to_frame.shape)
        kernel = "mr_vmpc.step.certificate.remainders.bound_curvature"
        call(layout, kernel, w.model, path, box, found)
        curvature, framed = found.curvature, engine.code.routines.framed
        points, row, column = path.signals[:, layout.signals["curved"].slice], 0, 0
        for site in engine.code.routines.sites:
            rows = slice(row, row + len(site.curved))
            columns = slice(column, column + len(site.channels))
            start, move = np.zeros((2, 400, len(model.s)))
            start[:, site.curved] = random.choice(points[:, rows], 400)
            shares = random.choice([-1, 0, 0.5, 1], (400, len(site.curved)))
            move[:, site.curved] = box[rows] * shares
            error = phi(start + move) - phi(start) - np.einsum("nka,na->nk", slopes(start), move)
            if len(framed):
                error[:, framed] = error[:, framed] @ found.to_frame
            for sign, side in zip((1, -1), np.hsplit(curvature, 2), strict=True):
                bound = move[:, site.curved] ** 2 @ side[rows, columns]
                ratios.append((sign * error[:, site.channels] / (bound + 1e-12)).max(initial=0))
            row, column = rows.stop, columns.stop
    assert 0.5 < max(ratios) <= 1


@EVERY
def test_on_the_model_every_step_after_a_certified_one_is_certified(name):
    controller, state, cost = fresh(name), start_of(name, 0), INF
    problem = controller.problem
    for _ in range(40):
        plan = controller.step(state)
        assert plan.status == "certified"
        if problem.asks_for_design:  # only there is the cost proved to fall
            assert plan.cost <= cost
        (state, values), cost = apply(problem, state, plan), plan.cost
        assert within_limits(problem, values)
    assert distance_from_model(controller).max() <= 1e-9


@EVERY
def test_a_plans_cost_is_that_of_its_states_and_inputs(name):
    controller = fresh(name)
    plan, problem = controller.step(start_of(name, 1)), controller.problem
    setup, states = controller.planner.setup, plan.states
    P = setup.P if setup.terminal is None else setup.terminal.P
    end = np.linalg.solve(problem.to_velocity, states[-1])
    nodes = plan.micro_states[:-1]
    if problem.asks_for_design:  # it charges the macro nodes alone
        nodes = np.repeat(states[:-1], problem.grid.micro_steps, axis=0)
    cost = end @ P @ end + np.sum(nodes @ problem.Q * nodes)
    cost += np.sum(plan.inputs @ problem.R * plan.inputs)
    # With a constant mass matrix, the nodes within a macro step are charged to first order.
    exact = problem.asks_for_design or problem.model.mass_varies
    assert plan.cost == pytest.approx(cost, rel=1e-6 if exact else 5e-3)


@FREE
def test_what_the_search_has_certified_the_twin_certifies_and_the_model_obeys(name):
    controller, state, random = fresh(name, True), start_of(name, 3), np.random.default_rng(0)
    engine, problem = controller.planner.engine, controller.problem
    assert controller.step(state).status == "certified"
    policy = stored_policy(engine.w, kept=True)
    assert twin.certifies(problem, *policy, proved_stop(engine.w))

    forces = vertices(problem, random, 128, engine.w.length + 10)
    forces[:64] = forces[:64, :1, :1]  # steady ones are the worst for a position
    values, strayed, width = follow_kept(engine, forces)
    assert (np.abs(strayed) <= width + 1e-11).all()
    assert within_limits(problem, values)
    exact = np.array([section.width for section in twin.tube(problem, *policy)[0]])
    ratio = width[1 : len(exact)] / exact[1:]
    assert 0.999 <= ratio.min() <= ratio.max() <= 1.7  # boxing loses the rest
    assert ratio.mean() <= 1.25


@pytest.mark.slow
def test_the_fpus_tube_with_more_micro_steps_than_lanes_is_the_twins_or_wider():
    bound = {"disturbance_bound": [0.02, 0.02], "continuous_plant": False}
    controller = build("fpu", micro_steps=11, micro_dt=0.005, terminal_weights=DAMPING, **bound)
    assert controller.step(start_of("fpu", 3)).status == "certified"
    w, signals = controller.planner.engine.w, controller.planner.engine.code.layout.limit_signals
    sections = twin.tube(controller.problem, *stored_policy(w, kept=True))[0]
    exact = np.array([section.width for section in sections])
    ours = w.stages.kept.tube.width[:-1][..., signals]
    assert (ours >= 0.999 * exact).all()
    np.testing.assert_allclose(ours[0], exact[0], rtol=0.01, atol=1e-12)  # nothing is boxed yet


@FREE
@pytest.mark.parametrize("held", [1, 1000])
def test_under_its_disturbance_the_closed_loop_stays_certified_and_within_the_limits(name, held):
    controller, state = fresh(name, True), start_of(name, 4)
    forces = vertices(controller.problem, np.random.default_rng(held), 50)
    for k in range(50):
        plan = controller.step(state)
        assert plan.certified
        force = forces[k // held, : None if held == 1 else 1]
        state, values = apply(controller.problem, state, plan, force)
        assert within_limits(controller.problem, values)


@pytest.mark.parametrize(
    ("length", "effort", "step_box"),
    [(1, 1, 1e6), (1, 1, 1e-6), (1e3, 1e-3, None), (1e-4, 1e3, 1e6)],
)
def test_certified_plans_lie_on_the_model_in_any_units_and_for_any_box(length, effort, step_box):
    system = CURVED if length == 1 else curved_system(length, effort)
    box = {} if step_box is None else {"step_box": [step_box] * 6}
    controller = Core(system, **curved_parameters(length, effort), **box, first_iterations=2)
    unit, certified = np.array([length] * 4 + [effort] * 2 + [1.0] * 3), 0
    for state in np.random.default_rng(0).uniform(-1, 1, (30, 4)) * [1.0, 0.5, 1.5, 2.5]:
        if controller.step(length * state).status == "certified":  # each far from the last plan
            certified += 1
            assert (distance_from_model(controller) <= 1e-9 * unit).all()
    assert certified >= 10


def test_a_plan_into_a_designed_set_ends_in_it_under_its_disturbance():
    controller = build("curved", terminal_box=BOX, disturbance_bound=(0.1 * BOUND).tolist())
    assert controller.step(START).status == "certified"
    engine = controller.planner.engine
    forces = vertices(controller.problem, np.random.default_rng(0), 128, engine.w.length + 10)
    values, strayed, width = follow_kept(engine, forces)
    assert (np.abs(strayed) <= width + 1e-11).all()
    assert within_limits(controller.problem, values)


def test_the_tail_serves_only_inside_the_kept_tube_and_with_its_own_estimate():
    controller = build("curved", disturbance_bound=(0.5 * BOUND).tolist(), observer_time=0.5)
    problem, w, random = controller.problem, controller.planner.engine.w, np.random.default_rng(0)
    state, wind = START, 0.4 * BOUND
    for _ in range(4):
        plan = controller.step(state)
        assert plan.status == "certified"
        state, _ = apply(problem, state, plan, wind)
    estimate = plan.disturbance.copy()
    assert np.abs(estimate).min() > 1e-3

    w.disturbance.bound *= 1e3  # from here on nothing new can be certified
    kept = w.stages.kept
    for age in range(1, w.length + 12):
        plan, at = controller.step(state), min(age, w.length)
        assert plan.status == "tail"
        np.testing.assert_array_equal(plan.disturbance, estimate)
        error = integrator.to_momenta(CURVED, state) - kept.path.y[at, :4]
        policy = kept.path.y[at, 4:] + error @ kept.tube.gain[at]
        np.testing.assert_allclose(plan.commands, policy[problem.grid.input_index], atol=1e-9)
        force = estimate + vertices(problem, random)[: 1 if age % 2 else None]
        state, values = apply(problem, state, plan, force)
        assert within_limits(problem, values)

    outside = state + np.array(
        [3 * kept.tube.width[-1].max(axis=0)[controller._code.layout.limit_signals[0]], 0, 0, 0]
    )
    assert controller.step(outside).status == "uncertified"
    assert controller.step(state).status == "uncertified"


def dense_slopes(engine, y):
    """(p, signals, y), of the limits' rows, from JAX."""
    problem, layout, n_x = engine.setup.problem, engine.code.layout, engine.code.layout.n_x
    none = np.zeros((layout.n_stacked, n_x))
    by_x, by_u, _ = twin._expand(problem.grid, y[:n_x], y[n_x:], none, engine.estimate)[0][1]
    points = np.concatenate([by_x, by_u], axis=-1)
    site = np.where(problem.limits.on_input, twin.START, twin.END)
    slopes = np.zeros((layout.micro_steps, layout.n_signals, layout.n_y))
    slopes[:, layout.limit_signals] = np.einsum(
        "ra,mray->mry", problem.limits.rows, points[:, site]
    )
    return slopes


@EVERY
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_compiled_step_solves_the_program_that_cvxpy_does(name):
    engine, seed = one_iteration(name, 1e-7)
    w, layout, n_x = engine.w, engine.code.layout, engine.code.layout.n_x
    steps, roots, pressed = cp.Variable((w.length + 1, layout.n_y)), [], 0
    objective, constraints = 0, [steps[0, :n_x] == 0]

    def root(matrix):
        spectrum, modes = np.linalg.eigh((matrix + matrix.T) / 2)
        return modes * np.sqrt(np.maximum(spectrum, 0))

    for i in range(w.length + 1):
        stage, program = w.stages[i], w.stages[i].program
        basis = variables_of(w, i)
        used = np.arange(layout.n_y) < basis.shape[1]
        hessian = program.hessian if program.own else w.cost.hessians[stage.part]
        roots.append(root(hessian * np.outer(used, used)))
        constraints += [steps[i, ~used] == 0] if program.held else []
        objective += program.linear @ steps[i] + cp.sum_squares(steps[i] @ roots[-1]) / 2
        if i == w.length:
            break
        constraints.append(steps[i + 1, :n_x] == stage.linear.AB @ steps[i])
        rows = program.rows[: program.count]
        if program.count:
            objective += rows.penalty @ cp.pos(rows.slope @ steps[i] - rows.limit)
            pressed += (np.abs(rows.slope @ program.point - rows.limit) < 1e-4 * rows.size).sum()
        # Every other limit is a row here too, where the compiled solver screens them.
        slopes = dense_slopes(engine, seed.y[i]) @ basis
        for side, room in ((1, program.room.upper), (-1, program.room.lower)):
            if (finite := np.isfinite(room)).any():
                constraints.append(side * slopes[finite] @ steps[i, used] <= side * room[finite])
    if w.terminal.designed:
        end = (w.solver.offset + steps[-1, :n_x]) @ root(w.solver.ellipsoid)
        constraints.append(cp.sum_squares(end) <= w.solver.radius)
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)

    def size(step):
        return np.linalg.norm(np.einsum("ny,nyz->nz", step, roots))

    assert pressed
    assert size(w.stages.program.point - steps.value) <= 0.01 * size(steps.value)
