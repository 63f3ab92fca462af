"""The paper's two examples through ``Controller``, checked on the JAX integrator and the NLP."""

import functools

import numpy as np
import paper_closed_loops
import pytest

from mr_vmpc.control.core import Core
from mr_vmpc.model import integrator
from mr_vmpc.model.phi import Model
from mr_vmpc.paper.reproduce import examples, nlp, structure
from mr_vmpc.paper.reproduce.examples import start_of
from mr_vmpc.systems.fpu import fpu

PAPER = ("constant_tube", "varying_tube")


@functools.cache
def example(number, algorithm):
    return examples.example_1(algorithm) if number == 1 else examples.example_2(algorithm, 5)


@functools.cache
def optimum(number):
    controller = example(number, "realtime")
    return nlp.solve(controller.problem, controller.terminal, start_of(controller))


@functools.cache
def converged(number, algorithm):
    return examples.converge(example(number, algorithm))


def checked_cost(controller, inputs):
    """The cost of a plan's inputs, (N, p, n_u), once it is shown to break no constraint."""
    problem, terminal = controller.problem, controller.terminal
    path = examples.follow(problem, start_of(controller), inputs)
    assert examples.excess_along(problem, path, inputs).max() <= 1e-9
    x = path[:: problem.grid.micro_steps]
    assert x[-1] @ terminal.V @ x[-1] <= 1 + 1e-9
    stages = np.sum(x[:-1] @ problem.stage_Q * x[:-1]) + np.sum(inputs @ problem.R * inputs)
    return stages + x[-1] @ terminal.P @ x[-1]


@pytest.mark.parametrize("number", [1, 2])
def test_the_nonlinear_program_solves_the_same_problem(number):
    controller, best = example(number, "realtime"), optimum(number)
    assert best.converged and best.violation < 1e-9
    inputs = best.inputs[:, controller.problem.grid.input_index]
    assert checked_cost(controller, inputs) == pytest.approx(best.cost, rel=1e-8)
    if number == 1:
        assert best.cost == pytest.approx(191.4, rel=1e-3)  # from a separate implementation


@pytest.mark.parametrize("algorithm", [*PAPER, "realtime"])
@pytest.mark.parametrize("number", [1, 2])
def test_every_iterate_is_feasible_and_the_cost_falls_to_the_optimum(number, algorithm):
    plans = converged(number, algorithm)
    costs = np.array([checked_cost(example(number, algorithm), plan.inputs) for plan in plans])
    assert all(plan.certified for plan in plans)
    np.testing.assert_allclose([plan.cost for plan in plans], costs, rtol=1e-9)
    assert (np.diff(costs) <= 1e-9).all()
    assert costs[-1] < costs[0] or (number, algorithm) == (1, "realtime")  # one iteration does it
    assert -1e-6 < costs[-1] / optimum(number).cost - 1 < (0.03 if algorithm in PAPER else 0.002)


def test_algorithm_2_solves_every_sdp_at_five_micro_steps():
    assert len(converged(2, "varying_tube")) > 2
    assert example(2, "varying_tube").planner.external.stepper.shapes.failures == 0


@pytest.mark.parametrize("algorithm", [*PAPER, "realtime"])
def test_noether_laws_hold_on_plans(algorithm):
    problem = example(1, algorithm).problem
    defects = np.abs(structure.momentum_defects(problem, converged(1, algorithm)[-1]))
    assert defects[:, [0, 2]].max() < 1e-10
    assert defects[-1, 1] == pytest.approx(9.81 * 21 * 0.05)  # L depends on z, so no law


def test_noether_laws_hold_on_a_multirate_plan():
    controller = Core.from_yaml("quad")
    defects = structure.momentum_defects(controller.problem, controller.step(start_of(controller)))
    assert np.abs(defects[:, [0, 2]]).max() < 1e-10


def test_forward_euler_diverges_where_the_integrator_does_not():
    path = structure.forward_euler(Model(fpu), np.array([1.0, 0.02, 1.0, 1.0]), 0.01, 100_000)
    assert len(path) < 100_000 and integrator.energy(fpu, path[-1:])[0] > 1e30


def spoil(controller, monkeypatch, in_a_row):
    stepper = controller.planner.external.stepper
    for program in filter(None, (stepper.program, stepper.shapes)):
        monkeypatch.setattr(program.problem, "solve", program.problem.solve)  # restored afterwards
    return paper_closed_loops.spoil_all(controller, in_a_row)


def test_spoiled_solves_do_not_end_the_iterations_early(monkeypatch):
    clean, controller = converged(2, PAPER[0]), example(2, PAPER[0])
    faults = spoil(controller, monkeypatch, in_a_row=1)
    plans = examples.converge(controller)
    assert set(faults) == {None, *paper_closed_loops.FAULTS}
    assert plans[-1].cost == pytest.approx(clean[-1].cost, rel=1e-3)
    assert len(plans) <= len(clean) + len(list(filter(None, faults)))


@pytest.mark.parametrize(
    ("number", "algorithm", "steps"),
    [(1, PAPER[0], 200), (2, PAPER[0], 60), (1, PAPER[1], 4), (2, PAPER[1], 6)],
)
def test_a_spoiled_solve_costs_one_iteration(number, algorithm, steps, monkeypatch):
    controller = example(number, algorithm)
    problem, external = controller.problem, controller.planner.external
    first, adopted, iterate = next(examples.iterates(controller)), [], external.iterate

    def noted():
        progress = iterate()
        adopted.append((external.adopted is not None, faults[-1]))
        return progress

    monkeypatch.setattr(external, "iterate", noted)
    faults = spoil(controller, monkeypatch, in_a_row=2)  # the second try too
    loop = examples.closed_loop(controller, steps)

    assert all(plan.certified for plan in loop.plans) and loop.excess.max() <= 1e-9
    assert len(adopted) == steps and not all(took for took, _ in adopted[:14])
    assert all(took for took, fault in adopted[:14] if fault is None)

    # The stability inequality: whatever the solver did, the cost falls by the cost incurred.
    costs = np.array([plan.cost for plan in loop.plans])
    x, u = loop.states[: -1 : problem.grid.micro_steps], np.array([p.commands for p in loop.plans])
    incurred = np.sum(x @ problem.stage_Q * x, axis=1) + np.sum(u @ problem.R * u, axis=(1, 2))
    assert costs[0] <= first.cost and (np.diff(costs) <= 1e-9 - incurred[:-1]).all()
    if algorithm == "constant_tube":
        assert costs[-1] < 1e-2 * costs[0]


@pytest.mark.parametrize("number", [1, 2])
def test_nominal_regulates_and_is_never_certified(number):
    loop = examples.closed_loop(example(number, "nominal"), 60)
    assert not any(plan.certified for plan in loop.plans) and loop.excess.max() <= 1e-9
    assert loop.plans[-1].cost < 0.05 * loop.plans[0].cost


@pytest.mark.parametrize("algorithm", [*PAPER, "realtime"])
def test_a_limit_is_active_between_macro_nodes_and_holds_there(algorithm):
    controller = examples.example_2(algorithm, 5, **examples.TIGHT_STRETCH, continuous_plant=False)
    next(examples.iterates(controller))
    loop = examples.closed_loop(controller, 2 if algorithm == "varying_tube" else 12)
    stretch = np.abs(loop.states[:, 1])
    assert all(plan.certified for plan in loop.plans)
    assert 0.026 - 1e-5 < stretch.max() <= 0.026 + 1e-12 and stretch[::5].max() < 0.021
    assert np.abs(converged(2, algorithm)[-1].micro_states[:, 1]).max() > 0.0265
