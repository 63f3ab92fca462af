"""Call one kernel by itself from Python."""

import ctypes

import numpy as np

from mr_vmpc.codegen.records import Record, address_of
from mr_vmpc.step.compiled import compile_kernel


def _argument(value):
    """What the compiler calls its type, and the value for ctypes."""
    if isinstance(value, Record):
        return type(value).__name__, ctypes.c_void_p(address_of(value))
    if isinstance(value, np.ndarray):
        assert value.dtype == np.float64
        assert value.flags.c_contiguous
        return "x".join(map(str, value.shape)), ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, float):
        return "float", ctypes.c_double(value)
    return "int", ctypes.c_int64(value)


_LOADED = {}


def call(layout, kernel, *arguments, returns=ctypes.c_bool):
    """Run a kernel, by its dotted name, on records, arrays and numbers, which it may write."""
    kinds, values = zip(*map(_argument, arguments), strict=True)
    key = layout, (*kernel.rsplit(".", 1), *kinds)
    if key not in _LOADED:
        _LOADED[key] = compile_kernel(*key, lambda _: None)
    # numba's convention: where to put the result, where to put an exception, then the arguments.
    function = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 2, *map(type, values))
    result, exception = ctypes.c_int64(), ctypes.c_void_p()
    function(_LOADED[key].address("run"))(ctypes.byref(result), ctypes.byref(exception), *values)
    return returns.from_buffer(result).value
