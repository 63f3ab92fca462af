"""The problems on which solvers are compared."""

from typing import NamedTuple

import numpy as np
import systems

from harness.flight import paths
from harness.page import progress
from harness.task import MOST_DEVIATIONS
from mr_vmpc.control.core import Core
from mr_vmpc.settings import load


class Case(NamedTuple):
    """A config, what is changed in it, and the standard deviation of the error in (q, v).

    ``targets`` are the most that our median, p99 and time for a simulated second may be, as ratios
    to those of acados. ``path`` holds the arguments of ``set_trajectory``. To acados it is the
    ``same_as`` another case, if one is named.
    """

    title: str
    config: str
    overrides: dict
    noise: object
    targets: tuple = (None, None, None)
    path: tuple = ()
    same_as: str = ""

    def controller(self, **overrides):
        controller = Core.from_settings(load(self.config, **self.overrides | overrides), progress)
        if self.path:
            controller.set_trajectory(*self.path)
        return controller


def _swings():
    """Each of six joints goes 1 rad out and back in 6 s."""
    times, rate = np.linspace(0, 6, 301), np.pi / 3
    swing = 0.5 * (-1.0) ** np.array([0, 0, 1, 0, 0, 1])
    cos, sin = np.cos(rate * times)[:, None], np.sin(rate * times)[:, None]
    return times, _POSE + swing * (1 - cos), swing * rate * sin, swing * rate**2 * cos


_TIGHT = [0.82, 0.82, 10.0, 10.0, 4.0, 4.0]
_LIMITS = {
    "constraint_min": [-limit for limit in _TIGHT],
    "constraint_max": _TIGHT,
    "input_weights": [1e-4, 1e-4],
}
_POSE = [0.0, -1.57, 1.57, -1.57, -1.57, 0.0]
_ROOM = {
    "position_min": [-5.0, -3.0, 0.0],
    "position_max": [5.0, 3.0, 3.0],
    "target": [*paths.START, 0.0, 0.0, 0.0],
    "initial_state": [*paths.START, *[0.0] * 9],
    "duration": 10.0,
    "observer_time": 0.0,  # the peers have no observer
    "feedback_scope": "all",  # and answer every state with every input
}
# The eight passes up to 0.15 m too near each. The peers have no detours, so ours has none.
_PILLARS = [(1.28, 1.83), (4.45, 0.0), (2.83, -1.55), (-1.28, 1.83)]
_OBSTACLES = _ROOM | {
    "obstacle_cylinders": [number for at in _PILLARS for number in (*at, 1.5, 0.2, 6.0)],
    "vehicle_radius": 0.4,
    "obstacle_detours": False,
}
_INDOORS = np.repeat([0.002, 0.002, 0.008, 0.01], 3)
_DECLARED = _ROOM | {
    "disturbance_bound": [0.5, 0.5, 0.5, 0.0, 0.0, 0.0],
    "estimate_error": (MOST_DEVIATIONS * _INDOORS).tolist(),
    "feedback_limit": [0.05, 0.1, 0.1, 0.1],
}
_TIMES, *_LEVEL = paths.eight(4.0, 3.0)
_EIGHT = (_TIMES, *(np.pad(values, ((0, 0), (0, 3))) for values in _LEVEL))
_OUTDOORS = np.repeat([0.02, 0.009, 0.05, 0.03], 3)  # m, rad, m/s, rad/s
_PLANAR = [0.005, 0.005, 0.002, 0.01, 0.01, 0.01]
_CHAIN = [1e-3, 1e-4, 5e-3, 5e-3]
_ENCODERS = np.repeat([1e-4, 2e-3], 6)
_FPU = (0.3, 0.4, 0.07)

CASES = {
    "planar": Case("Example 1", "paper_quad", {}, _PLANAR, (0.5, 0.7, 0.5)),
    "fpu5": Case("Example 2, p = 5", "fpu", {}, _CHAIN, _FPU),
    "limits": Case("Example 2, p = 5, active limits", "fpu", _LIMITS, _CHAIN, _FPU),
    "room": Case(
        "3-D quadrotor, the eight in a room",
        "quadrotor",
        _ROOM,
        _OUTDOORS,
        (0.8, 1.0, 0.16),
        path=_EIGHT,
    ),
    "obstacles": Case(
        "The same among obstacles", "quadrotor", _OBSTACLES, _OUTDOORS, (1.0, 1.0, 0.2), path=_EIGHT
    ),
    "tube": Case(
        "The room, with 0.5 m/s² declared",
        "quadrotor",
        _DECLARED,
        _INDOORS,
        (None, None, 0.5),
        path=_EIGHT,
    ),
    "shared": Case(
        "The same, with `proof_period: 3`",
        "quadrotor",
        _DECLARED | {"proof_period": 3},
        _INDOORS,
        (None, None, 0.5),
        path=_EIGHT,
        same_as="tube",
    ),
    "ur5": Case(
        "`ur5` on a path",
        systems.config("ur5"),
        {"target": _POSE, "duration": 6.0},
        _ENCODERS,
        (1.0, 1.0, 1.0),
        path=_swings(),
    ),
}
