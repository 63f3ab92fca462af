"""How the time and memory of a step change with micro_steps, the horizon and the state size."""

from harness import page  # isort: skip

import time
import tracemalloc

import numpy as np
from harness.cases import CASES
from harness.loop import Ours, interleaved

from mr_vmpc.control.core import Core
from mr_vmpc.control.planner import Planner
from mr_vmpc.systems.fpu import chain

MICRO_STEPS = (1, 3, 5, 10, 20)
PAIRS = (1, 2, 4, 6)
HEADER = ["Mean, µs", "Median, µs", "p99, µs", "Memory, kB", "Cost", "Uncertified"]
TARGETS = page.Targets()


def measure(controllers, rounds):
    """key -> its Record, and key -> its cells under HEADER."""
    records = interleaved({key: Ours(c) for key, c in controllers.items()}, rounds, budget=10.0)
    cells = {
        key: [
            1e6 * record.calls.mean(),
            *(1e6 * record.figures()),
            memory(controllers[key]) / 1e3,
            record.cost,
            str(record.unsound),
        ]
        for key, record in records.items()
    }
    return records, cells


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
    records, cells = measure({p: fpu(micro_steps=p, horizon=60 // p) for p in MICRO_STEPS}, rounds)
    rows = [
        [str(p), str(60 // p), 1e3 * record.load, records[1].load / record.load, *cells[p]]
        for p, record in records.items()
    ]
    return page.table(["p", "N", "ms per simulated second", "Saving", *HEADER], rows)


def micro_steps(rounds):
    controllers = {p: CASES["fpu5"].controller(micro_steps=p, horizon=60) for p in MICRO_STEPS}
    return page.table(
        ["p", *HEADER], [[str(p), *c] for p, c in measure(controllers, rounds)[1].items()]
    )


def horizon(rounds):
    rows = []
    for name, short in (("planar", 21), ("fpu5", 12), ("limits", 12)):
        controllers = {N: CASES[name].controller(horizon=N) for N in (short, 10 * short)}
        small, large = measure(controllers, rounds)[1].values()
        growth = [
            TARGETS.at_most("the growth with ten times the horizon", b / a, 12)
            for a, b in zip(small[:4], large[:4], strict=True)
        ]
        rows += [
            [CASES[name].title, str(short), *small],
            ["", str(10 * short), *large],
            ["", "ratio", *growth, "", ""],
        ]
    return page.table(["Problem", "N", *HEADER], rows)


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
    controllers = {}
    for pairs in PAIRS:
        began = time.monotonic()
        controllers[4 * pairs] = chain_controller(pairs)
        page.progress(f"the chain of {4 * pairs} states took {time.monotonic() - began:.0f} s")
    rows = [[str(n_x), *cells] for n_x, cells in measure(controllers, rounds)[1].items()]
    return page.table(["States", *HEADER], rows)


def main():
    parts = {part.__name__: part for part in (multirate, micro_steps, horizon, states)}
    parser = page.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rounds", type=int, default=7, help="closed loops for each size")
    arguments = parser.parse_args()
    for name in arguments.parts:
        page.publish(name, f"{parts[name](arguments.rounds)}\n\n{page.machine()}", arguments.write)
    TARGETS.exit()


if __name__ == "__main__":
    main()
