"""The x500 through seeded forests in a gusting wind, and the step's time among many obstacles.

`acados` needs the environment that run_peers.sh makes, with mujoco.
"""

from harness import ROOT, page  # isort: skip

import math
import time
from typing import NamedTuple

import numpy as np
from harness.flight import forest as forests
from harness.flight import paths
from harness.flight.loop import fly
from harness.flight.ours import Ours
from harness.flight.vehicles import VEHICLES

from mr_vmpc import Obstacle
from mr_vmpc.control.core import Core
from mr_vmpc.settings import resolve

PAGE = ROOT / "docs" / "obstacles.md"
WIND, SECONDS, ARRIVED = 5.0, 40.0, 0.5  # m/s, s, m
SETTLING = 2.0
"""Seconds of hover before the goal is set, in which the observer finds the wind."""
COURSE = {
    "max_speed": 4.0,
    "vehicle_radius": forests.VEHICLE_RADIUS,
    "position_min": forests.LOWER,
    "position_max": forests.UPPER,
    "target": [*paths.START, 0.0, 0.0, 0.0],
}
MODEL = {
    "motor_lag": 0.0161,
    "rate_loop_gains": [15.53, 15.53, 5.0],
    "drag": [0.3, 0.244],
    "quadratic_drag": None,
}
"""This and ``BOUNDS`` are what `identified_flights.py rates` prints, to within 3%."""
BOUNDS = {
    "disturbance_bound": [0.545, 0.356, 0.172, 0.631, 0.665, 0.183],
    "estimate_error": [
        *(0.0126, 0.013, 0.0126, 0.0157, 0.0145, 0.0189),
        *(0.0447, 0.0514, 0.0468, 0.0782, 0.0702, 0.084),
    ],
    "steady_force": [1.53, 0.28, 0.114, 0.0, 0.0, 0.0],
    "state_age": 0.033,
}
STALLED = 5.0, 1.0
"""A flight ends once it has stayed for these seconds within these metres of one place."""


class Outcome(NamedTuple):
    clearance: float
    seconds: float  # to the goal, or NaN
    top_speed: float
    steps: int
    certified: int


def controller_for(name, changes):
    kind, parameters = Core, VEHICLES["x500"].parameters() | MODEL | COURSE
    if name.startswith("acados"):
        from peers.acados_forest import Acados as kind
    parameters |= BOUNDS if name == "identified" else {}
    parameters["obstacle_detours"] = not name.endswith("straight")
    return kind.from_settings(resolve(parameters | changes), page.progress)


def through(controller, seed):
    """The forest, our pilot and the flight."""
    forest = forests.forest(seed)
    controller.set_obstacles(forest.obstacles())
    controller.reset()
    pilot = Ours(VEHICLES["x500"], paths.target(0.0), controller=controller)

    since, place = SETTLING, paths.START

    def ended(now, position):
        nonlocal since, place
        if abs(now - SETTLING) < pilot.dt / 2:
            pilot.head_for(forests.GOAL)
        if math.dist(position, place) > STALLED[1]:
            since, place = now, position
        return math.dist(position, forests.GOAL) < ARRIVED or now > since + STALLED[0]

    conditions = {"senses": "indoor", "wind": WIND, "seed": seed, "until": ended}
    flight = fly(VEHICLES["x500"], pilot, paths.target(0.0), SETTLING + SECONDS, **conditions)
    return forest, pilot, flight


def flown(controller, seed):
    forest, pilot, flight = through(controller, seed)
    there = np.linalg.norm(flight.positions[-1] - forests.GOAL) < ARRIVED
    return Outcome(
        forest.clearance(flight.positions).min(),
        flight.times[-1] - SETTLING if there else np.nan,
        np.linalg.norm(flight.velocities, axis=1).max(),
        len(pilot.vouched),
        sum(pilot.vouched),
    )


def campaign(name, seeds, changes, targets):
    controller, outcomes = controller_for(name, changes), []
    for seed in seeds:
        outcomes.append(flown(controller, seed))
        page.progress(f"{name} {seed}: {' '.join(map(page.figure, outcomes[-1]))}")
    clearance, seconds, speed, steps, certified = np.transpose(outcomes)
    contacts, share = (clearance <= 0).sum(), 100 * certified.sum() / steps.sum()
    arrivals = (np.isfinite(seconds) & (clearance > 0)).sum()
    if name == "identified":
        targets.at_most("contacts", contacts, 0)
        targets.at_least("certified, %", share, 99)
        targets.at_least("arrivals, %", 100 * arrivals / len(seeds), 90)
    counts = [str(count) for count in (len(seeds), contacts, arrivals)]
    timing = [np.nanmedian(seconds) if arrivals else np.nan, np.median(speed)]
    return [name, *counts, clearance.min(), *timing, f"{share:.2f}" if share else "-"]


def scenes(seed=0):
    """30 trunks; those among 1,000 in a forest as dense; and 1,000 balls where those 30 stood."""
    forest, random = forests.forest(seed), np.random.default_rng(seed)
    near, side = forest.obstacles(), (1000 / 30 * forests.LENGTH * forests.WIDTH) ** 0.5 / 2
    places = random.uniform(-side, side, (2000, 2)) + forests.GOAL[:2] / 2
    outside = (np.abs(places - forests.GOAL[:2] / 2) > (forests.GOAL[0] / 2 + 2, 6.5)).any(axis=1)
    wider = [Obstacle.cylinder([*p, 9], 0.3, 20) for p in places[outside][:970]]
    heights = np.linspace(0.0, 4.0, 34)
    balls = [Obstacle.sphere([*c, z], r) for z in heights for c, r in zip(*forest, strict=True)]
    return {"30 trunks": near, "1,000 trunks": near + wider, "1,000 balls": balls[:1000]}


def step_times(changes, targets):
    """Each controller follows its own plans through one forest, and they step in turn."""
    columns = []
    for name in ("identified", "no_tube"):
        flights = []
        for obstacles in scenes().values():
            controller = controller_for(name, changes)
            controller.set_obstacles(obstacles)
            controller.set_target([*forests.GOAL, 0, 0, 0])
            flights.append([controller, np.append(paths.START, np.zeros(9)), []])
        for _ in range(200):
            for flight in flights:
                began = time.process_time()
                flight[1] = flight[0].step(flight[1]).states[1]
                flight[2].append(1e3 * (time.process_time() - began))
        figures = [(np.mean(f[2][1:]), np.percentile(f[2][1:], 99)) for f in flights]
        columns += list(np.transpose(figures))
        targets.at_most(f"{name}: 1,000 trunks over 30", figures[1][0] / figures[0][0], 1.5)
    header = ["Scene", "With the tube, mean ms", "99%", "With none, mean ms", "99%"]
    return page.table(header, zip(scenes(), *columns, strict=True))


def main():
    made = page.parser(__doc__, PAGE)
    made.add_argument("--forests", type=int, default=200)
    made.add_argument("--first-seed", type=int, default=1000)
    cases = ["identified", "no_tube", "acados", "acados_straight", "time"]
    arguments, targets = page.chosen(made, cases, ["identified", "time"]), page.Targets()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.forests)
    if flying := [name for name in arguments.cases if name != "time"]:
        header = ["Case", "Forests", "Contacts", "Clean arrivals", "Least clearance, m"]
        header += ["Median time, s", "Median top speed, m/s", "Certified, %"]
        rows = [campaign(name, seeds, arguments.set, targets) for name in flying]
        page.publish("forests", page.table(header, rows), arguments.write, PAGE)
    if "time" in arguments.cases:
        text = f"{step_times(arguments.set, targets)}\n\n{page.machine()}"
        page.publish("time", text, arguments.write, PAGE)
    targets.exit()


if __name__ == "__main__":
    main()
