"""What was written against release 0.1.0, and what that release saved, goes on working.

The fixtures are that release's: the code and the command lines of its manual, its configs, what
`new`, `simulate` and `validate` wrote, and each parameter with values that it took. Edit none.
"""

import csv
import json
import shlex
import shutil
from importlib import import_module

import numpy as np
import pytest
import yaml
from support import FIXTURES, ROOT

from mr_vmpc.cli import main
from mr_vmpc.cli.options import settings_from
from mr_vmpc.settings import PARAMETERS, bundled_configs, load, resolve
from mr_vmpc.sim.logs import read_run
from mr_vmpc.sim.loop import checked_problem
from mr_vmpc.sim.summary import summarise

RELEASE = FIXTURES / "release_0.1.0"
LINES = (RELEASE / "manual" / "commands.txt").read_text().splitlines()
PROGRAMS = ["README", "files", "quadrotor", "tuning", "your-system"]
CONFIGS = sorted(path.relative_to(RELEASE).as_posix() for path in RELEASE.glob("config/**/*.yaml"))


def commands(start):
    return [line for line in LINES if line.startswith(start)]


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working directory with the release's files in it."""
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", PROGRAMS)
def test_the_programs_of_the_manual_run(page, here):
    path = here / "manual" / f"{page}.py.txt"
    exec(compile(path.read_text(), path, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("line", commands("mr-vmpc"))
def test_a_command_line_parses_and_gives_settings(line, here, monkeypatch):
    _, *words = shlex.split(line)
    parsed = []
    monkeypatch.setattr(import_module(f"mr_vmpc.cli.{words[0]}"), "run", parsed.append)
    assert main(words) == 0
    (arguments,) = parsed
    if getattr(arguments, "config", None):
        changed = {change.partition("=")[0] for change in arguments.set}
        assert changed <= settings_from(arguments).given.keys()


@pytest.mark.parametrize("line", commands("ros2"))
def test_a_ros_command_names_what_is_there(line):
    _, verb, _, name, *rest = shlex.split(line)
    if verb == "launch":
        sources = (ROOT / "launch" / name, ROOT / "mr_vmpc" / "ros" / "launching.py")
        text = "".join("".join(path.read_text().split()) for path in sources)
        assert all(f'DeclareLaunchArgument("{word.partition(":=")[0]}"' in text for word in rest)
    elif verb == "run":
        assert f'"{name} = ' in (ROOT / "setup.py").read_text()
        given = dict(word.split(":=") for word in rest if ":=" in word)
        assert given.keys() - {"config"} <= load(given.pop("config"), **given).given.keys()
    else:
        assert PARAMETERS[rest[0]].live and resolve({rest[0]: yaml.safe_load(rest[1])})[rest[0]]


def test_every_parameter_takes_what_it_took():
    for name, old in json.loads((RELEASE / "parameters.json").read_text()).items():
        assert PARAMETERS[name].live >= old["live"], name
        assert all(resolve({name: value})[name] is not None for value in old["accepts"]), name


@pytest.mark.parametrize(
    "name", [*CONFIGS, "crane.yaml", *(f"manual/{n}.yaml" for n in ("files", "px4", "your-system"))]
)
def test_a_config_opens_whole(name):
    saved = yaml.safe_load((RELEASE / name).read_text())
    saved = saved["/**"]["ros__parameters"] if "/**" in saved else saved
    settings = load(RELEASE / name)
    assert settings.given.keys() == saved.keys()
    for key, value in saved.items():
        if isinstance(value, str):
            assert settings[key].endswith(value)
        else:
            assert np.array_equal(np.ravel(settings[key]), np.ravel(value).astype(float)), key


def test_the_bundled_names_remain():
    assert {name[len("config/") : -len(".yaml")] for name in CONFIGS} <= bundled_configs().keys()


@pytest.mark.parametrize("name", ["crane.yaml", "config/quadrotor.yaml", "config/fpu_robust.yaml"])
def test_a_config_still_poses_a_problem(name):
    assert checked_problem(load(RELEASE / name)).settings.horizon == load(RELEASE / name).horizon


def test_a_run_opens_with_its_figures_and_claims_nothing_between_nodes(here, capsys):
    saved = json.loads((here / "run" / "summary.json").read_text())
    run = read_run(here / "run")
    summary = summarise(run)
    assert saved["version"] == 1 and len(run.times) == 31 and run.forecasts
    for key in saved.keys() - {"format", "version", "setup"}:
        assert summary[key] == pytest.approx(saved[key]), key
    assert summary["worst_excess_at_nodes"] == saved["worst_excess"]
    assert main(["report", "run"]) == 0
    assert "nothing between the samples was recorded" in capsys.readouterr().out
    assert "No limit was passed at a sample" in (here / "run" / "report.html").read_text("utf-8")


def test_a_campaigns_worst_run_is_repeated_from_its_files(here):
    saved = json.loads((here / "campaign" / "summary.json").read_text())
    with (here / "campaign" / "runs.csv").open() as stream:
        row = list(csv.DictReader(stream))[saved["worst_run"]]
    (here / "saved.yaml").write_text(yaml.safe_dump(saved["parameters"]))
    flags = [f"--set={change}" for change in row["world"].split()]
    assert main(["simulate", "saved.yaml", *flags, "--out", "again"]) == 0
    run = read_run(here / "again")
    assert saved["worst_world"].items() <= run.setup.parameters.items()
    assert run.states[0].tolist() == saved["worst_world"]["initial_state"]
    assert summarise(run)["state_violations"] == int(row["state_violations"])
