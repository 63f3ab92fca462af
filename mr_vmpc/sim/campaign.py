"""A seeded Monte Carlo campaign: many runs of one config, each in a world drawn from its number.

A run's world is a set of parameter changes, so ``simulate`` can repeat it. The runs go out in
batches through joblib. Beyond rounding, their results do not depend on how they are split.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from mr_vmpc.arrays import Array
from mr_vmpc.control.core import Core
from mr_vmpc.errors import ConfigError
from mr_vmpc.problem import Problem, vector
from mr_vmpc.settings import Settings
from mr_vmpc.sim.lagrangian_plant import initial_first_order
from mr_vmpc.sim.loop import simulate, step_count
from mr_vmpc.sim.plant import initial_state, make_plant
from mr_vmpc.sim.summary import summarise

MAX_RUNS = 100_000
STRETCHES = 100
KINDS = ("random", "constant", "worst")
ERRORS = ("random", "worst")

_BATCH = 10
_START_TRIES = 1000
_worker = threading.local()


class Trial(NamedTuple):
    """One run: its number, its changes to the settings, and its summary.

    ``lowest`` and ``highest``, (stretches, rows), bound each row of the limits over each stretch.
    """

    number: int
    world: dict[str, Any]
    summary: dict[str, Any]
    lowest: Array
    highest: Array


def draw_worlds(problem: Problem, runs: int) -> list[dict[str, Any]]:
    """The changes for each run: its seed, its start, its disturbance and errors, and its outage."""
    if runs > MAX_RUNS:
        raise ConfigError(f"{runs} runs are past the limit of {MAX_RUNS}; split them by `seed`")
    return [_world(problem, number) for number in range(runs)]


def _world(problem: Problem, number: int) -> dict[str, Any]:
    settings = problem.settings
    random = np.random.default_rng([settings.seed, 2, number])
    world: dict[str, Any] = {"seed": int(random.integers(2**53))}
    world["initial_state"] = _start(problem, random).tolist()
    unchosen = settings.plant == "lagrangian" and settings.plant_disturbance == "none"
    if unchosen and problem.disturbance_bound.any():
        signs = random.choice([-1.0, 1.0], problem.system.n_q)
        world["plant_disturbance"] = KINDS[number % len(KINDS)]
        world["plant_force"] = (signs * problem.disturbance_bound + 0.0).tolist()
    if settings.plant_estimate_error == "none" and problem.estimate_error.any():
        world["plant_estimate_error"] = ERRORS[number % len(ERRORS)]
    if outage := settings.plant_outage:
        latest = max(settings.duration - outage[1], outage[0])
        world["plant_outage"] = [random.uniform(outage[0], latest), outage[1]]
    return world


def _start(problem: Problem, random: np.random.Generator) -> Array:
    """A start inside the limits on the state: no controller can answer for one outside them."""
    n_x, limits, centre = problem.system.n_x, problem.planning_limits, initial_state(problem)
    ends = [centre, problem.operating_point[:n_x]]
    if problem.settings.initial_spread is not None:
        spread = vector(problem.settings, "initial_spread", n_x, 0.0)
        ends = [centre - spread, centre + spread]
    for _ in range(_START_TRIES):
        start = ends[0] + random.random(n_x) * (ends[1] - ends[0])
        whole = np.append(start, initial_first_order(problem, start))
        own = (
            problem.model.limits(np.append(whole, problem.steady_input)) + problem.nonlinear_margin
        )
        excess = np.append(limits.excess(whole, problem.steady_input), own)
        if (excess[~np.append(limits.on_input, problem.nonlinear.on_input)] <= 0).all():
            return start
    raise ConfigError(
        "initial_state, initial_spread: hardly any start is inside the limits; move them inside"
    )


def run_campaign(
    settings: Settings,
    worlds: list[dict[str, Any]],
    jobs: int = -1,
    done: Callable[[int], Any] = lambda _: None,
) -> list[Trial]:
    """Every run, in order. ``done`` is told how many have finished since it was last told."""
    runs, numbered = len(worlds), list(enumerate(worlds))
    workers = min(effective_n_jobs(jobs), runs)
    size = min(_BATCH, -(-runs // workers))
    trials: list[Trial] = []
    # In rounds, for the progress: not every back end can hand results over one by one.
    with Parallel(n_jobs=workers, batch_size=1) as parallel:
        for first in range(0, runs, 4 * workers * size):
            some = numbered[first : first + 4 * workers * size]
            batches = (some[k : k + size] for k in range(0, len(some), size))
            for batch in parallel(delayed(_run_batch)(settings, b) for b in batches):
                trials += batch
            done(len(some))
    return trials


def controller_for(settings: Settings, progress: Callable[[str], None] | None = None) -> Core:
    """This thread's controller. The first call fills the cache from which workers then start."""
    if getattr(_worker, "settings", None) != settings:
        _worker.controller = Core.from_settings(settings, progress)
        _worker.settings = settings
    return _worker.controller


def stretch_starts(settings: Settings) -> Any:
    """The first row of each stretch of a run."""
    steps = step_count(settings)
    return np.unique(np.linspace(0, steps, STRETCHES, endpoint=False).astype(int))


def _run_batch(settings: Settings, worlds: list[tuple[int, dict[str, Any]]]) -> list[Trial]:
    controller, starts, trials = controller_for(settings), stretch_starts(settings), []
    for number, world in worlds:
        plant = make_plant(replace(controller.problem, settings=settings.replace(**world)))
        run = simulate(controller, plant)
        missing = step_count(settings) + 1 - len(run.times)
        lowest, highest = np.pad(
            run.envelope, ((0, 0), (0, missing), (0, 0)), constant_values=np.nan
        )
        extremes = np.fmin.reduceat(lowest, starts), np.fmax.reduceat(highest, starts)
        trials.append(Trial(number, world, summarise(run), *extremes))
    return trials
