"""Scalar graphs run as machine code."""

import ctypes

import numpy as np

from mr_vmpc.codegen import machine
from mr_vmpc.codegen.emit import Routine, emit


def machine_code(outputs, inputs):
    """The graph as a compiled function of one array."""
    text = emit({"f": Routine((inputs,), (outputs,))})
    library = machine.Library(machine.assemble(text, ["f"], optimise=False))
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(library.address("f"))

    def run(values, library=library):
        result = np.empty(np.shape(outputs))
        function(values.ctypes.data, result.ctypes.data)
        return result

    return run
