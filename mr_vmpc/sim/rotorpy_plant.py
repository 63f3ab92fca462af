"""The 3-D quadrotor flown in RotorPy, with RotorPy's own aerodynamics, motor lag and ground."""

from importlib import import_module
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.angles import whole_turns
from mr_vmpc.problem import Problem, vector
from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe
from mr_vmpc.quadrotor.attitude import to_motion, to_state
from mr_vmpc.quadrotor.rotors import Rotors
from mr_vmpc.quadrotor.steering import Steered
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.sim.lagrangian_plant import Plant

_HOVER_SPEED = 1000.0  # rad/s, for a vehicle built from a config; any value gives the same flight
_LEAST_LAG = 1e-3  # RotorPy divides by it
_DIVERGED = 1e3  # m/s or rad/s, past which RotorPy's integrator slows to a halt


class RotorPyPlant(Plant):
    """``advance`` takes the model's input, and ``advance_wrench`` what a vehicle would be sent.

    Attributes:
        parameters: RotorPy's description of the vehicle, before ``plant_mass_ratio``.
        vehicle, body: RotorPy's ``Multirotor``, and its state.
        wrench: the last one sent.
        armed: while False, the motors are told to stop.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        settings = problem.settings
        if settings.system != "quadrotor":
            raise ConfigError("plant: rotorpy flies only `system: quadrotor`; use `lagrangian`")
        try:
            multirotor = import_module("rotorpy.vehicles.multirotor").Multirotor
        except ImportError:
            raise ConfigError(
                "plant: RotorPy is not installed; `pip install rotorpy`, or use `lagrangian`"
            ) from None
        if settings.plant_disturbance != "none":
            raise ConfigError("plant_disturbance is not for RotorPy; use plant_wind")
        airframe, name = Airframe.of(settings), settings.plant_vehicle
        if len(airframe.hover) != 4:
            raise ConfigError("plant: RotorPy mixes only four rotors; use `lagrangian`")
        self.parameters: dict[str, Any] = (
            import_module(f"rotorpy.vehicles.{name}_params").quad_params
            if name
            else _describe(airframe)
        )
        mass = settings.plant_mass_ratio * self.parameters["mass"]
        self.vehicle = multirotor(
            self.parameters | {"mass": mass},
            control_abstraction="cmd_ctbm",
            enable_ground=settings.plant_ground,
        )
        self._rotors = Rotors(airframe)
        self.armed = True
        self.wrench = np.array([self.parameters["mass"] * GRAVITY, 0.0, 0.0, 0.0])
        motion, thrusts = to_motion(self.state), self.vehicle.TM_to_f @ self.wrench
        landed = settings.plant_ground and motion.position[2] <= 0
        self.body = {
            "x": motion.position,
            "v": motion.velocity,
            "q": np.roll(motion.quaternion, -1),
            "w": motion.rates,
            "wind": vector(settings, "plant_wind", 3, 0.0),
            "rotor_speeds": np.sqrt(thrusts / self.parameters["k_eta"]) * (not landed),
        }

    def advance(self, u: Array, dt: float | None = None) -> Array:
        """Send the wrench that the controller node would make of u. dt should be a micro step."""
        return self.advance_wrench(self._rotors.command(np.asarray(u, dtype=float), self.state), dt)

    def obey(self, command: Command) -> Array:
        if not isinstance(command, Steered):
            return self.advance(command.input)
        return self.advance_wrench(command.wrench)

    def advance_wrench(self, wrench: Array, dt: float | None = None) -> Array:
        """Send a body wrench. ``command_delay`` and the input gains act on it."""
        return super().advance(wrench, dt)

    def _integrate(self, u: Array, force: Array, dt: float) -> Array:
        """Here u is the wrench."""
        if not (
            np.isfinite(u).all() and np.abs([self.body["v"], self.body["w"]]).max() < _DIVERGED
        ):
            return np.full(len(self.state), np.nan)
        self.wrench = wrench = u * self.armed
        control = {"cmd_thrust": wrench[0], "cmd_moment": wrench[1:]}
        self.body = body = self.vehicle.step(self.body, control, dt)
        state = to_state(body["x"], np.roll(body["q"], 1), body["v"], body["w"])
        state[5] += whole_turns(self.state[5] - state[5])
        if len(self.first_order):
            made = self.vehicle.f_to_TM @ (self.vehicle.k_eta * body["rotor_speeds"] ** 2)
            self.first_order = self._rotors.accelerations(made, state)
        return state


def _describe(airframe: Airframe) -> dict[str, Any]:
    """RotorPy's parameters for an airframe. Its drag acts on the rotors, and so turns with them."""
    k_eta = airframe.mass * GRAVITY / (4 * _HOVER_SPEED**2)
    _, y, backward, moments = airframe.mixer
    return {
        "mass": airframe.mass,
        **dict(zip(("Ixx", "Iyy", "Izz"), airframe.inertia, strict=True)),
        **dict.fromkeys(("Ixy", "Ixz", "Iyz"), 0.0),
        "num_rotors": 4,
        "rotor_pos": {f"r{k}": np.array([-backward[k], y[k], 0.0]) for k in range(4)},
        "rotor_directions": moments / np.abs(moments).max(),
        "k_eta": k_eta,
        "k_m": k_eta * np.abs(moments).max(),
        "k_d": airframe.drag[0] / (4 * _HOVER_SPEED),
        "k_z": airframe.drag[1] / (4 * _HOVER_SPEED),
        **dict(zip(("c_Dx", "c_Dy", "c_Dz"), airframe.quadratic_drag[[0, 0, 1]], strict=True)),
        "k_flap": 0.0,
        "tau_m": max(airframe.motor_lag, _LEAST_LAG),
        "rotor_speed_min": (airframe.thrust_min / k_eta) ** 0.5,
        "rotor_speed_max": (airframe.thrust_max / k_eta) ** 0.5,
    }
