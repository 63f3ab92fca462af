"""What the links share: streams with rates, and a queue that can back up."""

from collections import deque

from .arducopter import ArduCopter


class Link:
    """A subclass has ``senders``, by stream, and sends everything through ``post``.

    Attributes:
        periods: the seconds between two messages of each stream that is on.
        stuck: streams whose periods no request changes.
        backlog: seconds for which each message waits, after it has been stamped.
        clock_rate, clock_offset: how the autopilot's stamps relate to its true time.
        parameters: what the adapter needs in its config.
    """

    def __init__(self, firmware):
        self.firmware, self.connected, self.parameters = firmware, True, {}
        self.ardupilot = isinstance(firmware, ArduCopter)
        self.periods, self.stuck, self.backlog, self.body_velocity = {}, set(), 0.0, False
        self.clock_rate, self.clock_offset = 1.0, 0.0
        self._due, self._queue = {}, deque()

    @property
    def stamp(self):
        return self.clock_offset + self.clock_rate * self.firmware.time

    def request(self, stream, period):
        if stream not in self.stuck:
            self.periods[stream] = period

    def hasten(self, stream):
        self._due.pop(stream, None)

    def post(self, deliver, message):
        if self.connected:
            self._queue.append((self.firmware.time + self.backlog, deliver, message))
        self._release()

    def _release(self):
        while self._queue and self._queue[0][0] <= self.firmware.time + 1e-9:
            _, deliver, message = self._queue.popleft()
            deliver(message)

    def send(self):
        """Send what is due."""
        now = self.firmware.time
        for stream, sender in self.senders.items():
            if stream in self.periods and now >= self._due.get(stream, 0) - 1e-6:
                self._due[stream] = max(self._due.get(stream, now) + self.periods[stream], now)
                sender(self.firmware.reading)
        self._release()

    def receive(self):
        """Act on everything that has arrived, unless subscriptions do."""


class MavlinkStreams(Link):
    """Streams by MAVLink's message ids. The heartbeat is 0.

    ArduCopter sends no state unasked, and a heartbeat at once when its mode changes. PX4 sends
    state at 30 Hz until asked for more, and slows every stream to fit ``bytes_per_second``.
    """

    def __init__(self, firmware):
        super().__init__(firmware)
        self.periods = {0: 1.0}
        if not self.ardupilot:
            self.periods |= {31: 1 / 30, 32: 1 / 30, 331: 1 / 30, 230: 1.0}
        self.bytes_per_second, self._mode = None, firmware.mode

    def send(self):
        if self.ardupilot and self._mode != self.firmware.mode:
            self._mode = self.firmware.mode
            self.hasten(0)
        wanted, sizes = self.periods, {31: 60, 32: 40, 230: 54, 331: 245}
        if self.bytes_per_second:
            load = sum(sizes.get(stream, 0) / period for stream, period in wanted.items())
            slowing = max(1.0, load / self.bytes_per_second)
            self.periods = {key: period * slowing for key, period in wanted.items()} | {0: 1.0}
        super().send()
        self.periods = wanted

    def ekf_report(self):
        """The arguments of EKF_STATUS_REPORT. Unaided, it holds a constant position."""
        velocity, position, compass = self.firmware.variances
        flags = 0b1100111111 if self.firmware.position_valid else 0b0010100101
        return flags, velocity, position, 0.1, compass, 0.0
