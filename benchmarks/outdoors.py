"""Fast flight, small rooms and fences, beside a PID: on MuJoCo, on body rates, with late states.

The controller is given each vehicle's physical data, and no tuning.
"""

from harness import page  # isort: skip

from functools import partial

import numpy as np
from harness.flight import paths
from harness.flight.loop import fly
from harness.flight.ours import Ours
from harness.flight.pid import Pid
from harness.flight.sensing import SENSING
from harness.flight.vehicles import VEHICLES

LEAST_CERTIFIED = 99.0  # per cent
EIGHT_SECONDS, JUDGED_FROM = 28.0, 5.0
MOST_CONFINED = 1.2
"""The greatest error between walls, over that of the same flight in the open."""
LEAST_CRUISE = 85.0  # per cent of max_speed
FENCE, DASH_SPEED = 40.0, 8.0  # m, m/s
FLOOR = {"position_min": [-np.inf, -np.inf, paths.START[2] - 1.0]}
ROOM = {"position_min": [-5.0, -3.0, 0.0], "position_max": [5.0, 3.0, 3.0]}


class Trials:
    """Each case is a method that gives our pilot, and its measures.

    A measure is (what it is, our figure, the PID's, "at most" or "at least", the target).
    """

    def __init__(self, changes, **conditions):
        self._changes, self._conditions, self._eights = changes, conditions, {}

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

    def _eight(self, vehicle, speed):
        if (vehicle, speed) not in self._eights:
            path = paths.eight(4.0 if speed <= 3 else 20.0, speed)
            limits = {} if speed <= 3 else {"max_speed": 10.0}
            pilot, flight = self._ours(vehicle, path, EIGHT_SECONDS, **limits)
            rival = self._fly(vehicle, Pid(VEHICLES[vehicle], path), path, EIGHT_SECONDS)
            errors = (each.rms_error(JUDGED_FROM) for each in (flight, rival))
            self._eights[vehicle, speed] = (pilot, *errors)
        return self._eights[vehicle, speed]

    def _ours(self, vehicle, path, seconds, **limits):
        pilot = Ours(VEHICLES[vehicle], path, **limits | self._changes)
        return pilot, self._fly(vehicle, pilot, path, seconds)

    def _fly(self, vehicle, pilot, path, seconds):
        return fly(VEHICLES[vehicle], pilot, path, seconds, **self._conditions)


X500 = {
    **{f"eight{v}": partial(Trials.eight, vehicle="x500", speed=v) for v in (3, 5, 8)},
    "floor": partial(Trials.confined, walls=FLOOR),
    "room": partial(Trials.confined, walls=ROOM),
    **{f"cruise{v}": partial(Trials.cruise, max_speed=float(v)) for v in (5, 10)},
    "fence": Trials.fence,
}
CASES = X500 | {name: partial(Trials.eight, vehicle=name, speed=3) for name in ("heavy", "hexa")}


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--sensing", choices=SENSING, default="outdoor")
    parser.add_argument("--wind", type=float, default=0.0, help="its mean speed in m/s")
    parser.add_argument("--seed", type=int, default=0, help="of the noise and the gusts")
    arguments = page.chosen(parser, CASES, list(X500))
    conditions = {"senses": arguments.sensing, "wind": arguments.wind, "seed": arguments.seed}
    trials, targets, rows = Trials(arguments.set, **conditions), page.Targets(), []
    judges = {"at most": targets.at_most, "at least": targets.at_least}
    for name in arguments.cases:
        with targets.attempt(name):
            pilot, measures = CASES[name](trials)
            certified = targets.at_least(f"{name}: % certified", pilot.certified, LEAST_CERTIFIED)
            for what, ours, rival, side, target in measures:
                cell = judges[side](f"{name}: {what}", ours, target)
                rows.append([f"`{name}`", what, cell, rival, certified, *pilot.step_ms])
    header = ["Case", "Measure", "mr_vmpc", "PID", "Certified, %", "Step, ms", "p99, ms"]
    flown = "With {senses} sensing, a wind of {wind:g} m/s and seed {seed}.".format(**conditions)
    page.publish(
        "outdoors", f"{page.table(header, rows)}\n\n{flown} {page.machine()}", arguments.write
    )
    targets.exit()


if __name__ == "__main__":
    main()
