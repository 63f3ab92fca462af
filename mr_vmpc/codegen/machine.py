"""LLVM's intermediate form to an object file for this processor, and object files to addresses."""

import threading
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding

_LOCK = threading.Lock()  # LLVM's global context is not thread-safe


@cache
def _host() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def identity() -> tuple[str, ...]:
    """All that an object file depends on besides its source."""
    return (*_host(), llvmlite.__version__)


def has_wide_vectors() -> bool:
    """Whether there are 32 registers of eight floats each."""
    return "+avx512f" in _host()[2]


def _target() -> Any:
    triple, cpu, features = _host()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=2, codemodel="jitdefault", jit=True)


def assemble(text: str, exported: list[str], *, optimise: bool) -> bytes:
    """Compile a module, keeping only what the exported functions need."""
    with _LOCK:
        target, module = _target(), binding.parse_assembly(text)
        module.triple, module.data_layout = _host()[0], str(target.target_data)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name not in exported:
                value.linkage = "internal"
        module.verify()
        if optimise:
            options = binding.create_pipeline_tuning_options(speed_level=2)
            options.loop_vectorization = options.slp_vectorization = False  # the code is vectors
            passes = binding.create_pass_builder(target, options)
            passes.getModulePassManager().run(module, passes)
        return bytes(target.emit_object(module))


class Library:
    """A loaded object file. Its addresses are valid for as long as this object lives."""

    def __init__(self, code: bytes) -> None:
        with _LOCK:
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        """Where an exported function starts."""
        with _LOCK:
            return int(self._engine.get_function_address(name))
