"""`mr-vmpc new`."""

import json

import numpy as np
import pytest

from mr_vmpc.cli import main
from mr_vmpc.settings import load
from mr_vmpc.systems import find_system


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_pair_settles_as_written(tmp_path):
    assert main(["new", "my robots/crane"]) == 0
    assert main(["simulate", "my robots/crane.yaml"]) == 0
    summary = json.loads((tmp_path / "out/crane/summary.json").read_text())
    assert summary["certified_share"] == 1
    assert np.abs(summary["final_error"]).max() < 2e-3


@pytest.mark.parametrize("name", ["class", "2-link", "null", "1e3", "jax", "kranführer"])
def test_a_name_that_means_something_to_python_or_yaml_stays_a_name(name):
    assert main(["new", name]) == 0
    assert find_system(load(f"{name}.yaml")).coordinates == ("angle", "twist")


@pytest.mark.parametrize("name", ["", "a/", "..", "a.py", 'a"b', "a: b", "{a}", "a\n", "a" * 300])
def test_any_other_name_is_refused_on_one_line(name, tmp_path, capsys):
    assert main(["new", name]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("existing", ["crane.py", "crane.yaml"])
def test_nothing_is_written_if_either_file_exists(existing, tmp_path, capsys):
    (tmp_path / existing).write_text("mine")
    assert main(["new", "crane"]) == 2
    assert existing in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {existing: "mine"}


def test_a_dangling_link_is_not_written_through(tmp_path):
    (tmp_path / "crane.py").symlink_to("elsewhere")
    assert main(["new", "crane"]) == 2
    assert not (tmp_path / "elsewhere").exists()
