"""The kernels' memory for one problem, and the calls that run them."""

import ctypes
from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array, finite
from mr_vmpc.codegen.records import address_of, allocate
from mr_vmpc.obstacles import Scene
from mr_vmpc.problem import Problem
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.constants import fill, fill_gains, fill_shape, fill_watch
from mr_vmpc.step.proposal import Proposal, Seed
from mr_vmpc.step.records.kinds import FIRST_SOLID, Operation, Outcome, Phase
from mr_vmpc.step.records.workspace import Watch, Workspace
from mr_vmpc.step.scales import Setup, TubeGains
from mr_vmpc.step.search import tuning
from mr_vmpc.step.solids import fill_scene

_CLIP, _CORRECT = int(Operation.CLIP), int(Operation.CORRECT)
_PHASES = [phase.name.lower() for phase in Phase]
_Result = ctypes.c_int64 * 2  # and room for an exception, which no kernel raises


class Engine:
    """One workspace. It belongs to one thread, but for ``clip`` and ``correct``.

    Attributes:
        measured: (n_x,), where the state goes in.
        goals: (horizon + 1, 3, n_q), where the reference goes in.
        out: the state, tube and input at each micro node, then a row with the estimate, the cost,
            how much of the step was taken, the obstacle, and whether that is in the stop.
    """

    def __init__(self, setup: Setup, code: Compiled) -> None:
        self.setup, self.code = setup, code
        layout, length = code.layout, setup.problem.horizon + setup.stop_length
        self.w = w = allocate(Workspace, replace(layout, n_stages=length + 1))
        self.measured, self.goals = w.measured, w.stages.goal[: setup.problem.horizon + 1]
        self.out = np.zeros((length * layout.micro_steps + 2, 2 * layout.n_x + layout.n_u))
        self._result, self._row = _Result(), ctypes.c_double * self.out.shape[1]
        result = ctypes.addressof(self._result)
        places = result, result + 8, address_of(w), self.out.ctypes.data
        self._pointers = tuple(map(ctypes.c_void_p, places))
        self._corrected = _Result()
        result = ctypes.addressof(self._corrected)
        self._correcting = (*map(ctypes.c_void_p, (result, result + 8)), *self._pointers[2:])
        self._data = code.routines.data(setup.problem)
        w.model.data = self._data.ctypes.data
        fill_shape(w, setup, code)
        fill(w, setup, code)

    def run(self, operation: int, count: int = 0, share: float = 0.0) -> int:
        """Run an ``Operation``, with the GIL released. Returns its ``Outcome``."""
        self.code.entry(*self._pointers, operation, count, share)
        return self._result[0]  # type: ignore[no-any-return]

    def load(self, setup: Setup) -> None:
        """Change the problem under the seed. The last proof stands unless the limits change.

        The model's parameters and the rows' coefficients count as limits.
        """
        w, before = self.w, self.setup.problem
        self._data[:] = self.code.routines.data(setup.problem)
        changed = not setup.problem.has_limits_of(self.setup.problem)
        if changed:
            w.proof.holds = False
            w.stages.tube.width = w.stages.kept.tube.width = 0.0
            w.stages.margin = w.stop_design.width = 0.0
        self.setup = setup
        fill(w, setup, self.code, limits=changed)
        self._keep_velocities(before)

    def _keep_velocities(self, before: Problem) -> None:
        """Under other parameters, give the seed the momenta at which it moves as it did."""
        problem, seed = self.setup.problem, self.w.stages.seed
        if not self.seeded or problem.system.parameters == before.system.parameters:
            return
        n_q, signals = problem.system.n_q, self.code.layout.limit_signals
        ends = seed.signals[:-1, -1][:, signals[: 2 * n_q]].reshape(-1, 2, n_q)
        seed.y[1:, n_q : 2 * n_q] = [problem.model.momentum(q, v) for q, v in ends]

    def forget_seed(self) -> None:
        """Make the next step start afresh, with nothing learnt from the earlier ones."""
        w = self.w
        w.search.seeded = w.rest.settled = w.proof.holds = w.stop_design.ready = False
        w.search.surprise = w.search.wished = w.stages.margin = w.search.tube_level = 0.0
        w.search.surprises = w.search.wishes = w.search.coasted = w.search.pause = 0
        w.stop_design.width = 0.0
        w.cost.damping, w.cost.stiffening, w.search.caution = 0.0, 1.0, 0.0
        w.search.strained = w.search.smooth = w.search.steers = w.search.offered = False
        w.search.first_share = 0
        w.search.leeway = np.inf
        w.rest.s = w.balance.operating_point
        w.stop.metric = self.setup.last_metric

    def forget_estimate(self) -> None:
        """Put the observer's estimate back to zero."""
        w = self.w
        w.model.force, w.observer.unsteady, w.observer.steps, w.rest.settled = 0.0, 0.0, 0, False

    def rest_under(self, force: Array) -> Array | None:
        """Begin at rest on the target, with this estimate. Returns that s, or None if none is."""
        w, problem = self.w, self.setup.problem
        self.measured[:], self.goals[0, 0] = problem.operating_point[: problem.n_x], problem.target
        w.model.force = force
        self.run(Operation.BEGIN)
        if force.any():
            self.measured[:] = w.rest.s[: problem.n_x]
            self.measured[problem.movable] = problem.target[problem.movable]
            self.forget_seed()
            self.run(Operation.BEGIN)
        return w.rest.s.copy() if np.array_equal(self.estimate, force) else None

    def continue_from(self, other: "Engine") -> None:
        """Take over another engine's seed, and finish it by resting where that one ends."""
        ours, theirs = self.w, other.w
        source = np.minimum(np.arange(ours.length + 1), theirs.length - 1)
        ours.stages.seed, ours.stages.feedback = (
            theirs.stages.seed[source],
            theirs.stages.feedback[source],
        )
        if theirs.proof.holds and ours.length > theirs.length:
            end, rest = theirs.stages.kept[theirs.length], ours.stages[theirs.length :]
            rest.seed, rest.feedback = end.path, end.tube.gain
        ours.seed, ours.clock.running = theirs.seed, theirs.clock.running
        ours.search.seeded, ours.proof.holds = theirs.search.seeded, False
        self._keep_velocities(other.setup.problem)

    def observe_like(self, other: "Engine") -> None:
        """Take over another engine's estimate and expectation."""
        ours, theirs = self.w, other.w
        ours.model.force, ours.rest.settled = theirs.model.force, False
        for name in ("expected", "unsteady", "steps"):
            setattr(ours.observer, name, getattr(theirs.observer, name))

    def load_scene(self, scene: Scene) -> None:
        """The next step keeps clear of this, and first checks the last proof against it."""
        fill_scene(self.w, scene)

    def lift_fences(self) -> None:
        """Forget the nonlinear limits on where it may rest. For an engine that commands nothing."""
        fences = np.isinf(self.setup.problem.nonlinear_room[self.setup.problem.nonlinear.checks])
        self.w.limits.upper[..., self.code.layout.nonlinear_signals[fences]] = np.inf

    def resting_widths(self) -> Array:
        """(n_x,): how far (q, v, z) strays in the last stop's tube."""
        layout = self.code.layout
        return self.w.stop_design.width[-1, layout.limit_signals[: layout.n_x]]  # type: ignore[no-any-return]

    def margins(self) -> Array:
        """(stages, rows): what the seed leaves for its tube in each limit, at each stage's end."""
        return self.w.stages.margin[:-1, -1][:, self.code.layout.limit_signals]  # type: ignore[no-any-return]

    def seed_nodes(self) -> Array:
        """(stages, rows): the seed's value of each limit's row, at each stage's end."""
        return self.w.stages.seed.signals[:-1, -1][:, self.code.layout.limit_signals]  # type: ignore[no-any-return]

    def resting_point(self) -> Array:
        """(n_s,): the target's, under the estimate."""
        return self.w.rest.s.copy()  # type: ignore[no-any-return]

    @property
    def first_resting(self) -> int:
        """The stage by which a plan is to be at rest."""
        return self.w.cost.first_resting

    @property
    def held_by_solid(self) -> bool:
        """Whether an obstacle held the last plan back."""
        return self.w.search.seeded and self.w.search.obstacle <= FIRST_SOLID

    def load_leaning(self) -> bool:
        """Make ready for ``Operation.LEAN``. Returns whether this problem's goals lean at all."""
        problem = self.setup.problem
        mass = problem.model.mass(problem.target, np.zeros_like(problem.target))
        self.w.leaning = mass @ self.setup.response[:, : len(mass)] / problem.grid.macro_dt
        return bool(self.w.leaning.any())

    def set_moving(self, moving: bool) -> None:
        """Say whether each stage has a goal of its own, or all share the first."""
        self.w.balance.moving = moving

    @property
    def seeded(self) -> bool:
        """Whether there is a seed to shift."""
        return self.w.search.seeded

    @property
    def certified(self) -> bool:
        """Whether the seed is certified from the present state."""
        return self.w.proof.fresh

    @property
    def estimate(self) -> Array:
        """(n_q,): the observer's."""
        return self.w.model.force.copy()  # type: ignore[no-any-return]

    @property
    def progress(self) -> float:
        """What the last iteration gained, as a share of the objective."""
        return self.w.search.progress / max(self.w.seed.objective, 1e-300)

    def phase_times(self) -> dict[str, float]:
        """The seconds that the last step spent in each phase, if it was timed."""
        return dict(zip(_PHASES, self.w.clock.seconds.tolist(), strict=True))

    def start_timing(self) -> None:
        """Time each phase from now on, which takes a few microseconds a step."""
        self.w.clock.running = True

    def withdraw(self) -> None:
        """Give up the certified policy, so that no plan is its tail."""
        self.w.proof.holds = False

    def _flow(self, operation: int, x: Array, commands: Array, elapsed: float = 0.0) -> bool:
        """Write the state after each micro step to ``out``, if the continuous model is followed.

        ``elapsed`` is the share of the first that has passed. False if there is no such path.
        """
        count, self.measured[len(x) :] = len(commands), 0.0
        self.measured[: len(x)] = x
        if not (self.w.plant.followed and 0 < count <= len(self.out)):
            return False
        self.out[:count, -commands.shape[1] :] = commands
        return bool(self.run(operation, count, elapsed))

    def start_watching(self) -> None:
        """Make ready to ``judge``, under the present problem's bounds."""
        fill_watch(self.w.watch, self.setup)

    def forget_sums(self) -> None:
        """Have the next step that is judged begin them afresh."""
        self.w.watch.sums, self.w.watch.leverage = -np.inf, 0.0

    def watch_like(self, other: "Engine") -> None:
        """Take over another engine's sums."""
        self.w.watch.sums, self.w.watch.leverage = other.w.watch.sums, other.w.watch.leverage

    def judge(self, before: Array, commands: Array, state: Array) -> Watch | None:
        """How a state stands to the last one's motion under some commands. None if nothing does.

        Otherwise the step is added to the watch's sums.
        """
        watch = self.w.watch
        watch.state[: len(state)] = state
        return watch if self._flow(Operation.WATCH, before, commands) and watch.is_finite else None

    def expect(self, x: Array, commands: Array) -> bool:
        """Have the observer await the state after these commands. False if there is none."""
        return finite(self.predict(x, commands, expect=True))

    def predict(self, x: Array, commands: Array, *, expect: bool, elapsed: float = 0.0) -> Array:
        """The state after these micro steps, or NaN. With ``expect``, the observer awaits it."""
        expected, rows = self.w.observer.expected, len(self.out)
        if self._flow(Operation.FLOW, x, commands, elapsed):
            if expect:
                expected[:] = self.w.plant.x
            return self.out[len(commands) - 1, : len(x)].copy()  # type: ignore[no-any-return]
        if elapsed > 1e-6:  # the rest of a micro step, at the mean acceleration of a whole one
            n_q, change = self.code.layout.n_q, self.predict(x, commands[:1], expect=False) - x
            x, commands = x + (1 - elapsed) * change, commands[1:]
            x[:n_q] -= (1 - elapsed) * elapsed * self.w.plant.micro_dt / 2 * change[n_q : 2 * n_q]
        saved, self.measured[:] = expected.copy(), x
        for start in range(0, max(len(commands), 1), rows):
            some = commands[start : start + rows]
            self.out[: len(some), 2 * len(x) :] = some
            if not self.run(Operation.PREDICT, len(some)):
                self.measured[:] = np.nan
                break
        if not expect:
            expected[:] = saved
        return self.measured.copy()  # type: ignore[no-any-return]

    def clip(self, u: Array) -> Array:
        """One finite input, brought inside the limits on inputs. Any thread may call this."""
        row, result = self._row(), _Result()
        clipped = np.frombuffer(memoryview(row))[-len(u) :]
        clipped[:] = u
        self.code.entry(result, ctypes.byref(result, 8), self._pointers[2], row, _CLIP, 0, 0.0)
        return clipped

    def load_law(self, gain: Array, limit: Array) -> None:
        """For ``correct``, and from its thread. The gain is on (q, v, z) alone."""
        law = self.w.correction
        law.gain[: gain.shape[1]], law.limit = gain.T, limit

    def correct(self, planned: Array, error: Array) -> tuple[Array, Array] | None:
        """An input after the law's answer to an error, and that clipped. None if it is not finite.

        One thread may call this while another runs a step.
        """
        law = self.w.correction
        law.wanted[:], law.error[: len(error)] = planned, error
        self.code.entry(*self._correcting, _CORRECT, 0, 0.0)
        return (law.wanted.copy(), law.clipped.copy()) if self._corrected[0] else None

    def seed(self) -> Seed:
        """The present seed and its designed set, for another solver."""
        w, n_x = self.w, self.code.layout.n_x
        y, reference = w.stages.seed.y.copy(), w.stages.reference.copy()
        return Seed(
            states=y[:, :n_x],
            inputs=y[:-1, n_x:],
            reference_states=reference[:, :n_x],
            reference_inputs=reference[:-1, n_x:],
            centre=w.rest.y[:n_x] + w.seed.place @ w.terminal.slide,
            level=max(w.seed.level, w.terminal.least_level),
            force=self.estimate,
            cost=w.seed.cost,
            feasible=w.seed.violation <= 1e-9,
        )

    def stop(self) -> tuple[Array, Array, Array]:
        """The proved stop's gain K, its cost to go, and how far each limit's row strays in it."""
        w = self.w
        width = w.proof.lasting.steady if w.disturbance.declared else w.stop.tube.width
        strays = width[:, self.code.layout.limit_signals].max(axis=0) + self._lifted()
        return w.stop.tube.gain.T.copy(), w.stop.metric.copy(), strays

    def _lifted(self) -> Array:
        """(rows,): how far the bias moves each limit's row at rest."""
        setup = self.setup
        return np.abs(setup.problem.limits.rows @ (self.w.disturbance.bias @ setup.response))  # type: ignore[no-any-return]

    def remainder_middles(self) -> Array:
        """(n_q,): the middle of the range of each force's remainder, in the last tube at rest."""
        middles = np.zeros(self.code.layout.n_x)
        middles[self.code.routines.channels] = self.w.proof.sensitivity.middle
        if len(framed := self.code.routines.framed):
            middles[framed] += middles[framed] @ self.w.stop.tube.lean
        return middles[: self.code.layout.n_q]

    def probe(self, gains: TubeGains, multiple: float) -> tuple[Array, int]:
        """How far each limit's row strays at rest on the target, and the tube's memory in steps.

        That is with these gains, and this multiple of all the bounds. It spoils the engine for
        anything else. The widths are vast if they have no bound. The nonlinear limits' come last.
        """
        w, bounds = self.w, self.w.disturbance
        fill_gains(w, self.setup, self.code, gains)
        scaled = [bounds.bound, bounds.sensed, bounds.unseen, bounds.bend, bounds.correction]
        scaled += [bounds.nudge, bounds.least_deviation, w.plant.least_drift, w.plant.least_between]
        whole = [part.copy() for part in scaled]
        for part in scaled:
            part *= multiple
        found = self.run(Operation.PROBE)
        for part, values in zip(scaled, whole, strict=True):
            part[...] = values
        layout, count = self.code.layout, len(self.setup.problem.nonlinear)
        signals = np.append(layout.limit_signals, layout.nonlinear_signals[:count])
        strays = w.proof.lasting.steady[:, signals].max(axis=0)
        strays[: len(layout.limit_signals)] += self._lifted()
        return strays if found else np.full_like(strays, 1e100), w.proof.lasting.whole.walk.steps

    def adopt(self, proposal: Proposal, *, certifies: bool) -> bool:
        """Roll another solver's policy out, and make it the seed unless it is refused."""
        stages, n_x = self.w.stages, self.code.layout.n_x
        stages.aim, stages.trial = stages.seed.y, stages.seed
        stages.aim[:, :n_x] += proposal.z
        stages.aim[:-1, n_x:] += proposal.v
        stages.gain[:-1] = proposal.gains.swapaxes(1, 2)
        adopted = self.run(Operation.ADOPT, certifies) != Outcome.FAILED
        if adopted:
            stages.feedback = stages.gain
        return adopted

    def offer(self, first: int, points: Array) -> None:
        """Have the next step's seed follow these s, from a stage on. See ``search.offers``."""
        w, problem, later = self.w, self.setup.problem, slice(first + 1, -1)
        if w.search.offered or not w.proof.holds:
            return
        y, points, n_x = w.stages.seed.y, points[:-2], problem.n_x
        y[later, :n_x] = np.linalg.solve(problem.to_velocity, points[:, :n_x].T).T
        y[later, n_x + problem.grid.input_index] = points[:, None, n_x:]
        y[max(first + 1, w.horizon) : -1] += w.stop_design.lift
        w.stages.feedback[later] = w.terminal.stop_gain
        w.search.offered, w.search.steers, w.search.mendings = True, True, tuning.MENDINGS

    @property
    def has_offer(self) -> bool:
        """Whether the seed is one, and not the last plan."""
        return self.w.search.offered

    @property
    def is_mending(self) -> bool:
        """Whether the next whole step goes to that offer."""
        return self.w.search.offered and self.w.search.mendings > 0

    def give_up_offer(self) -> None:
        """Have the next step go on from the certified policy."""
        self.w.search.mendings = 0

    def widen_tube(self, shapes: Array) -> None:
        """Add ellipsoids to the plan's tube at its macro nodes, with velocities to first order."""
        change, layout = self.setup.problem.to_velocity, self.code.layout
        tube = self.out[: -1 : layout.micro_steps, layout.n_x : 2 * layout.n_x]
        tube += np.sqrt(np.abs(np.einsum("ai,nij,aj->na", change, shapes, change)))
