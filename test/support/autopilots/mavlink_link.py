"""A firmware's MAVLink 2 port, over UDP on loopback."""

import math
import socket

from pymavlink.dialects.v20 import common

from .firmware import ArduCopter


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class MavlinkLink:
    """PX4 sends ODOMETRY at 30 Hz until asked for more. ArduCopter sends no state unasked."""

    def __init__(self, firmware, _node=None):
        self.firmware, self.connected = firmware, True
        self.ardupilot = isinstance(firmware, ArduCopter)
        self.body_velocity = False
        self._peer = ("127.0.0.1", free_port())
        self.parameters = {"mavlink_endpoint": f"udpin:127.0.0.1:{self._peer[1]}"}
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.mav = common.MAVLink(self, srcSystem=1, srcComponent=1)
        self.periods = {0: 1.0} if self.ardupilot else {0: 1.0, 331: 1 / 30, 230: 1.0}
        self._due = {}

    def close(self):
        self._socket.close()

    def write(self, data):
        if self.connected:
            self._socket.sendto(data, self._peer)

    def send(self, _stamp=None):
        """Send what is due. Returns whether that included a position."""
        now, self._located = self.firmware.time, False
        senders = {0: self._heartbeat, 230: self._estimator_status, 31: self._attitude}
        senders |= {32: self._local_position} if self.ardupilot else {331: self._odometry}
        for message, sender in senders.items():
            if message in self.periods and now >= self._due.get(message, 0):
                self._due[message] = now + self.periods[message] - 1e-6
                sender(self.firmware)
        return self._located and self.connected

    def _heartbeat(self, firmware):
        offboard = firmware.mode == "offboard"
        if self.ardupilot:
            kind, mode = 3, 4 if offboard else 5
        else:
            kind, mode = 12, (6 if offboard else 3) << 16
        self.mav.heartbeat_send(2, kind, 1 + 128 * firmware.armed, mode, 4)

    def _estimator_status(self, firmware):
        flags = 0b101111 if firmware.position_valid else 0b100101
        self.mav.estimator_status_send(round(firmware.time * 1e6), flags, *[0.0] * 8)

    def _odometry(self, firmware):
        velocity = firmware.velocity
        if self.body_velocity:
            velocity = firmware.attitude.inv().apply(velocity)
        covariance = [0.01 if i in (0, 6, 11, 15, 18, 20) else math.nan for i in range(21)]
        self._located = True
        self.mav.odometry_send(
            round(firmware.time * 1e6),
            1,
            12 if self.body_velocity else 1,
            *firmware.position,
            firmware.quaternion,
            *velocity,
            *firmware.rates,
            covariance,
            covariance,
            firmware.resets,
        )

    def _attitude(self, firmware):
        stamp = round(firmware.time * 1e3)
        self.mav.attitude_quaternion_send(stamp, *firmware.quaternion, *firmware.rates)

    def _local_position(self, firmware):
        if firmware.position_valid:
            stamp = round(firmware.time * 1e3)
            self._located = 31 in self.periods
            self.mav.local_position_ned_send(stamp, *firmware.position, *firmware.velocity)

    def receive(self):
        """Act on everything that has arrived."""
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
            firmware.attitude_target(message.type_mask, rates, message.thrust)
        elif kind == "COMMAND_LONG" and message.command == 511:
            self.periods[round(message.param1)] = message.param2 / 1e6
            self.mav.command_ack_send(511, 0)
        elif kind == "PARAM_REQUEST_READ" and self.ardupilot and message.param_index == -1:
            if message.param_id in firmware.parameters:
                value = firmware.parameters[message.param_id]
                self.mav.param_value_send(message.param_id.encode(), value, 6, 2, 65535)
        else:
            firmware.forbidden.append(str(message))
