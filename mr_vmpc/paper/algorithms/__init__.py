"""The paper's Algorithms 1 and 2, and the same iteration with no tube.

They linearise the JAX integrator, so they share no numerical kernel with ``realtime``.
"""

from mr_vmpc.problem import Problem
from mr_vmpc.step.proposal import Stepper
from mr_vmpc.terminal.ingredients import Terminal


def stepper(problem: Problem, terminal: Terminal) -> Stepper:
    """The convex step that the ``algorithm`` parameter names. Each imports its own solver."""
    if problem.settings.algorithm == "nominal":
        from mr_vmpc.paper.algorithms.nominal import NominalStepper

        return NominalStepper(problem, terminal)
    from mr_vmpc.paper.algorithms.iteration import TubeStepper

    return TubeStepper(problem, terminal)
