"""The iterations of one step, and the ladder below them, for one problem."""

from collections.abc import Callable

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan, Status
from mr_vmpc.control.reference import Reference
from mr_vmpc.control.tail import inside_kept_tube, write_kept_tube
from mr_vmpc.problem import Problem
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.external import ExternalStep
from mr_vmpc.step.records import Operation, Outcome
from mr_vmpc.terminal.ingredients import Terminal

BEGIN, ITERATE, FINISH, STEP, _, RESUME, PREDICT, _ = map(int, Operation)
CERTIFIED = int(Outcome.CERTIFIED)
_CONVERGED = 1e-7  # a decrease below this share of the cost ends the iterations


class Planner:
    """Holds the seed from step to step. Its state goes in through ``measured``."""

    def __init__(self, problem: Problem, terminal: Terminal, code: Compiled) -> None:
        self.problem, self.terminal = problem, terminal
        self.space = space = Engine(problem, terminal, code)
        self.measured, self.goals = space.w.measured, space.w.stages.goal
        self.reference: Reference | None = None
        self.kept_age: int | None = None  # macro steps since the last certified plan
        realtime = problem.settings.algorithm == "realtime"
        self.external = None if realtime else ExternalStep(space)
        self.max_iterations = int(problem.settings.max_iterations)
        self._single = realtime and self.max_iterations == 1
        self._seeded = False
        self._n_x, self._micro_steps = problem.system.n_x, problem.grid.micro_steps

    def step(self, shift: int, observer_gain: float, keep_going: Callable[[], bool] | None) -> Plan:
        """Shift the seed, improve it, and go down the ladder as far as need be."""
        space = self.space
        if self.kept_age is not None:
            self.kept_age += shift
        if self._single and keep_going is None and self._seeded:
            outcome = space.run(STEP, shift, observer_gain)
            iterations, certified = min(outcome, 1), outcome == CERTIFIED
        else:
            iterations = self._iterate(shift, observer_gain, keep_going)
            certified, self._seeded = space.w.search.certified, space.w.search.seeded
        if not iterations:
            self._seeded = space.w.search.seeded
            return self.failsafe()
        if certified:
            self.kept_age = None if self.external else 0
            return self._plan(Status.CERTIFIED, iterations)
        if self.kept_age is not None and inside_kept_tube(space, self.kept_age):
            if space.run(RESUME, self.kept_age):
                space.run(FINISH)
                write_kept_tube(space, self.kept_age)
                status = Status.TAIL if self.kept_age else Status.CERTIFIED
                return self._plan(status, iterations)
            self.forget_seed()
            return self.failsafe()
        self.kept_age = None
        return self._plan(Status.UNCERTIFIED, iterations)

    def _iterate(self, shift: int, share: float, keep_going: Callable[[], bool] | None) -> int:
        space = self.space
        first = not space.w.search.seeded
        if not space.run(BEGIN, shift, share):
            return 0
        most = self.problem.settings.first_iterations if first else self.max_iterations
        if first and self.external:  # any algorithm starts from a feasible seed, if there is one
            for _ in range(most):
                if space.w.seed.feasible or not self._compiled_iteration():
                    break
        count, falling = 0, True
        while falling and (count < most or (keep_going is not None and keep_going())):
            falling = self.iterate()
            count += 1
        space.run(FINISH)
        if self.external:
            self.external.write_tube()
        return count

    def iterate(self) -> bool:
        """One convex step on the present seed. Returns whether another could help."""
        if self.external is None:
            return self._compiled_iteration()
        falling = self.external.iterate() > _CONVERGED * self.space.w.seed.cost
        if self.external.certifies and not self.space.w.search.certified:
            return self._compiled_iteration()
        return falling

    def _compiled_iteration(self) -> bool:
        self.space.run(ITERATE)
        if self.space.w.search.certified and not self.external:
            self.kept_age = 0
        return self.space.w.search.decrease > _CONVERGED * self.space.w.seed.cost

    def _plan(self, status: Status, iterations: int) -> Plan:
        rows = self.space.out.copy()
        cost = rows.item(-1, self._n_x)
        return Plan(rows, self._n_x, self._micro_steps, cost, status, iterations)

    def failsafe(self) -> Plan:
        """The last rung: the failsafe input throughout, and no prediction."""
        self.space.out[:, 2 * self._n_x :] = self.problem.failsafe_input
        plan = self._plan(Status.FAILSAFE, 0)
        plan.cost = np.nan
        plan.micro_states[:], plan.tube[:], plan.disturbance[:] = (
            np.nan,
            0.0,
            self.space.w.model.force,
        )
        return plan

    def aim(self, reference: Reference, time: float) -> None:
        """Set each stage's goal."""
        moving = reference.moves_after(time)
        count = self.problem.horizon + 1 if moving else 1
        self.goals[:count] = reference.sample(time + self.problem.grid.macro_dt * np.arange(count))
        self.space.w.balance.moving = moving
        self.reference = None if moving else reference

    def predict(self, x: Array, commands: Array) -> Array:
        """The state after these micro steps, or NaN. It becomes the observer's expectation."""
        space, rows = self.space, len(self.space.out)
        self.measured[:] = x
        for start in range(0, max(len(commands), 1), rows):
            some = commands[start : start + rows]
            space.out[: len(some), 2 * len(x) :] = some
            if not space.run(PREDICT, len(some)):
                return np.full(len(x), np.nan)
        return self.measured.copy()  # type: ignore[no-any-return]

    def forget_seed(self) -> None:
        """Make the next step start afresh."""
        self.space.forget_seed()
        self.kept_age, self._seeded = None, False

    def continue_from(self, other: "Planner") -> None:
        """Take over another planner's seed and estimate."""
        ours, theirs = self.space.w, other.space.w
        ours.stages.seed, ours.stages.gain = theirs.stages.seed, theirs.stages.gain
        ours.seed, ours.clock.running = theirs.seed, theirs.clock.running
        ours.search.seeded = self._seeded = theirs.search.seeded
        self.observe_like(other)

    def observe_like(self, other: "Planner") -> None:
        """Take over another planner's estimate and expectation."""
        ours, theirs = self.space.w, other.space.w
        ours.model.force, ours.observer.expected = theirs.model.force, theirs.observer.expected
        ours.rest.settled = False
