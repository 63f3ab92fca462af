"""The survey's machine code, which is made once for a machine and loaded once for a process."""

import ctypes
from collections.abc import Callable
from importlib.metadata import version

from mr_vmpc.codegen import cache, machine
from mr_vmpc.codegen.apart import compile_apart
from mr_vmpc.obstacles import MAX_OBSTACLES

_SOURCES = (
    *(
        f"codegen/{name}.py"
        for name in ("algebra", "blocks", "linking", "machine", "records", "span", "vectors")
    ),
    "control/survey/*.py",
    "step/records/proof.py",
)
# numba's convention: where to put the result, where to put an exception, then the arguments.
ENTRY = ctypes.CFUNCTYPE(
    ctypes.c_int32, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * 2
)
_LOADED: list[machine.Library] = []


def library(progress: Callable[[str], None] | None) -> machine.Library:
    """It exports ``entry.run`` as an ``ENTRY``, and comes from the cache if it is there."""

    def make() -> bytes:
        if progress:
            progress("compiling the search for routes")
        return compile_apart("the search for routes", "mr_vmpc.control.survey.entry")

    if not _LOADED:
        sources = cache.source(*_SOURCES)
        key = cache.key(sources, version("numba"), machine.identity(), MAX_OBSTACLES)
        _LOADED.append(machine.Library(cache.fetch(f"kernels-{key}.o", make)))
    return _LOADED[0]
