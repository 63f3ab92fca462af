"""The target or trajectory in force, remembered so that it can be moved in space and in time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mr_vmpc.arrays import Array

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core


class Goal:
    """Sets a controller's reference. Times are the supervisor's.

    Attributes:
        target: the coordinates at which the reference ends.
        free: the coordinates along which a target moves without a new design.
        hold_due: the next solve is to hold the pose, unless a reference is set first.
        lag: the seconds by which the controller's time is behind the supervisor's.
    """

    def __init__(self, controller: "Core") -> None:
        self.target: Array = controller.reference.positions[-1].copy()
        self.free = controller.problem.movable
        self.hold_due = False
        self.lag = 0.0
        self._controller = controller
        self._trajectory: tuple[Array, Array, Any, Any] | None = None

    def set_target(self, q: Any) -> None:
        """As ``Controller.set_target``."""
        self._controller.set_target(q)
        self.target, self._trajectory, self.hold_due = np.array(q, dtype=float), None, False

    def set_trajectory(
        self, times: Any, positions: Any, velocities: Any = None, accelerations: Any = None
    ) -> None:
        """As ``Controller.set_trajectory``."""
        lagging = np.subtract(times, self.lag) if self.lag else times
        self._controller.set_trajectory(lagging, positions, velocities, accelerations)
        times, points = np.array(times, dtype=float), np.array(positions, dtype=float)
        self.target, self._trajectory = points[-1], (times, points, velocities, accelerations)
        self.hold_due = False

    def hold(self, q: Array) -> None:
        """Come to rest where the free coordinates of q are."""
        target = self.target.copy()
        target[self.free] = q[self.free]
        self.set_target(target)

    def shift(self, jump: Array) -> None:
        """Move the free coordinates of the reference."""
        offset = np.zeros_like(jump)
        offset[self.free] = jump[self.free]
        if trajectory := self._trajectory:
            self.set_trajectory(trajectory[0], trajectory[1] + offset, *trajectory[2:])
        else:
            self.set_target(self.target + offset)

    def fall_behind(self, seconds: float) -> None:
        """Let the controller's time lag further, while a trajectory keeps to the supervisor's."""
        self.lag += seconds
        if (trajectory := self._trajectory) and not self.hold_due:
            self.set_trajectory(*trajectory)
