"""When the controller's commands may reach an autopilot.

Nothing here repeats a command. Each message to the autopilot, keep-alive included, is caused by
one from the controller, so when the controller stops, the autopilot's own failsafe starts to
count. The one exception is a single parting setpoint: until that failsafe acts, the autopilot
keeps flying the last thing it was told, and that should not be a turn.

The gate is handed the time, in seconds on any steady axis.
"""

import math

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint

# MAVLink reports the mode once a second: this lets one report be lost.
MODE_TIMEOUT = 2.5
# Engaging makes the controller converge a new plan. That pause must not disengage it again.
CONTROLLER_TIMEOUT = 1.0
# A controller that has just started believes itself engaged, and makes for its configured target.
# Its first commands are dropped while it hears otherwise and replans to hold its pose.
PROBATION = 0.5
# A turn at 3 rad/s that is held for this long adds 10 degrees of tilt.
_LONGEST_GAP = 0.06
# A vehicle kept under half its hover throttle for this long is taken to be on the ground.
_IDLE_TIME = 1.0


def _within(then: float, now: float, timeout: float) -> bool:
    """False also if the clock has gone back."""
    return 0 <= now - then <= timeout


class Gate:
    """Hears the autopilot and the controller, and says what may be sent."""

    def __init__(self, stream_timeout: float, hover_throttle: float, period: float) -> None:
        """``period`` is the time between two of the controller's commands."""
        self._longest_gap = max(_LONGEST_GAP, 3 * period)
        self._timeout, self._hover_throttle = stream_timeout, hover_throttle
        self._mode_time = self._state_time = self._sent_time = self._lift_time = -math.inf
        self._command_time = self._trusted_from = -math.inf
        self._armed = self._offboard = False
        self._objections: dict[str, str] = {}
        self._last: Setpoint | None = None

    def report_mode(self, now: float, *, armed: bool, offboard: bool) -> None:
        """``offboard``: the autopilot is in the mode in which it follows a computer."""
        self._mode_time, self._armed, self._offboard = now, armed, offboard
        if not self.in_control:
            self._last = None

    def report_disconnection(self) -> None:
        self._mode_time = -math.inf

    def report_state(self, now: float) -> None:
        """A usable estimate arrived."""
        parted = self._last is None and not self.hears_state(now)
        if parted and not _within(self._mode_time, now, self._timeout):
            # During the outage the autopilot's failsafe, or the pilot, may have taken over.
            self._offboard = False
        self._state_time = now

    def object(self, subject: str, reason: str | None) -> None:
        """Close the gate for a reason, or with None withdraw the one given on this subject."""
        if reason is None:
            self._objections.pop(subject, None)
        else:
            self._objections[subject] = reason

    @property
    def in_control(self) -> bool:
        """Whether the autopilot was armed and following us when it last said."""
        return self._armed and self._offboard

    def hears_mode(self, now: float) -> bool:
        return _within(self._mode_time, now, MODE_TIMEOUT)

    def hears_state(self, now: float) -> bool:
        return _within(self._state_time, now, self._timeout)

    def is_streaming(self, now: float) -> bool:
        return _within(self._sent_time, now, self._longest_gap)

    @property
    def objection(self) -> str | None:
        return next(iter(self._objections.values()), None)

    def is_open(self, now: float) -> bool:
        return self.hears_mode(now) and self.hears_state(now) and not self._objections

    def is_engaged(self, now: float) -> bool:
        """Whether the controller's commands are flying the vehicle."""
        return (
            self.in_control
            and self.is_open(now)
            and _within(self._sent_time, now, CONTROLLER_TIMEOUT)
        )

    def admit(self, now: float, setpoint: Setpoint) -> Setpoint | None:
        """What to send for this command, if anything.

        PX4 wants a stream before it enters offboard mode, so one flows outside that mode too.
        While the vehicle is disarmed it carries no thrust, so that arming brings no surprise.
        """
        if not _within(self._command_time, now, CONTROLLER_TIMEOUT):
            self._trusted_from = now + PROBATION
        self._command_time = now
        if now < self._trusted_from or not self.is_open(now):
            return None
        self._sent_time = now
        if not self._armed:
            return Setpoint.still(0.0)
        if self._offboard:
            self._last = setpoint
            if setpoint.throttle >= self._hover_throttle / 2:
                self._lift_time = now
        return setpoint

    def parting(self, now: float, throttle: float, *, leaving: bool = False) -> Setpoint | None:
        """Once, if the stream stops while in control: no rotation, at this throttle.

        A vehicle idling on the ground keeps its throttle.
        """
        flowing = self.is_streaming(now) and self.is_open(now)
        if self._last is None or (flowing and not leaving):
            return None
        last, self._last = self._last, None
        flying = _within(self._lift_time, self._sent_time, _IDLE_TIME)
        return Setpoint.still(throttle if flying else last.throttle)
