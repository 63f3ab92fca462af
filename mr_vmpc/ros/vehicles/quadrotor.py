"""The 3-D quadrotor: a wrench, body rates, and its manoeuvres."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.system import System
from mr_vmpc.quadrotor import attitude, front
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.rotors import Rotors
from mr_vmpc.ros.messages import stamped
from mr_vmpc.ros.vehicles.base import Route, Topic
from mr_vmpc.ros.vehicles.flying import Flying, fill, read_wrench
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.settings import Settings

TWIST = "geometry_msgs/msg/TwistStamped"


class Quadrotor(Flying):
    """Each command is converted once, for its two messages."""

    lands = True

    def __init__(self, settings: Settings, system: System) -> None:
        super().__init__(settings, system)
        self.commands = [*self.commands, Topic("command_rates", TWIST, self.write_rates)]
        self.manoeuvres = {"takeoff": self.takeoff, "hold": self.hold}
        self._rotors = Rotors(Airframe.of(settings))
        self._front = front.Quadrotor(settings)
        self._converted: tuple[Command, front.QuadrotorCommand] | None = None

    def to_state(self, motion: attitude.Motion) -> Array:
        return self._front.state(*motion)

    def to_motion(self, x: Array) -> attitude.Motion:
        return attitude.to_motion(x)

    def to_wrench(self, command: Command) -> Array:
        converted = self._convert(command)
        return np.array([converted.thrust, *converted.moment])

    def to_input(self, wrench: Array, x: Array) -> Array:
        return self._rotors.deliver(wrench, x)

    def to_coordinates(self, linear: Array, heading: Array) -> Array:
        return self._front.coordinates(linear, heading)

    def actuate(self, plant: Any, message: Any) -> Callable[[float], Any]:
        """RotorPy takes the wrench as it is."""
        if hasattr(plant, "advance_wrench"):
            return partial(plant.advance_wrench, read_wrench(message))
        return super().actuate(plant, message)

    def write_rates(self, stamp: Any, command: Command) -> Any:
        """None in failsafe, which is how an adapter knows to fall silent."""
        if (rates := self._convert(command).rates) is None:
            return None
        message = stamped(TWIST, stamp, self.settings.body_frame)
        fill(message.twist.angular, rates)
        return message

    def hold(self, x: Array) -> Route:
        """Come to rest at the present position and heading."""
        return Route(np.zeros(1), self._above(x, 0.0))

    def takeoff(self, x: Array) -> Route:
        """Climb by `takeoff_height`, from rest to rest."""
        height = self.settings.takeoff_height
        times = np.array([0.0, height / self.settings.vertical_speed])
        return Route(times, self._above(x, 0.0, height), np.zeros((2, 6)))

    def _convert(self, command: Command) -> front.QuadrotorCommand:
        if self._converted is None or self._converted[0] is not command:
            self._converted = command, self._front.command(command)
        return self._converted[1]

    def _above(self, x: Array, *heights: float) -> Array:
        positions = x[:3] + np.outer(heights, [0.0, 0.0, 1.0])
        return self.to_coordinates(positions, np.full(len(heights), x[5]))
