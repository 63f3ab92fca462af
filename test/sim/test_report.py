"""`mr-vmpc report` on a run's folder: the stored format, the page and the animation."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation
from support import FIXTURES

from mr_vmpc.cli import main
from mr_vmpc.quadrotor.attitude import to_quaternion
from mr_vmpc.sim import drawing
from mr_vmpc.sim.logs import read_run, write_run
from mr_vmpc.sim.outlines import OUTLINES
from mr_vmpc.sim.report import report_page
from mr_vmpc.sim.summary import summarise

SAMPLE = FIXTURES / "run_v1"
ODD_NAMES = ["<script>alert(1)</script>", "=1+1", r'$\frac$ 高, "x"']


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "run")


@pytest.fixture(scope="module")
def odd_run():
    run = read_run(SAMPLE)
    parameters = {"system": "</td><img src=x>"}
    setup = replace(run.setup, coordinates=ODD_NAMES, system="<b>", parameters=parameters)
    return replace(
        run, setup=setup, statuses=np.where(run.times < 0.1, "uncertified", run.statuses)
    )


@pytest.fixture(scope="module")
def odd_page(odd_run):
    return report_page(odd_run, summarise(odd_run))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_run_in_version_1_opens_and_gives_its_stored_figures():
    run, stored = read_run(SAMPLE), json.loads((SAMPLE / "summary.json").read_text())
    summary = summarise(run)
    assert summary["cost"] == pytest.approx(stored["cost"], rel=1e-12)
    assert summary["statuses"] == stored["statuses"]
    assert stored.keys() - summary.keys() == {"format", "version", "setup"}
    assert run.forecasts[0].states[0] == pytest.approx(run.states[0])


def test_a_trajectory_that_went_through_a_spreadsheet_is_the_same(folder):
    header, *rows = (line.split(",") for line in (folder / "trajectory.csv").read_text().split())
    lines = ["My run", "", *(";".join(row[::-1]).replace(".", ",") for row in [header, *rows])]
    (folder / "trajectory.csv").write_text("\r\n".join(lines).upper(), encoding="utf-16")
    assert summarise(read_run(folder)) == summarise(read_run(SAMPLE))


def test_the_page_and_the_animation(folder):
    assert main(["report", str(folder), "--animation", str(folder / "flight.gif")]) == 0
    page = (folder / "report.html").read_text(encoding="utf-8")
    for words in (
        "d/dt angle",
        "thrust",
        "path",
        "tube: widest",
        "status of each",
        "solve time (ms)",
    ):
        assert re.search(f"<text[^>]*>{re.escape(words)}", page)
    assert "No limit was passed" in page
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:href|src)="(.*?)"', page))
    with Image.open(folder / "flight.gif") as gif:
        first = np.array(gif.convert("L"))[60:]
        gif.seek(5)
        assert gif.n_frames == 6 and (np.array(gif.convert("L"))[60:] != first).any()


def test_names_stay_text(odd_run, odd_page, tmp_path):
    assert not re.search("<script|<img|<b>", odd_page)
    assert "&lt;script&gt;" in odd_page and r"$\frac$ 高" in odd_page
    assert "Some commands were not certified" in odd_page
    write_run(odd_run, summarise(odd_run), tmp_path)
    assert not re.search('(^|,)"?=', (tmp_path / "trajectory.csv").read_text(encoding="utf-8"))
    np.testing.assert_array_equal(read_run(tmp_path).states, odd_run.states)


def test_a_browser_draws_the_page(odd_page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("neither chromium nor google-chrome is on PATH")
    (tmp_path / "page.html").write_text(odd_page, encoding="utf-8")
    unwanted = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", "--no-proxy-server", "--window-size=1200,1500"]
    flags += [f"--disable-{name}" for name in unwanted] + ["--no-sandbox"] * (os.geteuid() == 0)
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [browser, *flags, f"--screenshot={tmp_path / 'page.png'}", tmp_path / "page.html"]
    environment = {name: value for name, value in os.environ.items() if name != "LD_LIBRARY_PATH"}
    subprocess.run(command, check=True, capture_output=True, timeout=300, env=environment)
    pixels = np.array(Image.open(tmp_path / "page.png").convert("RGB"), dtype=int)
    for colour in (drawing.LINE, drawing.PLAN, drawing.LIMIT):
        distance = np.abs(pixels[350:] - list(bytes.fromhex(colour[1:]))).max(axis=2)
        assert (distance < 40).sum() > 200, colour


def test_thinning_a_long_series_keeps_every_lone_spike():
    values = np.zeros(1_000_003)
    values[[17, 500_001, -2]], values[1000:9000] = [1, -1, 2], np.nan
    rows = drawing.thinned(values)
    assert len(rows) <= drawing.MAX_POINTS + 2 and {17, 500_001, len(values) - 2} <= set(rows)


def test_outlines_lean_as_the_vehicles_do():
    q = np.array([0, 0, 0, 0.5, -0.3, 2.0])
    body = Rotation.from_quat(np.roll(to_quaternion(q), -1))
    arm, mast = OUTLINES["quadrotor", 6](q)[:2]
    assert arm[1] == pytest.approx(body.apply([0.5**0.5, 0.5**0.5, 0]))
    assert 4 * (mast[1] - mast[0]) == pytest.approx(body.apply([0, 0, 1]))
    mast = OUTLINES["planar_quadrotor", 3]([0, 0, 0.3])[1]
    assert 4 * (mast[1] - mast[0]) == pytest.approx([0, np.sin(0.3), np.cos(0.3)])


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("summary.json", '"version": 1', '"version": 3', "has version 3"),
        ("summary.json", '"run"', '"campaign"', "not from a single run"),
        ("summary.json", '"Q": [', '"Q": [1, ', "summary.json is damaged"),
        ("summary.json", '"system": "planar_quadrotor", "c', '"system": "a", "c', "not a; drop it"),
        ("plans.json", "]}", "", "plans.json is damaged"),
        ("trajectory.csv", "\n0.02,", "\n0.5,", "trajectory.csv:5: the time .* goes back"),
        ("trajectory.csv", "certified,1", "certified,2", "trajectory.csv:2: the version"),
        ("trajectory.csv", "certified,1", "fine,1", "trajectory.csv:2: the status"),
    ],
)
def test_a_damaged_run_is_refused_and_the_old_page_stays(folder, capsys, file, old, new, words):
    edit(folder / file, old, new)
    (folder / "report.html").write_text("old")
    assert main(["report", str(folder), "--animation", str(folder / "a.gif")]) == 2
    assert re.search(words, capsys.readouterr().err)
    assert (folder / "report.html").read_text() == "old"


def test_the_output_cannot_replace_the_run(folder):
    assert main(["report", str(folder), "--out", str(folder / "trajectory.csv")]) == 2
    assert (folder / "trajectory.csv").read_text() == (SAMPLE / "trajectory.csv").read_text()
