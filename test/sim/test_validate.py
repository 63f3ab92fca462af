"""`mr-vmpc validate`: the worlds that it draws, and what it counts."""

import csv
import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support import FIXTURES

from mr_vmpc import ConfigError
from mr_vmpc.cli import main
from mr_vmpc.settings import load
from mr_vmpc.sim.campaign import draw_worlds, run_campaign
from mr_vmpc.sim.loop import checked_problem

SAMPLE = FIXTURES / "release_0.1.0" / "campaign"
CLIMB = {
    "state_max": [np.inf] * 4 + [0.6, np.inf],
    "initial_state": [0, -3, 0, 0, 0, 0],
    "initial_spread": [0.2, 0.2, 0.05, 0.1, 0.1, 0.1],
    "disturbance_bound": [0.25, 0.25, 0.25],
    "duration": 1.0,
}


def read(folder):
    with (folder / "runs.csv").open() as stream:
        return json.loads((folder / "summary.json").read_text()), list(csv.DictReader(stream))


def validate(folder, **changes):
    flags = [f"--set={name}={value}" for name, value in (CLIMB | changes).items()]
    status = main(["validate", "quad", "--runs=3", "--jobs=1", f"--out={folder}", *flags])
    return status, *read(folder)


def test_a_campaign_within_the_bound_passes_and_keeps_the_fields_of_version_1(tmp_path):
    status, summary, rows = validate(tmp_path)
    assert (status, summary["runs_with_violation"], summary["certified_share"]) == (0, 0, 1.0)
    assert summary["statuses"]["certified"] + summary["statuses"]["tail"] == 297  # after the lead
    assert -0.05 < summary["worst_excess"] == max(float(row["worst_excess"]) for row in rows) < 0
    at_nodes = max(float(row["worst_excess_at_nodes"]) for row in rows)
    assert summary["between_nodes"] and summary["worst_excess_at_nodes"] == at_nodes
    assert len(Image.open(tmp_path / "plot.png").getcolors(1 << 16)) > 50
    old_summary, old_rows = read(SAMPLE)
    assert old_summary.keys() <= summary.keys() and old_rows[0].keys() <= rows[0].keys()


def test_violations_fail_it_and_the_printed_command_repeats_the_worst(tmp_path, capsys):
    status, summary, rows = validate(tmp_path, plant_disturbance="worst", plant_force=[0, 3, 0])
    assert (status, summary["runs_with_violation"]) == (1, 3)
    assert summary["certified_share"] < 1
    _, *command = shlex.split(capsys.readouterr().out.splitlines()[-1])
    main([*command, "--out", str(tmp_path / "worst")])
    worst = json.loads((tmp_path / "worst" / "summary.json").read_text())
    assert worst["worst_excess"] == pytest.approx(summary["worst_excess"])
    assert worst["cost"] == pytest.approx(float(rows[summary["worst_run"]]["cost"]))


def test_results_do_not_depend_on_the_order_or_the_workers():
    rough = {"plant_delay": 0.03, "plant_jitter": 0.01, "plant_loss": 0.1, "observer_time": 0.5}
    problem = checked_problem(load("quad", **CLIMB, **rough, plant_noise=[1e-3] * 6))
    worlds = draw_worlds(problem, 4)
    here = run_campaign(problem.settings, worlds[::-1], jobs=1)[::-1]
    spread = run_campaign(problem.settings, worlds, jobs=2)
    costs = [trial.summary["cost"] for trial in spread]
    assert [trial.summary["cost"] for trial in here] == pytest.approx(costs, rel=1e-9)
    assert len({trial.summary["cost"] for trial in here}) == 4


def test_worlds_cover_the_starts_the_disturbances_and_the_outage_times():
    changes = CLIMB | {"initial_spread": [0, 0, 0, 0, 2, 0], "plant_outage": [0.2, 0.3]}
    problem = checked_problem(load("quad", **changes))
    worlds = draw_worlds(problem, 300)
    assert worlds[:5] == draw_worlds(problem, 5)
    assert worlds[:5] != draw_worlds(checked_problem(problem.settings.replace(seed=1)), 5)
    speeds = [world["initial_state"][4] for world in worlds]
    assert -2 <= min(speeds) < -1.9 and 0.5 < max(speeds) <= 0.6
    assert {world["plant_disturbance"] for world in worlds} == {"random", "constant", "worst"}
    assert len({tuple(world["plant_force"]) for world in worlds}) == 8
    begins = [world["plant_outage"][0] for world in worlds]
    assert 0.2 <= min(begins) < 0.25 and 0.65 < max(begins) <= 0.7


def test_rotorpy_is_given_no_generalised_force():
    problem = checked_problem(load("quad", **CLIMB))
    in_rotorpy = replace(problem, settings=problem.settings.replace(plant="rotorpy"))
    assert draw_worlds(in_rotorpy, 1)[0].keys() == {"seed", "initial_state"}


def test_impossible_campaigns_are_refused():
    problem = checked_problem(load("quad", **CLIMB | {"initial_state": [0, 0, 0, 0, 5, 0]}))
    with pytest.raises(ConfigError, match="hardly any start is inside"):
        draw_worlds(problem, 1)
    with pytest.raises(ConfigError, match="past the limit"):
        draw_worlds(problem, 10**9)
