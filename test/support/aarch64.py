"""A controller's compiled step, made for a Raspberry Pi 4 and run under qemu.

As a script, this is the package's compiler with that processor in place of the host's.
"""

import contextlib
import json
import os
import struct
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from unittest import mock

import numpy as np
from llvmlite import binding

from mr_vmpc.codegen import cache, machine
from mr_vmpc.codegen.emit import emit

COMPILER, EMULATOR, CPU = "aarch64-linux-gnu-gcc", "qemu-aarch64", "cortex-a72"


def _as_arm():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    return mock.patch.object(machine, "_host", lambda: ("aarch64-unknown-linux-gnu", CPU, ""))


def link(code, folder):
    """The program of aarch64.c, for the layout and the model of a ``Compiled``."""
    layout, names = code.layout, list(code.addresses)

    def kernels():
        arguments = ["Workspace", f"1x{2 * layout.n_x + layout.n_u}", "int", "int", "float"]
        command = [sys.executable, __file__, "mr_vmpc.step.entry", "run", *arguments]
        environment = {"MR_VMPC_LAYOUT": json.dumps(asdict(layout)), "NUMBA_OPT": "0"}
        environment |= {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        return subprocess.check_output(command, env=os.environ | environment)

    text = emit(code.routines.build(layout))
    with _as_arm():
        (folder / "model.o").write_bytes(machine.assemble(text, names, optimise=False))
        key = cache.key(cache.source("codegen/*.py", "step/**/*.py"), machine.identity(), layout)
    (folder / "kernels.o").write_bytes(cache.fetch(f"kernels-{key}.o", kernels))
    declared = "".join(f"void {name}(void);\n" for name in names)
    (folder / "routines.h").write_text(
        f"{declared}void (*routines[])(void) = {{{', '.join(names)}}};\n"
    )
    sources = [Path(__file__).with_suffix(".c"), "model.o", "kernels.o"]
    subprocess.run([COMPILER, "-static", "-I.", *sources, "-lm"], cwd=folder, check=True)
    return folder / "a.out"


@contextlib.contextmanager
def emulated(engine, program):
    """Send each ``run`` of an engine to the program, with its memory, and take that back."""
    model = engine.w.model
    parts = (vars(engine.w)["memory"], engine.out, engine._data)
    parts = [part.reshape(-1).view(np.uint8) for part in parts]
    starts = np.cumsum([0, *(-(-len(part) // 64) * 64 for part in parts)])
    memory = np.zeros(starts[-1], dtype=np.uint8)
    command = [EMULATOR, "-cpu", CPU, program, str(len(memory)), str(starts[1])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:

        def read(count):
            return np.frombuffer(server.stdout.read(8 * count), dtype=np.int64).tolist()

        def run(operation, count=0, share=0.0):
            for part, start in zip(parts, starts, strict=False):
                memory[start : start + len(part)] = part
            server.stdin.write(struct.pack("<qqd", operation, count, share))
            server.stdin.write(memory.data)
            server.stdin.flush()
            (outcome,) = read(1)
            assert server.stdout.readinto(memory.data) == len(memory)
            for part, start in zip(parts, starts, strict=False):
                part[:] = memory[start : start + len(part)]
            return outcome

        native = engine.code.addresses | {"data": model.data}
        base, *addresses = read(len(native))
        for name, address in zip(native, [*addresses, base + starts[2]], strict=True):
            setattr(model, name, address)
        try:
            with mock.patch.object(engine, "run", run):
                yield
        finally:
            for name, address in native.items():
                setattr(model, name, address)


if __name__ == "__main__":
    from mr_vmpc.step.compiler import main

    with _as_arm():
        main(*sys.argv[1:])
