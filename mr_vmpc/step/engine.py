"""The kernels' memory for one problem, and the calls that run them."""

import ctypes
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen.records import address_of, allocate
from mr_vmpc.problem import Problem
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.constants import fill
from mr_vmpc.step.records import Workspace
from mr_vmpc.terminal.ingredients import Terminal


class Engine:
    """Views of the kernels' memory, and the call that runs them."""

    def __init__(self, problem: Problem, terminal: Terminal, code: Compiled) -> None:
        self.problem, self.terminal, self.code = problem, terminal, code
        layout, system = code.layout, problem.system
        self.w = allocate(Workspace, replace(layout, n_stages=problem.horizon + 1))
        self.out = np.zeros((problem.horizon * layout.micro_steps + 2, 2 * system.n_x + system.n_u))
        self._result = (ctypes.c_int64 * 2)()
        result = ctypes.addressof(self._result)
        addresses = (result, result + 8, address_of(self.w), self.out.ctypes.data)
        self._pointers = tuple(map(ctypes.c_void_p, addresses))
        fill(self.w, problem, terminal, code)
        self.forget_seed()

    def forget_seed(self) -> None:
        """Make the next step start afresh, with nothing learnt from the earlier ones."""
        search = self.w.search
        search.seeded = self.w.rest.settled = False
        search.boldness, search.box_scale, search.inflation = 1.0, 1.0, 1.5

    def run(self, operation: int, count: int = 0, share: float = 0.0) -> int:
        """Run an ``Operation``, with the GIL released. Returns its ``Outcome``."""
        self.code.entry(*self._pointers, operation, count, share)
        return self._result[0]  # type: ignore[no-any-return]

    def terminal_set(self) -> tuple[Array, float]:
        """The centre and level of the terminal set that the seed was judged against."""
        terminal, rest, place = self.w.terminal, self.w.rest, self.w.seed.place
        values = rest.values + place @ terminal.slide_rows
        room = np.minimum(terminal.upper - values, values - terminal.lower)
        centre = rest.y[: self.problem.system.n_x] + place @ terminal.slide
        return centre, float(np.clip(np.min(room / terminal.support), terminal.least_level, 1))

    def write_tube(self, first: int, ellipsoids: Array) -> None:
        """Widen the result's tube, from a macro node on, by ellipsoids {e : e' C^-1 e <= 1}.

        Their velocities are right to first order.
        """
        change, n_x = self.problem.to_velocity, self.problem.system.n_x
        tube = self.out[: -1 : self.problem.grid.micro_steps, n_x : 2 * n_x][first:]
        tube[: len(ellipsoids)] += np.sqrt(
            np.abs(np.einsum("ai,nij,aj->na", change, ellipsoids, change))
        )
