"""PX4 1.14 and later over uXRCE-DDS. The installed px4_msgs decides topic names and fields."""

import math
from typing import Any, NoReturn

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.autopilot.actuation import Setpoint
from mr_vmpc.quadrotor.autopilot.estimate import Estimate, check_variance, velocity_is_in_body
from mr_vmpc.quadrotor.autopilot.frames import swap_body
from mr_vmpc.quadrotor.autopilot.gate import MODE_TIMEOUT
from mr_vmpc.ros.adapters.base import NEWEST, Adapter, import_messages
from mr_vmpc.ros.main import run

_REMEDY = "build the branch of PX4/px4_msgs that matches the firmware (1.14 or later) and source it"


def versioned(topic: str, kind: type) -> str:
    """From 1.16, a topic's name ends in its message's version unless that is zero."""
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"{topic}_v{version}" if version else topic


class Px4Adapter(Adapter):
    """Topics are relative: a vehicle at `/px4_3/fmu` needs the namespace `px4_3`."""

    rate_hint = "check the speed of the agent's link, and rate_limit in PX4's dds_topics.yaml"

    def __init__(self) -> None:
        self._msg = msg = import_messages("px4_msgs", _REMEDY)
        if not hasattr(getattr(msg, "VehicleOdometry", None), "POSE_FRAME_NED"):
            raise ConfigError(f"px4_msgs is too old: {_REMEDY}")
        super().__init__("px4_adapter", torque_supported=True)
        modes = msg.OffboardControlMode.get_fields_and_field_types()
        self._torque_mode = "thrust_and_torque" if "thrust_and_torque" in modes else "actuator"
        self._mode_time = -math.inf
        self.mode_hint = self._listen("vehicle_control_mode", msg.VehicleControlMode, self._on_mode)
        self._listen("vehicle_status", msg.VehicleStatus, self._on_status)
        self.state_hint = self._listen("vehicle_odometry", msg.VehicleOdometry, self._on_odometry)
        hint = self._listen("vehicle_local_position", msg.VehicleLocalPosition, self._on_validity)
        self.gate.object("position", f"the position is not known to be valid: {hint}")
        # Rates are needed on torque too, for the parting setpoint.
        outputs = {
            "offboard_control_mode": msg.OffboardControlMode,
            "vehicle_rates_setpoint": msg.VehicleRatesSetpoint,
        }
        if self.actuation.on_torque:
            outputs["vehicle_thrust_setpoint"] = msg.VehicleThrustSetpoint
            outputs["vehicle_torque_setpoint"] = msg.VehicleTorqueSetpoint
        self._outputs = {
            kind: self.create_publisher(kind, versioned(f"fmu/in/{topic}", kind), NEWEST)
            for topic, kind in outputs.items()
        }
        self._check_bridge()
        self.every(1.0, self._check_bridge)

    def _listen(self, topic: str, kind: type, callback: Any) -> str:
        name = versioned(f"fmu/out/{topic}", kind)
        self.create_subscription(kind, name, callback, NEWEST)
        return (
            f"nothing on {self.resolve_topic_name(name)}; check the agent, the namespace, "
            "and that px4_msgs matches the firmware"
        )

    def _check_bridge(self) -> None:
        """With the keep-alive bridged but not the torque, PX4 would hold its motors as they are.

        A recorder subscribes too, so only the node that the odometry comes from counts.
        """

        def nodes(endpoints: list[Any]) -> set[tuple[str, str]]:
            return {(endpoint.node_namespace, endpoint.node_name) for endpoint in endpoints}

        odometry = versioned("fmu/out/vehicle_odometry", self._msg.VehicleOdometry)
        bridge = nodes(self.get_publishers_info_by_topic(self.resolve_topic_name(odometry)))
        unread = [
            output.topic_name
            for output in self._outputs.values()
            if not output.get_subscription_count()
            or not bridge & nodes(self.get_subscriptions_info_by_topic(output.topic_name))
        ]
        reason = (
            f"PX4 does not subscribe to {', '.join(unread)}: check that px4_msgs matches the "
            "firmware, and its dds_topics.yaml, which in 1.14 lacks thrust and torque"
        )
        self.gate.object("bridge", (reason if bridge else self.state_hint) if unread else None)

    def _on_mode(self, mode: Any) -> None:
        self._mode_time = now = self.time.now()
        offboard = mode.flag_control_offboard_enabled
        self.gate.report_mode(now, armed=mode.flag_armed, offboard=offboard)

    def _on_status(self, status: Any) -> None:
        """It may be 0.2 s late, so it serves only if `vehicle_control_mode` is not bridged."""
        if 0 <= self.time.now() - self._mode_time <= MODE_TIMEOUT / 2:
            return
        self.gate.report_mode(
            self.time.now(),
            armed=status.arming_state == status.ARMING_STATE_ARMED,
            offboard=status.nav_state == status.NAVIGATION_STATE_OFFBOARD,
        )

    def _on_validity(self, local: Any) -> None:
        self.report_position_valid(
            local.xy_valid and local.z_valid and local.v_xy_valid and local.v_z_valid
        )

    def _on_odometry(self, odometry: Any) -> None:
        def convert() -> Estimate:
            check_variance(odometry.position_variance, self.settings.max_position_variance)
            in_body = velocity_is_in_body(
                odometry.pose_frame,
                odometry.velocity_frame,
                worlds=(odometry.POSE_FRAME_NED, odometry.POSE_FRAME_FRD),
                body=odometry.VELOCITY_FRAME_BODY_FRD,
            )
            return Estimate.from_ned(
                odometry.position,
                odometry.q,
                odometry.velocity,
                odometry.angular_velocity,
                body_velocity=in_body,
            )

        epoch = odometry.reset_counter, odometry.pose_frame
        self.offer(convert, odometry.timestamp_sample / 1e6, epoch)

    def send(self, setpoint: Setpoint) -> None:
        if self.gate.doubts_mode:
            return  # If PX4 is still offboard, a bare keep-alive would prolong its last setpoint.
        msg, thrust = self._msg, [0.0, 0.0, -setpoint.throttle]
        # PX4's rate loop stays on until there is a torque to take its place.
        on_torque = setpoint.torque is not None and self.gate.in_control
        mode = self._torque_mode if on_torque else "body_rate"
        messages = [msg.OffboardControlMode(**{mode: True})]
        if not self.gate.in_control:
            pass  # PX4 would apply a setpoint in any mode, against the pilot's.
        elif setpoint.torque is None:
            roll, pitch, yaw = swap_body(setpoint.rates).tolist()
            messages += [
                msg.VehicleRatesSetpoint(roll=roll, pitch=pitch, yaw=yaw, thrust_body=thrust)
            ]
        else:
            # The allocator runs when the torque arrives, so the thrust goes first.
            messages += [msg.VehicleThrustSetpoint(xyz=thrust)]
            messages += [msg.VehicleTorqueSetpoint(xyz=swap_body(setpoint.torque).tolist())]
        # PX4 replaces a stamp of 0 by the time of arrival. Ours, if slow, would be a lost link.
        for message in messages:
            self._outputs[type(message)].publish(message)


def main() -> NoReturn:
    run("px4_adapter", Px4Adapter)


if __name__ == "__main__":
    main()
