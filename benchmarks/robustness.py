"""The figures of docs/guarantees.md: disturbance campaigns, far targets and a wrong thrust."""

from harness import ROOT, page  # isort: skip

from dataclasses import replace

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.settings import load
from mr_vmpc.sim import campaign
from mr_vmpc.sim.loop import checked_problem, simulate
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.sim.summary import summarise

PAGE = ROOT / "docs" / "guarantees.md"
AT_REST = [0.0] * 6
SPEED_LIMIT = 2.0


def campaigns(runs, algorithm, **changes):
    rows = []
    for config in ("quad_robust", "fpu_robust"):
        page.progress(f"{runs} runs of {config} under {algorithm}")
        problem = checked_problem(load(config, algorithm=algorithm, **changes))
        campaign.controller_for(problem.settings)
        trials = campaign.run_campaign(problem.settings, campaign.draw_worlds(problem, runs))
        results = [trial.summary for trial in trials]
        closest = np.array([result["worst_excess"] for result in results])
        counts = (
            sum(r["state_violations"] + r["input_violations"] > 0 for r in results),
            sum(r["statuses"]["uncertified"] + r["statuses"]["failsafe"] > 0 for r in results),
            sum(r["statuses"]["tail"] > 0 for r in results),
        )
        row = [f"`{config}`", f"`{algorithm}`", *map(str, (runs, *counts))]
        rows.append([*row, f"{np.median(closest):+.4f}", f"{closest.max():+.4f}"])
    header = ["Config", "Algorithm", "Runs", "past a limit", "uncertified", "using `tail`"]
    return page.table([*header, "median closest approach", "worst"], rows)


def fly(controller, seconds, events=(), **world):
    problem = controller.problem
    settings = problem.settings.replace(duration=seconds, initial_state=AT_REST, **world)
    return simulate(controller, make_plant(replace(problem, settings=settings)), events)


def far_targets():
    free = {"state_max": [np.inf, np.inf, 0.6, SPEED_LIMIT, SPEED_LIMIT, np.inf]}
    rows = []
    for label, changes, world in (
        ("none", {"disturbance_bound": None, "max_iterations": 1}, {}),
        ("0.25, random", {}, {"plant_disturbance": "random"}),
    ):
        for distance in (5.0, 50.0, 1000.0):
            page.progress(f"a target {distance:g} m away")
            controller = Core.from_yaml("quad_robust", target=[0, 0, 0], **free, **changes)
            move = (0.2, lambda goal, y=distance: goal.set_target([y, 0.0, 0.0]))
            run = fly(controller, 6 + distance / 1.8, [move], **world)
            way, speed = run.states[:, 0] / distance, run.states[:, 3]
            cruise = speed[(way > 0.25) & (way < 0.6)].mean() / SPEED_LIMIT
            share, miss = summarise(run)["certified_share"], abs(run.states[-1, 0] - distance)
            figures = (f"{share:.2%}", f"{cruise:.1%}", f"{speed.max():.4f}", f"{miss:.4f}")
            rows.append([label, f"{distance:g}", *figures])
    header = ["Disturbance", "Target (m)", "certified", "cruise / limit", "top speed (m/s)"]
    return page.table([*header, "final error (m)"], rows)


def offsets():
    rows = []
    for label, world in (
        ("gain 0.8", {"plant_input_gain": [0.8, 1.0]}),
        ("gain 1.2", {"plant_input_gain": [1.2, 1.0]}),
        ("15% sag over 60 s", {"plant_input_sag": [0.15, 0.0]}),
    ):
        runs = [fly(Core.from_yaml("quad", observer_time=t), 60.0, **world) for t in (0.5, 0)]
        rows.append([label, *(f"{1e3 * np.abs(run.states[600:, 1]).max():.1f}" for run in runs)])
    return page.table(["Thrust", "with `observer_time: 0.5` (mm)", "without (mm)"], rows)


def main():
    parser = page.parser(__doc__, page=PAGE)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--nominal-runs", type=int, default=200)
    parser.add_argument("--only", choices=["campaigns", "nominal", "targets", "offsets"])
    arguments = parser.parse_args()
    parts = {
        "campaigns": lambda: campaigns(arguments.runs, "realtime"),
        "nominal": lambda: campaigns(arguments.nominal_runs, "nominal", max_iterations=1),
        "targets": far_targets,
        "offsets": offsets,
    }
    for name in [arguments.only] if arguments.only else parts:
        page.publish(name, parts[name](), arguments.write, page=PAGE)


if __name__ == "__main__":
    main()
