"""When the controller's commands may reach an autopilot.

Nothing here repeats a command. Each message to the autopilot, keep-alive included, is caused by
one from the controller, so when the controller stops, the autopilot's own failsafe starts to
count. The one exception is a single parting setpoint: until that failsafe acts, the autopilot
keeps flying the last thing it was told, and that should not be a turn.

The gate is handed the time, in seconds on any steady axis.
"""

import math
from collections import deque

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint

# MAVLink reports the mode once a second: this lets one report be lost.
MODE_TIMEOUT = 2.5
_DISARMED_TIME = 0.1
# Engaging makes the controller converge a new plan. That pause must not disengage it again.
CONTROLLER_TIMEOUT = 1.0
# A controller that has just started believes itself engaged, and makes for its configured target.
# Its first commands are dropped while it hears otherwise and replans to hold its pose.
PROBATION = 0.5
# A turn at 3 rad/s that is held for this long adds 10 degrees of tilt.
_LONGEST_GAP = 0.06
# A vehicle kept under half its hover throttle for this long is taken to be on the ground.
_IDLE_TIME = 1.0
# A return to offboard is presumed for a stream that resumes this soon, while the vehicle may still
# be moving. For this long after it, a report of the mode may be from before it.
_RETURN_TIME, _ROUND_TRIP = 5.0, 0.2
# Estimates that were frequent enough stay so down to this share, so the gate does not chatter.
_RATE_SLACK = 0.75


def _within(then: float, now: float, timeout: float) -> bool:
    """False also if the clock has gone back."""
    return 0 <= now - then <= timeout


class Gate:
    """Hears the autopilot and the controller, and says what may be sent.

    Attributes:
        doubts_mode: it was offboard before an outage, and has not said since what it is.
        keeps_up: whether the estimates came often enough, when the last one did.
        presumes_return: the autopilot returns to offboard with our stream, is slow to say so, and
            ignores the stream in other modes. So it is taken to have returned until it says not.
    """

    def __init__(
        self, stream_timeout: float, hover_throttle: float, period: float, min_rate: float = 0.0
    ) -> None:
        """``period`` is the time between two commands, and ``min_rate`` that of estimates in Hz."""
        self.min_rate, self.keeps_up = min_rate, False
        self.presumes_return = self.doubts_mode = False
        self._parted_time = self._return_time = -math.inf
        self._recent: deque[float] = deque()
        self._longest_gap = max(_LONGEST_GAP, 3 * period)
        self._timeout, self._hover_throttle = stream_timeout, hover_throttle
        self._mode_time = self._state_time = self._sent_time = self._lift_time = -math.inf
        self._command_time = self._trusted_from = -math.inf
        self._armed = self._offboard = False
        self._objections: dict[str, str] = {}
        self._last: Setpoint | None = None

    def report_mode(self, now: float, *, armed: bool, offboard: bool) -> None:
        """``offboard``: the autopilot is in the mode in which it follows a computer."""
        offboard = offboard or _within(self._return_time, now, _ROUND_TRIP)
        self._mode_time, self._armed, self._offboard = now, armed, offboard
        self.doubts_mode = False
        if not self.in_control:
            self._last = None

    def report_disconnection(self) -> None:
        self._mode_time = -math.inf

    def report_state(self, now: float) -> None:
        """A usable estimate arrived."""
        parted = self._last is None and not self.hears_state(now)
        if parted and not _within(self._mode_time, now, self._timeout):
            # During the outage the autopilot's failsafe, or the pilot, may have taken over.
            self.doubts_mode |= self._offboard
            self._offboard = False
        self._state_time = now
        self._recent.append(now)
        while not _within(self._recent[0], now, 1.0):
            self._recent.popleft()
        self.keeps_up = self.state_rate >= self.min_rate * (_RATE_SLACK if self.keeps_up else 1.0)

    @property
    def state_rate(self) -> int:
        """The usable estimates in the second up to the last one."""
        return len(self._recent)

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

    def is_disarmed(self, now: float) -> bool:
        """Whether it has just said so. An older report may be from before a take-off."""
        return not self._armed and _within(self._mode_time, now, _DISARMED_TIME)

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
        heard = self.hears_mode(now) and self.hears_state(now)
        return heard and self.keeps_up and not self._objections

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
        if self.presumes_return and _within(self._parted_time, now, _RETURN_TIME):
            self._offboard, self._return_time, self._parted_time = True, now, -math.inf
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
        last, self._last, self._parted_time = self._last, None, now
        flying = _within(self._lift_time, self._sent_time, _IDLE_TIME)
        return Setpoint.still(throttle if flying else last.throttle)
