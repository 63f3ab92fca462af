"""Resident memory over a million steps of one controller. Exits with 1 if it grows."""

from harness import page  # isort: skip

import resource
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.sim.plant import initial_state

ALLOWED = 500_000  # bytes: under one for each step of the full run
RETARGET, FAULT = 400, 1009  # steps between new targets, and between states that are not finite


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def endure(controller, steps):
    """The resident bytes after each tenth of the steps, and the count of each status.

    The plant is the plan's own prediction with a little noise, so that the steps are what is run.
    """
    problem, random = controller.problem, np.random.default_rng(0)
    x, sizes, statuses = initial_state(problem), [], Counter()
    for k in range(1, steps + 1):
        if k % RETARGET == 0:
            target = problem.target.copy()
            target[problem.movable] = random.uniform(-2, 2, len(problem.movable))
            controller.set_target(target)
        plan = controller.step(x * np.nan if k % FAULT == 0 else x)
        statuses[plan.status] += 1
        if np.isfinite(plan.states[1]).all():
            x = plan.states[1] + random.normal(0.0, 1e-4, len(x))
        if k % (steps // 10) == 0:
            sizes.append(resident())
    return sizes, statuses


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--steps", type=int, default=200_000)
    arguments = parser.parse_args()
    sizes, statuses = endure(Core.from_yaml("quad", observer_time=1.0), arguments.steps)
    growth = max(sizes) - sizes[0]
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    text = (
        f"Over {arguments.steps:,} steps ({counts}), resident memory was {sizes[0] / 1e6:.1f} MB "
        f"after the first tenth and grew by at most {growth / 1e3:.0f} kB from there."
    )
    page.publish("endurance", text, arguments.write)
    return int(growth > ALLOWED)


if __name__ == "__main__":
    sys.exit(main())
