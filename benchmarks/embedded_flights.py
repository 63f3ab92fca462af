"""The public runtime in simulated time, with references and states as people publish them."""

from harness import ROOT, page  # isort: skip

from dataclasses import replace
from functools import cache

import numpy as np

from mr_vmpc import Controller, Runtime
from mr_vmpc.control.controller import core_of
from mr_vmpc.sim.plant import make_plant

SIZES = {"quad": 3, "quadrotor": 6}


@cache
def _controller(config, overrides):
    return Controller.from_yaml(config, **dict(overrides))


class Embedded:
    """It starts at rest on q, which is also its target. ``world`` holds the plant's settings.

    Attributes:
        sense: (state, now) -> the (state, stamp) pairs that the runtime is given.
        send: called with the time before each micro step.
    """

    def __init__(self, config, q, world=None, **overrides):
        controller = _controller(config, tuple(overrides.items()))
        self.problem = problem = core_of(controller).problem
        self.runtime = Runtime(controller)
        self.runtime.set_target(q)
        world = {"initial_state": [*q, *[0.0] * len(q)], **(world or {})}
        self.plant = make_plant(replace(problem, settings=problem.settings.replace(**world)))
        self.dt, self.input = problem.grid.micro_dt, None
        self.sense, self.send = lambda x, now: [(x, now)], lambda now: None
        self.states, self.commands = [], []

    @property
    def now(self):
        return len(self.states) * self.dt

    def run(self, seconds):
        """Returns the times and the true states of these steps."""
        first = len(self.states)
        for _ in range(round(seconds / self.dt)):
            now = self.now
            for state, stamp in self.sense(self.plant.state.copy(), now):
                self.refusal = self.runtime.observe(state, now, stamp)
            self.send(now)
            self.commands.append(command := self.runtime.command(now))
            self.states.append(self.plant.state)
            self.input = command.input if command else self.input
            if self.input is not None:
                self.plant.advance(self.input)
        return self.dt * np.arange(first, len(self.states)), np.array(self.states[first:])


def hovering(config="quad"):
    loop = Embedded(config, [0.0] * SIZES[config])
    loop.run(0.1)
    return loop


def waves(times, n_q, sizes, rates, phases):
    """(3, len(times), n_q): a sine from 0 on each of two coordinates, and its derivatives."""
    motion, angles = np.zeros((3, len(times), n_q)), np.outer(times, rates) + phases
    for k in range(3):
        motion[k, :, :2] = np.multiply(sizes, np.power(rates, k)) * np.sin(angles + k * np.pi / 2)
    motion[0, :, :2] -= np.multiply(sizes, np.sin(phases))
    return motion


def circle(times, n_q):
    return waves(times, n_q, [1.0, 1.0], [1.5, 1.5], [0.0, -np.pi / 2])


def eight(times, n_q):
    return waves(times, n_q, [1.5, 0.5], [0.7, 1.4], [0.0, 0.0])


def stream(loop, path, window=0.0, every=2, fields=3, ahead=0.0, late=lambda: 0.0):
    """Resend the next ``window`` seconds, unstamped, as if they were ``late`` in coming."""
    n_q, times = loop.problem.system.n_q, ahead + np.arange(0.0, window + 0.01, 0.05)

    def send(now):
        if round(now / loop.dt) % every == 0:
            loop.runtime.follow(times, *path(now - late() + times, n_q)[:fields], now=now)

    loop.send = send


def rms_error(loop, path):
    loop.run(3.5)
    times, states = loop.run(3.0)
    errors = states[:, :2] - path(times, 2)[0]
    return np.sqrt(np.mean(np.sum(errors**2, axis=1)))


def stream_table():
    rows = []
    for name, how in (
        ("One point at 50 Hz, with velocity and acceleration", {}),
        ("The same without acceleration", {"fields": 2}),
        ("A window of 1 s at 10 Hz", {"window": 1.0, "every": 10}),
        ("A window of 0.5 s at 10 Hz", {"window": 0.5, "every": 10}),
        ("The same with positions alone", {"window": 0.5, "every": 10, "fields": 1}),
    ):
        rows.append([name])
        for config, path in (("quad", circle), ("quadrotor", circle), ("quadrotor", eight)):
            loop = hovering(config)
            stream(loop, path, **how)
            rows[-1].append(1e3 * rms_error(loop, path))
    return page.table(["Sent", "`quad`, circle", "`quadrotor`, circle", "`quadrotor`, eight"], rows)


def main():
    trajectories = ROOT / "docs" / "trajectories.md"
    write = page.parser(__doc__, trajectories).parse_args().write
    page.publish("streams", stream_table(), write, trajectories)


if __name__ == "__main__":
    main()
