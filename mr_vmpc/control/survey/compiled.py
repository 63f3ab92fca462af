"""The survey's machine code, which is made once for a machine and loaded once for a process."""

import ctypes
import os
import subprocess
import sys
from functools import cache as once
from importlib.metadata import version
from pathlib import Path

from mr_vmpc.codegen import cache, machine
from mr_vmpc.obstacles import MAX_OBSTACLES

_SOURCES = (
    *(
        f"codegen/{name}.py"
        for name in ("algebra", "blocks", "linking", "machine", "records", "span", "vectors")
    ),
    "control/survey/*.py",
)
# numba's convention: where to put the result, where to put an exception, then the arguments.
ENTRY = ctypes.CFUNCTYPE(
    ctypes.c_int32, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * 2
)


@once
def library() -> machine.Library:
    """It exports ``entry.run`` as an ``ENTRY``, and comes from the cache if it is there."""
    key = cache.key(cache.source(*_SOURCES), version("numba"), machine.identity(), MAX_OBSTACLES)
    return machine.Library(cache.fetch(f"kernels-{key}.o", _compile))


def _compile() -> bytes:
    """In a process of its own, for the reasons of ``step.compiler``."""
    search_path = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path)])
    settings = {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "PYTHONPATH": search_path}
    command = [sys.executable, "-m", "mr_vmpc.control.survey.entry"]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, check=False)
    if done.returncode:
        said = done.stderr.decode().rpartition("numba.core.errors.")[2]
        raise RuntimeError(f"numba could not compile the search for routes:\n{said[:4000]}")
    return done.stdout
