"""Compile the kernels for the layout in the environment, and write the object file to stdout.

This runs in a process of its own, so that the controller never loads numba, and so that numba can
be told to leave all optimisation to one pass over the finished module.
"""

import gc
import sys

import numpy as np
from numba import types

from mr_vmpc.codegen.blocks import type_of
from mr_vmpc.codegen.machine import assemble
from mr_vmpc.step.kernels.entry import run
from mr_vmpc.step.kernels.sizes import LAYOUT, OUT_INPUT


def main() -> None:
    """Integer indices are not checked, so one stage and one row stand for any number."""
    gc.set_threshold(100_000)  # numba makes millions of objects, and few cycles
    out = np.dtype((np.float64, (1, OUT_INPUT.stop)))
    signature = (type_of(LAYOUT.workspace(0)), type_of(out), types.int64)
    run.compile(signature)
    text = run.inspect_llvm(signature).replace(run.overloads[signature].fndesc.mangled_name, "run")
    sys.stdout.buffer.write(assemble(text, ["run"], optimise=True))


if __name__ == "__main__":
    main()
