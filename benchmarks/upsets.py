"""Multirotors in MuJoCo that start upset, stand on the ground, take off and land.

They have outdoor sensing. The recoveries are flown beside the PID, which meets the same noise.
"""

from collections import deque

import numpy as np
from harness import ROOT, page
from harness.flight import paths
from harness.flight.loop import fly
from harness.flight.ours import Ours
from harness.flight.pid import Pid
from harness.flight.vehicles import VEHICLES

PAGE = ROOT / "docs" / "upsets.md"
MODES = ("rates", "torque")
MOST_LOSS = 1.2  # times the PID's
HERE = paths.target(0.0)
HEIGHT = paths.START[2]


class Watched(Ours):
    """Keeps the status of each command, and calls each (time, order) with the runtime then."""

    def __init__(self, vehicle, orders=(), **parameters):
        super().__init__(vehicle, HERE, **parameters)
        self.statuses, self._orders = [], deque(orders)
        convert = self._front.command
        self._front.command = lambda command: self._note(command) or convert(command)

    def command(self, now):
        self._now = now
        while self._orders and self._orders[0][0] <= now:
            self._orders.popleft()[1](self._runtime, now)
        return super().command(now)

    def _note(self, command):
        self.statuses.append((self._now, command.status))

    def times(self, *statuses):
        return np.array([time for time, status in self.statuses if status in statuses])


def leaning(degrees, seed):
    """About an axis that is another for each seed."""
    half, bearing = np.radians(degrees) / 2, 0.6 * seed
    return [np.cos(half), np.sin(half) * np.cos(bearing), np.sin(half) * np.sin(bearing), 0.0]


def recoveries(name, seeds, parameters, targets):
    vehicle = VEHICLES[name]
    for degrees in (120, 180):
        starts = [{"quaternion": leaning(degrees, seed), "seed": seed} for seed in seeds]
        rival = max(fly(vehicle, Pid(vehicle, HERE), HERE, 4.0, **s).height_lost for s in starts)
        for mode in MODES:
            pilots = [Watched(vehicle, output_mode=mode, **parameters) for _ in starts]
            flights = [fly(vehicle, p, HERE, 4.0, **s) for p, s in zip(pilots, starts, strict=True)]
            lost = max(flight.height_lost for flight in flights)
            label = f"{name}, {mode}: height lost from {degrees} degrees"
            cell = targets.at_most(label, lost, MOST_LOSS * rival)
            back = max(pilot.times("recovery")[-1] for pilot in pilots)
            yield [f"`{name}`", str(degrees), mode, cell, rival, back]


def ground(name, mode, seed, wind, parameters):
    """(5,): seconds to idle, metres risen meanwhile, overshoot, seconds to idle again, and dip."""
    vehicle, parameters = VEHICLES[name], parameters | {"output_mode": mode}
    rise = 4.0, lambda runtime, _: runtime.set_target([0.0, 0.0, HEIGHT + 1, 0.0, 0.0, 0.0])
    pilot = Watched(vehicle, [rise, (7.0, lambda runtime, now: runtime.land(now))], **parameters)
    flight = fly(vehicle, pilot, HERE, 13.0, ground=HEIGHT, wind=wind, seed=seed)
    heights, idle = flight.positions[:, 2] - HEIGHT, pilot.times("idle")
    aloft = np.interp(idle, flight.times, heights).max(initial=0.0)
    touched = flight.times[(flight.times > 7.0) & (heights < 0.005)].min(initial=np.inf)
    hover = Watched(vehicle, **parameters)
    dip = fly(vehicle, hover, HERE, 3.0, wind=wind, seed=seed).height_lost
    assert aloft < 0.01 and not len(hover.times("idle")), "it idled in the air"
    first, again = (idle[which].min(initial=np.inf) for which in (idle < 4.0, idle > 7.0))
    return first, heights[flight.times < 4.0].max(), heights.max() - 1, again - touched, dip


def main():
    parser = page.parser(__doc__, PAGE)
    parser.add_argument("--seeds", type=int, default=3, help="flights for each figure")
    parser.add_argument("--wind", type=float, default=0.0, help="near the ground, in m/s")
    arguments = page.chosen(parser, list(VEHICLES)[:3])
    seeds, targets, upsets, grounds = range(arguments.seeds), page.Targets(), [], []
    for name in arguments.cases:
        with targets.attempt(name):
            upsets += recoveries(name, seeds, arguments.set, targets)
            for mode in MODES:
                flown = [ground(name, mode, seed, arguments.wind, arguments.set) for seed in seeds]
                first, risen, over, again, dip = np.maximum(np.max(flown, axis=0), 0.0)
                targets.at_most(f"{name}, {mode}: seconds to idle", max(first, again), 4.0)
                centimetres = [f"{100 * metres:.0f}" for metres in (risen, over, dip)]
                grounds.append([f"`{name}`", mode, first, again, *centimetres])
    header = ["Vehicle", "Lean, degrees", "Output", "Height lost, m", "PID, m", "Plans again, s"]
    page.publish("recoveries", page.table(header, upsets), arguments.write, PAGE)
    header = ["Vehicle", "Output", "Start to idle, s", "Touch to idle, s", "Hop, cm"]
    header += ["Overshoot, cm", "Dip, cm"]
    page.publish("ground", page.table(header, grounds), arguments.write, PAGE)
    targets.exit()


if __name__ == "__main__":
    main()
