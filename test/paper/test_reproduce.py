"""``mr-vmpc reproduce``, on a part of its cases."""

import functools

import matplotlib.image
import pytest

from mr_vmpc.cli import main
from mr_vmpc.paper.reproduce import report


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce") / "new"
    some = {"micro_steps": (5,), "algorithms": ("realtime",)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "Reproduction", functools.partial(report.Reproduction, **some))
        assert main(["reproduce", "--out", str(folder)]) == 0
    return folder


def row(folder, start):
    lines = (folder / "results.md").read_text().splitlines()
    (line,) = (line for line in lines if line.startswith(f"| {start} |"))
    return line.removeprefix(f"| {start} | ").removesuffix(" |").split(" | ")


@pytest.mark.parametrize("name", ["controls", "momenta", "energy"])
def test_each_figure_is_drawn(folder, name):
    picture = matplotlib.image.imread(folder / f"{name}.png")
    assert (picture[..., 2] - picture[..., 0] > 0.4).sum() > 200  # the first series is blue


def test_table_1_counts_the_solves(folder):
    assert row(folder, "realtime | 5")[0] == "6"


def test_the_linearised_scheme_keeps_energy_better_than_forward_euler(folder):
    for span in (0, 1):
        linearised = float(row(folder, "variational, linearised")[span])
        assert linearised < 0.01 * float(row(folder, "forward Euler")[span])


def test_nominal_goes_through_a_floor_that_the_tube_keeps(folder):
    certified, lowest, _ = row(folder, "nominal")
    assert certified == "0 of 200" and float(lowest) < -0.2
    certified, lowest, distance = row(folder, "constant_tube")
    assert certified == "200 of 200" and float(lowest) >= -0.1 and float(distance) < 0.05


def test_a_folder_that_cannot_be_made_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["reproduce", "--out", str(tmp_path / "file" / "out")]) == 2
    assert "cannot be written" in capsys.readouterr().err
