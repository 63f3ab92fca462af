"""A full closed loop of each of the paper's examples under each algorithm, with spoiled solves.

    python benchmarks/paper_closed_loops.py [--write]

The plant is the discrete model, as in the paper, or the accurately integrated one of `simulate`.
In a spoiled run every third conic solve is spoiled, in one of five ways by turns. The cost is
summed over the micro steps.
"""

import itertools

import cvxpy as cp
import numpy as np

from harness import ROOT, page  # isort: skip

from mr_vmpc.control.core import Core
from mr_vmpc.paper.reproduce import examples
from mr_vmpc.sim.loop import simulate

PAGE = ROOT / "docs" / "paper.md"
FAULTS = ("error", "nan", "noise", "overshoot", "backwards")
RUNS = {
    "realtime": [("model", "clean")],
    "nominal": [("model", "clean")],
    "constant_tube": [("model", "clean"), ("model", "spoiled"), ("accurate", "spoiled")],
    "varying_tube": [("model", "spoiled")],
}


def spoil(program, in_a_row=1):
    """Spoil some solves after every two good ones. Returns a list that gains each one's fault."""
    solve, log, random = program.problem.solve, [], np.random.default_rng(0)
    faults = itertools.cycle(FAULTS)

    def spoiled(*arguments, **options):
        fault = next(faults) if len(log) % (2 + in_a_row) >= 2 else None
        log.append(fault)
        if fault == "error":
            raise cp.SolverError("injected")
        solve(*arguments, **options)  # the status stays as the solver reported it
        for unknown in program.problem.variables():
            if fault and unknown.value is not None:
                noise = 1 + 0.2 * random.normal(size=unknown.shape)
                factor = {"nan": np.nan, "noise": noise, "overshoot": 30.0, "backwards": -1.0}
                unknown.save_value(unknown.value * factor[fault])

    program.problem.solve = spoiled
    return log


def spoil_all(controller, in_a_row=1):
    """Spoil the SOCP, and the SDPs if there are any. Returns the SOCP's list."""
    stepper = controller.planner.external.stepper
    if stepper.shapes is not None:
        spoil(stepper.shapes)
    return spoil(stepper.program, in_a_row)


def running_costs(problem, states, inputs):
    """The cost of each micro step."""
    pairs = (states[: len(inputs)], problem.Q), (inputs, problem.R)
    return sum(np.einsum("ka,ab,kb->k", values, weight, values) for values, weight in pairs)


def on_the_model(controller):
    problem = controller.problem
    controller.reset()
    steps = round(problem.settings.duration / problem.grid.macro_dt)
    loop = examples.closed_loop(controller, steps)
    inputs = np.vstack([plan.commands for plan in loop.plans])
    certified = np.mean([plan.certified for plan in loop.plans])
    return running_costs(problem, loop.states, inputs).sum(), certified, loop.excess.max()


def on_the_accurate_plant(controller):
    run = simulate(controller)
    costs = running_costs(controller.problem, run.states, run.inputs[:-1])
    return costs.sum(), np.isin(run.statuses[:-1], ("certified", "tail")).mean(), run.excess.max()


def main():
    arguments, rows = page.parser(__doc__, PAGE).parse_args(), []
    for algorithm, runs in RUNS.items():
        for example, config in (("1", "paper_quad"), ("2", "paper_fpu")):
            controller, spoiled = Core.from_yaml(config, algorithm=algorithm), False
            for plant, solves in runs:
                if solves == "spoiled" and not spoiled:
                    spoil_all(controller)
                    spoiled = True
                fly = on_the_model if plant == "model" else on_the_accurate_plant
                cost, certified, excess = fly(controller)
                figures = f"{cost:.2f}", f"{certified:.1%}", f"{max(excess, 0.0):.1g}"
                rows.append([algorithm, example, plant, solves, *figures])
                page.progress(" ".join(rows[-1]))
    header = ["Algorithm", "Example", "Plant", "Solves", "Cost", "Certified", "Past a limit by"]
    page.publish("loops", page.table(header, rows), arguments.write, PAGE)


if __name__ == "__main__":
    main()
