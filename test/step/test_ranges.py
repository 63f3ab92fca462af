"""The box over which a prediction's error is bounded."""

import numpy as np
import pytest

from mr_vmpc.problem import pose
from mr_vmpc.settings import load
from mr_vmpc.step.ranges import Ranges
from mr_vmpc.systems import find_system


@pytest.mark.parametrize("loops", [None, [15.0, 15.0, 5.0]])
def test_a_lag_stays_within_the_range_of_its_input(loops):
    settings = load("quadrotor", rate_loop_gains=loops)
    system = find_system(settings)
    problem = pose(settings.with_defaults(system.defaults), system)
    ranges = Ranges(problem, np.full(20, 50.0), np.zeros(12))
    (low, high), (least, most) = ranges.allowed[:, 12], ranges.allowed[:, 16]
    assert least - 0.3 < low <= least < most <= high < most + 0.3
    assert ranges.rates.size[6, 3] < 1.5 * most  # the push of a tilt is that thrust's
