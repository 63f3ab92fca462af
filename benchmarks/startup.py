"""Cold and warm starts, and their resident memory, in fresh processes with a private cache."""

from harness import page  # isort: skip

import numpy as np
import systems
from harness.cold import starts

_SMALL = (90, 5, 700, 400)
MOST = {"quad": _SMALL, "quadrotor": _SMALL, "ur5": (180, 10, 1500, 700)}
HEADER = ["Cold start, s", "Warm start, s", "Peak when cold, MB", "Peak when warm, MB"]
WARM_STARTS = 2


def main():
    arguments, targets, rows = page.chosen(page.parser(__doc__), MOST), page.Targets(), []
    for name in arguments.cases:
        page.progress(f"{name}: starting from an empty cache")
        config = systems.config(name) if name == "ur5" else name
        cold, *warm = starts(config, arguments.set, 1 + WARM_STARTS)
        figures = zip(HEADER, np.ravel([cold, np.min(warm, axis=0)], "F"), MOST[name], strict=True)
        cells = [targets.at_most(f"{name}: {what}", *judged) for what, *judged in figures]
        rows.append([f"`{name}`", *cells])
    page.publish("startup", page.table(["Config", *HEADER], rows), arguments.write)
    targets.exit()


if __name__ == "__main__":
    main()
