"""The rows that keep a stage's position beyond its planes."""

import math

from mr_vmpc.codegen.algebra import kernel, total, unfilled
from mr_vmpc.step.qp.interior import add_row
from mr_vmpc.step.qp.slopes import signal_slopes
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.search import Plane, Program
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.sizes import COLUMNS, HELD_Y, N_ROWS, PLACE, SIGNALS, P, Y


@kernel
def _approach(program: Program, plane: Plane) -> float:
    return -total(plane.normal * program.change[plane.micro, PLACE])  # type: ignore[no-any-return]


@kernel
def beyond_planes(program: Program) -> bool:
    """Whether the point is beyond each plane that is no row yet."""
    fits = True
    for k in range(program.n_planes):
        fits &= _approach(program, program.planes[k]) <= program.planes[k].room
    return fits


@kernel
def gather_planes(model: Model, stage: Stage, near: float, penalty: float) -> None:
    """Make rows of the planes that the point or the seed comes within this share of a unit of."""
    program, slopes, done = stage.program, unfilled(SIGNALS, COLUMNS), 0
    for m in range(P if program.n_planes else 0):
        for k in range(program.n_planes):
            plane = program.planes[k]
            if plane.micro != m or program.count == N_ROWS:
                continue
            approach = _approach(program, plane)
            if not max(approach, 0.0) + near * plane.unit > plane.room:
                continue
            while done <= m:
                signal_slopes(model, stage.linear, program.held, done, slopes)
                done += 1
            size = 0.3 * (min(abs(approach), plane.unit) + 0.02 * plane.unit)
            row = add_row(program, plane.obstacle, penalty * P / plane.unit, size)
            if program.held:
                row.slope[HELD_Y] = -(plane.normal @ slopes[PLACE, HELD_Y])
            else:
                row.slope[...] = -(plane.normal @ slopes[PLACE, Y])
            row.limit, plane.room = plane.room, math.inf
