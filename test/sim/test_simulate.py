"""`mr-vmpc simulate`, and the closed loop behind it."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from mr_vmpc.cli import COMMANDS, main
from mr_vmpc.control.core import Core
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.outputs import save_run
from mr_vmpc.sim.plant import Plant
from mr_vmpc.sim.summary import describe, summarise


@pytest.fixture(scope="module")
def quad():
    return Core.from_yaml("quad")


def world(controller, **changes):
    problem = controller.problem
    return Plant(replace(problem, settings=problem.settings.replace(**changes)))


def test_the_files_of_a_run_and_its_cost_recomputed_from_them(tmp_path, capsys):
    assert main(["simulate", "quad", "--set", "max_iterations=1", "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    with (tmp_path / "trajectory.csv").open() as stream:
        *rows, last = csv.DictReader(stream)
    names = [f"{part}_{name}" for part in "qv" for name in ("y", "z", "angle")]
    values = np.array([[float(r[name]) for name in [*names, "u_thrust", "u_moment"]] for r in rows])
    given = summary["setup"]["parameters"]
    weights = given["state_weights"] + given["input_weights"]
    assert summary["cost"] == pytest.approx(np.sum(values**2 * weights), rel=1e-12)
    assert (len(rows), float(last["time"]), last["u_thrust"]) == (600, 6.0, "")
    assert np.hypot(float(last["q_y"]), float(last["q_z"])) < 0.02
    assert abs(float(last["q_angle"])) < 0.01
    assert (values[:, 6:] >= given["input_min"]).all() and (
        values[:, 6:] <= given["input_max"]
    ).all()
    assert sum(bool(row["solve_time"]) for row in rows) == 120
    assert len(Image.open(tmp_path / "plot.png").getcolors(1 << 16)) > 50
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{summary['cost']:.6g} over 600 micro steps" in capsys.readouterr().out


@pytest.mark.parametrize(("config", "most"), [("paper_quad", 184.0), ("fpu", 5.6)])
def test_closed_loop_cost(config, most):
    summary = summarise(simulate(Core.from_yaml(config, max_iterations=1)))
    assert summary["cost"] <= most
    assert summary["input_violations"] == summary["state_violations"] == 0


def test_with_no_delay_it_is_the_plain_loop_of_step_and_plant(quad):
    run, plant = simulate(quad, world(quad, duration=1.0)), world(quad)
    quad.reset()
    states = [plant.advance(u) for _ in range(20) for u in quad.step(plant.state).commands]
    np.testing.assert_allclose(run.states[1:], states, rtol=0, atol=1e-9)


def test_late_and_lost_states_are_bridged_and_the_seed_decides_the_run(quad):
    rough = {"plant_delay": 0.04, "plant_jitter": 0.01, "plant_loss": 0.05, "duration": 4.0}
    first, again, other = (
        simulate(quad, world(quad, seed=seed, plant_noise=[1e-4] * 6, **rough))
        for seed in (1, 1, 2)
    )
    np.testing.assert_allclose(first.states, again.states, rtol=0, atol=1e-9)
    assert not np.allclose(first.states, other.states, rtol=0, atol=1e-6)
    held = first.statuses == "waiting"
    assert held[:4].all() and (first.states[held] == first.states[0]).all()
    assert np.abs(first.states[-1, :3]).max() < 0.01


@pytest.mark.parametrize(("mode", "status"), [("input", "failsafe"), ("silence", "silent")])
def test_an_outage_shows_in_the_statuses_and_is_recovered_from(mode, status):
    run = simulate(Core.from_yaml("quad", plant_outage=[2.0, 0.5], failsafe_mode=mode))
    during = run.times[run.statuses == status]
    assert 2.2 < during.min() < 2.3 and 2.5 <= during.max() < 2.6
    assert run.statuses[-2] == "certified" and np.abs(run.errors[-1]).max() < 0.01
    assert 0.9 < summarise(run)["certified_share"] < 1


def test_an_event_moves_the_reference_that_the_run_is_judged_by():
    controller = Core.from_yaml("quad", initial_state=[0] * 6)
    run = simulate(controller, events=[(1.0, lambda goal: goal.set_target([2, 0, 0]))])
    assert run.references[:, 0].tolist() == [0.0] * 100 + [2.0] * 501
    assert abs(run.states[-1, 0] - 2) < 0.01 and abs(summarise(run)["final_error"][0]) < 0.01


def test_violations_are_counted_at_each_micro_step(quad):
    run = simulate(quad, world(quad, duration=1.0))
    limits = replace(run.setup.limits, upper=np.array([*[np.inf] * 4, 1.0, np.inf, 5.0, np.inf]))
    summary = summarise(replace(run, setup=replace(run.setup, limits=limits)))
    assert summary["state_violations"] == (run.states[:, 4] > 1).sum() > 0
    assert summary["input_violations"] == (run.inputs[:, 0] > 5).sum() > 0
    assert summary["worst_excess"] == pytest.approx(run.states[:, 4].max() - 1)
    assert "outside the limit on d/dt z" in describe(summary)


def test_a_limit_passed_only_between_nodes_is_reported_everywhere(tmp_path, capsys):
    """The stiff spring turns by half a radian in each micro step, so its peaks fall between."""
    controller = Core.from_yaml("fpu", duration=0.5)
    free = simulate(controller)
    plant, peak = world(controller), 0.0
    for u in free.inputs[:-1]:
        peak = max(peak, *(plant.advance(u, 1e-4)[1] for _ in range(100)))
    at_nodes = free.states[:, 1].max()
    limit = (at_nodes + peak) / 2
    assert peak - at_nodes > 1e-5
    # Only the plant's problem has the limit, so the flight is the same.
    limits = controller.problem.limits
    limits = replace(limits, upper=np.where(np.arange(len(limits.rows)) == 1, limit, limits.upper))
    plant = Plant(replace(controller.problem, limits=limits))
    summary = save_run(simulate(controller, plant), tmp_path)
    assert summary["worst_excess"] == pytest.approx(peak - limit, rel=0.02)
    assert summary["worst_excess_at_nodes"] == pytest.approx(at_nodes - limit)
    assert summary["state_violations"] > 0
    assert main(["report", str(tmp_path)]) == 0
    words = f"{summary['worst_excess']:.3g} outside the limit on stretch, between nodes; the worst"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert words in capsys.readouterr().out and words in page
    assert "A state limit was passed" in page


@pytest.mark.parametrize(
    ("change", "words"),
    [("plant_input_gain=[1e300, 1e300]", "diverged"), ("plant_loss=1", "20 waiting")],
)
def test_a_lost_run_is_still_saved_and_exits_with_1(tmp_path, capsys, change, words):
    arguments = ["--set", change, "--set", "duration=0.2", "--out", str(tmp_path)]
    assert main(["simulate", "quad", *arguments]) == 1
    assert words in capsys.readouterr().out
    assert json.loads((tmp_path / "summary.json").read_text())["cost"] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["qaud"], "did you mean 'quad'"),
        (["quad", "--set", "horizn=3"], "did you mean 'horizon'"),
        (["quad", "--set", "input_weights=[1, 0]"], "not positive definite"),
        (["quad", "--out", "taken/run"], "taken/run cannot be written"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").touch()
    assert main(["simulate", *arguments]) == 2
    out, error = capsys.readouterr()
    assert not out and words in error and error.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: mr-vmpc {command}" in capsys.readouterr().out


def test_reading_a_config_imports_no_numerical_library():
    script = (
        "import sys, mr_vmpc.cli.simulate, mr_vmpc.settings as s; s.load('quad');"
        "print({'numpy', 'jax', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
