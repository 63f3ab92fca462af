"""The flights by which the 3-D quadrotor is judged, in RotorPy and in simulated time."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.quadrotor.airframe import GRAVITY
from mr_vmpc.quadrotor.attitude import tilt_angle
from mr_vmpc.runtime.supervisor import Supervisor
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.rotorpy_plant import RotorPyPlant

RADIUS, SPEED, HEIGHT = 1.5, 1.5, 2.0
SETTLED = 0.03


class RecordingPlant(RotorPyPlant):
    """Keeps the thrust that RotorPy's own mixer asks of each rotor, before it is clipped."""

    def __init__(self, controller: Core, **world):
        problem = controller.problem
        super().__init__(
            replace(problem, settings=problem.settings.replace(plant="rotorpy", **world))
        )
        self.asked = []

    def advance_wrench(self, wrench, dt=None):
        self.asked.append(self.vehicle.TM_to_f @ wrench)
        return super().advance_wrench(wrench, dt)


class Flight(NamedTuple):
    """A run, the (steps, 4) rotor thrusts asked for during it, and its settings."""

    run: object
    rotors: np.ndarray
    settings: object

    @property
    def distance(self):
        """From the reference, at each step."""
        return np.linalg.norm(self.run.errors[:, :3], axis=1)

    @property
    def certified(self):
        """The share of commands that came from a certified plan."""
        return np.isin(self.run.statuses[:-1], ["certified", "tail"]).mean()

    @property
    def settling_time(self):
        """From when on the distance stays within 3 cm. Infinite if it ends outside."""
        outside = np.flatnonzero(~(self.distance <= SETTLED))
        return np.append(self.run.times, np.inf)[outside[-1] + 1] if len(outside) else 0.0

    @property
    def peaks(self):
        """The greatest tilt, horizontal speed and vertical speed."""
        x = self.run.states
        return tilt_angle(x).max(), np.hypot(x[:, 6], x[:, 7]).max(), np.abs(x[:, 8]).max()

    def path(self, bearing):
        """The positions, turned so that this bearing in degrees lies along x."""
        x = self.run.states
        level = (x[:, 0] + 1j * x[:, 1]) * np.exp(-1j * math.radians(bearing))
        return np.c_[level.real, level.imag, x[:, 2]]


def state(position, *, tilt=(0.0, 0.0), yaw=0.0, velocity=(0.0, 0.0, 0.0)):
    """(q, v) with no angular rate."""
    return np.array([*position, *tilt, yaw, *velocity, 0.0, 0.0, 0.0])


def fly(controller, start, duration, events=(), **world):
    """From this state, after the controller's present reference."""
    plant = RecordingPlant(controller, initial_state=start, duration=duration, **world)
    return Flight(
        simulate(controller, plant, events), np.array(plant.asked), plant.problem.settings
    )


def send(controller, start, target, duration, **world):
    """Hold the start for one plan, so that the target arrives in flight, as it does in use."""
    controller.set_target([*start[:3], 0.0, 0.0, start[5]])
    events = [(controller.problem.grid.macro_dt, lambda goal: goal.set_target(target[:6]))]
    return fly(controller, start, duration, events, **world)


def on_circle(times):
    """Position, velocity and acceleration, each (len(times), 3)."""
    rate = SPEED / RADIUS
    turns = [RADIUS * (1j * rate) ** k * np.exp(1j * rate * times) for k in range(3)]
    position, velocity, acceleration = (np.c_[z.real, z.imag, 0 * times] for z in turns)
    return np.add(position, [0, 0, HEIGHT]), velocity, acceleration


def circle(controller, duration=15.0, **world):
    """Round the circle, from rest on it."""
    times = np.arange(0.0, duration + 5.0, 0.05)
    controller.set_trajectory(times, *(np.pad(part, ((0, 0), (0, 3))) for part in on_circle(times)))
    return fly(controller, state((RADIUS, 0, HEIGHT)), duration, **world)


def circle_by_se3(controller, duration=15.0, **world):
    """The distances of RotorPy's SE3Control on the same flight, at the same command rate."""
    from rotorpy.controllers.quadrotor_control import SE3Control

    plant = RecordingPlant(controller, initial_state=state((RADIUS, 0, HEIGHT)), **world)
    se3, dt = SE3Control(plant.parameters), plant.problem.grid.micro_dt
    times = dt * np.arange(round(duration / dt) + 1)
    distances = []
    for time, x, x_dot, x_ddot in zip(times, *on_circle(times), strict=True):
        distances.append(np.linalg.norm(plant.body["x"] - x))
        flat = {"x": x, "x_dot": x_dot, "x_ddot": x_ddot, "yaw": 0.0, "yaw_dot": 0.0}
        control = se3.update(time, plant.body, flat)
        plant.advance_wrench(np.append(control["cmd_thrust"], control["cmd_moment"]))
    return np.array(distances)


def step(controller, heading, bearing, duration=6.0):
    """5 m towards the bearing, while facing the heading. Both are in degrees."""
    yaw, way = math.radians(heading), math.radians(bearing)
    target = state((5 * math.cos(way), 5 * math.sin(way), HEIGHT), yaw=yaw)
    return send(controller, state((0, 0, HEIGHT), yaw=yaw), target, duration)


def recovery(controller, degrees, bearing=30.0, duration=8.0):
    """Back to where it was let go, at rest, leaning this far towards the bearing."""
    lean, way = 2 * math.tan(math.radians(degrees) / 2), math.radians(bearing)
    start = state((0, 0, HEIGHT), tilt=(lean * math.cos(way), lean * math.sin(way)))
    return send(controller, start, state((0, 0, HEIGHT)), duration)


def take_off(controller, mass_ratio, duration=5.0):
    """From the ground, with the rotors still, to a height of 1.5 m."""
    world = {"plant_ground": True, "plant_mass_ratio": mass_ratio}
    return send(controller, state((0, 0, 0)), state((0, 0, 1.5)), duration, **world)


def thrust_after_waiting(controller, wait, *, told=True, duration=1.0):
    """Thrusts sent, over the weight, once armed after a wait on the ground with a target 1.5 m up.

    If the controller is not ``told`` that it was disarmed, it takes its commands to have acted.
    """
    plant = RecordingPlant(controller, initial_state=state((0, 0, 0)), plant_ground=True)
    supervisor, grid = Supervisor(controller, instant=True), plant.problem.grid
    supervisor.goal.set_target(state((0, 0, 1.5))[:6])
    waiting, thrusts = round(wait / grid.micro_dt), []
    for k in range(waiting + round(duration / grid.micro_dt)):
        now, plant.armed = k * grid.micro_dt, k >= waiting
        supervisor.set_engaged(plant.armed or not told)
        supervisor.observe(plant.state, now)
        if k % grid.micro_steps == 0:
            supervisor.plan(now)
        command = supervisor.command(now)
        if k >= waiting - grid.micro_steps:  # until then it stands still, and needs no simulating
            plant.advance(command.input)
        if plant.armed:
            thrusts.append(plant.wrench[0])
    return np.array(thrusts) / (plant.parameters["mass"] * GRAVITY)
