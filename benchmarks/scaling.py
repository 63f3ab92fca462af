"""How the time and memory of a step change with micro_steps, the horizon and the state size."""

from harness import page  # isort: skip

import tracemalloc

import numpy as np
from harness.cases import CASES
from harness.loop import Ours, interleaved
from harness.task import task_for

from mr_vmpc.control.core import Core
from mr_vmpc.control.planner import Planner
from mr_vmpc.systems.fpu import chain

MICRO_STEPS = (1, 5, 10)
PAIRS = (2, 4, 6)
MOST_GROWTH = 12.0  # with ten times the horizon
SHORT = {"planar": 10.0, "fpu5": 3.0, "limits": 3.0, "room": 2.0, "tube": 2.0}  # seconds of each
TARGETS = page.Targets()


def measure(controllers, rounds, noise=None):
    """key -> the mean seconds of a call, the planner's bytes, and the Record."""
    solvers = {key: Ours(controller) for key, controller in controllers.items()}
    task = None if noise is None else task_for(next(iter(controllers.values())), noise, False)
    records = interleaved(solvers, rounds, 5.0, task)
    return {key: (r.calls.mean(), memory(controllers[key]), r) for key, r in records.items()}


def memory(controller):
    """The bytes that a planner holds after a step. The machine code is not counted."""
    old = controller.planner
    tracemalloc.start()
    planner = Planner(old.setup, old.engine.code)
    planner.engine.measured[:] = old.engine.measured
    planner.step(0, 0.0, None)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held


def multirate(rounds):
    fpu = CASES["fpu5"].controller
    found = measure({p: fpu(micro_steps=p, horizon=60 // p) for p in MICRO_STEPS}, rounds)
    single = found[1][2]
    rows = [
        [str(p), record.load / single.load, held / found[1][1], f"{record.cost / single.cost:.4f}"]
        for p, (_, held, record) in found.items()
    ]
    return page.table(["p", "Time for a simulated second", "Memory", "Cost"], rows)


def horizon(rounds):
    """With no path, since a longer horizon would see other parts of it, and other limits."""
    rows = []
    for name, duration in SHORT.items():
        case = CASES[name]._replace(path=())
        short = case.controller(duration=duration)
        N, stop = short.problem.horizon, short.planner.setup.stop_length
        longer = {"horizon": 10 * N} | ({"stop_horizon": 10 * stop} if stop else {})
        pair = {1: short, 10: case.controller(duration=duration, **longer)}
        small, large = measure(pair, rounds, case.noise).values()
        growth = [
            TARGETS.at_most(f"{name}: the growth in {what}", large[k] / small[k], MOST_GROWTH)
            for k, what in enumerate(("time", "memory"))
        ]
        rows.append([case.title, f"{N} + {stop}", small[1] / 1e6, *growth, str(large[2].unsound)])
    header = ["Problem", "Stages", "Memory, MB", "Growth in time", "In memory", "Uncertified"]
    return page.table(header, rows)


def chain_controller(pairs):
    """Example 2's grids and weights, with every pair disturbed and every force limited."""
    centres = 0.3 * np.sin(np.pi * np.arange(1, pairs + 1) / (pairs + 1))
    return Core(
        chain(pairs),
        micro_dt=0.01,
        micro_steps=5,
        horizon=24,
        state_weights=[0.01] * 4 * pairs,
        input_weights=[0.01] * 2 * pairs,
        input_min=[-20.0] * 2 * pairs,
        input_max=[20.0] * 2 * pairs,
        initial_state=[*centres, *[0.02] * pairs, *centres, *[0.0] * pairs],
        duration=3.0,
    )


def states(rounds):
    found = measure({4 * pairs: chain_controller(pairs) for pairs in PAIRS}, rounds)
    rows = [[str(n_x), 1e3 * mean, held / 1e6] for n_x, (mean, held, _) in found.items()]
    return page.table(["States", "Mean call, ms", "Memory, MB"], rows)


def main():
    parts = {part.__name__: part for part in (multirate, horizon, states)}
    parser = page.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rounds", type=int, default=15, help="of timing, for each size")
    arguments = parser.parse_args()
    for name in arguments.parts:
        page.publish(name, parts[name](arguments.rounds), arguments.write)
    TARGETS.exit()


if __name__ == "__main__":
    main()
