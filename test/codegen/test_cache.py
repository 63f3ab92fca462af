"""The disk cache: what its keys follow, and that its faults cost only time."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from mr_vmpc.codegen import cache
from mr_vmpc.control.core import Core
from mr_vmpc.problem import pose
from mr_vmpc.settings import load
from mr_vmpc.step.compiled import compile_kernel
from mr_vmpc.systems.fpu import fpu
from mr_vmpc.terminal import store

START = [1.0, 0.02, 1.0, 1.0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache of its own that already holds the kernels, which are the slow part."""
    Core.from_yaml("fpu")
    shared = cache.directory()
    for path in shared.glob("kernels-*.o"):
        shutil.copy(path, tmp_path)
    monkeypatch.setenv("MR_VMPC_CACHE", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
        lambda data: data.replace(b"cache 1", b"cache 2", 1),
    ],
)
def test_a_damaged_entry_is_made_again(folder, damage):
    assert cache.fetch("entry", lambda: b"the first content") == b"the first content"
    assert cache.fetch("entry", lambda: b"not asked for") == b"the first content"
    (folder / "entry").write_bytes(damage((folder / "entry").read_bytes()))
    assert cache.fetch("entry", lambda: b"new") == b"new"
    assert cache.fetch("entry", lambda: b"not asked for") == b"new"


def test_a_controller_is_the_same_after_its_entries_are_corrupted(folder):
    boxed = {"terminal_box": [1.2, 0.1, *[np.inf] * 4]}
    before = Core.from_yaml("fpu", **boxed).step(START)
    entries = [*folder.glob("model-*.o"), *folder.glob("terminal-*.json")]
    assert len(entries) == 2
    for path in entries:
        path.write_bytes(path.read_bytes()[:-40] + b"\xff" * 40)
    np.testing.assert_allclose(Core.from_yaml("fpu", **boxed).step(START).inputs, before.inputs)


def test_an_unwritable_cache_is_a_warning(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MR_VMPC_CACHE", str(tmp_path / "file" / "cache"))
    assert cache.fetch("entry", lambda: b"made") == b"made"
    assert "MR_VMPC_CACHE" in caplog.text


def test_a_changed_constant_in_the_model_is_noticed(folder):
    weaker = replace(fpu, forces=lambda q, v, u: 0.5 * u)
    usual, changed = (Core.from_yaml("fpu", system=s) for s in (fpu, weaker))
    push = np.ones((1, 2))
    speeds = [c.predict(np.zeros(4), push)[2] for c in (usual, changed)]
    assert speeds == pytest.approx([0.01, 0.005])
    assert not np.allclose(usual.planner.setup.P, changed.planner.setup.P, rtol=0.01)


def test_the_design_key_follows_the_problem():
    changes = [
        {},
        {"micro_dt": 0.011},
        {"micro_steps": 4},
        {"state_weights": [1, 1, 1, 1]},
        {"input_weights": [1, 1]},
        {"input_max": [5, 5]},
        {"limit_margin": 0.01},
        {"target": [0.1, 0]},
        {"disturbance_bound": [0.1, 0]},
        {"observer_time": 1.0},
        {"terminal_design": "largest_volume"},
        {"terminal_rho": 5.0},
        {"terminal_weights": [1] * 6},
        {"terminal_box": [1] * 6},
    ]
    assert len({store._key(pose(load("fpu", **c), fpu)) for c in changes}) == len(changes)


@pytest.mark.parametrize("config", ["quad", "fpu", "quadrotor"])
def test_a_warm_start_needs_no_solver_and_no_compiler(config):
    Core.from_yaml(config)
    script = """
import sys
from mr_vmpc.control.core import Core
controller = Core.from_yaml(sys.argv[1])
assert controller.step([0.0] * controller.system.n_x).certified
from jax._src import xla_bridge
print(xla_bridge.backends_are_initialized(), *{"cvxpy", "numba", "rclpy"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script, config], capture_output=True, text=True)
    assert done.stdout.split() == ["False"], done.stderr


def test_kernels_come_from_this_package_whatever_the_working_folder_holds(tmp_path, monkeypatch):
    layout, other = Core.from_yaml("fpu").planner.engine.code.layout, tmp_path / "mr_vmpc"
    other.mkdir()
    (other / "__init__.py").write_text("raise ImportError('another copy')")
    monkeypatch.setenv("MR_VMPC_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    kernel = ("mr_vmpc.codegen.matrices", "trace", "2x2", "2x2")
    assert compile_kernel(layout, kernel, lambda _: None).address("run")
