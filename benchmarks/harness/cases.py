"""The problems on which solvers are compared."""

from typing import NamedTuple

from harness.page import progress
from mr_vmpc.control.core import Core
from mr_vmpc.settings import load


class Case(NamedTuple):
    """A bundled config, and what is changed in it.

    ``targets`` are the most that our median, p99 and cost may be, as ratios to those of acados.
    ``tuned_as`` names an earlier case that is the same problem to a single-rate peer.
    ``overrun`` is the seconds added to a run that ends before it has settled.
    """

    title: str
    config: str
    overrides: dict
    targets: tuple = (None, None, None)
    tuned_as: str = ""
    overrun: float = 0.0

    def controller(self, **overrides):
        return Core.from_settings(load(self.config, **self.overrides | overrides), progress)


_TIGHT = [0.82, 0.82, 10.0, 10.0, 4.0, 4.0]

CASES = {
    "planar": Case("Example 1", "paper_quad", {}, (0.8, 1.0, 1.03)),
    "fpu1": Case(
        "Example 2, p = 1", "fpu", {"micro_steps": 1, "horizon": 60}, (0.8, 1.0, 1.08), overrun=4.0
    ),
    "fpu5": Case("Example 2, p = 5", "fpu", {}, (0.25, 0.4, 1.08), "fpu1", overrun=4.0),
    "limits": Case(
        "Example 2, p = 5, active limits",
        "fpu",
        {
            "constraint_min": [-limit for limit in _TIGHT],
            "constraint_max": _TIGHT,
            "input_weights": [1e-4, 1e-4],
        },
    ),
    "quadrotor": Case("3-D quadrotor", "quadrotor", {}, (0.5, 0.7, None)),
}
