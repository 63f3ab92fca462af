"""How old an estimate is, from its stamp on the autopilot's clock."""

import math

# Two quartz clocks part by far less than this many seconds in a second.
_DRIFT = 5e-4
# A synchronised clock may be this far ahead of ours, and another clock is this far behind.
_AHEAD, _OTHER_CLOCK = 0.02, 5.0
# A stamp that goes back by more than this comes from a restarted autopilot.
_RESTART = 1.0


class AutopilotClock:
    """Follows the offset of our steady clock from the autopilot's.

    No message arrives before it is stamped, so the quickest one bounds the offset from above. No
    reply is stamped before its request is sent, so round trips bound it from below. Against the
    upper bound a backlog shows, though a delay that every message has had does not. The lower
    bound keeps a slow clock, such as a simulator's, from passing for a backlog.
    """

    def __init__(self) -> None:
        self._offset = math.inf
        self._now = self._sampled = -math.inf

    def age(self, now: float, sampled: float, wall: float | None = None) -> float:
        """The age of what arrives ``now``, stamped ``sampled``. Call it once for each estimate.

        ``wall`` is the present on the clock, if any, to which the stamps should be synchronised.
        """
        restarted = now < self._now or sampled < self._sampled - _RESTART
        bound = math.inf if restarted else self._offset + _DRIFT * (now - self._now)
        self._offset = min(bound, now - sampled)
        self._now, self._sampled = now, sampled
        backlog = now - sampled - self._offset
        if wall is not None and -_AHEAD <= wall - sampled < backlog + _OTHER_CLOCK:
            return max(wall - sampled, 0.0)
        return backlog

    def report_round_trip(self, asked: float, answered: float) -> None:
        """A request sent at ``asked`` on our clock was ``answered`` then on the autopilot's."""
        self._offset = max(self._offset, asked - answered)
