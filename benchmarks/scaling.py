"""How the time and memory of a step change with micro_steps, the horizon and the state size."""

from harness import page  # isort: skip

import tracemalloc
from typing import NamedTuple

import numpy as np
from harness.cases import CASES
from harness.loop import Ours, Record, interleaved
from harness.task import task_for

from mr_vmpc.control.core import Core
from mr_vmpc.control.planner import Planner
from mr_vmpc.systems.fpu import chain

MICRO_STEPS = (1, 5, 10)
PAIRS = (2, 4, 6)
MOST_GROWTH = 12.0  # with ten times the horizon
SHORT = (  # a case, its seconds, and whether it follows its path
    ("planar", 10.0, False),
    ("fpu5", 3.0, False),
    ("limits", 3.0, False),
    ("room", 2.0, False),
    ("room", 10.0, True),
    ("tube", 2.0, False),
    ("tube", 4.0, True),
)
TARGETS = page.Targets()


class Measure(NamedTuple):
    seconds: float  # the mean of a call
    held: int  # the planner's bytes
    record: Record
    pressed: float  # the calls in which the solver ran, %


def measure(controllers, rounds, noise=None, on_path=False):
    """key -> its ``Measure``."""
    solvers = {key: Ours(controller) for key, controller in controllers.items()}
    task = None if noise is None else task_for(next(iter(controllers.values())), noise, on_path)
    return {
        key: Measure(
            r.calls.mean(), memory(controllers[key]), r, 100 * np.mean(solvers[key].pressed[1:])
        )
        for key, r in interleaved(solvers, rounds, 20.0, task).items()
    }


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
    single = found[1].record
    rows = [
        [
            str(p),
            record.load / single.load,
            held / found[1].held,
            f"{record.cost / single.cost:.4f}",
        ]
        for p, (_, held, record, _) in found.items()
    ]
    return page.table(["p", "Time for a simulated second", "Memory", "Cost"], rows)


def horizon(rounds):
    """Only a target is judged. On a path the longer plan meets other limits, and so does more."""
    rows = []
    for name, duration, on_path in SHORT:
        case = CASES[name] if on_path else CASES[name]._replace(path=())
        short = case.controller(duration=duration)
        N, stop = short.problem.horizon, short.planner.setup.stop_length
        longer = {"horizon": 10 * N} | ({"stop_horizon": 10 * stop} if stop else {})
        pair = {1: short, 10: case.controller(duration=duration, **longer)}
        small, large = measure(pair, rounds, case.noise, on_path).values()
        growth = large.seconds / small.seconds, large.held / small.held
        if not on_path:
            TARGETS.at_most(f"{name}: the growth in time", growth[0], MOST_GROWTH)
            TARGETS.at_most(f"{name}: the growth in memory", growth[1], MOST_GROWTH)
        title = case.title.replace("the eight in a room", "in a room") + ", on the eight" * on_path
        pressed = f"{small.pressed:.0f}, {large.pressed:.0f}"
        rows.append(
            [title, f"{N} + {stop}", small.held / 1e6, *growth, pressed, str(large.record.unsound)]
        )
    header = ["Problem", "Stages", "Memory, MB", "Growth in time", "In memory"]
    return page.table([*header, "Our solver ran, %", "Uncertified"], rows)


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
    rows = [[str(n_x), 1e3 * mean, held / 1e6] for n_x, (mean, held, *_) in found.items()]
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
