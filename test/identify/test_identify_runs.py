"""From a run's folder to bounds that the controller accepts, and that its monitor finds kept."""

import shutil

import numpy as np
import pytest
import yaml

from mr_vmpc.cli import main
from mr_vmpc.control.core import Core
from mr_vmpc.identify import residuals
from mr_vmpc.identify.evidence import stretches
from mr_vmpc.identify.motion import Motion
from mr_vmpc.identify.smoother import Smoother
from mr_vmpc.identify.sources import read_evidence
from mr_vmpc.settings import load
from mr_vmpc.sim.logs import write_run
from mr_vmpc.sim.loop import checked_problem, simulate
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.sim.summary import summarise

ERROR, FORCE = [0.004, 0.004, 0.002, 0.01, 0.01, 0.02], [0.2, -0.1, 0.0]
CONFIG = {
    "observer_time": 0.3,
    "observer_shares": [1, 0.5, 1],
    "initial_state": [0.0] * 6,
    "target": [0.0] * 3,
    "disturbance_bound": [0.0] * 3,
}
WORLD = {"plant_disturbance": "constant", "plant_force": FORCE, "plant_delay": 0.02}
WORLD |= {"plant_estimate_error": "random", "estimate_error": ERROR}
SET = [word for name, value in CONFIG.items() for word in ("--set", f"{name}={value}")]


def flown(seconds, seed, **declared):
    """The run, and each plan with its start. The world's errors are not those declared."""
    controller = Core.from_yaml("quad_robust", **CONFIG | declared)
    world = checked_problem(load("quad_robust", **CONFIG, **WORLD, duration=seconds, seed=seed))
    targets = np.random.default_rng(seed).uniform(-1, 1, (round(seconds), 3)) * [0.5, 0.5, 0]
    events = [(k, lambda runtime, q=q: runtime.set_target(q)) for k, q in enumerate(targets)]
    plans, step = [], controller.step

    def noted(x, time, **more):
        plans.append((time, step(x, time, **more)))
        return plans[-1][1]

    controller.step = noted
    return simulate(controller, make_plant(world), events), plans


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    (run, plans), folder = flown(12.0, 0), tmp_path_factory.mktemp("run")
    write_run(run, summarise(run), folder)
    return folder, plans


def identified(capsys, log, *words):
    status = main(["identify", str(log), "--config", "quad_robust", *SET, *words])
    out, error = capsys.readouterr()
    return status, error if status == 2 else out


def test_the_observer_is_run_again_as_the_controller_ran_it(survey):
    problem = checked_problem(load("quad_robust", **CONFIG))
    (stretch,), motion = stretches(read_evidence(survey[0], problem), problem), Motion(problem)
    truth = residuals.smoothed(Smoother(motion, [stretch]), stretch, 0.0)
    _, starts, estimates = residuals.plans(motion, stretch, truth, 0.0)
    theirs = {round(time, 3): plan.disturbance for time, plan in survey[1]}
    theirs = np.array([theirs[round(start, 3)] for start in starts])[starts > 5]
    assert (np.abs(estimates[starts > 5] - theirs).max(axis=0) < 0.5 * theirs.std(axis=0)).all()


def test_what_it_prints_is_designed_for_and_kept_to_on_a_new_run(survey, capsys):
    status, text = identified(capsys, survey[0], "--allowance", "25")
    found = yaml.safe_load(text)
    assert (
        status == 0 and "This can be designed for. Each plan must end with this much room" in text
    )
    assert found["command_delay"] < 0.002 and found["state_age"] == 0.025
    assert np.divide(found["estimate_error"], ERROR) == pytest.approx(1.3, abs=0.25)
    assert found["steady_force"] == pytest.approx(np.abs(FORCE), abs=0.12)
    run, plans = flown(6.0, 1, **found)
    assert set(run.statuses[10:-1]) == {"certified"}
    settled = [plan for time, plan in plans if time > 2]
    assert not any(plan.breaches for plan in settled)
    worst = np.abs([plan.disturbance for plan in settled] - np.array(FORCE)).max(axis=0)
    assert (worst < found["disturbance_bound"]).all()
    assert (worst > 0.3 * np.array(found["disturbance_bound"])).all()


def test_bounds_that_cannot_be_designed_for_are_printed_with_the_reason(survey, capsys):
    gains = "terminal_weights=[1, 1, 1, 1, 1, 1, 1, 1]"  # which spares the search
    status, text = identified(capsys, survey[0], "--allowance", "1000", "--set", gains)
    assert status == 1 and "This cannot be designed for" in text
    assert yaml.safe_load(text)["disturbance_bound"]


def test_a_run_with_no_measurements_gives_the_force_alone(survey, tmp_path, capsys):
    old = shutil.copytree(survey[0], tmp_path / "old")
    (old / "measurements.csv").unlink()
    _, text = identified(capsys, old, "--no-design", "--set", "observer_time=0", "--allowance", "0")
    found = yaml.safe_load(text)
    assert found.keys() == {"command_delay", "disturbance_bound"}
    assert found["disturbance_bound"] == pytest.approx(np.abs(FORCE), abs=0.003)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--between", "2", "3"], "log a longer run"),
        (["--between", "3", "2"], "a START before its END"),
        (["--allowance", "nan"], "--allowance is nan"),
        (["--kept", "0"], "--kept is 0"),
        (["--namespace", "a"], "drop --namespace"),
        (["--fit", "mass"], "not one of the system's"),
    ],
)
def test_bad_arguments_get_one_line(survey, capsys, words, cause):
    status, text = identified(capsys, survey[0], *words)
    assert status == 2 and cause in text and text.count("\n") == 1


def test_bad_logs_get_one_line(survey, tmp_path, capsys):
    damaged = shutil.copytree(survey[0], tmp_path / "damaged")
    rows = (damaged / "measurements.csv").read_text().splitlines()
    rows[7] = rows[7][rows[7].index(",") :]
    (damaged / "measurements.csv").write_text("\n".join(rows))
    (tmp_path / "notes.txt").write_text("flew well")
    (tmp_path / "flight.ulg").write_bytes(b"ULog\x01\x12\x35\x01")
    for name, cause in (
        ("absent", "does not exist"),
        ("notes.txt", "is not a log that can be used"),
        ("flight.ulg", "needs a config with `system: quadrotor`"),
        ("damaged", "measurements.csv:8: a time is missing"),
    ):
        status, text = identified(capsys, tmp_path / name)
        assert status == 2 and cause in text and text.count("\n") == 1
    assert main(["identify", str(survey[0]), "--config", "fpu"]) == 2
    assert "give the config of that run" in capsys.readouterr().err
