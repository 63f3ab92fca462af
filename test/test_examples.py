"""The systems under examples/, used as a newcomer would: through the command line."""

import json
from pathlib import Path

import numpy as np
import pytest

from mr_vmpc.cli import main
from mr_vmpc.settings import load

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.py"))
SLOW = dict.fromkeys(["arm_and_sphere", "flexible_arm", "spacecraft"], pytest.mark.slow)


@pytest.mark.parametrize("name", NAMES)
def test_an_example_is_short_and_leaves_the_boxes_to_the_defaults(name):
    source = (EXAMPLES / f"{name}.py").read_text()
    assert len(source.splitlines()) < 50
    assert not any("box" in text for text in [source, *load(EXAMPLES / f"{name}.yaml").given])


@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW.get(name, ())) for name in NAMES])
def test_an_example_settles_certified_and_works_in_each_command(name, tmp_path, capsys):
    config = str(EXAMPLES / f"{name}.yaml")
    assert main(["simulate", config, "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["certified_share"] == 1
    assert summary["state_violations"] == summary["input_violations"] == 0
    assert np.abs(summary["final_error"]).max() < 2e-3

    assert main(["design", config]) == 0
    printed = capsys.readouterr().out
    assert "The first plan is certified." in printed
    assert "Shorten micro_dt" not in printed

    short = ["--set", "duration=0.5", "--runs", "2", "--jobs", "1"]
    assert main(["validate", config, *short, "--out", str(tmp_path / "campaign")]) == 0
