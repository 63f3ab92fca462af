"""Targets and trajectories, unpacked and checked away from the thread that sends commands."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

from rclpy.serialization import deserialize_message
from std_srvs.srv import Trigger

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.ros.timebase import Timebase
from mr_vmpc.ros.vehicles.base import MAX_POINTS, Route, Topic, Unusable, Vehicle

if TYPE_CHECKING:
    from mr_vmpc.runtime.runtime import Runtime

FARTHEST_START = 86_400.0
"""Seconds from now beyond which a trajectory's stamp is taken to come from another clock."""


class References:
    """A vehicle's reference topics and manoeuvres. Of messages that wait, the newest is kept.

    Attributes:
        refusal: why the last reference was refused, or None if it was accepted.
        counts: references accepted and refused.
    """

    def __init__(
        self,
        node: Any,
        runtime: "Runtime",
        vehicle: Vehicle,
        time: Timebase,
        active: Callable[[], bool],
    ) -> None:
        self.refusal: str | None = None
        self.counts: Counter[str] = Counter()
        self._log, self._runtime, self._time = node.get_logger(), runtime, time
        self._movable = vehicle.settings.terminal_movable
        # No point of a trajectory message takes more bytes than this.
        self._largest = MAX_POINTS * (200 + 32 * vehicle.system.n_q)
        self._targets = vehicle.targets
        self._lockstep = vehicle.settings.lockstep
        self._worker = ThreadPoolExecutor(1)
        self._waiting: Future[None] = Future()
        self._subscriptions = [
            node.create_subscription(topic.type, topic.name, partial(self._on, topic), 1, raw=True)
            for topic in (*vehicle.targets, *vehicle.trajectories)
        ]
        actions: dict[str, Callable[[Array, float], None]] = {
            name: partial(self._fly, route) for name, route in vehicle.manoeuvres.items()
        }
        if vehicle.lands:
            actions["land"] = self._land
        self._services = [
            node.create_service(Trigger, name, partial(self._manoeuvre, action))
            for name, action in actions.items()
        ]
        self._node, self._active = node, active

    def close(self) -> None:
        """Stop listening."""
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        for service in self._services:
            self._node.destroy_service(service)
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _on(self, topic: Topic, data: bytes) -> None:
        if len(data) > self._largest:
            self._refuse(topic, f"it has {len(data)} bytes; send at most {MAX_POINTS} points")
            return
        self._waiting.cancel()
        self._waiting = self._worker.submit(self._follow, topic, data, self._time.now())
        if self._lockstep:
            self._waiting.result()

    def _follow(self, topic: Topic, data: bytes, arrival: float) -> None:
        try:
            message = deserialize_message(data, topic.type)
            route = topic.convert(message)
            timed = topic not in self._targets
            start = self._start(message.header.stamp, arrival, route) if timed else arrival
            self._set(route, start, arrival)
        except (Unusable, ConfigError) as error:
            self._refuse(topic, str(error))
        except Exception as error:  # the worker would swallow it
            self._refuse(topic, repr(error))

    def _manoeuvre(self, action: Callable[[Array, float], None], _: Any, response: Any) -> Any:
        now = self._time.now()
        try:
            if not self._active():
                raise Unusable("the controller is not active")
            if (x := self._runtime.state(now)) is None:
                raise Unusable("there is no usable state; see /diagnostics")
            if not self._movable:
                raise Unusable("this needs terminal_movable, or each new target takes a design")
            self._waiting.cancel()
            action(x, now)
        except (Unusable, ConfigError) as error:
            response.message = str(error)
        else:
            response.success = True
        return response

    def _fly(self, route: Callable[[Array], Route], x: Array, now: float) -> None:
        self._set(route(x), now, None)

    def _land(self, _: Array, now: float) -> None:
        self._runtime.land(now)
        self._accept()

    def _set(self, route: Route, start: float, arrival: float | None) -> None:
        """A manoeuvre has no arrival: it starts where the vehicle is, and is taken as it stands."""
        if not self._runtime.engaged:
            raise Unusable("the controller is not engaged, so its target follows the vehicle")
        if arrival is not None:
            self._runtime.follow(
                *route[:4], now=arrival, start=start, coordinates=route.coordinates
            )
        elif len(route.times) == 1:
            self._runtime.set_target(route.positions[0])
        else:
            self._runtime.set_trajectory(start + route.times, *route[1:4])
        self._accept()

    def _accept(self) -> None:
        self.refusal = None
        self.counts["references_accepted"] += 1

    def _start(self, stamp: Any, arrival: float, route: Route) -> float:
        age = self._time.age(stamp)
        if age is None or (route.untimed and abs(age) > FARTHEST_START):
            return arrival
        if abs(age) > FARTHEST_START:
            raise Unusable("its stamp is from another clock; a zero stamp starts it on arrival")
        return self._time.now() - age

    def _refuse(self, topic: Topic, reason: str) -> None:
        self.refusal = f"refused a message on {topic.name}: {reason}"
        self.counts["references_refused"] += 1
        self._log.warning(self.refusal, throttle_duration_sec=1.0)
