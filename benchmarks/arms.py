"""Arms along their paths, and new targets given in mid-motion."""

from harness import page  # isort: skip

import time
from functools import partial

import numpy as np
import systems
from harness.drive import drive
from harness.loop import Ours
from harness.mujoco_arm import MujocoArm

from mr_vmpc.control.core import Core
from mr_vmpc.settings import load
from mr_vmpc.sim.plant import Plant

LEAST_CERTIFIED = 99.0  # per cent
MOST_MRAD, MOST_MS = 5.0, 5.0
PATH_SECONDS = 6.0
TARGETS = 20


def controller_for(name, **changes):
    return Core.from_settings(load(systems.config(name), **changes), page.progress)


def follow(name, start, swing, make_plant, changes):
    """From rest along start + swing (1 - cos(pi t / 3)), out and back. Gives the error in mrad."""

    def path(times):
        rate = 2 * np.pi / PATH_SECONDS
        cos, sin = np.cos(rate * times)[..., None], np.sin(rate * times)[..., None]
        return start + swing * (1 - cos), swing * rate * sin, swing * rate**2 * cos

    rest = {"target": start.tolist(), "initial_state": [*start.tolist(), *[0.0] * len(start)]}
    controller, times = controller_for(name, **rest | changes), np.linspace(0, PATH_SECONDS, 301)
    controller.set_trajectory(times, *path(times))
    trace = drive(Ours(controller), PATH_SECONDS, make_plant(controller.problem))
    return trace, 1e3 * np.abs(trace.path[..., : len(start)] - path(trace.times)[0]).max()


def arm2_path(changes):
    trace, error = follow("arm2", np.array([-1.0, 1.0]), np.array([1.0, -1.0]), Plant, changes)
    return trace, [("Greatest error, mrad", error, MOST_MRAD)]


def ur5_path(changes):
    """Every joint goes 1 rad out and back, on MuJoCo."""
    start = np.array(load(systems.config("ur5")).initial_state[:6])
    trace, error = follow(
        "ur5", start, 0.5 * (-1.0) ** np.array([0, 0, 1, 0, 0, 1]), MujocoArm, changes
    )
    return trace, [
        ("Greatest error, mrad", error, MOST_MRAD),
        ("MuJoCo's accelerations from ours, relative", MujocoArm(trace.problem).mismatch(), 1e-9),
    ]


def ur5_poses(changes):
    """The config's own move, which meets the limits on speed, on MuJoCo."""
    controller = controller_for("ur5", **changes)
    trace = drive(Ours(controller), plant=MujocoArm(controller.problem))
    return trace, [
        ("Final error, mrad", 1e3 * np.abs(trace.errors[-1, :6]).max(), MOST_MRAD),
        ("Median step, ms", trace.step_ms[0], MOST_MS),
    ]


def retarget(name, driven, interval, settling, changes):
    """A new target every ``interval`` seconds, too soon to have arrived, and then time to arrive.

    The first ``driven`` coordinates are drawn from the middle 95% of their limits. The rest hang.
    """
    controller = controller_for(name, **changes)
    limits, n_q = controller.problem.limits, controller.system.n_q
    goals, seconds = np.zeros((TARGETS, n_q)), []
    shares = np.random.default_rng(0).uniform(0.025, 0.975, (TARGETS, driven))
    goals[:, :driven] = limits.lower[:driven] + shares * (
        limits.upper[:driven] - limits.lower[:driven]
    )

    def before(now):
        if len(seconds) < TARGETS and now >= interval * (len(seconds) + 1):
            began = time.thread_time()
            controller.set_target(goals[len(seconds)])
            seconds.append(time.thread_time() - began)

    trace = drive(Ours(controller), TARGETS * interval + settling, before=before)
    return trace, [
        ("Median `set_target`, ms", 1e3 * np.median(seconds), MOST_MS),
        ("Slowest `set_target`, ms", 1e3 * max(seconds), MOST_MS),
        ("Final error, mrad or mm", 1e3 * np.abs(trace.path[-1, -1, :n_q] - goals[-1]).max(), 10.0),
    ]


CASES = {
    "arm2_path": arm2_path,
    "arm2_targets": partial(retarget, "arm2", 2, 0.5, 6.0),
    "crane_targets": partial(retarget, "crane", 2, 3.0, 50.0),
    "ur5_path": ur5_path,
    "ur5_poses": ur5_poses,
}


def main():
    arguments, targets, rows = page.chosen(page.parser(__doc__), CASES), page.Targets(), []
    for name in arguments.cases:
        with targets.attempt(name):
            trace, measures = CASES[name](arguments.set)
            certified = targets.at_least(f"{name}: % certified", trace.certified, LEAST_CERTIFIED)
            run = [f"`{name}`", certified, max(trace.excess, 0.0)]
            for what, value, most in measures:
                rows.append([*run, what, targets.at_most(f"{name}: {what}", value, most)])
                run = [""] * len(run)
    header = ["Case", "Certified, %", "Worst excess", "Measure", "Value"]
    page.publish("arms", page.table(header, rows), arguments.write)
    targets.exit()


if __name__ == "__main__":
    main()
