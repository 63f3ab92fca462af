"""PX4's topics as its uXRCE-DDS agent shows them, for whichever px4_msgs is installed."""

import numpy as np
from px4_msgs import msg
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from .firmware import wxyz
from .link import Link

READ = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
WRITE = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)


def versioned(topic, kind):
    return topic + {0: ""}.get(number := getattr(kind, "MESSAGE_VERSION", 0), f"_v{number}")


class Px4Link(Link):
    """Setpoints are not gated by mode here: outside offboard they would fight the pilot.

    Streams are named by topic. Those in ``unbridged`` are left out, as by `dds_topics.yaml`.
    """

    def __init__(self, firmware, node, unbridged=()):
        super().__init__(firmware)
        self._node, self._thrust, self._last_offboard = node, None, -np.inf
        self._told = {}
        outputs = [
            ("vehicle_control_mode", msg.VehicleControlMode, self._control_mode, 0.02),
            ("vehicle_status", msg.VehicleStatus, self._status, 0.2),
            ("vehicle_local_position", msg.VehicleLocalPosition, self._validity, 0.02),
            ("vehicle_odometry", msg.VehicleOdometry, self._odometry, 0.01),
        ]
        self.senders, self._outputs = {}, {}
        for topic, kind, sender, period in outputs:
            if topic not in unbridged:
                self.senders[topic], self.periods[topic] = sender, period
                name = versioned(f"fmu/out/{topic}", kind)
                self._outputs[kind] = node.create_publisher(kind, name, WRITE)
        for topic, kind, handler in [
            ("offboard_control_mode", msg.OffboardControlMode, self._keep_alive),
            ("vehicle_rates_setpoint", msg.VehicleRatesSetpoint, self._rates),
            ("vehicle_thrust_setpoint", msg.VehicleThrustSetpoint, self._hold_thrust),
            ("vehicle_torque_setpoint", msg.VehicleTorqueSetpoint, self._allocate),
        ]:
            if topic not in unbridged:
                node.create_subscription(
                    kind,
                    versioned(f"fmu/in/{topic}", kind),
                    lambda message, act=handler: self.connected and firmware.deliver(act, message),
                    READ,
                )

    def close(self):
        if self._node.count_publishers("fmu/in/vehicle_command"):
            self.firmware.forbidden.append("a publisher of vehicle_command")

    def _publish(self, kind, **fields):
        self.post(self._outputs[kind].publish, kind(timestamp=round(self.stamp * 1e6), **fields))

    def _news(self, kind):
        """The mode goes out at 2 Hz and on a change, within its topic's limit on rate."""
        firmware = self.firmware
        mode = firmware.armed, firmware.mode == "offboard"
        told, then = self._told.get(kind, (None, 0.0))
        if mode == told and firmware.time - then < 0.5:
            return None
        self._told[kind] = mode, firmware.time
        return mode

    def _control_mode(self, _):
        kind = msg.VehicleControlMode
        if mode := self._news(kind):
            self._publish(kind, flag_armed=mode[0], flag_control_offboard_enabled=mode[1])

    def _status(self, _):
        if mode := self._news(msg.VehicleStatus):
            self._publish(msg.VehicleStatus, arming_state=1 + mode[0], nav_state=(2, 14)[mode[1]])

    def _validity(self, _):
        valid, kind = self.firmware.position_valid, msg.VehicleLocalPosition
        self._publish(kind, xy_valid=valid, v_xy_valid=valid, z_valid=True, v_z_valid=True)

    def _odometry(self, reading):
        if self.firmware.mode == "offboard" or not self.connected:
            self._last_offboard = self.firmware.time
        velocity = reading.velocity
        if self.body_velocity:
            velocity = reading.attitude.inv().apply(velocity)
        self._publish(
            msg.VehicleOdometry,
            timestamp_sample=round(self.stamp * 1e6),
            pose_frame=1,
            position=reading.position.tolist(),
            q=wxyz(reading.attitude).tolist(),
            velocity_frame=3 if self.body_velocity else 1,
            velocity=velocity.tolist(),
            angular_velocity=reading.rates.tolist(),
            position_variance=[0.01] * 3,
            reset_counter=reading.resets,
        )

    def _keep_alive(self, message):
        chosen = [name for name in message.get_fields_and_field_types() if getattr(message, name)]
        chosen = [name for name in chosen if name != "timestamp"]
        if chosen not in (["body_rate"], ["actuator"], ["thrust_and_torque"]):
            self.firmware.forbidden.append(f"offboard control of {chosen}")
            return
        self.firmware.wants_torque = chosen != ["body_rate"]
        # The timestamp counts, not the arrival. Zero, or the future, stands for now.
        sent = message.timestamp / 1e6 - self.clock_offset if message.timestamp else np.inf
        self.firmware.heard = min(sent, self.firmware.time)

    def _rates(self, message):
        self.firmware.rate_setpoint = np.array([message.roll, message.pitch, message.yaw])
        self._apply(message.thrust_body, self.firmware.rate_setpoint)

    def _hold_thrust(self, message):
        self._thrust = message.xyz

    def _allocate(self, message):
        if self._thrust is not None:
            self.firmware.torque = np.array(message.xyz, dtype=float)
            self._apply(self._thrust, self.firmware.torque)

    def _apply(self, thrust, turn):
        firmware = self.firmware
        firmware.thrust = -float(thrust[2])
        firmware.received.append((firmware.time, firmware.mode, firmware.thrust, turn))
        # The computer can know of a change of mode only after the quickest topic's period.
        period = self.periods.get("vehicle_control_mode", 0.2)
        grace = period + self.backlog + firmware.command_delay + 0.051
        if firmware.mode != "offboard" and firmware.time - self._last_offboard > grace:
            firmware.forbidden.append(f"a setpoint outside offboard at {firmware.time:.2f} s")
