"""Which family of gains a system gets, and what the search gains by it."""

import numpy as np
import pytest

from mr_vmpc.control import tube_gains
from mr_vmpc.control.core import Core
from mr_vmpc.control.guarantee import at_rest
from mr_vmpc.step.engine import Engine

NOISY = {"disturbance_bound": [0.5] * 3, "estimate_error": [0.01] * 3 + [0.04] * 3}


def test_one_gain_serves_a_vehicle_that_leans_and_narrows_its_tube(monkeypatch):
    fixed = Core.from_yaml("quad_robust", **NOISY)
    monkeypatch.setattr(tube_gains.Entries, "of", lambda _: None)
    regulated = Core.from_yaml("quad_robust", **NOISY)
    assert at_rest(fixed)[2][:2].sum() < 0.95 * at_rest(regulated)[2][:2].sum()
    bias = fixed.planner.setup.tube_gains.bias
    assert bias[0] == bias[2] == 0 > bias[1]  # whichever way it leans, it lifts less


def test_a_system_that_may_rest_at_any_stiffness_keeps_the_regulators():
    assert tube_gains.Entries.of(Core.from_yaml("fpu_robust").planner.setup) is None


@pytest.mark.parametrize("height", [0.0, 7.0])
def test_a_steady_force_is_tried_at_the_target_and_not_at_the_origin(height):
    limits = {
        "state_min": [-np.inf, height - 2, -0.6, -2, -2, -np.inf],
        "state_max": [np.inf, height + 2, 0.6, 2, 2, np.inf],
    }
    windy = {"steady_force": [1.0, 0, 0], "observer_time": 0.2, "target": [0, height, 0]}
    controller = Core.from_yaml("quad_robust", **limits, **windy)
    assert controller.step([0, height, 0, 0, 0, 0]).certified


def test_the_frame_turns_with_the_lean_and_the_loop_stays_as_it_is_upright():
    controller = Core.from_yaml("quad_robust", **NOISY)
    poles = []
    for wind in (0.0, 2.5):
        engine = Engine(controller.planner.setup, controller.planner.engine.code)
        engine.rest_under(np.array([wind, 0.0, 0.0]))
        engine.probe(controller.planner.setup.tube_gains, 1e-3)
        poles.append(np.sort(np.abs(np.linalg.eigvals(engine.w.proof.loop.closed))))
    lift = np.eye(2)[1] + engine.w.stop.tube.lean[1]
    assert lift[0] / lift[1] == pytest.approx(-2.5 / 9.81, rel=0.02)
    np.testing.assert_allclose(poles[1], poles[0], atol=1e-4)
