"""One iteration of the paper's algorithms: linearise, bound, shape, solve, certify."""

import numpy as np

from mr_vmpc.errors import ConfigError
from mr_vmpc.paper.algorithms.polytope import Polytope
from mr_vmpc.paper.algorithms.shapes import VaryingShapes, constant_shapes
from mr_vmpc.paper.algorithms.socp import MinMax
from mr_vmpc.paper.algorithms.stages import Rows, limit_rows, linearise, resting_seed
from mr_vmpc.paper.algorithms.tube import Tube, Watched, around
from mr_vmpc.problem import Problem
from mr_vmpc.step.proposal import Proposal, Seed
from mr_vmpc.terminal.ingredients import Terminal

_NO_GAIN = 1e-5


class TubeStepper:
    """``constant_tube`` is Algorithm 1, and ``varying_tube`` Algorithm 2."""

    def __init__(self, problem: Problem, terminal: Terminal) -> None:
        algorithm = problem.settings.algorithm
        if problem.disturbed:
            bound = "disturbance_bound" if problem.disturbance_bound.any() else "estimate_error"
            raise ConfigError(
                f"{bound}: {algorithm} follows the paper, which has no disturbance; "
                "unset it, or use realtime"
            )
        self._problem, self._terminal = problem, terminal
        self.polytope = Polytope(problem, terminal)
        limits = limit_rows(problem)
        self._limit_count = len(limits.matrix)
        self._rows = Rows(*map(np.concatenate, zip(limits, self.polytope.box, strict=True)))
        self.program = MinMax(problem, terminal, self.polytope, self._rows)
        self.shapes = None
        if algorithm == "varying_tube":
            sizes = len(self.polytope.arguments), len(self._rows.matrix)
            self.shapes = VaryingShapes(problem, terminal, *sizes)

        # One step at rest compiles everything now, and not in the control loop.
        tube = self.tube(resting_seed(problem))
        if tube is None:
            raise ConfigError(
                "step_fraction: the linearisation error has no bound on a box this large, even at "
                "the target; lower it, or shorten the macro step"
            )
        self.program.step(tube)

    def tube(self, seed: Seed) -> Tube | None:
        """The numbers of the convex step, or None if the error has no bound along this seed."""
        problem, terminal, rows = self._problem, self._terminal, self._rows
        stages = linearise(problem.grid, seed, self.polytope.remainders)
        error = None if stages is None else self.polytope.bound(stages)
        if stages is None or error is None:
            return None
        linear = stages.samples.combine(rows.matrix)
        linear.value[:, self._limit_count :] = 0.0  # the box moves with the seed
        watched = Watched(linear, rows.lower - linear.value, rows.upper - linear.value)
        if self.shapes is None:
            shapes = constant_shapes(terminal, problem.horizon)
        else:
            room = np.minimum(watched.room_above, -watched.room_below)
            room[:, self._limit_count :] /= problem.settings.step_fraction  # the terminal box
            shapes = self.shapes.along(stages.next_state, error, linear.by_step, room)
        model = stages.next_state, watched, error
        return around(seed, problem, terminal, self.polytope, model, shapes)

    def propose(self, seed: Seed) -> Proposal | None:
        """A certified step from the seed, or None.

        None ends the controller's iterations, so a solve that went wrong gets a second, more
        careful try. One that found only that there is nothing to gain does not.
        """
        tube = self.tube(seed)
        if tube is None:
            return None
        for refine in (False, True):
            step = self.program.step(tube, refine=refine)
            if step is None:
                continue
            proposal = tube.certify(*step)
            with np.errstate(all="ignore"):
                excess = tube.worst_cost(*tube.follow(*step)[:3]) - seed.cost
            if proposal is not None or abs(excess) <= _NO_GAIN * (1 + seed.cost):
                return proposal
        return None
