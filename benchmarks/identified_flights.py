"""From a log to a fence, on a plant that shares nothing with the controller's model.

x500 flies a survey in a gusting wind with indoor sensing. `mr-vmpc identify` reads its log, and
with what that prints the vehicle flies new winds into a fence and along it. So does one with no
tube, which has the same fitted delay, lags and drag.
"""

from harness import ROOT, page  # isort: skip

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from harness.flight import paths
from harness.flight.loop import fly
from harness.flight.recorder import Recorder
from harness.flight.vehicles import VEHICLES

from mr_vmpc.control.core import Core
from mr_vmpc.identify.evidence import longest_spell
from mr_vmpc.settings import load

PAGE = ROOT / "docs" / "identify.md"
VEHICLE, WORLD = VEHICLES["x500"], {"senses": "indoor", "wind": 5.0}
SURVEY_SEED, FIRST_SEED = 0, 1000
FENCE, APPROACH = 100.0, 2.5  # m: downwind and upwind of the origin, and from each start
SETTING_OFF, PRESSED, SECONDS = 0.5, 4.0, 5.0
BOUNDS = ("disturbance_bound", "estimate_error", "steady_force")


class Outcome(NamedTuple):
    """Of one flight. Distances are metres inside the fence, and ``steps`` counts statuses."""

    nearest: float
    pressed: float
    steps: Counter
    tail: float
    breaches: list


def survey_route(seconds, random):
    """From rest to rest between random poses, a little faster than at the fence."""
    times = np.cumsum([0.0, 2.0, *random.uniform(3.5, 5.0, round(seconds / 2))])
    poses = random.uniform(-1, 1, (len(times), 6)) * [3.5, 3.5, 0.7, 0.0, 0.0, 0.2]
    poses[:2] = 0.0
    poses[:, :3] += paths.START
    return times, poses, np.zeros_like(poses)


def survey(folder, mode, seconds):
    """Write config.yaml, with the vehicle's data alone, and the log of a flight with it.

    The quadratic drag is left out. It acts on the speed over the ground, so it is wrong in a wind.
    """
    data, config = VEHICLE.parameters() | {"output_mode": mode}, folder / "config.yaml"
    del data["quadratic_drag"]
    config.write_text(yaml.safe_dump(yaml.safe_load(json.dumps(data))))
    route = survey_route(seconds, np.random.default_rng(SURVEY_SEED))
    pilot = Recorder(Core.from_settings(load(config), page.progress), *route)
    fly(VEHICLE, pilot, paths.target(0.0), seconds, seed=SURVEY_SEED, **WORLD)
    pilot.write(folder / "log")


def identified(folder, lead):
    """What the command prints, its status, and the processor's seconds that it took."""
    words = ["identify", folder / "log", "--config", folder / "config.yaml", "--fit", "drag"]
    words += ["--set", f"plan_lead={lead}"]
    before = os.times()
    done = subprocess.run(
        [sys.executable, "-m", "mr_vmpc", *words], stdout=subprocess.PIPE, text=True
    )
    return done.stdout, done.returncode, sum(os.times()[2:4]) - sum(before[2:4])


def at_the_fence(controller, seed):
    """The reference goes through it at 1.2 to 2.5 m/s, and along it at up to 2 m/s."""
    random, side = np.random.default_rng([seed, 2]), (-1) ** seed
    velocity = np.array([side * random.uniform(1.2, 2.5), random.uniform(-2, 2), 0, 0, 0, 0])
    start = paths.START + np.array([side * (FENCE - APPROACH), 0.0, 0.0])
    times = np.array([0.0, SETTING_OFF, SETTING_OFF + 1.0, 30.0])
    poses = np.outer([0.0, 0.0, 0.5, 29.5 - SETTING_OFF], velocity) + np.pad(start, (0, 3))
    pilot = Recorder(controller, times, poses, np.outer([0.0, 0.0, 1.0, 1.0], velocity))
    flight = fly(VEHICLE, pilot, paths.target(0.0), SECONDS, start=start, seed=seed, **WORLD)
    inside = FENCE - side * flight.positions[:, 0]
    return Outcome(
        inside.min(),
        inside[flight.times >= PRESSED].mean(),
        Counter(status for status in pilot.statuses if status != "waiting"),
        pilot.dt * longest_spell(np.equal(pilot.statuses, "tail")),
        pilot.breaches,
    )


def flown(config, parameters, winds):
    fence = [FENCE, np.inf, np.inf]
    settings = load(config, **parameters, position_min=np.negative(fence), position_max=fence)
    controller, outcomes = Core.from_settings(settings, page.progress), []
    for seed in range(FIRST_SEED, FIRST_SEED + winds):
        outcomes.append(at_the_fence(controller, seed))
        page.progress(f"wind {seed}: {outcomes[-1]}")
    return controller.problem.settings.limit_margin, outcomes


def comparison(mode, config, found, winds, targets):
    """A fence may be anywhere, so a wider margin only moves the flights that have no tube."""
    _, tube = flown(config, found, winds)
    margin, plain = flown(config, {k: v for k, v in found.items() if k not in BOUNDS}, winds)
    needed = max(-min(outcome.nearest for outcome in plain), 0.0)
    rows = []
    for name, outcomes, moved in (
        ("the identified bounds", tube, 0.0),
        (f"no tube, `limit_margin` {margin:.2g}", plain, 0.0),
        (f"no tube, moved to a margin of {margin + needed:.2g}", plain, needed),
    ):
        nearest, pressed = np.array([outcome[:2] for outcome in outcomes]).T + moved
        crossed = int(np.sum(nearest < 0))
        rows.append(
            [name, f"{crossed} of {winds}", f"{nearest.min():.3f}", f"{pressed.mean():.2f}"]
        )
    targets.at_most(f"{mode}: crossings", sum(outcome.nearest < 0 for outcome in tube), 0)
    steps = sum((outcome.steps for outcome in tube), Counter())
    share = 100 * (steps["certified"] + steps["tail"]) / steps.total()
    targets.at_least(f"{mode}: % certified", share, 99.0)
    times = [time for outcome in tube for time, _ in outcome.breaches]
    header = ["Controller", "Crossed", "Nearest, m", "Mean distance in the last second, m"]
    return (
        f"{page.table(header, rows)}\n\n"
        f"With the bounds, {share:.2f}% of {steps.total()} commands were certified, "
        f"{steps['tail']} of them as `tail`, whose longest spell was "
        f"{max(outcome.tail for outcome in tube):.2f} s.\n"
        f"The monitor reported {len(times)} breaches, in {sum(bool(o.breaches) for o in tube)} "
        f"flights; {sum(time < 1.0 for time in times)} came in the first second."
    )


def main():
    parser = page.parser(__doc__, page=PAGE)
    parser.add_argument("mode", choices=["rates", "torque"], help="what the vehicle follows")
    parser.add_argument("--winds", type=int, default=200)
    parser.add_argument("--lead", type=int, default=1, help="`plan_lead`, after the survey")
    parser.add_argument("--survey", type=float, default=300.0, help="its seconds")
    parser.add_argument("--folder", type=Path, help="keep the survey here, or take it from here")
    arguments, targets = parser.parse_args(), page.Targets()
    mode = arguments.mode
    name = mode if arguments.lead == 1 else f"{mode}, lead {arguments.lead}"
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.folder or Path(temporary)
        if not (folder / "log").exists():
            folder.mkdir(parents=True, exist_ok=True)
            survey(folder, mode, arguments.survey)
        text, status, seconds = identified(folder, arguments.lead)
        targets.at_most(f"{mode}: the status of identify", status, 0)
        targets.at_most(f"{mode}: its seconds", seconds, 60.0)
        said = f"```yaml\n{text}```\n\nThat took {seconds:.0f} s of one core. {page.machine()}"
        page.publish(f"{name} output", said, arguments.write and name == mode, page=PAGE)
        with targets.attempt(mode):
            found = yaml.safe_load(text) | {"plan_lead": arguments.lead}
            said = comparison(mode, folder / "config.yaml", found, arguments.winds, targets)
            page.publish(f"{name} fence", said, arguments.write, page=PAGE)
    targets.exit()


if __name__ == "__main__":
    main()
