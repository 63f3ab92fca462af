"""The target or trajectory in force, remembered so that it can be moved in space and in time."""

import threading
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.reference import Reference
from mr_vmpc.runtime.follower import Course, Follower, Message

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core


class Goal:
    """Sets a controller's reference, from any thread. Times are the supervisor's.

    Attributes:
        free: the coordinates along which a target follows the system.
        hold_due: the next solve is to hold the pose, unless a reference is set first.
        asked: how many references have been given. Holding and shifting do not count.
        lag: the seconds by which the controller's time is behind the supervisor's.
    """

    def __init__(self, controller: "Core") -> None:
        self.free = controller.problem.movable
        self.hold_due = False
        self.asked, self.lag = 0, 0.0
        self._controller = controller
        self._follower = Follower()
        self._stream: Course | None = None
        self._setting = threading.RLock()

    @property
    def reference(self) -> Reference:
        """The one in force."""
        reference = self._controller.reference
        return replace(reference, times=reference.times + self.lag) if self.lag else reference

    def set_target(self, q: Any) -> None:
        """As ``Controller.set_target``."""
        with self._setting:
            self._controller.set_target(q)
            self._replaced()
            self.asked += 1

    def set_trajectory(
        self, times: Any, positions: Any, velocities: Any = None, accelerations: Any = None
    ) -> None:
        """As ``Controller.set_trajectory``."""
        with self._setting:
            lagging = np.subtract(times, self.lag) if self.lag else times
            self._controller.set_trajectory(lagging, positions, velocities, accelerations)
            self._replaced()
            self.asked += 1

    def follow(self, message: Message, now: float, x: Array | None) -> None:
        """As ``Runtime.follow``. x is the state now, if that is known."""
        with self._setting:
            old = self._stream or Course(self.reference)
            if self.hold_due and x is not None:
                q = self._held(x)[None]
                old = Course(Reference(np.array([now]), q, 0 * q, None))
            self._take(self._follower.course(self._controller.problem, message, now, x, old))
            self.hold_due = False
            self.asked += 1

    def lapse(self, now: float) -> bool:
        """If a stream has stopped, rest where it ended. A solve never waits for this."""
        if self._stream is None or not self._setting.acquire(blocking=False):
            return False
        try:
            stream = self._stream
            if stream is None or now < stream.lapses:
                return False
            self._take(Course(stream.sent))
            return True
        finally:
            self._setting.release()

    def hold(self, q: Array) -> None:
        """Come to rest where the free coordinates of q are."""
        with self._setting:
            self._controller.set_target(self._held(q))
            self._replaced()

    def shift(self, jump: Array) -> None:
        """Move the free coordinates of the reference."""
        offset = np.zeros_like(jump)
        offset[self.free] = jump[self.free]
        with self._setting:
            sent, carried_on, lapses = self._stream or Course(self.reference)
            if carried_on is not None:
                carried_on = replace(carried_on, positions=carried_on.positions + offset)
            self._take(Course(replace(sent, positions=sent.positions + offset), carried_on, lapses))

    def fall_behind(self, seconds: float) -> None:
        """Let the controller's time lag further, while a trajectory keeps to the supervisor's."""
        with self._setting:
            reference = self.reference
            self.lag += seconds
            if len(reference.times) > 1:
                self._set(reference)

    def _held(self, q: Array) -> Array:
        target = self._controller.reference.positions[-1].copy()
        target[self.free] = q[self.free]
        return target  # type: ignore[no-any-return]

    def _replaced(self) -> None:
        self._stream, self.hold_due = None, False
        self._follower.forget()

    def _take(self, course: Course) -> None:
        self._set(course.carried_on or course.sent)
        self._stream = course if course.carried_on else None

    def _set(self, path: Reference) -> None:
        if len(path.times) == 1:
            self._controller.set_target(path.positions[0])
        else:
            arrays = (path.positions, path.velocities, path.accelerations)
            self._controller.set_trajectory(path.times - self.lag, *arrays)
