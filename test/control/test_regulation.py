"""The compiled law of ``micro_feedback`` is the gain, its limit, and then the limits on inputs."""

from functools import cache

import numpy as np
import pytest

from mr_vmpc.control.core import Core


@cache
def quadrotor():
    return Core.from_yaml("quadrotor", micro_feedback=True, feedback_scope="all")


@pytest.mark.parametrize("limit", [0.05, np.inf])
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e3])
def test_a_correction_is_limited_and_then_clipped(size, limit):
    controller, random = quadrotor(), np.random.default_rng(0)
    law = controller.regulation._replace(limit=np.array([0.0, limit, limit, limit]))
    planned = controller.problem.steady_input
    for error in size * random.normal(size=(20, controller.problem.n_x)):
        wanted, clipped = controller.planner.correct(law, planned, error)
        change = np.clip(law.gain @ error, -law.limit, law.limit)
        np.testing.assert_allclose(wanted, planned + change, rtol=1e-10, atol=1e-12)
        np.testing.assert_array_equal(clipped, controller.clip(wanted))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e200])
def test_an_unusable_error_gives_no_command(value):
    controller = quadrotor()
    law, planned = controller.regulation, controller.problem.steady_input
    for error in np.diag(np.full(controller.problem.n_x, value)):
        assert controller.planner.correct(law, planned, error) is None
    wanted, _ = controller.planner.correct(law, planned, np.zeros(controller.problem.n_x))
    np.testing.assert_array_equal(wanted, planned)
