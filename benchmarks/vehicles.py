"""Heavy, odd and misdeclared vehicles, beside a PID: with outdoor sensing, and no tuning.

Each is given to the controller by its physical data alone, and flown on body rates unless its case
says torque.
"""

from harness import ROOT, page  # isort: skip

from functools import partial

import numpy as np
from harness.flight import paths
from harness.flight.loop import fly
from harness.flight.ours import Ours
from harness.flight.pid import Pid
from harness.flight.plant import Multirotor
from harness.flight.vehicles import CRAZYFLIE, VEHICLES, plausible

PAGE = ROOT / "docs" / "quadrotor.md"
FLEET = VEHICLES | {"crazyflie": CRAZYFLIE}
STEP = 5.0  # m
SETTLED_METRES, SETTLED_DEGREES, SETTLED_SECONDS = 0.05 * STEP, 3.0, 4.0
"""A flight has settled if over its last seconds it stays this near, with at most this RMS tilt."""
MOST_SHAKING = 1.2  # times the PID's
WRONG = {"inertia": (0.6, 1.5), "lag": (0.5, 2.0)}
DRAWN, LEAST_SETTLED = 50, 48
FLEET_SEED = 2026
"""No default was chosen with a vehicle of this seed in view."""


def farthest(flight, since):
    return float(np.linalg.norm(flight.errors[flight.times >= since], axis=1).max())


def unrest(flight):
    """The distance and the tilt at the end, as shares of what counts as settled: the greater."""
    since = flight.times[-1] - SETTLED_SECONDS
    sines = np.linalg.norm(flight.quaternions[flight.times >= since, 1:3], axis=1)
    tilt = np.degrees(np.sqrt(np.mean((2 * np.arcsin(sines.clip(max=1.0))) ** 2)))
    return float(np.max([farthest(flight, since) / SETTLED_METRES, tilt / SETTLED_DEGREES]))


def shaking(flight):
    """A rotor command's standard deviation after 2 s, in per cent of its mean: the rotors' mean."""
    thrusts = flight.thrusts[flight.times >= 2.0]
    return float(100 * (thrusts.std(axis=0) / thrusts.mean(axis=0)).mean())


class Trials:
    """Each case is a method that yields measures: (what it is, ours, the PID's, at most)."""

    def __init__(self, changes=None, seed=0):
        self._changes, self._seed = changes or {}, seed
        self.pilots = []

    def eight(self, name):
        ours, rival = (f.rms_error(5.0) for f in self.both(name, paths.eight(4.0, 3), 28.0))
        yield "RMS error, m", ours, rival, rival

    def step(self, name, seconds=12.0):
        """Undeclared, the estimates' stamps are 20 ms too new."""
        for label, stamped in (("declared", True), ("undeclared", False)):
            flights = self.both(name, paths.target(STEP), seconds, stamped=stamped)
            yield f"Height lost, m, delay {label}", *(f.height_lost for f in flights), 0.3
            yield f"Unrest, delay {label}", *map(unrest, flights), 1.0

    def drop(self, name):
        flights = self.both(name, paths.target(0.0), 14.0, drop=(2.0, 0.3))
        yield "Farthest, m", *(farthest(f, 0.0) for f in flights), np.inf
        yield "Farthest after 8 s, m", *(farthest(f, 10.0) for f in flights), 0.1

    def hover(self, name, mode="rates"):
        ours, rival = map(shaking, self.both(name, paths.target(0.0), 12.0, mode))
        yield "Rotor commands vary, %", ours, rival, MOST_SHAKING * rival

    def offset(self):
        """The PID still flies through the rate loop, whose integral takes up the moment."""
        flights = self.both("x500", paths.target(0.0), 8.0, "torque", offset=(0.015, 0.0))
        yield "Farthest at the start, m", *(farthest(f, 0.0) for f in flights), np.inf
        yield "Farthest after 3 s, m", *(farthest(f, 3.0) for f in flights), 0.1

    def wind(self, mode, seconds=20.0):
        """The whole wind strikes at the start."""
        flights = self.both("crazyflie", paths.target(0.0), seconds, mode, wind=6.0)
        yield "Farthest at the start, m", *(farthest(f, 0.0) for f in flights), np.inf
        yield "Farthest after 3 s, m", *(farthest(f, 3.0) for f in flights), 0.2

    def wrong(self, name, mode="rates"):
        """The plant differs from what both the controller and the rate loop were set up for."""
        for what, factors in WRONG.items():
            for factor in factors:
                flights = self.both(name, paths.target(STEP), 14.0, mode, **{what: factor})
                yield f"Unrest, {factor:g} times the {what}", *map(unrest, flights), 1.0

    def drawn(self, seed=FLEET_SEED, count=DRAWN):
        random, unsettled = np.random.default_rng(seed), np.zeros(2)
        for k in range(count):
            vehicle = plausible(random)
            unrests = [unrest(f) for f in self.both(vehicle, paths.target(STEP), 20.0)]
            unsettled += ~np.less_equal(unrests, 1.0)
            page.progress(
                f"{k}: {vehicle.mass:.3g} kg, {vehicle.rotors} rotors, lag {vehicle.lag:.3f} s: "
                f"unrest {unrests[0]:.2f}, the PID's {unrests[1]:.2f}, "
                f"{self.pilots[-1].certified:.0f}% certified"
            )
        yield f"Unsettled, of {count}", *unsettled, DRAWN - LEAST_SETTLED

    def both(self, vehicle, path, seconds, mode="rates", *, stamped=True, **conditions):
        """Our flight, and the PID's."""
        conditions |= {"seed": self._seed, "plant": Multirotor}
        if vehicle == "crazyflie" and not conditions.keys() & WRONG.keys():
            from harness.flight.rotorpy_plant import Crazyflie

            conditions["plant"] = Crazyflie
        vehicle = FLEET.get(vehicle, vehicle)
        changes = {"output_mode": mode, "use_stamps": stamped} | self._changes
        self.pilots.append(Ours(vehicle, path, **changes))
        pilots = self.pilots[-1], Pid(vehicle, path)
        return [fly(vehicle, pilot, path, seconds, **conditions) for pilot in pilots]


def _for(method, names, **given):
    suffix = "_torque" * ("mode" in given)
    return {f"{method.__name__}_{n}{suffix}": partial(method, name=n, **given) for n in names}


CASES = {
    **_for(Trials.eight, ("heavy", "hexa")),
    **_for(Trials.step, ("heavy", "hexa")),
    **_for(Trials.drop, ("heavy",)),
    **_for(Trials.hover, FLEET),
    **_for(Trials.hover, FLEET, mode="torque"),
    "offset_x500_torque": Trials.offset,
    "wind_crazyflie": partial(Trials.wind, mode="rates"),
    "wind_crazyflie_torque": partial(Trials.wind, mode="torque"),
    **_for(Trials.wrong, FLEET),
    **_for(Trials.wrong, FLEET, mode="torque"),
    "drawn": Trials.drawn,
}


def main():
    parser = page.parser(__doc__, PAGE)
    parser.add_argument("--seed", type=int, default=0, help="of the noise and the gusts")
    parser.add_argument("--fleet", type=int, default=FLEET_SEED, help="the drawn vehicles' seed")
    arguments = page.chosen(parser, CASES)
    cases = CASES | {"drawn": partial(Trials.drawn, seed=arguments.fleet)}
    targets, rows = page.Targets(), []
    for name in arguments.cases:
        trials = Trials(arguments.set, arguments.seed)
        with targets.attempt(name):
            measures = list(cases[name](trials))
            certified = np.mean([pilot.certified for pilot in trials.pilots])
            for k, (what, ours, rival, most) in enumerate(measures):
                cell = targets.at_most(f"{name}: {what}", ours, most)
                rows.append([f"`{name}`" * (not k), what, cell, rival, "" if k else certified])
    header = ["Case", "Measure", "mr_vmpc", "PID", "Certified, %"]
    page.publish("vehicles", page.table(header, rows), arguments.write, PAGE)
    targets.exit()


if __name__ == "__main__":
    main()
