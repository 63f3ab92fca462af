"""Obstacles in and out, unpacked and packed away from the thread that sends commands."""

import math
import threading
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from rclpy.serialization import deserialize_message

from mr_vmpc.errors import ConfigError
from mr_vmpc.obstacles import MAX_OBSTACLES, Obstacle
from mr_vmpc.ros import markers
from mr_vmpc.ros.markers import GIVEN, IN_FORCE
from mr_vmpc.ros.timebase import Timebase
from mr_vmpc.ros.vehicles.base import Unusable, Vehicle

if TYPE_CHECKING:
    from mr_vmpc.runtime.runtime import Runtime

PERIOD = 0.2
"""Seconds between two looks for markers that have expired, and for a change to show."""
BACKLOG = 50
"""The messages that may wait. Each may change a part, so none is skipped in silence."""
_LARGEST = 1024 * MAX_OBSTACLES  # bytes


class ObstacleTopics:
    """Reads `obstacles`, and writes all that the controller knows on `obstacles_in_force`.

    Attributes:
        refusal: why the last message that was refused was.
        counts: messages accepted and refused.
    """

    def __init__(
        self,
        node: Any,
        runtime: "Runtime",
        vehicle: Vehicle,
        time: Timebase,
    ) -> None:
        self.refusal: str | None = None
        self.counts: Counter[str] = Counter()
        self._node, self._runtime, self._vehicle, self._time = node, runtime, vehicle, time
        self._book: markers.Book = {}
        self._expiry = math.inf
        self._shown: tuple[tuple[Obstacle, ...], int, str] = ((), 0, "")
        self._worker, self._room = ThreadPoolExecutor(1), threading.Semaphore(BACKLOG)
        self._tending: Future[None] | None = None
        self._publisher = node.create_publisher(IN_FORCE.type, IN_FORCE.name, 1)
        self._reader = node.create_subscription(GIVEN.type, GIVEN.name, self._on, BACKLOG, raw=True)
        self._timer = time.timer(math.ceil(PERIOD / vehicle.settings.micro_dt), self._tick)

    def close(self) -> None:
        """Give up both topics."""
        self._node.destroy_timer(self._timer)
        self._node.destroy_subscription(self._reader)
        self._worker.shutdown(cancel_futures=True)
        self._node.destroy_publisher(self._publisher)

    @property
    def _frame(self) -> str:
        return str(getattr(self._vehicle, "frame", self._vehicle.settings.world_frame))

    def _on(self, data: bytes) -> None:
        if len(data) > _LARGEST:
            self._refuse(f"it has {len(data)} bytes; send at most {MAX_OBSTACLES} obstacles")
        elif not self._room.acquire(blocking=False):
            self._refuse(f"{BACKLOG} are waiting to be read; send fewer, or only what has changed")
        else:
            reading = self._worker.submit(self._read, data, self._time.now())
            if self._vehicle.settings.lockstep:
                reading.result()

    def _read(self, data: bytes, arrival: float) -> None:
        try:
            message = deserialize_message(data, GIVEN.type)
            self._take(markers.updated(self._book, message, self._frame, arrival))
            self.counts["obstacles_accepted"] += 1
        except (Unusable, ConfigError) as error:
            self._refuse(str(error))
        except Exception as error:  # the worker would swallow it
            self._refuse(repr(error))
        finally:
            self._room.release()

    def _take(self, book: markers.Book) -> None:
        self._runtime.set_obstacles(markers.obstacles_in(book))
        self._book = book
        self._expiry = min((marked.expiry for marked in book.values()), default=math.inf)

    def _tick(self, now: float, _: float) -> None:
        due = now >= self._expiry or self._to_show() != self._shown
        if due and (self._tending is None or self._tending.done()):
            self._tending = self._worker.submit(self._tend, now)

    def _to_show(self) -> tuple[tuple[Obstacle, ...], int, str]:
        return self._runtime.obstacles, self._publisher.get_subscription_count(), self._frame

    def _tend(self, now: float) -> None:
        if now >= self._expiry:
            self._take({key: marked for key, marked in self._book.items() if marked.expiry > now})
        before, self._shown = self._shown, self._to_show()
        obstacles, readers, frame = self._shown
        if readers and self._shown != before:
            self._publisher.publish(markers.write_scene(self._time.stamp(), frame, obstacles))

    def _refuse(self, reason: str) -> None:
        self.refusal = f"refused a message on {GIVEN.name}, so the old ones stay: {reason}"
        self.counts["obstacles_refused"] += 1
        self._node.get_logger().warning(self.refusal, throttle_duration_sec=1.0)
