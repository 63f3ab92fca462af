"""The MAVLink connection, on a pseudo-terminal and on loopback."""

import os
import select
import socket
import threading

import pytest

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.autopilot.mavlink_port import MavlinkPort
from mr_vmpc.settings import PARAMETERS

common = pytest.importorskip("pymavlink.dialects.v20.common")
VEHICLE = common.MAVLink(None, srcSystem=7, srcComponent=1)
HEARTBEAT = VEHICLE.heartbeat_encode(2, 12, 0, 0, 4).pack(VEHICLE)


def test_the_default_endpoint_is_on_loopback():
    assert PARAMETERS["mavlink_endpoint"].default.startswith("udpin:127.0.0.1:")


@pytest.mark.parametrize(
    "endpoint",
    [
        "",
        "14540",
        "udpin:127.0.0.1",
        "udpin:127.0.0.1:99999",
        "udpin:127.0.0.1:0",
        "flight.tlog",
        "serial:/no/such/device:921600",
        f"serial:{__file__}:921600",
    ],
    ids=range(8),
)
def test_a_bad_endpoint_is_named(endpoint):
    with pytest.raises(ConfigError, match="mavlink_endpoint"):
        MavlinkPort(endpoint, 1, lambda: None)


def test_calling_out_over_udp():
    woken = threading.Event()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as vehicle:
        vehicle.bind(("127.0.0.1", 0))
        vehicle.settimeout(30)
        port = MavlinkPort(f"udpout:127.0.0.1:{vehicle.getsockname()[1]}", 7, woken.set)
        port.mav.heartbeat_send(18, 8, 0, 0, 4)
        data, caller = vehicle.recvfrom(300)
        vehicle.sendto(HEARTBEAT * 2, caller)
        assert woken.wait(30)
        woken.clear()
        assert woken.wait(30), "a wake-up that was missed must be repeated"
        port.close()
    assert data[0] == 0xFD and (data[5], data[6]) == (7, 191)
    assert [message.autopilot for message in port.drain()] == [12, 12]


def test_a_serial_cable_may_be_pulled_and_put_back(tmp_path):
    pytest.importorskip("serial")
    device, woken, port = tmp_path / "tty", threading.Event(), None
    for _ in range(2):
        vehicle, computer = os.openpty()
        device.symlink_to(os.ttyname(computer))
        port = port or MavlinkPort(f"serial:{device}:921600", 7, woken.set)
        for _ in range(300):
            port.mav.heartbeat_send(18, 8, 0, 0, 4)
            if select.select([vehicle], [], [], 0.1)[0]:
                break
        assert os.read(vehicle, 300)[0] == 0xFD
        woken.clear()
        os.write(vehicle, HEARTBEAT)
        assert woken.wait(30)
        assert [message.autopilot for message in port.drain()] == [12]
        device.unlink()
        os.close(vehicle)
        os.close(computer)
    port.close()
