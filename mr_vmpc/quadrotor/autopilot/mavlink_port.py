"""A MAVLink 2 connection to one vehicle, read by a thread so that no message waits for a poll."""

import contextlib
import os
import re
import select
import socket
import stat
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from mr_vmpc.errors import ConfigError

AUTOPILOT = 1
"""The component id of a vehicle's autopilot."""
_ONBOARD_COMPUTER = 191


class MavlinkPort:
    """``mav`` sends. ``wake`` is called from the reading thread when ``drain`` has something.

    A device that fails, as when its cable is pulled, is reopened until it works again.
    """

    def __init__(self, endpoint: str, system: int, wake: Callable[[], None]) -> None:
        try:
            from pymavlink.dialects.v20 import ardupilotmega as dialect
        except ImportError:
            raise ConfigError("pymavlink is missing: pip install 'mr_vmpc[mavlink]'") from None
        self._endpoint, self._system, self._wake = endpoint, system, wake
        self._device = _open(endpoint)
        self.dialect = dialect  # The common messages, and ArduPilot's.
        self.mav = dialect.MAVLink(self, srcSystem=system, srcComponent=_ONBOARD_COMPUTER)
        self.mav.robust_parsing = True
        self._inbox: deque[Any] = deque(maxlen=1000)
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def drain(self) -> Iterator[Any]:
        """The messages from the vehicle's autopilot since the last call."""
        while self._inbox:
            yield self._inbox.popleft()

    def write(self, data: bytes) -> None:
        """For ``mav``. A failed write is a lost packet: the gate sees a dead link as silence."""
        # pymavlink swallows the device's errors, but not the reader adding a peer meanwhile.
        with contextlib.suppress(RuntimeError):
            self._device.write(data)

    def close(self) -> None:
        self._closing.set()
        self._reader.join()
        self._device.close()

    def _read(self) -> None:
        while not self._closing.is_set():
            try:
                ready = select.select([self._device.fd], [], [], 0.1)[0]
                data = self._device.recv(4096) if ready else b""
            except OSError:
                self._reopen()
                continue
            for message in self.mav.parse_buffer(data or b"") or ():
                if (message.get_srcSystem(), message.get_srcComponent()) == (
                    self._system,
                    AUTOPILOT,
                ):
                    self._inbox.append(message)
            # Even with no new data: the middleware can lose a wake-up that races with its wait.
            if self._inbox:
                self._wake()

    def _reopen(self) -> None:
        self._device.close()
        while not self._closing.wait(0.2):
            with contextlib.suppress(ConfigError):
                self._device = _open(self._endpoint)
                return


def _open(endpoint: str) -> Any:
    """pymavlink's own reading of an address would also replay a log or run a program."""
    from pymavlink import mavutil

    match = re.fullmatch(r"(udpin|udpout|serial):(.+):(\d+)", endpoint)
    if match is None:
        raise ConfigError(
            f"mavlink_endpoint: {endpoint!r} is not udpin:HOST:PORT, udpout:HOST:PORT "
            "or serial:DEVICE:BAUD"
        )
    kind, place, number = match[1], match[2], int(match[3])
    try:
        if kind == "serial":
            if not stat.S_ISCHR(os.stat(place).st_mode):
                raise ValueError("not a serial device")
            device = mavutil.mavserial(place, baud=number)
            device.port.write_timeout = 0.05
            return device
        if not 0 < number < 65536:
            raise ValueError("the port must be from 1 to 65535")
        address = f"{socket.gethostbyname(place)}:{number}"
        return mavutil.mavudp(address, input=kind == "udpin")
    except ImportError:
        raise ConfigError("pyserial is missing: pip install 'mr_vmpc[mavlink]'") from None
    except (OSError, ValueError) as error:
        raise ConfigError(f"mavlink_endpoint: cannot open {endpoint!r}: {error}") from None
