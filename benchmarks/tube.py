"""What `quadrotor.yaml` can be proved to withstand, what that costs, and how tight the proof is."""

from harness import ROOT, page  # isort: skip

import time
from unittest import mock

import numpy as np
from harness.adversary import Duel
from harness.flight import sensing

from mr_vmpc.codegen import cache
from mr_vmpc.control.core import Core
from mr_vmpc.control.preparation import largest_disturbance
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.summary import summarise

PAGE = ROOT / "docs" / "guarantees.md"
DEVIATIONS = 3 + sensing.BIAS  # Gaussian noise has no bound, so this many stand for one
LATE = {"state_age": sensing.PERIOD + sensing.DELAY, "plant_delay": sensing.PERIOD + sensing.DELAY}
SENSING = {
    "exact": {},
    "indoor": {"estimate_error": np.repeat(sensing.INDOOR_BOUNDS, 3), **LATE},
    "outdoor": {"estimate_error": np.repeat(DEVIATIONS * sensing.OUTDOOR_DEVIATIONS, 3), **LATE},
}
LEAST = {"exact": 1.0, "indoor": 0.5, "outdoor": 0.0}
DECLARED = [("exact", 0.5), ("exact", 1.0), ("indoor", 0.5)]
HOVER = {"target": [0.0] * 6, "initial_state": [0.0] * 12}
ARRIVED, FENCE = 0.1, 4.0  # m


def make(senses, bound, **changes):
    declared = {"disturbance_bound": [bound] * 3 + [0.0] * 3, **SENSING[senses]} if bound else {}
    return Core.from_yaml("quadrotor", **HOVER | {"plan_lead": 1} | declared | changes)


def _search_anew(name, build, fetch=cache.fetch):
    return build() if name.startswith("tube-") else fetch(name, build)


@mock.patch.object(cache, "fetch", _search_anew)
def largest(targets):
    make("exact", 0.0)  # so that nothing is compiled while the clock runs
    rows = []
    for senses, least in LEAST.items():
        bound, seconds = 0.0, [np.nan] * 2
        with targets.attempt(senses) if least else page.Targets().attempt(senses):
            began = time.process_time()
            controller = make(senses, least or 0.1)
            setup, code = controller.planner.setup, controller.planner.engine.code
            seconds[0] = time.process_time() - began
            bound = largest_disturbance(setup, code, np.inf)[0]
            seconds[1] = time.process_time() - began
            targets.at_most(f"{senses}: seconds", seconds[1], 30.0)
        rows.append([senses, targets.at_least(f"{senses}: bound", bound, least), *seconds])
    header = ["States", "Largest bound on each axis, m/s²", "Design, s", "With that search, s"]
    return page.table(header, rows)


def arrival(controller):
    """The seconds after which a step of 5 m stays within ``ARRIVED``, and the run's summary."""
    run = simulate(
        controller, events=[(0.5, lambda runtime: runtime.set_target([5.0] + [0.0] * 5))]
    )
    away = np.linalg.norm(run.states[:, :3] - [5.0, 0.0, 0.0], axis=1) > ARRIVED
    return run.times[away][-1] - 0.5, summarise(run)


def costs(targets):
    plain, rows = arrival(make("exact", 0.0))[0], []
    for senses, bound in DECLARED:
        name, judged = f"{senses} {bound}", targets if bound <= 0.5 else page.Targets()
        with targets.attempt(name):
            seconds, summary = arrival(make(senses, bound))
            fenced = make(
                senses, bound, position_max=[FENCE, np.inf, np.inf], target=[FENCE + 1] + [0] * 5
            )
            run = simulate(fenced)
            gap = FENCE - run.states[run.times > run.times[-1] - 1, 0].min()
            certified = 100 * min(summary["certified_share"], summarise(run)["certified_share"])
            rows.append(
                [
                    f"{bound:g}, {senses}",
                    seconds,
                    judged.at_most(f"{name}: step", seconds / plain, 1.5),
                    judged.at_most(f"{name}: fence", gap, 0.5),
                    targets.at_least(f"{name}: % certified", certified, 100.0),
                    summary["solve_ms"]["median"],
                ]
            )
    header = ["Declared", "5 m step, s", "Over that with none", "Hovers from a fence, m"]
    return f"{page.table([*header, 'Certified, %', 'Step, ms'], rows)}\n\n{page.machine()}"


def tightness(targets):
    rows = []
    for senses, bound in DECLARED:
        with targets.attempt(f"{senses} {bound}"):
            controller = make(senses, bound)
            problem, duel = controller.problem, Duel(controller)
            responses, names = duel.responses(), problem.limit_names
            binding = int(np.argmax(duel.widths[-1] / problem.room))
            found = [duel.attack(responses, duel.stages - 2, row) for row in (binding, 0)]
            cells = [
                targets.at_least(f"{senses} {bound}: {names[row]}", 100 * share, 60.0)
                for row, (share, _) in zip((binding, 0), found, strict=True)
            ]
            most = targets.at_most(f"{senses} {bound}", 100 * max(f[1] for f in found), 100.0)
            rows.append([f"{bound:g}, {senses}", names[binding], *cells, duel.widths[-1, 0], most])
    header = ["Declared", "Fullest limit", "Reached there, %", "Reached in x, %", "Width in x, m"]
    return page.table([*header, "Most in any row, %"], rows)


def main():
    parts = {"largest": largest, "costs": costs, "tightness": tightness}
    arguments, targets = page.chosen(page.parser(__doc__, page=PAGE), parts), page.Targets()
    for name in arguments.cases:
        page.publish(name, parts[name](targets), arguments.write, page=PAGE)
    targets.exit()


if __name__ == "__main__":
    main()
