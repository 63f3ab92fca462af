"""A firmware's MAVLink 2 port, over UDP on loopback."""

import math
import socket

from pymavlink.dialects.v20 import ardupilotmega

from .firmware import wxyz
from .link import MavlinkStreams


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class MavlinkLink(MavlinkStreams):
    """``sent`` counts the autopilot's packets that have left."""

    def __init__(self, firmware, _node=None):
        super().__init__(firmware)
        self._peer = ("127.0.0.1", free_port())
        self.parameters = {"mavlink_endpoint": f"udpin:127.0.0.1:{self._peer[1]}"}
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.mav = ardupilotmega.MAVLink(self, srcSystem=1, srcComponent=1)
        self.sent = 0
        self.senders = {0: self._heartbeat, 31: self._attitude, 32: self._local_position}
        if self.ardupilot:
            self.senders |= {83: self._target, 193: self._ekf_status}
        else:
            self.senders |= {230: self._estimator_status, 331: self._odometry}

    def close(self):
        self._socket.close()

    def write(self, data):
        self.post(self._transmit, data)

    def _transmit(self, data):
        self.sent += data[0] == 0xFD and data[5:7] == b"\1\1"
        self._socket.sendto(data, self._peer)

    def _heartbeat(self, _):
        firmware = self.firmware
        if self.ardupilot:
            modes = {"position": 5, "follow": 23, "offboard": 20 if firmware.no_gps else 4}
            kind, mode = 3, modes[firmware.mode]
        else:
            kind, mode = 12, (6 if firmware.mode == "offboard" else 3) << 16
        self.mav.heartbeat_send(2, kind, 1 + 128 * firmware.armed, mode, 4)

    def _estimator_status(self, _):
        flags = 0b101111 if self.firmware.position_valid else 0b100101
        self.mav.estimator_status_send(round(self.stamp * 1e6), flags, *[0.0] * 8)

    def _ekf_status(self, _):
        self.mav.ekf_status_report_send(*self.ekf_report())

    def _odometry(self, reading):
        velocity = reading.velocity
        if self.body_velocity:
            velocity = reading.attitude.inv().apply(velocity)
        covariance = [0.01 if i in (0, 6, 11, 15, 18, 20) else math.nan for i in range(21)]
        self.mav.odometry_send(
            round(self.stamp * 1e6),
            1,
            12 if self.body_velocity else 1,
            *reading.position,
            wxyz(reading.attitude),
            *velocity,
            *reading.rates,
            covariance,
            covariance,
            reading.resets,
        )

    def _attitude(self, reading):
        stamp = round(self.stamp * 1e3)
        self.mav.attitude_quaternion_send(stamp, *wxyz(reading.attitude), *reading.rates)

    def _local_position(self, reading):
        """It goes on when the position is no longer aided."""
        stamp = round(self.stamp * 1e3)
        self.mav.local_position_ned_send(stamp, *reading.position, *reading.velocity)

    def _target(self, reading):
        target, rates = reading.target
        self.mav.attitude_target_send(round(self.stamp * 1e3), 0, wxyz(target), *rates, 0.0)

    def receive(self):
        while True:
            try:
                data = self._socket.recv(4096)
            except BlockingIOError:
                return
            for message in self.mav.parse_buffer(data) if self.connected else ():
                self._handle(message)

    def _handle(self, message):
        kind, firmware = message.get_type(), self.firmware
        if kind == "HEARTBEAT" or getattr(message, "target_system", 0) not in (0, 1):
            return
        if kind == "SET_ATTITUDE_TARGET":
            rates = [message.body_roll_rate, message.body_pitch_rate, message.body_yaw_rate]
            firmware.deliver(firmware.set_attitude_target, message.type_mask, rates, message.thrust)
        elif kind == "COMMAND_LONG" and message.command == 511:
            self.request(round(message.param1), message.param2 / 1e6)
            self.mav.command_ack_send(511, 0)
        elif kind == "TIMESYNC" and message.tc1 == 0:
            self.mav.timesync_send(round(self.stamp * 1e9), message.ts1)
        elif kind == "PARAM_REQUEST_READ" and self.ardupilot and message.param_index == -1:
            if message.param_id in firmware.parameters:
                value = firmware.parameters[message.param_id]
                self.mav.param_value_send(message.param_id.encode(), value, 6, 2, 65535)
        else:
            firmware.forbidden.append(str(message))
