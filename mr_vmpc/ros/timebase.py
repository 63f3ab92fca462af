"""The time that a node runs by: `/clock` under `use_sim_time`, and otherwise the steady clock.

A timer on the system's clock stalls when that clock is set back. So outside simulation the
system's clock serves only to write stamps and to tell their age.
"""

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType

from mr_vmpc.ros.messages import nanoseconds, to_message


class Timebase:
    """Seconds, stamps and timers for one node. ``tick`` is the micro step in nanoseconds."""

    def __init__(self, node: Any, micro_dt: float) -> None:
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        self.tick = round(micro_dt * 1e9)
        self._node = node
        self._stamps = node.get_clock()
        self._clock = self._stamps if self.simulated else Clock(clock_type=ClockType.STEADY_TIME)

    def now(self) -> float:
        """The time in seconds."""
        return float(self._clock.now().nanoseconds / 1e9)

    def age(self, stamp: Any) -> float | None:
        """The seconds since a stamp. None for zero, which means unstamped."""
        count = nanoseconds(stamp)
        return (self._stamps.now().nanoseconds - count) / 1e9 if count else None

    def stamp(self, ahead: float = 0.0) -> Any:
        """The stamp of the present, or of so many seconds from it."""
        return to_message(max(self._stamps.now().nanoseconds + round(ahead * 1e9), 0))

    def timer(self, ticks: int, callback: Callable[[float, float], None]) -> Any:
        """Call back every so many micro steps, with the time and the time that the call was due."""
        period = ticks * self.tick

        def call() -> None:
            for _ in range(3):  # until nothing comes between the readings of the clock
                before, left, now = self.now(), timer.time_until_next_call(), self.now()
                if now - before < 0.05e-9 * self.tick:
                    break
            if left is not None:
                # `left` is negative if the next call has come due since this one began.
                callback(now, now - (-left % period) / 1e9)

        # rclpy rounds the period down to nanoseconds.
        timer = self._node.create_timer((period + 0.5) / 1e9, call, clock=self._clock)
        return timer
