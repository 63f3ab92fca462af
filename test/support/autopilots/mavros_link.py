"""A firmware as MAVROS shows it: already in ENU and FLU, with no reset counter."""

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from mavros_msgs.msg import AttitudeTarget, EstimatorStatus, State
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from .firmware import BODY, WORLD, ArduCopter

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def fill(kind, values):
    return kind(**dict(zip("xyzw", map(float, values), strict=False)))


class MavrosLink:
    def __init__(self, firmware, node):
        self.firmware, self.connected, self.parameters = firmware, True, {}
        self.ardupilot = isinstance(firmware, ArduCopter)
        self._node, self._heartbeat_time = node, -np.inf
        self._state = node.create_publisher(State, "mavros/state", LATCHED)
        self._validity = node.create_publisher(EstimatorStatus, "mavros/estimator_status", LATCHED)
        self.odometry = node.create_publisher(
            Odometry, "mavros/local_position/odom", qos_profile_sensor_data
        )
        node.create_subscription(
            AttitudeTarget, "mavros/setpoint_raw/attitude", self._target, qos_profile_sensor_data
        )
        node.create_service(GetParameters, "mavros/param/get_parameters", self._get_parameters)

    def close(self):
        node = self._node
        for name, space in node.get_node_names_and_namespaces():
            for service, _ in node.get_client_names_and_types_by_node(name, space):
                if "mavros/" in service and not service.endswith("get_parameters"):
                    self.firmware.forbidden.append(f"a client of {service}")

    def receive(self):
        """The subscription has done it."""

    def send(self, stamp):
        firmware = self.firmware
        if not self.connected:
            return
        if firmware.time - self._heartbeat_time >= 1 - 1e-6:
            self._heartbeat_time = firmware.time
            names = ("LOITER", "GUIDED") if self.ardupilot else ("POSCTL", "OFFBOARD")
            mode = names[firmware.mode == "offboard"]
            self._state.publish(State(connected=True, armed=firmware.armed, mode=mode))
            if not self.ardupilot:
                valid = firmware.position_valid
                self._validity.publish(EstimatorStatus(pos_horiz_rel_status_flag=valid))
        if self.ardupilot and not firmware.position_valid:
            return
        attitude = WORLD * firmware.attitude * BODY
        odometry = Odometry(child_frame_id="base_link")
        odometry.header.stamp = stamp
        odometry.header.frame_id = "map"
        odometry.pose.pose.position = fill(Point, WORLD.apply(firmware.position))
        odometry.pose.pose.orientation = fill(Quaternion, attitude.as_quat())
        velocity = attitude.inv().apply(WORLD.apply(firmware.velocity))
        odometry.twist.twist.linear = fill(Vector3, velocity)
        odometry.twist.twist.angular = fill(Vector3, BODY.apply(firmware.rates))
        self.odometry.publish(odometry)

    def _target(self, message):
        if self.connected:
            rates = BODY.apply([message.body_rate.x, message.body_rate.y, message.body_rate.z])
            self.firmware.attitude_target(message.type_mask, rates, message.thrust)

    def _get_parameters(self, request, response):
        known = self.firmware.parameters if self.ardupilot else {}
        response.values = [
            ParameterValue(type=ParameterType.PARAMETER_INTEGER, integer_value=known[name])
            if name in known
            else ParameterValue()
            for name in request.names
        ]
        return response
