"""One flight in simulated time, which depends on its arguments alone."""

from collections import deque
from typing import NamedTuple

import numpy as np

from harness.flight import paths, sensing
from harness.flight.plant import Multirotor


class Flight(NamedTuple):
    """The truth at each tick: (k,) times, (k, 3) vectors, (k, rotors) thrusts, (k, 4) attitudes."""

    times: np.ndarray
    positions: np.ndarray
    velocities: np.ndarray
    errors: np.ndarray
    thrusts: np.ndarray
    quaternions: np.ndarray

    def rms_error(self, since):
        return float(np.sqrt((self.errors[self.times >= since] ** 2).sum(axis=1).mean()))

    @property
    def height_lost(self):
        return float(self.positions[0, 2] - self.positions[:, 2].min())


def fly(
    vehicle,
    pilot,
    path,
    seconds,
    *,
    senses="outdoor",
    start=paths.START,
    seed=0,
    plant=Multirotor,
    until=None,
    **conditions,
):
    """Fly from ``start``, in ``Multirotor``'s conditions. One seed gives one noise and one wind.

    A pilot has ``observe(motion, now, stamp)``, and ``command(now)``, which is called every ``dt``.
    It gives the thrust in newtons with the body rates or a ``Moment``, or None to leave the last
    in force. At first, that is a hover, or on the ground nothing. It ends early once
    ``until(now, position)`` is true.
    """
    plant = plant(vehicle, start, seed=seed, **conditions)
    errors = sensing.SENSING[senses](np.random.default_rng([seed, 1]))
    command, underway, rows = (plant.first_thrust, np.zeros(3)), deque(), []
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
        rows.append((now, motion.position, motion.velocity, error, plant.sent, motion.quaternion))
        if until and until(now, motion.position):
            break
        plant.advance(*command, dt)
    return Flight(*map(np.array, zip(*rows, strict=True)))
