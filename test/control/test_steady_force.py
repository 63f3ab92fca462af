"""A design that holds in still air need not hold while the observer leans into a wind."""

import numpy as np
import pytest

from mr_vmpc import DesignError
from mr_vmpc.control.core import Core
from mr_vmpc.sim.loop import simulate

WIND = [3.5, 0.0, 0.0]
WINDY = {
    "target": [0.0] * 3,
    "initial_state": [0.0] * 6,
    "duration": 3.0,
    "observer_time": 0.2,
    "plant_disturbance": "constant",
}


def certified_at_last(controller):
    return set(simulate(controller).statuses[-50:-1]) == {"certified"}


def test_gains_for_still_air_fail_in_a_wind_and_those_for_its_force_hold_either_way():
    bounded = WINDY | {"disturbance_bound": [0.5] * 3}
    controller = Core.from_yaml("quad_robust", **bounded, plant_force=WIND)
    assert not certified_at_last(controller)
    controller.update(steady_force=WIND)
    assert certified_at_last(controller)
    against = np.negative(WIND)
    assert certified_at_last(
        Core.from_yaml("quad_robust", **bounded, plant_force=against, steady_force=WIND)
    )


@pytest.mark.parametrize("force", [[8.0, 0.0, 0.0], [0.0, 30.0, 0.0]], ids=["lean", "thrust"])
def test_a_force_that_cannot_be_balanced_within_the_limits_is_named(force):
    with pytest.raises(DesignError, match="steady_force cannot be balanced"):
        Core.from_yaml("quad_robust", **WINDY, steady_force=force)
