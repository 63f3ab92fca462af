"""Who commands a multirotor: its plans, the recovery law, or the laws for the ground.

    PLANS       upset: RECOVERING. A hunch of the ground: LOWERING, or at a fence CREEPING.
    RECOVERING  calm: PLANS. Lying still on its side: IDLING.
    CREEPING    stopped: LOWERING. At the fence: RECOVERING.
    LOWERING    at idle: IDLING. Sinking: RECOVERING. Asked to rise: RAISING.
    IDLING      asked to rise: RAISING. Falling: RECOVERING.
    RAISING     near its weight: PLANS.

A law goes on commanding until the first plan after it starts.
"""

import math
from collections import deque
from dataclasses import replace
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Status
from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe
from mr_vmpc.quadrotor.attitude import Motion, thrust_axis
from mr_vmpc.quadrotor.ground import Feeler, Hunch, Summons
from mr_vmpc.quadrotor.heights import Heights
from mr_vmpc.quadrotor.recovery import Envelope, Gyro
from mr_vmpc.quadrotor.steering import Steer, Steered, Steering
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.runtime.goal import Goal
from mr_vmpc.runtime.reflex import Advice
from mr_vmpc.runtime.screen import Sample

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core

LONGEST_DESCENT = 3600.0
"""Seconds. The height of the ground is unknown, so a landing goes on until something stops it."""
_ABSURD = 1e6  # a state past this is left to the planner, which answers with the failsafe
_CREEP, _MOVING = 0.2, 0.25  # m/s
_OUTAGE = 0.3  # s between two states
_RAISED = 0.9  # of the weight
_CARRIED = 0.15  # m: moved this far by someone else, it may be flying
# Seconds: for which word of the ground holds, by which an estimate is older than what spoilt it,
# for which it may be upright without being calm, and for which it lies still before it idles.
_WORD_TIME, _UNSPOILT, _LONGEST_BRAKING, _STRANDED = 0.5, 0.4, 3.0, 1.0


class Phase(Enum):
    PLANS = auto()
    RECOVERING = auto()
    CREEPING = auto()
    LOWERING = auto()
    IDLING = auto()
    RAISING = auto()


_STATUS = {Phase.RECOVERING: Status.RECOVERY, Phase.IDLING: Status.IDLE}


def reflex_for(controller: "Core", goal: Goal) -> "Reflexes | None":
    """None for a user's own system that was given with a quadrotor's config."""
    ours = tuple(controller.system.coordinates) == ("x", "y", "z", "tilt_x", "tilt_y", "yaw")
    return Reflexes(controller, goal) if ours else None


class Reflexes:
    """A ``Reflex``. Thrusts are per unit mass."""

    def __init__(self, controller: "Core", goal: Goal) -> None:
        self._controller, self._goal = controller, goal
        self._problem, settings = controller.problem, controller.problem.settings
        self._envelope, self._airframe = Envelope(self._problem), Airframe.of(settings)
        self._steering = Steering(self._airframe, settings)
        self._delay = settings.state_delay + settings.command_delay
        lag = settings.motor_lag
        self._lowering_time, self._raising_time = 0.8 + 4 * lag, 0.3 + 2 * lag
        self._summons = Summons(goal, self._raising_time)
        self._landing: int | None = None  # the goal's count of references, once it had ours
        self._estimate: Array | None = None
        self._began = self._upright = self._ground = 0.0
        self._thrust = self._first_thrust = self._level = GRAVITY
        self._direction = np.array([0.0, 0.0, 1.0])
        self.restart()

    def restart(self) -> None:
        self._heights = Heights()
        self._feeler = Feeler(self._heights, self._airframe.motor_lag)
        self._estimates: deque[tuple[float, Array]] = deque()
        self._sample: Sample | None = None
        self._motion: Motion | None = None
        self._gyro = Gyro()
        self._engaged, self._word = False, -math.inf
        self._phase = self._law = Phase.PLANS  # the law is the phase whose commands go out

    @property
    def in_charge(self) -> bool:
        return self._phase is not Phase.PLANS

    def land(self, x: Array, now: float) -> None:
        if 2 not in self._goal.free:
            raise ConfigError("a landing needs terminal_movable, or each new target takes a design")
        self._descend(x, now)
        self._feeler.new_landing()

    def on_ground(self, now: float) -> None:
        self._word = now

    def advise(self) -> Advice:
        estimate, self._estimate, depth = self._estimate, None, self._feeler.depth
        nudge = np.array([0.0, 0.0, -depth, 0.0, 0.0, 0.0]) if depth else None
        return Advice(self.in_charge, estimate, nudge)

    def watch(self, sample: Sample, now: float, *, engaged: bool, jumping: bool) -> None:
        if sample is self._sample and engaged == self._engaged:
            return
        if self._controller.problem is not self._problem:
            self._renew()
        x = sample.x
        if not np.abs(x).max() < _ABSURD:
            self._phase = self._law = Phase.IDLING if self._law is Phase.IDLING else Phase.PLANS
            return
        if jumping:
            self._heights.forget()
            self._feeler.mistaken()
            self._ground, self._gyro = x[2], Gyro()
        if jumping or sample is not self._sample:
            self._heights.add(sample.time, x[2], x[8])
        if engaged != self._engaged:
            self._feeler.begin(x[:3] if engaged else None)
            self._estimates.clear()
        if not engaged or self._goal.hold_due:
            self._landing = None
        unseen = self._sample is not None and sample.time - self._sample.time > _OUTAGE
        if unseen and self._phase in (Phase.CREEPING, Phase.LOWERING):  # that was no test
            self._enter(Phase.RECOVERING, x, now)
            self._feeler.begin(x[:3])
        self._sample, self._engaged = sample, engaged
        turning = np.zeros(3) if self._law is Phase.PLANS else self._steering.turning
        self._motion = self._gyro.motion(sample, turning)
        if (phase := self._next(x, self._motion, now)) is not self._phase:
            self._enter(phase, x, now)

    def command(self, sample: Sample, now: float, planned: Command | None) -> Steered | None:
        if self._phase is Phase.PLANS and planned is not None:
            self._law = Phase.PLANS
            self._note(planned, sample.x, now)
        if self._law is Phase.PLANS or self._sample is None or self._motion is None:
            return None
        x, age = self._sample.x, now - sample.time + self._delay
        steer = self._steer(self._motion, age, now)
        self._thrust = steer.wrench[0] / self._airframe.mass
        return self._steered(steer, _STATUS.get(self._law, Status.SPOOLING), x)

    def failsafe(self) -> Steered | None:
        """The failsafe input would lift it off the ground."""
        if self._law is not Phase.IDLING:
            return None
        return self._steered(self._steering.rest(), Status.FAILSAFE, np.zeros(12))

    def _next(self, x: Array, motion: Motion, now: float) -> Phase:
        phase, heights, envelope = self._phase, self._heights, self._envelope
        if phase is Phase.IDLING:
            return self._after_idling(x, motion, now)
        unflown = not self._engaged or self._feeler.sounding
        told = unflown and self._told(now) and abs(heights.climb(0.2)) < 0.8 * _MOVING
        if told and not (self._steers() and self._summons.asked(now)[2] > x[2] + _CARRIED):
            return Phase.IDLING
        if phase is Phase.RECOVERING:
            return self._after_recovering(motion, now)
        if envelope.upset(motion):
            return Phase.RECOVERING
        if not self._engaged:
            return Phase.PLANS
        if phase is Phase.PLANS:
            if self._law is not Phase.PLANS or not self._steers():
                return phase
            asked, landing = self._summons.asked(now), self._landing == self._goal.asked
            hunch = self._feeler.hunch(now, x, asked, envelope.floor, landing=landing)
            return {Hunch.TOUCHING: Phase.LOWERING, Hunch.NEAR: Phase.CREEPING, None: phase}[hunch]
        if phase is Phase.RAISING:
            return Phase.PLANS if now - self._began >= self._raising_time else phase
        if self._summons.calls(now, x[2] + heights.noise.margin):
            return Phase.RAISING
        if phase is Phase.CREEPING:
            if heights.height(0.1) < envelope.floor - heights.noise.doubt or heights.falling():
                self._feeler.fenced_off()
                return Phase.RECOVERING
            stopped = now - self._began > self._raising_time + 0.3 and heights.still(0.3, 0.01)
            return Phase.LOWERING if stopped else phase
        if heights.sinking(0.05, 0.12) and now - self._began > 0.1:
            return Phase.RECOVERING
        done = now - self._began >= self._lowering_time and heights.covers(0.1)
        return Phase.IDLING if done else phase

    def _after_idling(self, x: Array, motion: Motion, now: float) -> Phase:
        heights = self._heights
        if not self._steers():  # someone else may be flying it, or may have until just now
            self._summons.dismiss(now)
            if self._told(now):
                self._ground = heights.height(0.3)
            moved = abs(heights.height(0.3) - self._ground) > _CARRIED + heights.noise.doubt
            return Phase.PLANS if moved or abs(heights.climb(0.2)) > _MOVING else Phase.IDLING
        self._ground = heights.height(0.3)
        if heights.falling():
            return Phase.RECOVERING
        if self._envelope.upset(motion):
            self._summons.dismiss(now)
        elif self._summons.calls(now, self._ground + heights.noise.margin):
            return Phase.RAISING
        return Phase.IDLING

    def _after_recovering(self, motion: Motion, now: float) -> Phase:
        envelope = self._envelope
        if envelope.upset(motion, 0.8):
            self._upright = now
            lying = np.abs(motion.velocity).max() < 0.3 and now - self._began > _STRANDED
            if lying and self._engaged and self._heights.still(_STRANDED, slack=0.05):
                return Phase.IDLING
        # In a gale, or between narrow limits, it may never be calm.
        done = envelope.calm(motion) or now - self._upright > _LONGEST_BRAKING
        return Phase.PLANS if done else Phase.RECOVERING

    def _enter(self, phase: Phase, x: Array, now: float) -> None:
        left, landing = self._phase, self._landing == self._goal.asked
        if self._law is Phase.PLANS:
            self._steering.reset(self._thrust)
            self._direction = np.array(thrust_axis(x))
            self._estimate = self._estimates[0][1] if self._estimates else None
            self._level = GRAVITY - (0.0 if self._estimate is None else self._estimate[2])
        if phase is Phase.RECOVERING:
            self._feeler.mistaken()
            if left is Phase.IDLING:  # if that was no fall, it is still on the ground
                self._feeler.begin(x[:3])
        elif phase is Phase.RAISING:
            self._feeler.begin(None)
            self._feeler.stood = x[2]
        elif phase is not Phase.PLANS:
            self._summons.dismiss(now)
        if phase is Phase.IDLING:
            self._ground, self._estimate, self._level = x[2], np.zeros(6), GRAVITY
            self._estimates.clear()
            if landing:
                self._goal.hold(x[:6])
        elif phase is Phase.PLANS and landing and self._engaged:
            self._descend(x, now)  # from here, not from where the reference has got to
        self._phase, self._first_thrust = phase, self._thrust
        if phase is not Phase.PLANS:
            self._law, self._began, self._upright = phase, now, now

    def _steer(self, motion: Motion, age: float, now: float) -> Steer:
        steering, law, elapsed = self._steering, self._law, now - self._began
        if law is Phase.IDLING:
            return steering.rest()
        if law is Phase.RECOVERING:
            lift = self._level - steering.climb_gain * motion.velocity[2]
            direction = self._envelope.braking(motion.velocity)
            return steering.point(motion, age, direction, max(lift, 0.3 * GRAVITY))
        if law is Phase.CREEPING:
            speed = min(max(2 * (motion.position[2] - self._envelope.floor), _CREEP / 2), _CREEP)
            lift = self._level - steering.climb_gain * (motion.velocity[2] + speed)
            direction = self._direction + self._envelope.braking(motion.velocity)
            direction[2] -= 1.0
            return steering.point(motion, age, direction / np.linalg.norm(direction), lift)
        if law is Phase.LOWERING:
            end, gone = steering.idle, min(elapsed / self._lowering_time, 1.0)
            start = min(self._first_thrust, self._level)
        else:  # the rotors get the last of the time to catch up
            end, gone = _RAISED * self._level, min(elapsed / 0.3, 1.0)
            start = self._first_thrust
        lift = start + gone * (end - start)
        # The ground decides the attitude, and a law that fought it would tip the vehicle over.
        grip = 0.0 if law is Phase.RAISING else min(max(2 * lift / self._level - 1, 0.0), 0.99)
        return steering.point(motion, age, self._direction, lift, grip)

    def _steered(self, steer: Steer, status: Status, x: Array) -> Steered:
        exact = Steered(
            np.empty(0), status, wrench=steer.wrench, rates=steer.rates, airframe=self._airframe
        )
        u = exact.effect(x)
        u[1:3] /= 1 + (x[3] ** 2 + x[4] ** 2) / 4  # or the limits would answer with more thrust
        return replace(exact, input=self._controller.clip(u))

    def _note(self, planned: Command, x: Array, now: float) -> None:
        assert planned.plan is not None
        estimate, estimates = planned.plan.disturbance, self._estimates
        self._thrust = planned.input[0]
        self._feeler.note_push(now, GRAVITY - estimate[2] - self._thrust * thrust_axis(x)[2])
        estimates.append((now, estimate))
        while estimates[0][0] < now - _UNSPOILT - self._airframe.motor_lag:
            estimates.popleft()

    def _told(self, now: float) -> bool:
        return 0 <= now - self._word <= _WORD_TIME

    def _steers(self) -> bool:
        """Whether the reference is one to be obeyed, and not about to be replaced by the pose."""
        return self._engaged and not self._goal.hold_due

    def _descend(self, x: Array, now: float) -> None:
        speed = self._problem.settings.vertical_speed
        positions, velocities = np.tile(x[:6] * [1, 1, 1, 0, 0, 1], (2, 1)), np.zeros((2, 6))
        if self._phase is Phase.IDLING:
            self._goal.set_target(positions[0] - [0, 0, _CARRIED, 0, 0, 0])
        else:
            positions[1, 2] -= speed * LONGEST_DESCENT
            velocities[:, 2] = -speed
            self._goal.set_trajectory([now, now + LONGEST_DESCENT], positions, velocities)
        self._landing = self._goal.asked

    def _renew(self) -> None:
        """Take up the changes of ``Controller.update``."""
        self._problem = problem = self._controller.problem
        self._envelope, airframe = Envelope(problem), Airframe.of(problem.settings)
        if airframe.mass != self._airframe.mass:
            self._airframe, self._steering = airframe, Steering(airframe, problem.settings)
            self._steering.reset(self._thrust)
