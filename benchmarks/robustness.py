"""The figures of docs/guarantees.md: disturbance campaigns, far targets and a wrong thrust."""

from harness import ROOT, page  # isort: skip

from dataclasses import replace

import numpy as np
import systems

from mr_vmpc.control.core import Core
from mr_vmpc.settings import load
from mr_vmpc.sim import campaign
from mr_vmpc.sim.loop import checked_problem, simulate
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.sim.summary import summarise

PAGE = ROOT / "docs" / "guarantees.md"
AT_REST = [0.0] * 6
SPEED_LIMIT = 2.0


def pressed(config, start, spread, bound, error, seconds, **more):
    """A config whose runs start on their way to a limit, with states that are as old as allowed."""
    changes = {"initial_state": start, "initial_spread": spread, "duration": seconds, **more}
    changes |= {"disturbance_bound": bound, "estimate_error": error, "plant_disturbance": "worst"}
    return config, changes | {"state_age": 0.02, "plant_delay": 0.02, "first_iterations": 6}


# Each has its share of the runs, and a target that is past a limit or needs full speed.
CAMPAIGNS = {
    "planar": (0.3, *pressed(
        "quad_robust", [1.6, 0, 0, 0.9, 0, 0], [0.4, 1, 0.1, 0.4, 0.5, 0.3],
        [0.25] * 3, [0.005] * 3 + [0.02] * 3, 1.5, max_iterations=1,
    )),
    "fpu": (0.4, *pressed(
        "fpu_robust", [0.8, 0, -0.3, 0], [0.2, 0.02, 0.5, 1], [0.25] * 2,
        [0.002, 0.0005, 0.01, 0.02], 0.6,
    )),
    "quadrotor": (0.1, *pressed(
        "quadrotor", [0.0] * 6 + [0.5, 0.5] + [0.0] * 4, [0.1] * 3 + [0.05] * 3 + [0.3] * 6,
        [0.5] * 3 + [0.0] * 3, np.repeat([0.002, 0.002, 0.008, 0.01], 3).tolist(), 1.5,
        target=[3.0, 3.0, 1.0, 0, 0, 0], position_max=[1.3, np.inf, 0.6], max_speed=2.0,
        observer_time=0.0, output_mode="torque", micro_feedback=False,
    )),
    "arm2": (0.2, *pressed(
        systems.config("arm2"), [0.9, -2.0, 0.5, -0.5], [0.3, 0.2, 0.5, 0.5], [0.035, 0.009],
        [0.0002] * 2 + [0.002] * 2, 0.6, target=[2.4, -2.55], horizon=20,
    )),
}  # fmt: skip
LEADS = (1, 2, 3, 4, 5)


def results_of(name, runs, jobs, **more):
    _, config, changes = CAMPAIGNS[name]
    results = []
    for lead in LEADS:
        page.progress(f"{runs // len(LEADS)} runs of {name} with a lead of {lead}")
        problem = checked_problem(load(config, **changes | more, plan_lead=lead, seed=lead))
        campaign.controller_for(problem.settings)
        worlds = campaign.draw_worlds(problem, runs // len(LEADS))
        results += [
            trial.summary for trial in campaign.run_campaign(problem.settings, worlds, jobs)
        ]
    return results


def campaigns(arguments, targets):
    rows = []
    for name, (share, *_) in CAMPAIGNS.items():
        results = results_of(name, round(share * arguments.runs), arguments.jobs, **arguments.set)
        counts = {
            "past a limit": [r["state_violations"] + r["input_violations"] for r in results],
            "uncertified": [r["certified_share"] < 1 for r in results],
            "with a breach": [r["breaches"]["count"] for r in results],
        }
        row = [name, str(len(results))]
        for label, found in counts.items():
            targets.at_most(f"{name}: runs {label}", np.count_nonzero(found), 0)
            row.append(str(np.count_nonzero(found)))
        closest = np.array([r["worst_excess"] for r in results])
        row += [str(sum(r["statuses"]["tail"] > 0 for r in results))]
        rows.append([*row, f"{np.median(closest):+.4f}", f"{closest.max():+.4f}"])
        page.progress(str(rows[-1]))
    header = ["System", "Runs", *counts, "using `tail`", "median closest approach", "worst"]
    return page.table(header, rows)


def no_tube(arguments, _):
    """The same forces and delays, with exact states and nothing declared."""
    rows = []
    for name, (_, _, changes) in CAMPAIGNS.items():
        none = {"disturbance_bound": None, "estimate_error": None}
        results = results_of(
            name, 50, arguments.jobs, plant_force=changes["disturbance_bound"], **none
        )
        closest = np.array([r["worst_excess"] for r in results])
        rows.append([name, str(len(results)), str((closest > 0).sum()), f"{closest.max():+.4f}"])
    return page.table(["System", "Runs", "past a limit", "worst"], rows)


def fly(controller, seconds, events=(), **world):
    problem = controller.problem
    settings = problem.settings.replace(duration=seconds, initial_state=AT_REST, **world)
    return simulate(controller, make_plant(replace(problem, settings=settings)), events)


def far_targets(*_):
    free = {"state_max": [np.inf, np.inf, 0.6, SPEED_LIMIT, SPEED_LIMIT, np.inf]}
    rows = []
    for label, changes, world in (
        ("none", {"disturbance_bound": None, "max_iterations": 1}, {}),
        ("0.25, random", {}, {"plant_disturbance": "random"}),
    ):
        for distance in (5.0, 50.0):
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


def offsets(*_):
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
    parser.add_argument("--runs", type=int, default=10_000, help="in all")
    parser.add_argument("--jobs", type=int, default=-1)
    parts = {"campaigns": campaigns, "no-tube": no_tube, "targets": far_targets, "offsets": offsets}
    arguments, targets = page.chosen(parser, parts), page.Targets()
    for name in arguments.cases:
        page.publish(name, parts[name](arguments, targets), arguments.write, page=PAGE)
    targets.exit()


if __name__ == "__main__":
    main()
