"""A few points of benchmarks/flight_margins.py, on both sides of the limit."""

import sys
from pathlib import Path

import pytest

from mr_vmpc import Controller

pytest.importorskip("rotorpy")
sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from flight_margins import settles


@pytest.mark.parametrize("mode", ["rates", "torque"])
def test_a_delay_must_be_known(mode):
    controller = Controller.from_yaml("px4_sihsim_quadx", output_mode=mode)
    assert settles(controller, 30, 0.04, known=True)
    assert not settles(controller, 30, 0.2, known=False)
