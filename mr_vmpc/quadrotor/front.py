"""The 3-D quadrotor as a vehicle sees it. Its members are public for good.

The world has z up, and the body is forward, left, up. Quaternions are (w, x, y, z), and take the
body into the world.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Status, settings_of
from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor import attitude
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.rotors import Rotors, planned_rates
from mr_vmpc.quadrotor.steering import Steered
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.settings import Settings

if TYPE_CHECKING:
    from mr_vmpc.control.controller import Controller
    from mr_vmpc.control.core import Core

ABSURD = 1e12
"""A plan with a state past this gives no rates: they could overflow."""
_LOOKAHEAD = (0.14, 0.14, 0.2)  # s: for the rates that go with a plan that was made for torque


@dataclass(frozen=True, eq=False)
class QuadrotorCommand:
    """What to send. Use the thrust with the moment, or with the rates.

    Attributes:
        thrust: N, along the body's up axis.
        moment: (3,) N m, in the body frame.
        rates: (3,) rad/s, in the body frame, for a rate loop. None in failsafe.
    """

    thrust: float
    moment: Array
    rates: Array | None


class Quadrotor:
    """Converts a pose and twist for a ``Runtime``, and its commands for the vehicle."""

    def __init__(self, controller: "Controller | Core | Settings") -> None:
        """For a controller with ``system: quadrotor``."""
        if isinstance(controller, Settings):
            settings = controller
        else:
            # Imported late: reading a recording needs the conversions, but not the solver.
            from mr_vmpc.control.controller import core_of

            settings = core_of(controller).problem.settings
        if settings.system != "quadrotor":
            raise ConfigError("Quadrotor needs a controller with `system: quadrotor`")
        self._settings, self._rotors = settings, Rotors(Airframe.of(settings))
        self._lookahead = np.divide(settings.rate_lookahead or _LOOKAHEAD, settings.micro_dt)

    def state(
        self, position: Any, quaternion: Any, velocity: Any = None, rates: Any = None
    ) -> Array:
        """The (q, v) for ``Runtime.observe``, masked where it is left for that to estimate.

        The velocity is in the world frame, and the rates are in the body frame.
        """
        x = attitude.to_state(
            _vector("position", position, 3),
            _vector("quaternion", quaternion, 4),
            np.zeros(3) if velocity is None else _vector("velocity", velocity, 3),
            np.zeros(3) if rates is None else _vector("rates", rates, 3),
        )
        missing = [False, False, velocity is None, rates is None]
        return np.ma.masked_array(x, np.repeat(missing, 3)) if any(missing) else x

    def coordinates(self, position: Any, yaw: Any = 0.0) -> Array:
        """The q of a target. From (k, 3) and (k,), a trajectory's points or their derivatives."""
        position = np.asarray(position, dtype=float)
        if position.ndim not in (1, 2) or position.shape[-1] != 3:
            raise ConfigError(f"position has shape {position.shape}; give (3,) or (k, 3)")
        if np.shape(yaw) not in ((), position.shape[:-1]):
            raise ConfigError(f"yaw has shape {np.shape(yaw)}; give one, or one for each position")
        q = np.zeros((*position.shape[:-1], 6))
        q[..., :3], q[..., 5] = position, yaw
        return q

    def command(self, command: Command) -> QuadrotorCommand:
        """Convert one of the runtime's commands, for the mass that it was planned for."""
        if isinstance(command, Steered):
            turning = None if command.status is Status.FAILSAFE else command.rates.copy()
            return QuadrotorCommand(float(command.wrench[0]), command.wrench[1:].copy(), turning)
        plan, rates = command.plan, None
        if plan and settings_of(plan) is not self._settings:
            self._settings = settings_of(plan)
            self._rotors = Rotors(Airframe.of(self._settings))
        planned = plan.micro_states[command.step] if plan else None
        wrench = self._rotors.command(command.input, planned)
        if plan and np.abs(plan.micro_states).max() < ABSURD:
            if self._rotors.airframe.rate_gains is None:
                rates = planned_rates(plan.micro_states, command.step + self._lookahead)
            else:
                during = plan.micro_states[command.step : command.step + 2].mean(axis=0)
                rates = self._rotors.setpoints(command.input, during)
        return QuadrotorCommand(float(wrench[0]), wrench[1:], rates)

    def reset(self) -> None:
        """Does nothing, since no conversion depends on the commands before it."""


def _vector(name: str, value: Any, size: int) -> Array:
    try:
        return np.asarray(value, dtype=float).reshape(size)
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be {size} numbers") from None
