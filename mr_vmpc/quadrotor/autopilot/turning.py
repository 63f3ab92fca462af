"""Readies an autopilot's attitude and body rates for flight on torque.

The rates are the gyro's, unfiltered. A low-pass filter would spend the margin that the link's delay
needs, so this one carries its estimate forward by the moments that were commanded: only what they
do not explain is delayed. It also learns a steady angular acceleration, such as that of an offset
centre of mass.

No stamp shows how long a command takes to reach the motors. Allowing for too much of that delay
costs little, and too little makes the vehicle rock. So the attitude and the rates are carried on
over the last `torque_lead` seconds of commands, as if those had yet to act.
"""

import math
from collections import deque

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.quadrotor.airframe import entries
from mr_vmpc.quadrotor.autopilot.estimate import Estimate
from mr_vmpc.quadrotor.autopilot.frames import multiply, rotation_matrix
from mr_vmpc.settings import Settings

# Seconds over which the steady acceleration is learnt.
_LEARNING_TIME = 0.5
# Between these known delays the lead fades out: on top of a long prediction it does harm.
_FADING = (0.04, 0.08)
# Seconds for which a command counts as in force, and for which commands are remembered.
_HELD, _MEMORY = 0.25, 2.0


class TurnFilter:
    """Times are on one steady axis. Without commands, or `inertia`, estimates pass as they are."""

    def __init__(self, settings: Settings) -> None:
        self._known = settings.inertia is not None
        self._time, self._lead = settings.rate_filter_time, settings.torque_lead
        self._inertia = entries(settings, "inertia", 3, 1.0)
        self._lag = settings.motor_lag
        self._delay = settings.state_delay + settings.command_delay
        # At each command: its time, the change of rate so far, and the made and the commanded
        # angular acceleration.
        self._commands: deque[tuple[float, Array, Array, Array]] = deque()
        self._last: tuple[float, Array, Array, Array] | None = None

    def report_command(self, now: float, moment: Array) -> None:
        """This finite moment, in N m, has gone to the motors."""
        wanted, commands = moment / self._inertia, self._commands
        before = self._response(now) if commands and commands[-1][0] <= now else None
        if before is None:
            commands.clear()
            self._last = None
        change, made = before or (np.zeros(3), wanted)
        commands.append((now, change, made, wanted))
        while commands[0][0] < now - self._delay - _MEMORY:
            commands.popleft()

    def refine(self, now: float, age: float, estimate: Estimate) -> Estimate:
        """For an estimate that arrives ``now``, and is ``age`` old by its stamp."""
        last, self._last, time = self._last, None, now - age
        lead = self._lead * float(np.interp(age + self._delay, _FADING, (1.0, 0.0)))
        spans = (lead, lead / 2, 0.0) if self._known else ()
        responses = [self._response(time - self._delay - span) for span in spans]
        changes = [response[0] for response in responses if response]
        if len(changes) < 3:
            return estimate
        rates = estimate.rates
        steady: Array = np.zeros(3)
        if last is not None and 0 <= (dt := time - last[0]) <= _HELD:
            _, changed, before, steady = last
            expected = before + changes[0] - changed + dt * steady
            share = -math.expm1(-dt / self._time) if self._time else 1.0
            correction = share * (rates - expected)
            rates, steady = expected + correction, steady + correction / _LEARNING_TIME
        self._last = time, changes[0], rates, steady
        halfway = rates + changes[1] - changes[0] + lead / 2 * steady
        ahead = rates + changes[2] - changes[0] + lead * steady
        turn = lead * (rates + 4 * halfway + ahead) / 6
        orientation = multiply(estimate.orientation, np.array([1.0, *turn / 2]))
        orientation /= math.hypot(*orientation)
        velocity = estimate.world_velocity @ rotation_matrix(orientation)
        return Estimate(estimate.position, orientation, velocity, ahead)

    def _response(self, time: float) -> tuple[Array, Array] | None:
        """The change of rate that the commands had made by then, and the angular acceleration."""
        for sent, change, made, wanted in reversed(self._commands):
            if sent <= time:
                if (dt := time - sent) > _HELD:
                    return None
                gone = -math.expm1(-dt / self._lag) if self._lag else 1.0
                gained = gone * (wanted - made)
                return change + dt * wanted - self._lag * gained, made + gained
        return None
