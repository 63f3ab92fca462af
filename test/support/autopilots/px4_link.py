"""PX4's topics as its uXRCE-DDS agent shows them, for whichever px4_msgs is installed."""

import numpy as np
from px4_msgs import msg
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

READ = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
WRITE = QoSProfile(
    depth=1, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)


def versioned(topic, kind):
    return topic + {0: ""}.get(number := getattr(kind, "MESSAGE_VERSION", 0), f"_v{number}")


class Px4Link:
    """Setpoints are not gated by mode here: outside offboard they would fight the pilot."""

    def __init__(self, firmware, node):
        self.firmware, self.connected, self.parameters = firmware, True, {}
        self.body_velocity = False
        self._node = node
        self._status, self._status_time = None, -np.inf
        self._thrust, self._boot = None, 0.0
        self.odometry, self._status_out, self._validity_out = (
            node.create_publisher(kind, versioned(f"fmu/out/{topic}", kind), WRITE)
            for topic, kind in [
                ("vehicle_odometry", msg.VehicleOdometry),
                ("vehicle_status", msg.VehicleStatus),
                ("vehicle_local_position", msg.VehicleLocalPosition),
            ]
        )
        for topic, kind, handler in [
            ("offboard_control_mode", msg.OffboardControlMode, self._keep_alive),
            ("vehicle_rates_setpoint", msg.VehicleRatesSetpoint, self._rates),
            ("vehicle_thrust_setpoint", msg.VehicleThrustSetpoint, self._hold_thrust),
            ("vehicle_torque_setpoint", msg.VehicleTorqueSetpoint, self._allocate),
        ]:
            node.create_subscription(
                kind,
                versioned(f"fmu/in/{topic}", kind),
                lambda message, handler=handler: self.connected and handler(message),
                READ,
            )

    def close(self):
        if self._node.count_publishers("fmu/in/vehicle_command"):
            self.firmware.forbidden.append("a publisher of vehicle_command")

    def receive(self):
        """The subscriptions have done it."""

    def send(self, now):
        firmware = self.firmware
        stamp = now.sec * 10**6 + now.nanosec // 1000
        self._boot = stamp / 1e6 - firmware.time
        if not self.connected:
            return
        status = (2 if firmware.armed else 1, 14 if firmware.mode == "offboard" else 2)
        # At 2 Hz and on change, but capped at 5 Hz.
        if firmware.time - self._status_time >= (0.5 if status == self._status else 0.2):
            self._status, self._status_time = status, firmware.time
            self._status_out.publish(
                msg.VehicleStatus(timestamp=stamp, arming_state=status[0], nav_state=status[1])
            )
            valid = firmware.position_valid
            self._validity_out.publish(
                msg.VehicleLocalPosition(
                    timestamp=stamp, xy_valid=valid, v_xy_valid=valid, z_valid=True, v_z_valid=True
                )
            )
        velocity = firmware.velocity
        if self.body_velocity:
            velocity = firmware.attitude.inv().apply(velocity)
        self.odometry.publish(
            msg.VehicleOdometry(
                timestamp=stamp,
                timestamp_sample=stamp,
                pose_frame=1,
                position=firmware.position.tolist(),
                q=firmware.quaternion.tolist(),
                velocity_frame=3 if self.body_velocity else 1,
                velocity=velocity.tolist(),
                angular_velocity=firmware.rates.tolist(),
                position_variance=[0.01] * 3,
                reset_counter=firmware.resets,
            )
        )

    def _keep_alive(self, message):
        chosen = [name for name in message.get_fields_and_field_types() if getattr(message, name)]
        chosen = [name for name in chosen if name != "timestamp"]
        if chosen not in (["body_rate"], ["actuator"], ["thrust_and_torque"]):
            self.firmware.forbidden.append(f"offboard control of {chosen}")
            return
        self.firmware.wants_torque = chosen != ["body_rate"]
        # The timestamp counts, not the arrival. Zero, or the future, stands for now.
        sent = message.timestamp / 1e6 - self._boot if message.timestamp else np.inf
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
        if self._status is None or self._status[1] != 14:
            firmware.forbidden.append(f"a setpoint outside offboard at {firmware.time:.2f} s")
