"""Generates and compiles acados solvers, once for each problem and set of options."""

import contextlib
import ctypes
import hashlib
import importlib.util
import io
import json
import os
import subprocess
import sys
import sysconfig
from functools import cache
from importlib.metadata import version
from pathlib import Path

import acados
import numpy as np
from harness import ROOT
from harness.page import progress

os.environ.update(
    ACADOS_SOURCE_DIR=acados.DIR,
    ACADOS_PYTHON_INTERFACE_PATH=acados.TEMPLATE_DIR,
    TERA_PATH=acados.TERA_PATH,
)
for _library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
    ctypes.CDLL(f"{acados.LIB_DIR}/lib{_library}.so", ctypes.RTLD_GLOBAL)

from acados.acados_template import AcadosOcp, AcadosOcpSolver, zoro_description  # noqa: E402

__all__ = [
    "NAME",
    "AcadosOcp",
    "built",
    "one_call",
    "with_ctypes",
    "with_cython",
    "zoro_description",
]

NAME = "peer"  # every model has this name, so that they share one compiled Cython wrapper
_WRAPPER = "acados_ocp_solver_pyx"
_HOME = ROOT / "build" / "bench" / f"acados-{version('comma-deps-acados')}-numpy-{np.__version__}"


def built(ocp, *identity):
    """The folder of the compiled solver. ``identity`` is all that the description depends on."""
    folder = _HOME / hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    if not (folder / f"libacados_ocp_solver_{NAME}.so").exists():
        progress("compiling an acados solver")
        folder.mkdir(parents=True, exist_ok=True)
        ocp.code_export_directory = str(folder)
        with contextlib.redirect_stdout(io.StringIO()):
            AcadosOcpSolver.generate(ocp, json_file=str(folder / "ocp.json"))
        _run(folder, "make", "ocp_shared_lib")
    return folder


def with_ctypes(folder, ocp):
    """The wrapper that can change the condensing without compiling. See ``one_call``."""
    with contextlib.redirect_stdout(io.StringIO()):
        return AcadosOcpSolver(ocp, str(folder / "ocp.json"), build=False, generate=False)


def with_cython(folder):
    """The wrapper that is faster for many small calls from Python."""
    module_file = folder / f"{_WRAPPER}.so"
    if not module_file.exists():
        library = folder / f"libacados_ocp_solver_{NAME}.so"
        _run(folder, "cc", "-shared", "-o", module_file, _wrapper_object(folder), library)
    spec = importlib.util.spec_from_file_location(f"{folder.name}.{_WRAPPER}", module_file)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    stages = json.loads((folder / "ocp.json").read_text())["dims"]["N"]
    return module.AcadosOcpSolverCython(NAME, "SQP_RTI", stages)


@cache
def one_call():
    """The function of acados_call.c."""
    source = Path(__file__).with_name("acados_call.c")
    target = _HOME / f"call-{hashlib.sha256(source.read_bytes()).hexdigest()[:16]}.so"
    if not target.exists():
        _run(_HOME, "cc", "-O2", "-shared", "-fPIC", *_includes(), source, "-o", target)
    return ctypes.CDLL(str(target)).step


def _includes():
    include = Path(acados.INCLUDE_DIR)
    return [f"-I{include / part}" for part in (".", "blasfeo/include", "hpipm/include")]


def _wrapper_object(folder):
    target = _HOME / f"{_WRAPPER}-{sys.implementation.cache_tag}.o"
    if not target.exists():
        progress("compiling the Cython wrapper of acados")
        source = Path(acados.TEMPLATE_DIR, f"{_WRAPPER}.pyx")
        cython = [sys.executable, "-m", "cython", "--module-name", _WRAPPER, "-o", "wrapper.c"]
        _run(folder, *cython, "-I", source.parent, "-I", folder, source)
        paths = [np.get_include(), sysconfig.get_paths()["include"]]
        flags = ["-O2", "-DNDEBUG", "-fPIC", *_includes(), *(f"-I{path}" for path in paths)]
        _run(folder, "cc", *flags, "-c", "wrapper.c", "-o", target)
    return target


def _run(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed in {folder}:\n{done.stderr[-2000:]}")
