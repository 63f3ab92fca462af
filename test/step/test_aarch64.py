"""The step that is compiled for ARM makes the plans that this machine's does."""

import shutil

import numpy as np
import pytest
from support import aarch64

from mr_vmpc import Obstacle, Status
from mr_vmpc.control.core import Core

_ABSENT = [tool for tool in (aarch64.COMPILER, aarch64.EMULATOR) if not shutil.which(tool)]
pytestmark = pytest.mark.skipif(
    bool(_ABSENT), reason=f"needs {' and '.join(_ABSENT)}: gcc-aarch64-linux-gnu and qemu-user"
)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    code = Core.from_yaml("quadrotor").planner.engine.code
    return aarch64.link(code, tmp_path_factory.mktemp("aarch64"))


def flight(controller):
    """Each state is where the last plan would be, give or take a little."""
    controller.reset()
    x, plans, steps = np.array(controller.problem.settings.initial_state), [], 0
    for error in np.random.default_rng(0).uniform(-1e-5, 1e-5, (3, len(x))):
        plans.append(controller.step(x))
        x = plans[-1].states[1] + error
        steps += controller.planner.engine.w.solver.steps
    return plans, steps


@pytest.mark.parametrize("bound", [0.0, 0.3])
def test_a_quadrotor_s_plans_past_an_obstacle_are_the_same(program, bound):
    given = {
        "disturbance_bound": [bound] * 3 + [0] * 3,
        "first_iterations": 2,
        "observer_time": 0.0,
        "max_speed": 4.0,
    }
    controller = Core.from_yaml("quadrotor", vehicle_radius=0.35, obstacle_detours=False, **given)
    controller.set_obstacles([Obstacle.sphere([1.2, 0.1, 1.6], 0.3)])
    native, steps = flight(controller)
    with aarch64.emulated(controller.planner.engine, program):
        emulated, _ = flight(controller)
    assert steps > 0
    slight = 5e-5 if bound else 1e-6  # rounding can decide which columns of a tube are merged
    for ours, theirs in zip(native, emulated, strict=True):
        assert ours.status is theirs.status is Status.CERTIFIED
        assert ours.tube.any() == bool(bound)
        for part in ("inputs", "micro_states", "stop", "tube"):
            np.testing.assert_allclose(getattr(theirs, part), getattr(ours, part), atol=slight)
