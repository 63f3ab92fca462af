"""A firmware as MAVROS shows it: already in ENU and FLU, with no reset counter."""

import math
import struct

from geometry_msgs.msg import Point, Quaternion, Vector3
from mavros_msgs.msg import AttitudeTarget, EstimatorStatus, Mavlink, State
from mavros_msgs.srv import MessageInterval
from nav_msgs.msg import Odometry
from pymavlink.dialects.v20 import ardupilotmega
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

from .firmware import BODY, WORLD
from .link import MavlinkStreams

LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def fill(kind, values):
    return kind(**dict(zip("xyzw", map(float, values), strict=False)))


class MavrosLink(MavlinkStreams):
    """Its odometry holds the last attitude that came, and at first the identity.

    Attributes:
        thrust_scaling: the parameter of the setpoint_raw plugin.
        routed: whether the router's topic is where the adapter will look for it.
    """

    def __init__(self, firmware, node):
        super().__init__(firmware)
        self.thrust_scaling, self.routed = 1.0, True
        self._node, self._held = node, (Rotation.identity(), [0, 0, 0])
        self._mav = ardupilotmega.MAVLink(None, srcSystem=1, srcComponent=1)
        sensor = qos_profile_sensor_data
        self._outputs = {
            kind: node.create_publisher(kind, topic, qos)
            for kind, topic, qos in [
                (State, "mavros/state", LATCHED),
                (EstimatorStatus, "mavros/estimator_status", LATCHED),
                (Odometry, "mavros/local_position/odom", sensor),
                (Imu, "mavros/imu/data", sensor),
                (AttitudeTarget, "mavros/setpoint_raw/target_attitude", sensor),
                (Mavlink, "/uas1/mavlink_source", sensor),
            ]
        }
        self.senders = {0: self._state, 31: self._imu, 32: self._odometry}
        if self.ardupilot:
            self.senders |= {83: self._target, 193: self._ekf_status}
        else:
            self.senders |= {230: self._estimator_status}
        node.create_subscription(AttitudeTarget, "mavros/setpoint_raw/attitude", self._obey, sensor)
        node.create_service(GetParameters, "mavros/param/get_parameters", self._of_autopilot)
        node.create_service(GetParameters, "mavros/setpoint_raw/get_parameters", self._of_plugin)
        node.create_service(MessageInterval, "mavros/set_message_interval", self._set_interval)

    def close(self):
        node = self._node
        for name, space in node.get_node_names_and_namespaces():
            for service, _ in node.get_client_names_and_types_by_node(name, space):
                allowed = service.endswith(("get_parameters", "set_message_interval"))
                if "mavros/" in service and not allowed:
                    self.firmware.forbidden.append(f"a client of {service}")

    def _publish(self, message):
        message.header.stamp = Time(nanoseconds=round(self.stamp * 1e6) * 1000).to_msg()
        self.post(self._outputs[type(message)].publish, message)

    def _state(self, _):
        firmware, names = self.firmware, {"position": "POSCTL", "offboard": "OFFBOARD"}
        if self.ardupilot:
            guided = "GUIDED_NOGPS" if firmware.no_gps else "GUIDED"
            names = {"position": "LOITER", "follow": "FOLLOW", "offboard": guided}
        self._publish(State(connected=True, armed=firmware.armed, mode=names[firmware.mode]))

    def _estimator_status(self, _):
        self._publish(EstimatorStatus(pos_horiz_rel_status_flag=self.firmware.position_valid))

    def _ekf_status(self, _):
        """No plugin reads it. It comes among other packets, and its last word is not cleared."""
        mav = self._mav
        for message in (
            mav.ekf_status_report_encode(*self.ekf_report()),
            mav.system_time_encode(1, 1),
        ):
            payload = message.pack(mav)[10:-2]
            words = -(-len(payload) // 8)
            packet = Mavlink(framing_status=1, len=len(payload), sysid=1, compid=1)
            packet.msgid = message.get_msgId()
            packet.payload64 = struct.unpack(f"<{words}Q", payload.ljust(8 * words, b"\xff"))
            if self.routed:
                self._publish(packet)

    def _imu(self, reading):
        self._held = attitude, rates = WORLD * reading.attitude * BODY, BODY.apply(reading.rates)
        orientation = fill(Quaternion, attitude.as_quat())
        self._publish(Imu(orientation=orientation, angular_velocity=fill(Vector3, rates)))

    def _odometry(self, reading):
        attitude, rates = self._held
        odometry = Odometry(child_frame_id="base_link")
        odometry.header.frame_id = "map"
        odometry.pose.pose.position = fill(Point, WORLD.apply(reading.position))
        odometry.pose.pose.orientation = fill(Quaternion, attitude.as_quat())
        velocity = attitude.inv().apply(WORLD.apply(reading.velocity))
        odometry.twist.twist.linear = fill(Vector3, velocity)
        odometry.twist.twist.angular = fill(Vector3, rates)
        self._publish(odometry)

    def _target(self, reading):
        target, rates = reading.target
        orientation = fill(Quaternion, (WORLD * target * BODY).as_quat())
        self._publish(
            AttitudeTarget(orientation=orientation, body_rate=fill(Vector3, BODY.apply(rates)))
        )

    def _obey(self, message):
        firmware, unset = self.firmware, math.isnan(self.thrust_scaling)
        if self.connected and not (unset and message.thrust):
            rates = BODY.apply([message.body_rate.x, message.body_rate.y, message.body_rate.z])
            thrust = 0.0 if unset else min(message.thrust * self.thrust_scaling, 1.0)
            firmware.deliver(firmware.set_attitude_target, message.type_mask, rates, thrust)

    def _set_interval(self, request, response):
        if self.connected:
            self.request(request.message_id, 1 / request.message_rate)
        response.success = self.connected and request.message_id not in self.stuck
        return response

    def _of_autopilot(self, request, response):
        return answer(self.firmware.parameters if self.ardupilot else {}, request, response)

    def _of_plugin(self, request, response):
        return answer({"thrust_scaling": self.thrust_scaling}, request, response)


def answer(known, request, response):
    held = [Parameter(name, value=known.get(name)) for name in request.names]
    response.values = [parameter.get_parameter_value() for parameter in held]
    return response
