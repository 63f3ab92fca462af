"""An estimator, a rate loop and a mixer, which PX4 and ArduCopter share. All in NED and FRD."""

from collections import deque
from typing import NamedTuple

import numpy as np
from rotorpy.vehicles.multirotor import Multirotor
from rotorpy.vehicles.px4_sihsim_quadx_params import quad_params
from scipy.spatial.transform import Rotation

# RotorPy's world is z-up and its body FLU. Both half-turns are their own inverses.
WORLD = Rotation.from_rotvec(np.pi * np.array([1, 1, 0]) / np.sqrt(2))
BODY = Rotation.from_rotvec([np.pi, 0, 0])
_WORLD, _BODY = WORLD.as_matrix().round(), BODY.as_matrix().round()

# For the default vehicle. The motor signal sets the rotor's speed, so thrust is its square.
HOVER_THROTTLE = float(np.sqrt(9.81 / 20))
# The rate loops' time constants, as PX4's default gains make them in roll and pitch.
RATE_TIMES = np.array([0.05, 0.05, 0.2])


class Noise(NamedTuple):
    """The standard deviations of an estimate, in m, m/s, rad and rad/s."""

    position: float = 0.0
    velocity: float = 0.0
    attitude: float = 0.0
    rates: float = 0.0


QUIET = Noise()
OUTDOORS = Noise(0.02, 0.05, np.radians(0.5), 0.03)
# PX4's odometry carries the gyro unfiltered.
SHAKEN = OUTDOORS._replace(rates=0.2)


class Reading(NamedTuple):
    """What the estimator tells a link. ``target`` is ArduCopter's attitude target and its rates."""

    position: np.ndarray
    velocity: np.ndarray
    attitude: Rotation
    rates: np.ndarray
    resets: int
    target: tuple | None


def wxyz(rotation):
    return rotation.as_quat()[[3, 0, 1, 2]]


class Firmware:
    """In "position" mode the pilot sets a velocity.

    Attributes:
        rate_speed: a factor on the gains of the rate loop.
        state_delay: seconds by which every reading is older than its stamp.
        command_delay: seconds for which every setpoint is on its way.
        held: the vehicle is clamped to the bench.
        received: (time, mode, thrust, rates or torque) of every setpoint.
        forbidden: whatever the computer sent and had no business sending.
        heard: when the computer last showed that it is alive.
    """

    def __init__(self, heading=0.0, vehicle=quad_params, *, noise=QUIET, rate_speed=1.0, seed=0):
        self.body = body = Multirotor(
            vehicle | {"motor_noise_std": 0.0},
            enable_ground=True,
            integrator_kwargs={"method": "RK23"},
        )
        self.truth = dict(
            x=np.zeros(3),
            v=np.zeros(3),
            q=Rotation.from_euler("z", heading).as_quat(),
            w=np.zeros(3),
            wind=np.zeros(3),
            rotor_speeds=np.zeros(4),
        )
        full = body.k_eta * body.rotor_speed_max**2
        self.hover_throttle = float(np.sqrt(body.mass * 9.81 / (4 * full)))
        shares = body.TM_to_f[:, 1:] / np.abs(body.TM_to_f[:, 1:]).max(axis=0)
        shares *= [0.5**0.5, 0.5**0.5, 1]
        self.torque_scale = (full * np.diag(body.f_to_TM[1:] @ shares)).tolist()
        self._mixer = shares @ _BODY
        authority = 2 * self.hover_throttle * np.divide(self.torque_scale, np.diag(body.inertia))
        self._gain = rate_speed / RATE_TIMES / authority
        self._lead = min(0.02, 0.4 * body.tau_m) * np.array([1, 1, 0])

        self.time, self.held = 0.0, False
        self.armed, self.mode, self.stick = False, "position", np.zeros(3)
        self.origin = np.array([3.0, -7.0, 0.4])  # The estimator's zero is not the take-off point.
        self.resets, self.position_valid = 0, True
        self.noise, self.state_delay, self.command_delay = noise, 0.0, 0.0
        self.thrust, self.rate_setpoint, self.throttle = 0.0, np.zeros(3), 0.0
        self.demanded = None  # The last thrust, rates and torque that the rate loop was given.
        self.heard, self.received, self.forbidden = -np.inf, [], []
        self._random = np.random.default_rng(seed)
        self._readings, self._commands = deque(), deque()
        self._integral, self._last_rates, self._torque = np.zeros((3, 3))
        self._attitude = None, None

    @property
    def calibration(self):
        """As a user would put it in the config."""
        names = "hover_throttle", "thrust_curve", "torque_scale"
        return dict(zip(names, (self.hover_throttle, 1.0, self.torque_scale), strict=True))

    @property
    def velocity(self):
        return _WORLD @ self.truth["v"]

    @property
    def attitude(self):
        if self._attitude[0] is not self.truth["q"]:
            self._attitude = self.truth["q"], WORLD * Rotation.from_quat(self.truth["q"]) * BODY
        return self._attitude[1]

    @property
    def rates(self):
        return _BODY @ self.truth["w"]

    @property
    def on_ground(self):
        return self.truth["x"][2] <= 0.001

    @property
    def reading(self):
        """The newest that is ``state_delay`` old."""
        return self._readings[0][1]

    def hover_at(self, height):
        """Start in the air, armed."""
        self.armed, self.truth["x"] = True, np.array([0.0, 0.0, height])
        self.truth["rotor_speeds"] = np.full(4, self.hover_throttle * self.body.rotor_speed_max)

    def jump(self, shift):
        self.origin = self.origin + shift
        self.resets = (self.resets + 2) % 256

    def deliver(self, act, *arguments):
        """Act on a message from the computer once it has arrived."""
        self._commands.append((self.time + self.command_delay, act, arguments))
        self._obey()

    def _obey(self):
        while self._commands and self._commands[0][0] <= self.time + 1e-9:
            _, act, arguments = self._commands.popleft()
            act(*arguments)

    def step(self, dt):
        self._obey()
        self.demanded = self.demand(dt)
        if not self.held:
            self._fly(dt, *self.demanded)
        self.time += dt
        errors = self._random.normal(size=(4, 3)) * np.array(self.noise)[:, None]
        reading = Reading(
            _WORLD @ self.truth["x"] + self.origin + errors[0],
            self.velocity + errors[1],
            self.attitude * Rotation.from_rotvec(errors[2]),
            self.rates + errors[3],
            self.resets,
            self.attitude_target(),
        )
        readings = self._readings
        readings.append((self.time, reading))
        while len(readings) > 1 and readings[1][0] <= self.time - self.state_delay + 1e-9:
            readings.popleft()

    def attitude_target(self):
        return None

    def _fly(self, dt, thrust, rates, torque):
        measured = self.rates
        if torque is None:
            error = rates - measured
            torque = self._gain * (error - self._lead * (measured - self._last_rates) / dt)
            torque += self._integral
            gained = self._gain * [1.3, 1.3, 0.5] * error * dt
            self._integral = np.clip(self._integral + gained, -0.3, 0.3) * (not self.on_ground)
        self._last_rates, self._torque = measured, torque
        self.throttle = thrust * self.armed
        # Roll and pitch come first, at the cost of thrust. Yaw gets the room that is left.
        motors = thrust + self._mixer[:, :2] @ torque[:2]
        motors -= max(0.0, motors.max() - 1)
        room = max(0.0, min(motors.min(), 1.15 - motors.max()))
        motors += self._mixer[:, 2] * np.clip(torque[2], -room, room)
        speeds = np.clip(motors, 0, 1) * self.body.rotor_speed_max * self.armed
        self.body.integrator_kwargs["first_step"] = dt
        self.truth = self.body.step(self.truth, {"cmd_motor_speeds": speeds}, dt)

    def steer(self, acceleration):
        """Thrust and rates that give an acceleration in NED."""
        if self.on_ground and acceleration[2] >= 0:
            return 0.0, np.zeros(3), None
        force = self.attitude.inv().apply(acceleration - [0, 0, 9.81])
        rates = 4 * np.array([force[1], -force[0], 0.0]) / np.linalg.norm(force)
        return min(1.0, self.hover_throttle * np.sqrt(max(-force[2], 2.0) / 9.81)), rates, None

    def follow_pilot(self):
        return self.steer(np.clip([1.8, 1.8, 4.0] * (self.stick - self.velocity), -4, 4))


class Px4(Firmware):
    """Offboard needs a live keep-alive, and is resumed with it. Setpoints have no timeout."""

    LOSS_TIME = 1.0
    wants_torque, torque, in_failsafe = False, None, False

    def hand_over(self):
        """The pilot's switch. Returns whether it was accepted."""
        if self.time - self.heard <= self.LOSS_TIME:
            self.mode, self.in_failsafe = "offboard", False
        return self.mode == "offboard"

    def take_over(self):
        self.mode, self.in_failsafe = "position", False

    def demand(self, _dt):
        if self.mode == "offboard" and self.time - self.heard > self.LOSS_TIME:
            self.mode, self.in_failsafe = "position", True
        elif self.in_failsafe:
            self.hand_over()
        if self.mode != "offboard":
            self.thrust, self.rate_setpoint, self.torque = self.follow_pilot()
        elif self.wants_torque:
            # The rate loop is off, whether or not a torque has come.
            return self.thrust, None, self._torque if self.torque is None else self.torque
        return self.thrust, self.rate_setpoint, None

    def set_attitude_target(self, mask, rates, thrust):
        """MAVLink's setpoint is also the keep-alive, and is applied in offboard mode alone."""
        self.received.append((self.time, self.mode, thrust, rates))
        if mask != 128:
            self.forbidden.append(f"type_mask {mask}")
            return
        self.heard = self.time
        if self.mode == "offboard":
            self.thrust, self.rate_setpoint = thrust, np.array(rates)
