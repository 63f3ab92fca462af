"""The machine code for a problem: the kernels for its sizes and the routines for its model."""

import ctypes
import json
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from mr_vmpc.codegen import cache, machine
from mr_vmpc.codegen.emit import emit
from mr_vmpc.problem import Problem
from mr_vmpc.step.layout import Layout
from mr_vmpc.step.routines import Routines

ROUTINES = ("advance", "differentiate", "curve", "balance")
# numba's convention: where to put the result, where to put an exception, then the arguments.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 4, ctypes.c_int64)


class Compiled:
    """Loaded code. It serves every problem with the same model, grid and constraint rows."""

    def __init__(self, problem: Problem, n_box_rows: int, progress: Callable[[str], None]) -> None:
        self.routines = Routines(problem)
        self.layout = layout = self.routines.layout(n_box_rows)

        def model() -> bytes:
            progress("compiling the model")
            text = emit(self.routines.build(layout))
            return machine.assemble(text, list(ROUTINES), optimise=False)

        def kernels() -> bytes:
            progress("compiling the solver for this problem's sizes")
            return _run_compiler(layout)

        sources = cache.source("codegen/*.py", "step/[lr]*.py")
        common = (sources, machine.identity(), layout)
        grid = problem.grid
        of_model = (problem.model.fingerprint, grid.micro_dt, grid.slow, problem.limits.rows)
        of_kernels = (cache.source("step/kernels/*.py"), version("numba"))
        self._model, self._kernels = (
            machine.Library(cache.fetch(f"{make.__name__}-{cache.key(*common, *parts)}.o", make))
            for make, parts in ((model, of_model), (kernels, of_kernels))
        )
        self.addresses = {name: self._model.address(name) for name in ROUTINES}
        self.entry = _ENTRY(self._kernels.address("run"))


def _run_compiler(layout: Layout) -> bytes:
    search_path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    environment = {
        **os.environ,
        "MR_VMPC_LAYOUT": json.dumps(asdict(layout)),
        "NUMBA_OPT": "0",
        "NUMBA_DISABLE_JIT": "0",
        "PYTHONPATH": search_path,
    }
    command = [sys.executable, "-m", "mr_vmpc.step.kernels"]
    done = subprocess.run(command, env=environment, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"numba could not compile the solver:\n{done.stderr.decode()[-4000:]}")
    return done.stdout
