"""The accurate plant as a node. It holds its initial state until the first command.

On a clock, a command acts from its stamp or, if the plant is already past that, from its arrival.
In lockstep the node drives `/clock`, and takes a micro step for each command.
"""

from collections.abc import Callable
from time import monotonic, sleep
from typing import Any

import numpy as np
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from mr_vmpc.problem import pose
from mr_vmpc.ros.executor import steady_timer
from mr_vmpc.ros.messages import nanoseconds, to_message
from mr_vmpc.ros.parameters import declare_settings
from mr_vmpc.ros.timebase import Timebase
from mr_vmpc.ros.vehicles import find_vehicle
from mr_vmpc.ros.vehicles.base import Unusable
from mr_vmpc.sim.link import Link
from mr_vmpc.sim.plant import make_plant
from mr_vmpc.systems import find_system

DISCOVERY = 1.0
"""Seconds that subscribers get to find the state's topic, so that they see the flight begin."""
IDLE_STEP = 0.05
"""In lockstep: seconds for each micro step while no commands come."""
PATIENCE = 5.0
"""In lockstep: seconds to wait for the next command before going on without it."""
LONGEST_STEP = 1.0
"""Seconds beyond which a gap in the clock is a jump, through which the plant is not run."""


class SimulatorNode(Node):
    """The times of the ``plant_*`` parameters count from the first command."""

    def __init__(self) -> None:
        super().__init__("simulator", automatically_declare_parameters_from_overrides=True)
        settings = declare_settings(self, read_only=True)
        system = find_system(settings)
        settings = settings.with_defaults(system.defaults)
        self._plant = make_plant(pose(settings, system))
        self._link = Link.of(self._plant.problem)
        self._vehicle = vehicle = find_vehicle(settings, system)
        self._time = Timebase(self, settings.micro_dt)
        self._advance: Callable[[float], Any] | None = None
        command = vehicle.commands[0]
        if settings.lockstep:
            self._count = 0
            self._commanded = -PATIENCE
            self._clock_topic = self.create_publisher(Clock, "/clock", 1)
            self.create_subscription(command.type, command.name, self._lockstep_command, 10)
            steady_timer(self, IDLE_STEP, self._lockstep_idle)
        else:
            self.create_subscription(command.type, command.name, self._command, 10)
            self._time.timer(1, self._tick)
        self._states = self.create_publisher(vehicle.state.type, vehicle.state.name, 10)
        sleep(DISCOVERY)
        self._reached = self._time.now()

    def _take(self, message: Any) -> None:
        try:
            if np.isfinite(self._plant.state).all():
                self._advance = self._vehicle.actuate(self._plant, message)
        except Unusable as error:
            self.get_logger().warning(f"refused a command: {error}", throttle_duration_sec=1.0)

    def _publish(self, now: int) -> None:
        """Send the state of the stamp ``now``, and publish the states that are due."""
        plant, link = self._plant, self._link
        if not np.isfinite(plant.state).all():
            self.get_logger().error("the plant has diverged; restart the simulator", once=True)
            return
        if self._advance is None:
            arrived = [(plant.time, link.measure(plant.state))]
        else:
            link.send(plant.time, plant.state)
            arrived = link.receive(plant.time)
        for time, x in arrived:
            stamp = to_message(max(now - round((plant.time - time) * 1e9), 0))
            self._states.publish(self._vehicle.write_state(stamp, x))

    def _run_to(self, time: float) -> None:
        span, self._reached = time - self._reached, time
        micro_dt = self._time.tick / 1e9
        if self._advance is not None and 0 < span <= max(LONGEST_STEP, 2 * micro_dt):
            pieces = max(round(span / micro_dt), 1)
            for _ in range(pieces):
                self._advance(span / pieces)

    def _command(self, message: Any) -> None:
        age = max(self._time.age(message.header.stamp) or 0.0, 0.0)
        self._run_to(max(self._time.now() - age, self._reached))
        self._take(message)

    def _tick(self, now: float, due: float) -> None:
        stamp = nanoseconds(self._time.stamp())
        self._run_to(now)
        self._publish(stamp)

    def _lockstep_command(self, message: Any) -> None:
        self._take(message)
        self._commanded = monotonic()
        stamp = nanoseconds(message.header.stamp)
        if not 0 < stamp < self._count:
            self._lockstep()

    def _lockstep_idle(self) -> None:
        if monotonic() - self._commanded >= PATIENCE:
            self._lockstep()
        else:
            # `/clock` is read best-effort, and a lost message would leave both nodes waiting.
            self._clock_topic.publish(Clock(clock=to_message(self._count)))

    def _lockstep(self) -> None:
        if self._advance is not None:
            self._advance(self._time.tick / 1e9)
        self._count += self._time.tick
        self._publish(self._count)
        self._clock_topic.publish(Clock(clock=to_message(self._count)))
