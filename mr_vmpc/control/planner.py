"""The iterations of one step, and the plan that comes of them."""

from collections.abc import Callable

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.external import ExternalStep
from mr_vmpc.control.plan import Plan, Shape, Status
from mr_vmpc.control.reference import Reference, Sampler
from mr_vmpc.control.regulation import Regulation
from mr_vmpc.obstacles import Scene
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.records.kinds import Operation, Outcome
from mr_vmpc.step.scales import Setup

_STEP, _LEAN = int(Operation.STEP), int(Operation.LEAN)
_STATUS = {
    Outcome.DONE: Status.UNCERTIFIED,
    Outcome.CERTIFIED: Status.CERTIFIED,
    Outcome.TAIL: Status.TAIL,
}
_CONVERGED = 1e-7  # a gain below this share of the cost ends the iterations


class Planner:
    """Holds the seed from step to step. Its state goes in through ``engine.measured``."""

    def __init__(self, setup: Setup, code: Compiled) -> None:
        self.engine = Engine(setup, code)
        realtime = setup.problem.settings.algorithm == "realtime"
        self.external = None if realtime else ExternalStep(self.engine)
        self._seeded = False
        self.hurried = False  # the next first plan is wanted as soon as it is certified
        self.offered: tuple[int, Array] | None = None  # to the next step: see ``Engine.offer``
        self.scene = Scene()
        self._law: Regulation | None = None  # the one that the engine has
        self._note(setup)

    def load(self, setup: Setup) -> None:
        """Go on under another problem of the same shape, with the same seed."""
        self.engine.load(setup)
        self._note(setup)

    def _note(self, setup: Setup) -> None:
        self.setup, self.problem = setup, setup.problem
        self.reference: Reference | None = None
        problem, layout = setup.problem, self.engine.code.layout
        self._leans: bool | None = None  # until a goal moves
        self._sampler = Sampler(problem.horizon, problem.grid.macro_dt)
        self._single = self.external is None and problem.settings.max_iterations == 1
        names = dict(zip(layout.limit_signals.tolist(), problem.limit_names, strict=True))
        checked = (problem.nonlinear.names[k] for k in problem.nonlinear.checks)
        nonlinear = dict(zip(layout.nonlinear_signals.tolist(), checked, strict=True))
        sizes = layout.n_q, problem.plain.system.n_z, layout.n_x
        has_stop = setup.terminal is None
        self._shape = Shape(
            *sizes, layout.micro_steps, problem.horizon, names, has_stop, problem.plain.settings
        )
        self._shape = self._shape._replace(obstacles=self.scene.obstacles, nonlinear=nonlinear)

    def load_scene(self, scene: Scene) -> None:
        """Keep clear of this from the next step on."""
        self.engine.load_scene(scene)
        self.scene, self._shape = scene, self._shape._replace(obstacles=scene.obstacles)

    def step(self, shift: int, observer_gain: float, keep_going: Callable[[], bool] | None) -> Plan:
        """Shift the seed, improve it, and go down the ladder as far as need be."""
        engine, offered, self.offered = self.engine, self.offered, None
        if offered:
            engine.offer(*offered)
        if (self._single and keep_going is None and self._seeded) or engine.is_mending:
            outcome, iterations = engine.run(_STEP, shift, observer_gain), 1
        else:
            outcome, iterations = self._iterate(shift, observer_gain, keep_going)
            self._seeded = True
        if not outcome:
            self._seeded = engine.seeded
            return self.failsafe()
        return Plan(engine.out.copy(), self._shape, _STATUS[outcome], iterations)  # type: ignore[index]

    def _iterate(
        self, shift: int, share: float, keep_going: Callable[[], bool] | None
    ) -> tuple[int, int]:
        engine, external, settings = self.engine, self.external, self.problem.settings
        first = not engine.seeded
        if not engine.run(Operation.BEGIN, shift, share):
            return Outcome.FAILED, 0
        most = settings.first_iterations if first else settings.max_iterations
        if (
            first and external and engine.seeded
        ):  # any algorithm starts from a feasible seed, if there is one
            for _ in range(most):
                if engine.certified or not self._compiled_iteration():
                    break
        count, falling = 0, engine.seeded
        while falling and (count < most or (keep_going is not None and keep_going())):
            falling = self.iterate()
            count += 1
            if self.hurried and engine.certified:
                break
        self.hurried = False
        if external is None:
            return engine.run(Operation.FINISH), count
        outcome = engine.run(Operation.FINISH, 1)  # the paper's algorithms have no tail
        external.write_tube()
        return (outcome if external.certifies or not outcome else Outcome.DONE), count

    def iterate(self) -> bool:
        """One iteration on the present seed. Returns whether another could help."""
        if self.external is None:
            return self._compiled_iteration()
        falling = self.external.iterate() > _CONVERGED
        if self.external.certifies and not self.engine.certified:
            return self._compiled_iteration()
        return falling

    def _compiled_iteration(self) -> bool:
        self.engine.run(Operation.ITERATE)
        return self.engine.progress > _CONVERGED

    def failsafe(self) -> Plan:
        """The last rung: the failsafe input throughout, and no prediction."""
        rows, n_x = np.zeros_like(self.engine.out), self._shape.n_x
        rows[:, :n_x], rows[:, 2 * n_x :] = np.nan, self.problem.failsafe_input
        rows[-1, : self._shape.n_q], rows[-1, self._shape.n_q] = self.engine.estimate, np.nan
        return Plan(rows, self._shape, Status.FAILSAFE, 0)

    def aim(self, reference: Reference, time: float) -> None:
        """Set each stage's goal."""
        moving = reference.moves_after(time)
        if moving:
            self.engine.goals[:] = self._sampler.horizon(reference, time)
            if self._leans is None:
                self._leans = self.engine.load_leaning()
            if self._leans:
                self.engine.run(_LEAN)
        else:
            self.engine.goals[:1] = reference.sample(np.array([time]))
        self.engine.set_moving(moving)
        self.reference = None if moving else reference

    def bend(self, at: slice, goals: Array) -> None:
        """After ``aim``: give some coordinates other goals, for this step."""
        if not self.engine.w.balance.moving:
            self.engine.goals[1:] = self.engine.goals[0]
        self.engine.goals[:, :, at], self.reference = goals, None
        self.engine.set_moving(True)

    def correct(self, law: Regulation, planned: Array, error: Array) -> tuple[Array, Array] | None:
        """As ``Engine.correct``, under this law."""
        if law is not self._law:
            self.engine.load_law(law.gain, law.limit)
            self._law = law
        return self.engine.correct(planned, error)

    def forget_seed(self) -> None:
        """Make the next step start afresh."""
        self.engine.forget_seed()
        self._seeded, self.reference = False, None  # the time may go back into a trajectory

    def continue_from(self, other: "Planner") -> None:
        """Take over another planner's seed."""
        self.engine.continue_from(other.engine)
        self._seeded = self.engine.seeded
