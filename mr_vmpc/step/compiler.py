"""Compile one kernel for the layout in the environment, and write the object file to stdout.

    python -m mr_vmpc.step.compiler MODULE KERNEL ARGUMENT...

An argument is ``int``, ``float``, a record's name, or the shape of an array of floats such as 4x3.
See ``codegen.apart``.
"""

import gc
import os
import sys
from importlib import import_module
from typing import Any

import numpy as np

from mr_vmpc.codegen.blocks import type_of
from mr_vmpc.codegen.linking import translate
from mr_vmpc.codegen.machine import assemble
from mr_vmpc.codegen.records import dtype_of
from mr_vmpc.step.records import problem, proof, search, workspace
from mr_vmpc.step.sizes import LAYOUT

_KINDS = {"int": int, "float": float} | vars(problem) | vars(proof) | vars(search) | vars(workspace)


def _dtype(argument: str) -> Any:
    if argument[0].isdigit():
        return np.dtype((np.float64, tuple(map(int, argument.split("x")))))
    return dtype_of(_KINDS[argument], LAYOUT)


def main(module: str, name: str, *arguments: str) -> None:
    """The kernel is exported as ``run``."""
    gc.set_threshold(100_000)  # numba makes millions of objects, and few cycles
    kernel = getattr(import_module(module), name)
    signature = tuple(type_of(_dtype(argument)) for argument in arguments)
    text, mangled = translate(kernel, signature)
    sys.stdout.buffer.write(assemble(text.replace(mangled, "run"), ["run"], optimise=True))


if __name__ == "__main__":
    main(*sys.argv[1:])
    sys.stdout.flush()
    os._exit(0)  # freeing those objects one by one would take over a second
