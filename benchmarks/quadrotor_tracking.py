"""The 3-D quadrotor in RotorPy: circles beside RotorPy's SE3Control, manoeuvres, and step times.

    python benchmarks/quadrotor_tracking.py [--write] [VEHICLE ...]

Every vehicle is flown with the defaults that follow from its config. All but the step times are
the same in every run.
"""

from harness import ROOT, page  # isort: skip (it must come before NumPy)

import numpy as np
import quadrotor_flights as flights

from mr_vmpc.control.core import Core

PAGE = ROOT / "docs" / "quadrotor.md"
VEHICLES = ("hummingbird", "crazyflie", "px4_sihsim_quadx")
HEADINGS = (0, 90, 180, -135)
WINDS = (0.0, 3.0)
JUDGED_FROM = 500  # micro steps, which is 5 s
TILTS = (60, 75, 90, 105, 120)


def rms(distances):
    return np.sqrt(np.mean(distances[JUDGED_FROM:] ** 2))


def circles(controller, log):
    """The wind, our RMS error and SE3Control's in mm, and the certified share."""
    for wind in WINDS:
        ours = log(flights.circle(controller, plant_wind=[wind, 0, 0]))
        theirs = flights.circle_by_se3(controller, plant_wind=[wind, 0, 0])
        yield [f"{wind:g}", 1e3 * rms(ours.distance), 1e3 * rms(theirs), 100 * ours.certified]


def steps(controller, log):
    """The worst over the headings, flown both forwards and along x, and how the paths differ."""
    cases = sorted({(heading, bearing) for heading in HEADINGS for bearing in (heading, 0)})
    flown = [log(flights.step(controller, *case)) for case in cases]
    paths = [flight.path(bearing) for flight, (_, bearing) in zip(flown, cases, strict=True)]
    tilt, speed, _ = np.max([flight.peaks for flight in flown], axis=0)
    rotors = np.vstack([flight.rotors for flight in flown]) / flown[0].settings.rotor_thrust_max
    yield [
        max(flight.settling_time for flight in flown),
        1e3 * max(flight.distance[-1] for flight in flown),
        1e3 * np.linalg.norm(np.subtract(paths, paths[0]), axis=2).max(),
        tilt,
        speed,
        f"{abs(rotors.min()):.0%} to {rotors.max():.0%}",
        100 * min(flight.certified for flight in flown),
    ]


def recoveries(controller, log):
    """The worst over three directions of lean. Only the first tilt counts towards the times."""
    for tilt in TILTS:
        flown = [flights.recovery(controller, tilt, bearing) for bearing in (0, 30, 225)]
        if tilt == TILTS[0]:
            flown = list(map(log, flown))
        settled = max(flight.settling_time for flight in flown)
        yield [
            str(tilt),
            settled,
            max(flight.distance.max() for flight in flown),
            max(-flight.run.errors[:, 2].min() for flight in flown),
            100 * min(flight.certified for flight in flown),
        ]
        if not np.isfinite(settled):
            break


def take_offs(controller, log):
    """25% heavy, then the greatest thrust after 30 s disarmed."""
    heavy = log(flights.take_off(controller, 1.25))
    told, untold, prompt = (
        flights.thrust_after_waiting(controller, wait, told=told).max()
        for wait, told in ((30.0, True), (30.0, False), (0.0, False))
    )
    yield [heavy.settling_time, 100 * heavy.certified, f"{told:.3f}", untold, prompt]


TABLES = {
    circles: ["Wind, m/s", "RMS error, mm", "SE3Control, mm", "Certified, %"],
    steps: [
        *("Within 3 cm, s", "At the end, mm", "Paths differ, mm", "Tilt, rad", "Speed, m/s"),
        *("Rotor range", "Certified, %"),
    ],
    recoveries: ["Tilt, degrees", "Within 3 cm, s", "Strays, m", "Sinks, m", "Certified, %"],
    take_offs: [
        *("25% heavy: within 3 cm, s", "Certified, %", "Thrust / weight on arming"),
        *("If not told", "If not told, no wait"),
    ],
}


def main():
    parser = page.parser(__doc__.splitlines()[0], page=PAGE)
    parser.add_argument("vehicles", nargs="*", default=VEHICLES, metavar="VEHICLE")
    arguments = parser.parse_args()
    controllers = {name: Core.from_yaml(name) for name in arguments.vehicles}
    times = {}
    for table, header in TABLES.items():
        block = table.__name__.replace("_", "-")
        solves = times[block] = []

        def log(flight, solves=solves):
            solved = flight.run.solve_times
            solves.extend(1e3 * solved[np.isfinite(solved)][1:])  # the first one converges its plan
            return flight

        rows = [[name, *row] for name in controllers for row in table(controllers[name], log)]
        page.publish(block, page.table(["Vehicle", *header], rows), arguments.write, page=PAGE)
    times["all"] = np.concatenate(list(times.values()))
    rows = [[name, str(len(t)), *np.percentile(t, [50, 99, 100])] for name, t in times.items()]
    text = page.table(["Flights", "Steps", "Median, ms", "p99, ms", "Longest, ms"], rows)
    page.publish("times", f"{text}\n\n{page.machine()}", arguments.write, page=PAGE)


if __name__ == "__main__":
    main()
