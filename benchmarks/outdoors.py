"""Fast flight, small rooms and fences, beside a PID: on MuJoCo, on body rates, with late states.

The controller is given each vehicle's physical data, and no tuning.
"""

from harness import page  # isort: skip

from functools import partial

import numpy as np
from forests import BOUNDS, MODEL, WIND, controller_for, through
from harness.flight import paths
from harness.flight.loop import fly
from harness.flight.ours import Ours
from harness.flight.pid import Pid
from harness.flight.sensing import SENSING
from harness.flight.vehicles import VEHICLES
from upsets import leaning

LEAST_CERTIFIED = 99.0  # per cent
MOST_MS = 5.0  # for the 99th percentile of a solve
EIGHT_SECONDS, JUDGED_FROM = 28.0, 5.0
MOST_CONFINED = 1.2
"""The greatest error between walls or with a tube, over that of the same flight without."""
LEAST_CRUISE = 85.0  # per cent of max_speed
FENCE, DASH_SPEED = 40.0, 8.0  # m, m/s
FORESTS = range(1000, 1003)
FLOOR = {"position_min": [-np.inf, -np.inf, paths.START[2] - 1.0]}
ROOM = {"position_min": [-5.0, -3.0, 0.0], "position_max": [5.0, 3.0, 3.0]}


class Trials:
    """Each case is a method that gives our pilot, and its measures.

    A measure is (what it is, our figure, the PID's, "at most" or "at least", the target).
    """

    def __init__(self, changes, rounds=1, **conditions):
        self._changes, self._rounds, self._conditions = changes, rounds, conditions
        self._eights = {}

    def eight(self, vehicle, speed):
        pilot, error, rival = self._eight(vehicle, speed)
        return pilot, [("RMS error, m", error, rival, "at most", rival)]

    def confined(self, walls):
        _, in_the_open, rival = self._eight("x500", 3)
        pilot, flight = self._ours("x500", paths.eight(4.0, 3), EIGHT_SECONDS, **walls)
        most = MOST_CONFINED * in_the_open
        return pilot, [("RMS error, m", flight.rms_error(JUDGED_FROM), rival, "at most", most)]

    def cruise(self, max_speed):
        """The mean speed from 6 s to 12 s, towards a target that is 20 s away at `max_speed`."""
        pilot, flight = self._ours("x500", paths.target(20 * max_speed), 12.0, max_speed=max_speed)
        share = 100 * flight.velocities[flight.times >= 6.0, 0].mean() / max_speed
        return pilot, [("Speed, % of `max_speed`", share, np.nan, "at least", LEAST_CRUISE)]

    def fence(self):
        """The reference runs on through the fence. The speed shows that there was a run at it."""
        limits = {"max_speed": 10.0, "position_max": [FENCE, np.inf, np.inf]}
        pilot, flight = self._ours("x500", paths.dash(DASH_SPEED), 14.0, **limits)
        speeds, gap = (
            np.linalg.norm(flight.velocities, axis=1),
            FENCE - flight.positions[:, 0].max(),
        )
        return pilot, [
            ("Closest to the fence, m", gap, np.nan, "at least", 0.0),
            ("Top speed, m/s", speeds.max(), np.nan, "at least", 0.95 * DASH_SPEED),
            (
                "Speed in the last second, m/s",
                speeds[flight.times >= 13].max(),
                np.nan,
                "at most",
                0.5,
            ),
        ]

    def upset(self, degrees):
        """Let go at this lean. ``upsets.py`` measures the fall; this is for the solves after it."""
        pilot, flight = self._ours("x500", paths.target(0.0), 8.0, leaning(degrees, 1))
        error = np.linalg.norm(flight.errors[-1])
        return pilot, [("Error after 8 s, m", error, np.nan, "at most", 0.2)]

    def gusts(self):
        """The eight with a tube, in the wind and sensing that its bounds were fitted to."""
        conditions = self._conditions | {"senses": "indoor", "wind": WIND}
        trials = Trials(MODEL | BOUNDS | self._changes, self._rounds, **conditions)
        pilot, error, rival = trials._eight("x500", 3)
        plain = Trials(MODEL | self._changes, **conditions)._eight("x500", 3)[1]
        what = f"RMS error, m ({plain:.3g} with no tube)"
        return pilot, [(what, error, rival, "at most", MOST_CONFINED * plain)]

    def forests(self, name):
        """The first few of ``forests.py``, as if they were one flight."""
        controller, seconds, vouched, clearance = (
            controller_for(name, self._changes),
            [],
            [],
            np.inf,
        )
        for seed in FORESTS:
            rounds = [through(controller, seed) for _ in range(self._rounds)]
            forest, pilot, flight = rounds[0]
            seconds += [*np.min([each.seconds[1:] for _, each, _ in rounds], axis=0)]
            vouched += pilot.vouched
            clearance = min(clearance, forest.clearance(flight.positions).min())
        pilot.seconds, pilot.vouched = [np.nan, *seconds], vouched
        return pilot, [("Least clearance, m", clearance, np.nan, "at least", 0.0)]

    def _eight(self, vehicle, speed):
        if (vehicle, speed) not in self._eights:
            path = paths.eight(4.0 if speed <= 3 else 20.0, speed)
            limits = {} if speed <= 3 else {"max_speed": 10.0}
            pilot, flight = self._ours(vehicle, path, EIGHT_SECONDS, **limits)
            pid = Pid(VEHICLES[vehicle], path)
            rival = fly(VEHICLES[vehicle], pid, path, EIGHT_SECONDS, **self._conditions)
            errors = (each.rms_error(JUDGED_FROM) for each in (flight, rival))
            self._eights[vehicle, speed] = (pilot, *errors)
        return self._eights[vehicle, speed]

    def _ours(self, vehicle, path, seconds, quaternion=(1.0, 0.0, 0.0, 0.0), **limits):
        """Each round is the same flight, and a solve's time is its least in any."""
        vehicle, conditions = VEHICLES[vehicle], self._conditions | {"quaternion": quaternion}
        pilots = [Ours(vehicle, path, **limits | self._changes) for _ in range(self._rounds)]
        flights = [fly(vehicle, pilot, path, seconds, **conditions) for pilot in pilots]
        pilots[0].seconds = np.min([pilot.seconds for pilot in pilots], axis=0)
        return pilots[0], flights[0]


X500 = {
    **{f"eight{v}": partial(Trials.eight, vehicle="x500", speed=v) for v in (3, 5, 8)},
    "floor": partial(Trials.confined, walls=FLOOR),
    "room": partial(Trials.confined, walls=ROOM),
    **{f"cruise{v}": partial(Trials.cruise, max_speed=float(v)) for v in (5, 10)},
    "fence": Trials.fence,
    "gusts": Trials.gusts,
    "forest": partial(Trials.forests, name="no_tube"),
    "forest_tube": partial(Trials.forests, name="identified"),
    **{f"upset{degrees}": partial(Trials.upset, degrees=degrees) for degrees in (120, 180)},
}
CASES = X500 | {name: partial(Trials.eight, vehicle=name, speed=3) for name in ("heavy", "hexa")}


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--sensing", choices=SENSING, default="outdoor")
    parser.add_argument("--wind", type=float, default=0.0, help="its mean speed in m/s")
    parser.add_argument("--seed", type=int, default=0, help="of the noise and the gusts")
    parser.add_argument("--rounds", type=int, default=7, help="of each flight, to time it")
    arguments = page.chosen(parser, CASES, list(X500))
    conditions = {"senses": arguments.sensing, "wind": arguments.wind, "seed": arguments.seed}
    trials, targets, rows = (
        Trials(arguments.set, arguments.rounds, **conditions),
        page.Targets(),
        [],
    )
    judges = {"at most": targets.at_most, "at least": targets.at_least}
    for name in arguments.cases:
        with targets.attempt(name):
            pilot, measures = CASES[name](trials)
            least, (median, p99) = LEAST_CERTIFIED * ("upset" not in name), pilot.step_ms
            run = [f"`{name}`", targets.at_least(f"{name}: % certified", pilot.certified, least)]
            run += [median, targets.at_most(f"{name}: p99 in ms", p99, MOST_MS)]
            for what, ours, rival, side, target in measures:
                rows.append([*run, what, judges[side](f"{name}: {what}", ours, target), rival])
                run = [""] * len(run)
    header = ["Case", "Certified, %", "Median solve, ms", "p99, ms", "Measure", "mr_vmpc", "PID"]
    flown = "With {senses} sensing, a wind of {wind:g} m/s and seed {seed}.".format(**conditions)
    flown += f" `gusts` and the forests have indoor sensing and {WIND:g} m/s."
    page.publish(
        "outdoors", f"{page.table(header, rows)}\n\n{flown} {page.machine()}", arguments.write
    )
    targets.exit()


if __name__ == "__main__":
    main()
