"""Targets and trajectories, unpacked and designed for away from the thread that sends commands."""

from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message

from mr_vmpc.control.supervisor import Supervisor
from mr_vmpc.errors import ConfigError
from mr_vmpc.ros.timebase import Timebase
from mr_vmpc.ros.vehicles.base import MAX_POINTS, Topic, Unusable, Vehicle

FARTHEST_START = 86_400.0
"""Seconds from now beyond which a trajectory's stamp is taken to come from another clock."""


class References:
    """Subscribes to a vehicle's reference topics. Of those that wait, only the newest is kept.

    Attributes:
        refusal: why the last reference was refused, or None if it was accepted.
    """

    def __init__(self, node: Any, supervisor: Supervisor, vehicle: Vehicle, time: Timebase) -> None:
        self.refusal: str | None = None
        self._log, self._supervisor, self._time = node.get_logger(), supervisor, time
        # No point of a trajectory message takes more bytes than this.
        self._largest = MAX_POINTS * (200 + 32 * vehicle.system.n_q)
        self._worker = ThreadPoolExecutor(1)
        self._waiting: Future[None] = Future()
        self._subscriptions = [
            node.create_subscription(topic.type, topic.name, partial(self._on, topic), 1, raw=True)
            for topic in vehicle.references
        ]
        self._node = node

    def close(self) -> None:
        """Stop listening."""
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _on(self, topic: Topic, data: bytes) -> None:
        if len(data) > self._largest:
            self._refuse(topic, f"it has {len(data)} bytes; send at most {MAX_POINTS} points")
            return
        self._waiting.cancel()
        self._waiting = self._worker.submit(self._follow, topic, data, self._time.now())

    def _follow(self, topic: Topic, data: bytes, arrival: float) -> None:
        goal = self._supervisor.goal
        try:
            message = deserialize_message(data, topic.type)
            times, positions, velocities, accelerations = topic.convert(message)
            if not self._supervisor.engaged:
                raise Unusable("the controller is not engaged, so its target follows the vehicle")
            if len(times) == 1:
                goal.set_target(positions[0])
            else:
                start = self._start(message.header.stamp, arrival)
                goal.set_trajectory(start + times, positions, velocities, accelerations)
        except (Unusable, ConfigError) as error:
            self._refuse(topic, str(error))
        except Exception as error:  # the worker would swallow it
            self._refuse(topic, repr(error))
        else:
            self.refusal = None
            self._supervisor.counts["references_accepted"] += 1

    def _start(self, stamp: Any, arrival: float) -> float:
        age = self._time.age(stamp)
        if age is None:
            return arrival
        if abs(age) > FARTHEST_START:
            raise Unusable("its stamp is from another clock; a zero stamp starts it on arrival")
        return self._time.now() - age

    def _refuse(self, topic: Topic, reason: str) -> None:
        self.refusal = f"refused a message on {topic.name}: {reason}"
        self._supervisor.counts["references_refused"] += 1
        self._log.warning(self.refusal, throttle_duration_sec=1.0)
