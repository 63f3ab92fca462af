"""The wheel and the colcon build, each made from a copy of the sources and run from elsewhere."""

import ast
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement

from mr_vmpc.settings import bundled_configs

ROOT = Path(__file__).parents[1]
MANIFEST = ElementTree.parse(ROOT / "package.xml")
SHOW = "from mr_vmpc.settings import *; print(*bundled_configs().values(), sep='\\n')"


def run(*command, cwd, **environment):
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "src" / "mr_vmpc"
    for name in ("mr_vmpc", "config", "launch", "resource"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("package.xml", "setup.py", "setup.cfg", "pyproject.toml", "colcon.pkg", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def test_an_installed_wheel_is_whole_and_finds_its_own_configs(source, tmp_path):
    pytest.importorskip("setuptools", "70.1", reason="building offline needs setuptools 70.1")
    target = tmp_path / "target"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, source, cwd=tmp_path)
    shutil.rmtree(source)
    installed = {"cwd": tmp_path, "PYTHONPATH": str(target)}
    version = run(target / "bin" / "mr-vmpc", "--version", **installed)
    assert version == f"mr-vmpc {MANIFEST.findtext('version')}\n"
    share = target.resolve() / "share" / "mr_vmpc"
    expected = [f"{share}/config/{name}.yaml" for name in bundled_configs()]
    assert run(sys.executable, "-c", SHOW, **installed).splitlines() == expected
    for folder, copy in (("mr_vmpc", target / "mr_vmpc"), ("launch", share / "launch")):
        for path in (ROOT / folder).rglob("*.py"):
            assert (copy / path.relative_to(ROOT / folder)).is_file()
    assert (target / "share/ament_index/resource_index/packages/mr_vmpc").is_file()
    # Numba does not import beside these, so pip must not be content with a system's copy.
    (built,) = metadata.distributions(path=[str(target)])
    (coverage,) = (r for r in map(Requirement, built.requires) if r.name == "coverage")
    assert not coverage.marker and not list(coverage.specifier.filter(["6.2", "7.4.4", "7.6.0"]))


@pytest.mark.skipif(not find_spec("colcon_ros"), reason="colcon is not installed")
@pytest.mark.parametrize("flags", [(), ("--symlink-install",)])
def test_colcon_builds_a_package_whose_command_is_on_the_path(source, tmp_path, flags):
    run(sys.executable, "-m", "colcon", "build", *flags, cwd=tmp_path)
    script = '. install/setup.sh && command -v mr-vmpc && mr-vmpc --version && "$0" -c "$1"'
    command, _, *configs = run("sh", "-c", script, sys.executable, SHOW, cwd=tmp_path).splitlines()
    assert command == str(tmp_path / "install/mr_vmpc/lib/mr_vmpc/mr-vmpc")
    assert len(configs) == len(bundled_configs())
    assert all(config.startswith(str(tmp_path.resolve())) for config in configs)


def test_every_console_script_names_a_function():
    scripts = re.findall(r'"[\w-]+ = ([\w.]+):(\w+)"', (ROOT / "setup.py").read_text())
    assert len(scripts) >= 3
    for module, function in scripts:
        path = ROOT / module.replace(".", "/")
        tree = ast.parse(
            (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
        )
        assert function in [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]


def test_the_manifest_names_every_standard_message_package_that_the_source_uses():
    text = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "mr_vmpc").rglob("*.py"))
    used = set(re.findall(r"\b(\w+_(?:msgs|srvs|interfaces))[./](?:msg|srv)\b", text))
    declared = {element.text for element in MANIFEST.iter("exec_depend")}
    # An adapter's messages are needed only with that autopilot.
    assert "nav_msgs" in used and used - declared <= {"px4_msgs", "mavros_msgs"}
