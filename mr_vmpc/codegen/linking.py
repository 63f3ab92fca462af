"""numba as a translator to LLVM's intermediate form, in a process that will run none of its code.

Left alone, it links each kernel with all that the kernel calls and makes machine code of that,
which is over half of its time. It also compiles a kernel anew for each constant that it is called
with, and looks for closures and array expressions, of which kernels have none. It has no switch for
any of this, so these are its private names. If a release lacks one, it is left alone.
"""

from typing import Any

from numba.core import dispatcher, typed_passes, types, untyped_passes
from numba.core.codegen import CPUCodeLibrary, JITCodeLibrary, JITCPUCodegen

_NEEDED = {
    JITCodeLibrary: ("finalize", "get_pointer_to_function", "_finalized"),
    CPUCodeLibrary: ("_get_module_for_linking",),
    JITCPUCodegen: ("set_env",),
}


def translate(kernel: Any, signature: Any) -> tuple[str, str]:
    """The module that defines a kernel, and its name there. numba can run nothing afterwards."""
    fresh = kernel.targetctx.codegen().create_library("probe")
    known = all(hasattr(kind, name) for kind, names in _NEEDED.items() for name in names)
    known &= {"_linking_libraries", "_final_module"} <= vars(fresh).keys()
    if known:
        JITCodeLibrary.finalize = lambda library: setattr(library, "_finalized", True)
        JITCodeLibrary.get_pointer_to_function = lambda library, name: 0
        JITCPUCodegen.set_env = lambda codegen, name, environment: None
    _spare_passes()
    kernel.compile(signature)
    result = kernel.overloads[signature]
    if known:
        for library in _callers_first(result.library)[1:]:
            result.library._final_module.link_in(library._get_module_for_linking(), preserve=True)
    return result.library.get_llvm_str(), result.fndesc.mangled_name


def _spare_passes() -> None:
    for module, name in (typed_passes, "NopythonRewrites"), (untyped_passes, "InlineClosureLikes"):
        if hasattr(module, name):
            getattr(module, name).run_pass = lambda *_: False
    if template := getattr(dispatcher.Dispatcher, "get_call_template", None):
        dispatcher.Dispatcher.get_call_template = lambda self, given, named: template(
            self, tuple(map(types.unliteral, given)), named
        )


def _callers_first(root: Any) -> list[Any]:
    """Each library that one needs. The linker keeps only what is already called."""
    done: dict[Any, None] = {}

    def visit(library: Any) -> None:
        for callee in library._linking_libraries:
            if callee not in done:
                visit(callee)
        done[library] = None

    visit(root)
    return list(done)[::-1]
