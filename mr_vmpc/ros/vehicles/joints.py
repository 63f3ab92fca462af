"""Any system as joints: coordinates and inputs go by their names, in the model's own units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.system import System
from mr_vmpc.ros.messages import message_type, stamped, to_message
from mr_vmpc.ros.vehicles.base import Route, Topic, Unusable, Vehicle, point_times
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.settings import Settings

ARRAY = "std_msgs/msg/Float64MultiArray"
JOINT_STATE = "sensor_msgs/msg/JointState"
TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"


class Joints(Vehicle):
    """Joints may come in any order and among others. Without names, the system's order holds."""

    def __init__(self, settings: Settings, system: System) -> None:
        super().__init__(settings, system)
        self.state = Topic("joint_states", JOINT_STATE, self.read_state)
        self.reference = self.state._replace(name="reference")
        # Each joint may have a message of its own, among those of other publishers.
        self.state_depth = system.n_q + 8
        self.commands = [Topic("joint_commands", JOINT_STATE, self.write_command)]
        if order := settings.command_order:
            self._sent = _command_indices(order, settings, system)
            self.commands = [*self.commands, Topic("commands", ARRAY, self.write_array)]
        self.trajectories = [Topic("joint_trajectory", TRAJECTORY, self.read_trajectory)]
        self.displays = [Topic("predicted_trajectory", TRAJECTORY, self.write_prediction)]

    def read_state(self, message: Any) -> Array:
        """Of some or all of the joints. A velocity may be missing or, as in ros2_control, NaN.

        A first-order state that is named beside them is measured: its value is its position.
        """
        known = self.system.coordinates
        names = _among(message.name, known)
        order, count = _order(message.name, names), len(message.name) or len(known)
        x, places = np.full((2, len(known)), np.nan), [known.index(name) for name in names]
        x[0, places] = _field(message, "position", count)[order]
        if len(message.velocity):
            x[1, places] = _field(message, "velocity", count)[order]
        missing = np.isnan(x)
        missing[0, places] = False
        z = np.zeros(0)
        if measured := [name for name in self.system.first_order if name in message.name]:
            values = _field(message, "position", count)[_order(message.name, measured)]
            z = np.full(self.system.n_z, np.nan)
            z[np.isin(self.system.first_order, measured)] = values
        whole, mask = np.append(x, z), np.append(missing, np.isnan(z))
        return np.ma.masked_array(whole, mask) if mask.any() else whole

    def write_state(self, stamp: Any, x: Array) -> Any:
        q, v = x.reshape(2, -1).tolist()
        names = list(self.system.coordinates)
        return stamped(JOINT_STATE, stamp, name=names, position=q, velocity=v)

    def read_command(self, message: Any, x: Array) -> Array:
        order = _order(message.name, self.system.inputs)
        u = _field(message, "effort", len(message.name) or len(order))[order]
        if not np.isfinite(u).all():
            raise Unusable("it holds NaN or infinity")
        return u

    def write_command(self, stamp: Any, command: Command) -> Any:
        return write_efforts(stamp, self.system.inputs, command.input)

    def write_array(self, _stamp: Any, command: Command) -> Any:
        """For ros2_control's forward command controllers, which take no names and no stamp."""
        return message_type(ARRAY)(data=command.input[self._sent].tolist())

    def read_trajectory(self, message: Any) -> Route:
        """Of some or all of the joints. Derivatives count only if every point has them."""
        points, known = message.points, self.system.coordinates
        times, count = point_times(points), len(message.joint_names) or len(known)
        names = _among(message.joint_names, known)
        if len(names) < min(count, len(known)):  # a slip of the pen must not hold a joint still
            strangers = [name for name in message.joint_names if name not in known]
            if strangers:
                raise Unusable(f"{strangers[0]!r} is none of the joints {list(known)}")
        order = _order(message.joint_names, names)

        def table(field: str) -> Array:
            return np.array([_field(point, field, count) for point in points])[:, order]

        velocities, accelerations = (
            table(field) if all(len(getattr(point, field)) for point in points) else None
            for field in ("velocities", "accelerations")
        )
        return Route(times, table("positions"), velocities, accelerations, names)

    def write_prediction(self, stamp: Any, plan: Plan) -> Any:
        message = stamped(TRAJECTORY, stamp, joint_names=list(self.system.coordinates))
        point = message_type(f"{TRAJECTORY}Point")
        for stage, (q, v) in enumerate(plan.states.reshape(len(plan.states), 2, -1).tolist()):
            elapsed = to_message(round(stage * self.macro_dt * 1e9), "Duration")
            message.points.append(point(positions=q, velocities=v, time_from_start=elapsed))
        return message


def write_efforts(stamp: Any, names: Sequence[str], efforts: Array) -> Any:
    """A ``JointState`` that holds only efforts."""
    return stamped(JOINT_STATE, stamp, name=list(names), effort=efforts.tolist())


def _command_indices(order: Sequence[str], settings: Settings, system: System) -> list[int]:
    if sorted(order) != sorted(system.inputs):
        raise ConfigError(
            f"command_order is {list(order)}; name each of the inputs {list(system.inputs)} once, "
            "in the order of the joints that they drive"
        )
    if settings.failsafe_mode == "silence":
        raise ConfigError(
            "command_order needs `failsafe_mode: input`: a forward command controller has no "
            "timeout, so silence would leave the last effort on"
        )
    return [system.inputs.index(name) for name in order]


def _among(given: Sequence[str], known: Sequence[str]) -> list[str]:
    """Those of the system's joints that a message has."""
    names = [name for name in known if name in given or not given]
    if not names:
        raise Unusable(f"it names none of the joints {list(known)}")
    return names


def _order(given: Sequence[str], wanted: Sequence[str]) -> list[int]:
    if not given:
        return list(range(len(wanted)))
    for name in wanted:
        if given.count(name) != 1:
            raise Unusable(f"it must name the joint {name!r} once")
    return [given.index(name) for name in wanted]


def _field(message: Any, field: str, count: int) -> Array:
    values = getattr(message, field)
    if len(values) != count:
        raise Unusable(f"its {field} field has {len(values)} entries for {count} joints")
    return np.array(values, dtype=float)
