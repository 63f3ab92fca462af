"""A convex step from another solver, rolled out and checked by the compiled kernels."""

import numpy as np

from mr_vmpc.step.engine import Engine
from mr_vmpc.step.proposal import Proposal, Seed, Stepper
from mr_vmpc.step.records import Operation


class ExternalStep:
    """The problem's ``algorithm``, when that is not ``realtime``."""

    def __init__(self, space: Engine) -> None:
        from mr_vmpc.paper.algorithms import stepper

        self.space = space
        self.stepper: Stepper = stepper(space.problem, space.terminal)
        self.certifies = space.problem.settings.algorithm != "nominal"
        self.adopted: Proposal | None = None

    def seed(self) -> Seed:
        """The workspace's present seed."""
        space, n_x = self.space, self.space.problem.system.n_x
        y, reference = space.w.stages.seed.y.copy(), space.w.stages.reference.copy()
        centre, level = space.terminal_set()
        return Seed(
            states=y[:, :n_x],
            inputs=y[:-1, n_x:],
            reference_states=reference[:, :n_x],
            reference_inputs=reference[:-1, n_x:],
            centre=centre,
            level=level,
            force=space.w.model.force.copy(),
            cost=space.w.seed.cost,
            feasible=bool(space.w.seed.feasible),
        )

    def iterate(self) -> float:
        """Take a step, unless it fails or is no better. Returns the progress made."""
        space, seed = self.space, self.seed()
        proposal = self.stepper.propose(seed)
        usable = proposal is not None and (proposal.certified or not self.certifies)
        self.adopted = proposal if usable and proposal and self._adopt(seed, proposal) else None
        space.w.stages.convex.margin = 0.0
        space.w.search.certified = self.certifies and space.w.seed.feasible
        space.w.search.examined = False
        if self.adopted is None:
            return 0.0
        return abs(seed.cost - space.w.seed.cost) if seed.feasible or not self.certifies else np.inf

    def _adopt(self, seed: Seed, proposal: Proposal) -> bool:
        space, stages, n_x = self.space, self.space.w.stages, seed.states.shape[1]
        gains = stages.gain.copy()
        stages.aim = stages.seed
        stages.aim.y[:, :n_x] += proposal.z
        stages.aim.y[:-1, n_x:] += proposal.v
        stages.gain[:-1] = proposal.gains.swapaxes(1, 2)
        good = bool(space.run(Operation.ADOPT))
        if self.certifies:
            better = space.w.trial.cost <= seed.cost or not seed.feasible
            good = good and better and bool(space.w.trial.feasible)
        if good:
            stages.seed = stages.trial
            space.w.seed = space.w.trial
        else:
            stages.gain = gains
        return good

    def write_tube(self) -> None:
        """Put the last step's tube into the result, with velocities to first order."""
        if self.adopted is not None and self.certifies:
            radius, shapes = self.adopted.radius, self.adopted.shapes
            self.space.write_tube(0, radius[:, None, None] ** 2 * np.linalg.inv(shapes))
