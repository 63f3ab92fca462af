"""A few points of benchmarks/flight_margins.py, on both sides of the limit."""

import pytest

from mr_vmpc.control.core import Core

pytest.importorskip("rotorpy")

from flight_margins import settles


@pytest.mark.parametrize("mode", ["rates", "torque"])
def test_a_delay_must_be_known(mode):
    controller = Core.from_yaml("px4_sihsim_quadx", output_mode=mode)
    assert settles(controller, 30, 0.04, known=True)
    assert not settles(controller, 30, 0.2, known=False)
