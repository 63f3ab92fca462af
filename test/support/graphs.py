"""Scalar graphs run as machine code."""

import ctypes

import numpy as np

from mr_vmpc.codegen import machine
from mr_vmpc.codegen.emit import Routine, emit


def load(routine):
    """The routine as a function of NumPy arrays: its inputs, and then its outputs."""
    library = machine.Library(machine.assemble(emit({"f": routine}), ["f"], optimise=False))
    pointers = [ctypes.c_void_p] * (len(routine.inputs) + len(routine.outputs))
    function = ctypes.CFUNCTYPE(None, *pointers)(library.address("f"))
    return lambda *arrays, library=library: function(*(array.ctypes.data for array in arrays))


def machine_code(outputs, inputs, calls=()):
    """The graph as a compiled function of one array."""
    function = load(Routine((inputs,), (outputs,), calls=calls))

    def run(values):
        result = np.empty(np.shape(outputs))
        function(values, result)
        return result

    return run
