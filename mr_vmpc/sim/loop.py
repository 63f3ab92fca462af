"""The closed loop without ROS, in simulated time, through the runtime that the node uses.

A plan starts ``plan_lead`` micro steps after its solve, as in the node, if that is given, if a
bound is declared, or if states can be late or lost. Otherwise it starts at once, as in the paper.
Solves are timed, but take no simulated time, so a run depends on its settings alone.
"""

from array import array
from collections import deque
from collections.abc import Callable, Iterable
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan
from mr_vmpc.control.reference import Reference
from mr_vmpc.errors import ConfigError
from mr_vmpc.obstacles import Scene
from mr_vmpc.problem import Problem, pose
from mr_vmpc.settings import Settings
from mr_vmpc.sim.link import Link
from mr_vmpc.sim.plant import Plant, make_plant
from mr_vmpc.sim.run import FORECASTS, Breaches, Forecast, Run, all_limits, row_values, watched_rows
from mr_vmpc.systems import find_system

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core
    from mr_vmpc.runtime.runtime import Runtime

MAX_STEPS = 1_000_000

Event = tuple[float, Callable[["Runtime"], None]]


def step_count(settings: Settings) -> int:
    """The micro steps in a run."""
    steps = max(round(settings.duration / settings.micro_dt), 1)
    if steps > MAX_STEPS:
        raise ConfigError(
            f"duration is {steps} micro steps, past the limit of {MAX_STEPS}; shorten it"
        )
    return int(steps)


def checked_problem(settings: Settings) -> Problem:
    """The problem, with its simulation settings checked before any time goes into compiling."""
    system = find_system(settings)
    problem = pose(settings.with_defaults(system.defaults), system)
    step_count(problem.settings)
    Link.of(problem)
    make_plant(problem)
    return problem


def simulate(controller: "Core", plant: Plant | None = None, events: Iterable[Event] = ()) -> Run:
    """Run for ``duration``, or until the plant diverges. The controller is reset first.

    The plant is held until the first command. Its settings, not the controller's, give the
    duration and the link. Each event is called with the runtime at its time.
    """
    # Imported late: checking a problem needs no solver.
    from mr_vmpc.runtime.runtime import Runtime

    problem = controller.problem
    plant = plant or make_plant(problem)
    settings, grid = plant.problem.settings, problem.grid
    link, steps = Link.of(plant.problem), step_count(settings)
    instant = link.timely and not problem.disturbed and "plan_lead" not in problem.settings.given
    runtime = Runtime(controller, instant=instant)
    lead = 0.0 if instant else problem.settings.plan_lead * grid.micro_dt
    waiting = deque(sorted(events, key=lambda event: event[0]))
    log = _Log(controller, steps, plant.problem)
    sent: Any = None
    for k, now in enumerate(log.times.tolist()):
        log.states[k], log.first_order[k] = plant.state, plant.first_order
        if k == steps or not np.isfinite(plant.state).all():
            break
        while waiting and waiting[0][0] <= now + grid.micro_dt / 2:
            waiting.popleft()[1](runtime)
        link.send(now, plant.state)
        for stamp, state in link.receive(now):
            runtime.observe(state, now, stamp)
            log.measurements.extend([now, stamp, *state.tolist()])
        if k % grid.micro_steps == 0 and runtime.state(now) is not None:
            began = perf_counter()
            plan = runtime.plan(now)
            log.solve_times[k] = perf_counter() - began
            if plan is None and (error := runtime.report(now).error):
                raise RuntimeError(f"a solve failed: {error}")
            log.note_plan(k, now + lead, plan)
        log.note_reference(k)
        if (command := runtime.command(now, solve=False)) is not None:
            log.inputs[k], log.statuses[k] = command.input, command.status.value
        elif k and log.statuses[k - 1] != "waiting":
            log.inputs[k], log.statuses[k] = log.inputs[k - 1], "silent"
        else:
            log.statuses[k] = "waiting"
            continue
        sent = command or sent
        plant.obey(sent)
        log.note_path(k, plant)
    rows, report = slice(k + 1), runtime.report(now)
    watched = problem.has_tube and controller.planner.setup.follows_plant
    return Run.of(
        plant.problem,
        times=log.times[rows],
        measurements=np.reshape(log.measurements, (-1, 2 + problem.system.n_x)),
        states=log.states[rows],
        first_order=log.first_order[rows],
        inputs=log.inputs[rows],
        statuses=log.statuses[rows],
        solve_times=log.solve_times[rows],
        tubes=log.tubes[rows],
        lowest=log.lowest[rows],
        highest=log.highest[rows],
        nonlinear=log.nonlinear(rows),
        references=log.references()[rows],
        forecasts=log.forecasts,
        breaches=Breaches(report.counts["breaches"], report.breaches) if watched else None,
        scenes=log.scenes,
        diverged=not np.isfinite(plant.state).all(),
    )


class _Log:
    """The columns of a run as it goes."""

    def __init__(self, controller: "Core", steps: int, problem: Problem) -> None:
        self._problem, limits = problem, problem.limits
        self._controller, self._grid = controller, controller.problem.grid
        self.times = self._grid.micro_dt * np.arange(steps + 1.0)
        self.states, self.tubes = np.full((2, steps + 1, controller.system.n_x), np.nan)
        self.first_order = np.full((steps + 1, controller.system.n_z), np.nan)
        self.inputs = np.full((steps + 1, controller.system.n_u), np.nan)
        self.solve_times = np.full(steps + 1, np.nan)
        self.lowest, self.highest = np.full((2, steps + 1, len(all_limits(problem).rows)), np.nan)
        self._watched = watched_rows(limits)
        self._of_state, self._of_input = np.hsplit(limits.rows[self._watched], [limits.n_x])
        self._parameters = np.tile(problem.model.values, (steps + 1, int(bool(problem.nonlinear))))
        self.statuses = [""] * (steps + 1)
        self.forecasts: list[Forecast] = []
        self.scenes: list[tuple[float, Scene]] = []
        self.measurements = array("d")
        self._asked: list[tuple[int, Reference]] = []

    def note_plan(self, k: int, start: float, plan: Plan | None) -> None:
        if plan is None or not np.isfinite(plan.states).all():
            return
        self.tubes[k] = plan.tube.max(axis=0)
        if not self.forecasts or start - self.forecasts[-1].times[0] >= self.times[-1] / FORECASTS:
            times = start + self._grid.macro_dt * np.arange(len(plan.states))
            self.forecasts.append(Forecast(times, plan.states, plan.tube))

    def note_path(self, k: int, plant: Plant) -> None:
        if len(self._watched) and np.isfinite(plant.state).all():
            values = row_values(self._of_state, plant.path()) + self._of_input @ self.inputs[k]
            self.lowest[k + 1, self._watched] = values.min(axis=0)
            self.highest[k + 1, self._watched] = values.max(axis=0)
        if (own := self._problem.nonlinear) and np.isfinite(plant.state).all():
            self._note_nonlinear(k, plant.path(), np.flatnonzero(own.on_state))

    def _note_nonlinear(self, k: int, path: Array, watched: Any) -> None:
        """They are judged at the controller's parameters, but for those of ``plant_model``."""
        problem = self._problem
        named = {
            **self._controller.problem.system.parameters,
            **(problem.settings.plant_model or {}),
        }
        parameters = [named.get(name, own) for name, own in problem.system.parameters.items()]
        self._parameters[k : k + 2] = parameters
        points = np.hstack([path, np.tile(self.inputs[k], (len(path), 1))])
        values = problem.nonlinear.values(points, self._parameters[k])[:, watched]
        rows = len(problem.limits.rows) + watched
        self.lowest[k + 1, rows], self.highest[k + 1, rows] = values.min(axis=0), values.max(axis=0)

    def nonlinear(self, rows: slice) -> Array:
        points = np.hstack([self.states[rows], self.first_order[rows], self.inputs[rows]])
        return self._problem.nonlinear.values(points, self._parameters[rows])

    def note_reference(self, k: int) -> None:
        reference = self._controller.reference
        if not self._asked or self._asked[-1][1] is not reference:
            self._asked.append((k, reference))
        scene = self._controller.avoidance.scene
        if not self.scenes or self.scenes[-1][1] is not scene:
            self.scenes.append((float(self.times[k]), scene))

    def references(self) -> Array:
        references = np.full_like(self.states, np.nan)
        ends = [k for k, _ in self._asked[1:]] + [len(self.times)]
        for (k, reference), end in zip(self._asked, ends, strict=False):
            references[k:end] = reference.sample(self.times[k:end])[:, :2].reshape(end - k, -1)
        return references
