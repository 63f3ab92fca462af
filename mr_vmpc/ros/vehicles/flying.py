"""What quadrotors share: odometry in, a wrench out, poses as targets, and a path with its tube.

The world is ENU and the body FLU. A subclass relates its (q, v) and u to a rigid body.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan
from mr_vmpc.model.system import System
from mr_vmpc.quadrotor.attitude import Motion
from mr_vmpc.quadrotor.autopilot.frames import rotation_matrix
from mr_vmpc.ros.messages import message_type, nanoseconds, stamped, to_message
from mr_vmpc.ros.vehicles.base import Route, Topic, Unusable, Vehicle, point_times
from mr_vmpc.ros.vehicles.drift import DriftCheck
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.settings import Settings

ODOMETRY, PATH = "nav_msgs/msg/Odometry", "nav_msgs/msg/Path"
POSE, WRENCH = "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/WrenchStamped"
TRAJECTORY = "trajectory_msgs/msg/MultiDOFJointTrajectory"
MARKER, MARKERS = "visualization_msgs/msg/Marker", "visualization_msgs/msg/MarkerArray"
MOST_SHOWN = 12
"""The stages in a path or a tube. Building each takes the executor some tens of microseconds."""
THINNEST = 0.005
"""The least diameter of a marker, in metres."""


class Flying(Vehicle):
    """Attributes: ``frame``, the world frame, which is that of the newest odometry."""

    def __init__(self, settings: Settings, system: System) -> None:
        super().__init__(settings, system)
        self.frame: str = settings.world_frame
        self._posed = settings.state_message == "pose"
        name, kind = ("pose", POSE) if self._posed else ("odom", ODOMETRY)
        self.state = Topic(name, kind, self.read_state)
        self.reference = Topic("reference", ODOMETRY, self._read_odometry)
        self.commands = [Topic("command_wrench", WRENCH, self.write_command)]
        self.targets = [
            Topic("command_pose", POSE, self.read_pose),
            Topic("command_pose_2d", POSE, self.read_level_pose),
        ]
        self.trajectories = [Topic("command_trajectory", TRAJECTORY, self.read_trajectory)]
        self.displays = [
            Topic("predicted_path", PATH, self.write_prediction),
            Topic("tube", MARKERS, self.write_tube),
        ]
        self._body_twist = settings.odom_twist_frame == "body"
        self._drift = DriftCheck(settings.odom_twist_frame)

    @abstractmethod
    def to_state(self, motion: Motion) -> Array:
        """(q, v)."""

    @abstractmethod
    def to_motion(self, x: Array) -> Motion:
        """The inverse of ``to_state``."""

    @abstractmethod
    def to_wrench(self, command: Command) -> Array:
        """(4,): the thrust in N along the body's z, then the body moment in N m."""

    @abstractmethod
    def to_input(self, wrench: Array, x: Array) -> Array:
        """The inverse of ``to_wrench``."""

    @abstractmethod
    def to_coordinates(self, linear: Array, heading: Array) -> Array:
        """(n, n_q) for level flight, from (n, 3) and (n,): poses, or their derivatives."""

    def read_state(self, message: Any) -> Array:
        if not self._posed:
            return self._read_odometry(message)
        (position,), still = _vectors(message.pose.position), np.zeros(3)
        x = self.to_state(Motion(position, _attitude(message.pose.orientation), still, still))
        self.frame = message.header.frame_id or self.frame
        return np.ma.masked_array(x, np.arange(len(x)) >= self.system.n_q)

    def _read_odometry(self, message: Any) -> Array:
        pose, twist = message.pose.pose, message.twist.twist
        position, velocity, rates = _vectors(pose.position, twist.linear, twist.angular)
        attitude = _attitude(pose.orientation)
        if self._body_twist:
            velocity = rotation_matrix(attitude) @ velocity
        x = self.to_state(Motion(position, attitude, velocity, rates))
        self.frame = message.header.frame_id or self.frame
        self.warning = self._drift.add(nanoseconds(message.header.stamp) / 1e9, position, velocity)
        return x

    def write_state(self, stamp: Any, x: Array) -> Any:
        if not self._posed:
            return self.write_reference(stamp, x)
        message = stamped(POSE, stamp, self.frame)
        _place(message.pose, self.to_motion(x))
        return message

    def write_reference(self, stamp: Any, x: Array) -> Any:
        motion = self.to_motion(x)
        message = stamped(ODOMETRY, stamp, self.frame, child_frame_id=self.settings.body_frame)
        _place(message.pose.pose, motion)
        turn = rotation_matrix(motion.quaternion).T if self._body_twist else np.eye(3)
        fill(message.twist.twist.linear, turn @ motion.velocity)
        fill(message.twist.twist.angular, motion.rates)
        return message

    def read_command(self, message: Any, x: Array) -> Array:
        return self.to_input(read_wrench(message), x)

    def write_command(self, stamp: Any, command: Command) -> Any:
        wrench = self.to_wrench(command)
        message = stamped(WRENCH, stamp, self.settings.body_frame)
        message.wrench.force.z = float(wrench[0])
        fill(message.wrench.torque, wrench[1:])
        return message

    def read_pose(self, message: Any) -> Route:
        """A position and a heading. The rest of the attitude is ignored."""
        self._check_frame(message.header)
        heading = _headings([message.pose.orientation])
        return Route(np.zeros(1), self.to_coordinates(_vectors(message.pose.position), heading))

    def read_level_pose(self, message: Any) -> Route:
        """The same at the height that is asked for now, as for RViz's 2-D goal."""
        route, names = self.read_pose(message), self.system.coordinates
        kept = [k for k, name in enumerate(names) if name != "z"]
        return Route(route.times, route.positions[:, kept], coordinates=[names[k] for k in kept])

    def read_trajectory(self, message: Any) -> Route:
        """Derivatives are in the world frame, and count only if every point has them."""
        self._check_frame(message.header)
        points = message.points
        times = point_times(points)
        if any(len(point.transforms) != 1 for point in points):
            raise Unusable("each point must have one transform")
        positions = _vectors(*(point.transforms[0].translation for point in points))
        headings = _headings([point.transforms[0].rotation for point in points])

        def derivative(field: str) -> Array | None:
            if not all(len(getattr(point, field)) == 1 for point in points):
                return None
            twists = [getattr(point, field)[0] for point in points]
            angular = _vectors(*(twist.angular for twist in twists))
            return self.to_coordinates(_vectors(*(t.linear for t in twists)), angular[:, 2])

        coordinates = self.to_coordinates(positions, headings)
        return Route(times, coordinates, derivative("velocities"), derivative("accelerations"))

    def write_prediction(self, stamp: Any, plan: Plan) -> Any:
        message = stamped(PATH, stamp, self.frame)
        for stage in _shown(plan):
            reached = to_message(nanoseconds(stamp) + round(stage * self.macro_dt * 1e9))
            pose = stamped(POSE, reached, self.frame)
            _place(pose.pose, self.to_motion(plan.states[stage]))
            message.poses.append(pose)
        return message

    def write_tube(self, stamp: Any, plan: Plan) -> Any:
        """The box around each cross-section in position: green if certified, otherwise red."""
        message = message_type(MARKERS)()
        for number, stage in enumerate(_shown(plan)):
            marker = stamped(MARKER, stamp, self.frame, ns="tube", id=number)
            marker.type = marker.CUBE
            centre = self.to_motion(plan.states[stage]).position
            corner = self.to_motion(plan.states[stage] + np.nan_to_num(plan.tube[stage])).position
            fill(marker.pose.position, centre)
            fill(marker.scale, np.maximum(2 * np.abs(corner - centre), THINNEST))
            marker.color.g, marker.color.r = float(plan.certified), float(not plan.certified)
            marker.color.a, marker.lifetime.sec = 0.3, 1 + int(self.macro_dt)
            message.markers.append(marker)
        return message

    def _check_frame(self, header: Any) -> None:
        if header.frame_id and header.frame_id.lstrip("/") != self.frame.lstrip("/"):
            raise Unusable(f"its frame is {header.frame_id!r}; give it in {self.frame!r}")


def read_wrench(message: Any) -> Array:
    """(4,): the thrust and the moment of a ``WrenchStamped``."""
    return _vectors(message.wrench.force, message.wrench.torque).ravel()[2:]


def fill(target: Any, values: Array) -> None:
    """Set a ``Vector3`` or a ``Point``."""
    target.x, target.y, target.z = values.tolist()


def _vectors(*messages: Any) -> Array:
    vectors = np.array([(v.x, v.y, v.z) for v in messages])
    if not (np.abs(vectors) < 1e100).all():
        raise Unusable("it holds NaN or infinity")
    return vectors


def _attitude(orientation: Any) -> Array:
    parts = (orientation.w, orientation.x, orientation.y, orientation.z)
    length = math.hypot(*parts)
    if not 0.9 <= length <= 1.1:
        raise Unusable(f"its quaternion has length {length:.3g}, not 1")
    return np.array(parts) / length


def _headings(orientations: list[Any]) -> Array:
    w, x, y, z = np.array([_attitude(orientation) for orientation in orientations]).T
    return np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def _place(pose: Any, motion: Motion) -> None:
    fill(pose.position, motion.position)
    turn = pose.orientation
    turn.w, turn.x, turn.y, turn.z = motion.quaternion.tolist()


def _shown(plan: Plan) -> list[int]:
    last = len(plan.states) - 1
    return [*range(0, last, -(-last // (MOST_SHOWN - 1))), last]
