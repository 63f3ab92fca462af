"""The public runtime in simulated time, with references and states as people publish them."""

from harness import ROOT, page  # isort: skip

from collections import deque
from dataclasses import replace
from functools import cache

import numpy as np

from mr_vmpc import Controller, Quadrotor, Runtime
from mr_vmpc.control.controller import core_of
from mr_vmpc.quadrotor.attitude import tilt_angle
from mr_vmpc.sim.plant import make_plant

SIZES = {"quad": 3, "quadrotor": 6}
VEHICLES = ("crazyflie", "hummingbird", "px4_sihsim_quadx")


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
        self.front = Quadrotor(controller) if problem.settings.plant == "rotorpy" else None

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
            if self.front and command:
                sent = self.front.command(command)
                self.plant.advance_wrench(np.array([sent.thrust, *sent.moment]))
            elif self.input is not None:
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


def sensing(loop, lacks, rate=100.0, noise=1e-3, late=0.0, zeros=False):
    """Noisy coordinates. The velocities in ``lacks`` are missing or, with ``zeros``, zero."""
    random, n_q, link = np.random.default_rng(0), loop.problem.system.n_q, deque()

    def sense(x, now):
        if int(now * rate + 1e-6) > int((now - loop.dt) * rate + 1e-6):
            x[:n_q] += random.normal(0.0, noise, n_q)
            state = x.tolist()
            for k in lacks:
                state[n_q + k] = 0.0 if zeros else None
            link.append((state, now))
        return [link.popleft()] if link and link[0][1] <= now - late + 1e-9 else []

    loop.sense = sense


def step_and_hover(config, lacks, wind=2.0, **how):
    """A step of 1 m: the greatest lean in degrees, and the greatest error in metres after 3 s."""
    loop = Embedded(config, [0.0, 0.0, 1.0, 0.0, 0.0, 0.0], {"plant_wind": [0, wind, 0]})
    sensing(loop, lacks, **how)
    loop.runtime.set_target([1.0, 0.0, 1.0, 0.0, 0.0, 1.0])
    times, states = loop.run(5.0)
    errors = np.linalg.norm(states[times >= 3.0, :3] - [1.0, 0.0, 1.0], axis=1)
    return np.degrees(tilt_angle(states).max()), errors.max(), loop


def state_table():
    rows, pose, rates = [], range(6), range(3, 6)
    for name, lacks, how in (
        ("Whole, 100 Hz", (), {}),
        ("Angular velocity at zero, 100 Hz", rates, {"zeros": True}),
        ("The same at 30 Hz, 30 ms late", rates, {"zeros": True, "rate": 30, "late": 0.03}),
        ("The same at 10 Hz, 30 ms late", rates, {"zeros": True, "rate": 10, "late": 0.03}),
        ("A pose, 100 Hz", pose, {}),
        ("A pose, 30 Hz, 30 ms late", pose, {"rate": 30, "late": 0.03}),
    ):
        flown = [step_and_hover(config, lacks, **how)[:2] for config in VEHICLES]
        rows.append([name, *(f"{lean:.0f}°, {1e3 * error:.0f} mm" for lean, error in flown)])
    return page.table(["States", *(f"`{name}`" for name in VEHICLES)], rows)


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
    page.publish("states", state_table(), write, ROOT / "docs" / "odometry.md")


if __name__ == "__main__":
    main()
