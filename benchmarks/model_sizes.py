"""What the model's part of a start and of a step costs as the model grows, in processor time."""

from harness import ROOT, page  # isort: skip

import ctypes
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from systems import scalable

from mr_vmpc import ConfigError
from mr_vmpc.codegen import machine
from mr_vmpc.codegen.emit import emit
from mr_vmpc.problem import pose
from mr_vmpc.settings.values import resolve
from mr_vmpc.step.routines import Routines

PAGE = ROOT / "docs" / "your-system.md"
MODELS = ("arm:6", "arm:7", "arm:8", "arm:10", "chain:16", "chain:32")
CALLS = 500


def microseconds(library, name, routine):
    arrays = [np.linspace(0.05, 0.1, len(inputs)) for inputs in routine.inputs]
    arrays += [np.zeros(np.size(outputs)) for outputs in routine.outputs]
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(library.address(name))
    pointers, start = [array.ctypes.data for array in arrays], time.process_time()
    for _ in range(CALLS):
        function(*pointers)
    return 1e6 * (time.process_time() - start) / CALLS


def measure(model):
    kind, size = model.split(":")
    system, start = getattr(scalable, kind)(int(size)), time.process_time()
    try:
        routines = Routines(pose(resolve({"micro_dt": 0.02, "micro_steps": 1}), system))
        layout = routines.layout(0)
        warm = time.process_time() - start
        built = routines.build(layout)
    except ConfigError as error:
        raise SystemExit(f"{model}, after {time.process_time() - start:.1f} s: {error}") from None
    library = machine.Library(machine.assemble(emit(built), list(built), optimise=False))
    cold = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    calls = [microseconds(library, n, built[n]) for n in ("advance", "differentiate", "curve")]
    return [f"{kind} of {size}", cold, warm, peak, *calls]


def main():
    parser = page.parser(__doc__, PAGE)
    parser.add_argument("--models", nargs="+", default=MODELS, metavar="KIND:SIZE")
    arguments, rows = parser.parse_args(), []
    for model in arguments.models:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            rows.append(fresh.submit(measure, model).result())
        page.progress(rows[-1])
    header = ["Model", "Cold, s", "Warm, s", "Peak, MB", "Step, µs", "Slopes, µs", "Curvature, µs"]
    page.publish("sizes", f"{page.table(header, rows)}\n\n{page.machine()}", arguments.write, PAGE)


if __name__ == "__main__":
    main()
