"""A convex step from another solver, rolled out and checked by the compiled kernels."""

import numpy as np

from mr_vmpc.step.engine import Engine
from mr_vmpc.step.proposal import Proposal, Stepper


class ExternalStep:
    """The problem's ``algorithm``, when that is not ``realtime``."""

    def __init__(self, engine: Engine) -> None:
        from mr_vmpc.paper.algorithms import stepper

        problem, terminal = engine.setup.problem, engine.setup.terminal
        assert terminal is not None
        self.engine = engine
        self.stepper: Stepper = stepper(problem, terminal)
        self.certifies = problem.settings.algorithm != "nominal"
        self.adopted: Proposal | None = None

    def iterate(self) -> float:
        """Take a step, unless it fails or is no better. Returns the share of the cost gained."""
        engine, seed = self.engine, self.engine.seed()
        proposal, self.adopted = self.stepper.propose(seed), None
        if proposal is None or (self.certifies and not proposal.certified):
            return 0.0
        if not engine.adopt(proposal, certifies=self.certifies):
            return 0.0
        self.adopted, cost = proposal, engine.seed().cost
        return (
            np.inf
            if self.certifies and not seed.feasible
            else abs(seed.cost - cost) / max(cost, 1e-300)
        )

    def write_tube(self) -> None:
        """Put the last step's tube into the plan."""
        if self.adopted is not None and self.certifies:
            radius, shapes = self.adopted.radius, self.adopted.shapes
            self.engine.widen_tube(radius[:, None, None] ** 2 * np.linalg.inv(shapes))
