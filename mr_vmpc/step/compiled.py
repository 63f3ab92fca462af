"""The machine code for a problem: the kernels for its sizes and the routines for its model."""

import ctypes
import json
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version

from mr_vmpc.codegen import cache, machine
from mr_vmpc.codegen.apart import compile_apart
from mr_vmpc.codegen.emit import emit
from mr_vmpc.problem import Problem
from mr_vmpc.step.layout import Layout
from mr_vmpc.step.limit_routines import LIMIT_ROUTINES
from mr_vmpc.step.routines import Routines

ROUTINES = (
    "advance",
    "differentiate",
    "curve",
    "balance",
    "flow",
    "motion",
    "slope",
    "change",
    "tangent",
    "chain",
    "carry",
    "spread",
    "collect",
    "spread_inputs",
    "collect_inputs",
    "part",
    "part_inputs",
    "spread_pushes",
    "collect_pushes",
)
_SOURCES = (
    *(
        f"codegen/{name}.py"
        for name in (
            "algebra",
            "blocks",
            "linking",
            "machine",
            "matrices",
            "records",
            "span",
            "vectors",
        )
    ),
    *(f"step/{name}.py" for name in ("compiler", "entry", "layout", "sizes", "timing", "watch")),
    *(f"step/{name}/*.py" for name in ("certificate", "dynamics", "qp", "records", "search")),
)
# numba's convention: where to put the result, where to put an exception, then the arguments.
_ENTRY = ctypes.CFUNCTYPE(
    ctypes.c_int32, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 2, ctypes.c_double
)


class Compiled:
    """Loaded code. It serves every problem with the same graphs, grid and zeros in its rows."""

    def __init__(self, problem: Problem, progress: Callable[[str], None]) -> None:
        self.routines = Routines(problem)
        self.layout = layout = self.routines.layout(len(problem.settings.terminal_box or ()))

        names = [*ROUTINES, *(LIMIT_ROUTINES if layout.n_nonlinear else ())]

        def model() -> bytes:
            progress("compiling the model")
            text = emit(self.routines.build(layout))
            return machine.assemble(text, names, optimise=False)

        grid = problem.grid
        sources = cache.source(
            "codegen/*.py",
            *(f"model/{name}.py" for name in ("motion", "nonlinear", "phi")),
            *(f"step/{name}.py" for name in ("layout", "limit_routines", "routines", "tangents")),
        )
        shape = (layout, grid.micro_dt, grid.slow, self.routines.pattern, len(problem.model.values))
        key = cache.key(sources, machine.identity(), problem.model.graphs.fingerprint, *shape)
        self._model = machine.Library(cache.fetch(f"model-{key}.o", model))
        self.addresses = {name: self._model.address(name) for name in names}
        out = (
            f"1x{2 * layout.n_x + layout.n_u}"  # indices are not checked, so one row is any number
        )
        arguments = ("Workspace", out, "int", "int", "float")
        self._kernels = compile_kernel(layout, ("mr_vmpc.step.entry", "run", *arguments), progress)
        self.entry = _ENTRY(self._kernels.address("run"))


def compile_kernel(
    layout: Layout, kernel: tuple[str, ...], progress: Callable[[str], None]
) -> machine.Library:
    """The kernel that ``compiler`` makes of these arguments, from the cache if it is there."""

    def make() -> bytes:
        progress("compiling the solver for this problem's sizes")
        sizes = json.dumps(asdict(layout))
        return compile_apart("the solver", "mr_vmpc.step.compiler", *kernel, MR_VMPC_LAYOUT=sizes)

    key = cache.key(cache.source(*_SOURCES), version("numba"), machine.identity(), layout, kernel)
    return machine.Library(cache.fetch(f"kernels-{key}.o", make))
