"""The paper's Algorithms 1 and 2, and the same iteration with no tube.

They linearise the JAX integrator, so they share no numerical kernel with ``realtime``.
"""

from mr_vmpc.problem import Problem
from mr_vmpc.terminal.ingredients import Terminal
from mr_vmpc.tube.proposal import Stepper


def stepper(problem: Problem, terminal: Terminal) -> Stepper:
    """The convex step that the ``algorithm`` parameter names. Each imports its own solver."""
    if problem.settings["algorithm"] == "nominal":
        from mr_vmpc.tube.paper.nominal import NominalStepper

        return NominalStepper(problem, terminal)
    from mr_vmpc.tube.paper.iteration import TubeStepper

    return TubeStepper(problem, terminal)
