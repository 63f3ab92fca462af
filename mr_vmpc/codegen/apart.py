"""Compile kernels in a process of their own.

The controller then never loads numba, and numba can be told to leave all optimisation to one pass
over the finished module.
"""

import os
import subprocess
import sys
from pathlib import Path


def compile_apart(what: str, module: str, *arguments: str, **environment: str) -> bytes:
    """The object file that a module writes to stdout, when it is run as a program."""
    search_path = os.pathsep.join(map(os.path.abspath, filter(None, sys.path)))
    environment |= {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "PYTHONPATH": search_path}
    done = subprocess.run(
        [sys.executable, "-m", module, *arguments],
        cwd=Path(__file__).parents[2],  # it is searched first, and must hold this very package
        env=os.environ | environment,
        capture_output=True,
        check=False,
    )
    if done.returncode:
        # The first account is of the innermost kernel, where the mistake is.
        said = done.stderr.decode().rpartition("numba.core.errors.")[2]
        raise RuntimeError(f"numba could not compile {what}:\n{said[:4000]}")
    return done.stdout
