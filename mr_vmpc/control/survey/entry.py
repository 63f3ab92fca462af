"""The operations that the surveyor calls. As a program, it writes their object file to stdout."""

import sys

import numpy as np

from mr_vmpc.codegen.algebra import kernel
from mr_vmpc.codegen.blocks import type_of
from mr_vmpc.codegen.linking import translate
from mr_vmpc.codegen.machine import assemble
from mr_vmpc.codegen.records import Floats, dtype_of
from mr_vmpc.control.survey.clearance import measure, measure_ways
from mr_vmpc.control.survey.costs import favour, price
from mr_vmpc.control.survey.pacing import lay, nearest, pace_from
from mr_vmpc.control.survey.paths import flood, smooth, trace
from mr_vmpc.control.survey.records import Operation, Workspace
from mr_vmpc.control.survey.resting import find_havens


@kernel
def run(w: Workspace, operation: int, count: int, points: Floats, out: Floats) -> int:
    """``points`` is rows of three, and ``out`` a line. Returns a count or an index, if any."""
    result = 0
    if operation == Operation.MEASURE:
        measure(w.scene, points, count, w.space.half, w.ample, out)
    elif operation == Operation.MEASURE_WAYS:
        measure_ways(w.scene, points, w.stages, count, w.ample, out)
    elif operation == Operation.SEARCH:
        price(w.scene, w.space, w.grid)
        favour(w.grid, w.path, count, w.space.widens)
        flood(w.grid, w.queue)
        result = trace(w.grid, w.corners)
        smooth(w.corners, result, w.path)
    elif operation == Operation.LAY:
        lay(w.pace)
    elif operation == Operation.NEAREST:
        result = nearest(w.pace, w.pace.place)
    elif operation == Operation.PACE:
        pace_from(w.pace, count, points)
    else:
        result = find_havens(w.scene, w.space, w.pace, w.havens)
    return result


def main() -> None:
    """Indices are not checked, so one row stands for any number."""
    whole, rows, line = np.dtype(np.int64), np.dtype((float, (1, 3))), np.dtype((float, (1,)))
    kinds = dtype_of(Workspace, None), whole, whole, rows, line
    text, mangled = translate(run, tuple(map(type_of, kinds)))
    sys.stdout.buffer.write(assemble(text.replace(mangled, "run"), ["run"], optimise=True))


if __name__ == "__main__":
    main()
