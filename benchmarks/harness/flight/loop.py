"""One flight in simulated time, which depends on its arguments alone."""

from collections import deque
from typing import NamedTuple

import numpy as np

from harness.flight import paths, sensing
from harness.flight.plant import Multirotor
from harness.flight.vehicles import GRAVITY


class Flight(NamedTuple):
    """The truth at each tick: (k,) times, (k, 3) vectors, and (k, rotors) commanded thrusts."""

    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    errors: np.ndarray
    thrusts: np.ndarray

    def rms_error(self, since):
        return float(np.sqrt((self.errors[self.times >= since] ** 2).sum(axis=1).mean()))

    @property
    def height_lost(self):
        return float(paths.START[2] - self.positions[:, 2].min())


def fly(vehicle, pilot, path, seconds, *, senses="outdoor", wind=0.0, roll=0.0, seed=0):
    """Fly from rest at ``paths.START``. Every pilot meets the same noise and gusts for one seed.

    A pilot has ``observe(motion, now, stamp)``, and ``command(now)``, which is called every ``dt``.
    It gives the thrust in newtons and the body rates, or None to leave the last in force. At
    first, that is a hover.
    """
    plant = Multirotor(vehicle, paths.START, roll=roll, wind=wind, seed=seed)
    errors = sensing.SENSING[senses](np.random.default_rng([seed, 1]))
    command, underway, rows = (vehicle.mass * GRAVITY, np.zeros(3)), deque(), []
    dt, due = pilot.dt, 0.0
    for k in range(round(seconds / dt)):
        now, motion = k * dt, plant.motion
        if due < now + dt / 2:
            due += sensing.PERIOD
            underway.append((now, sensing.estimate(motion, next(errors))))
        while underway and underway[0][0] + sensing.DELAY < now + dt / 2:
            stamp, seen = underway.popleft()
            pilot.observe(seen, now, stamp)
        command = pilot.command(now) or command
        error = motion.position - path.at(now)[0]
        rows.append((now, motion.position, motion.velocity, error, plant.sent))
        plant.advance(*command, dt)
    return Flight(*map(np.array, zip(*rows, strict=True)))
