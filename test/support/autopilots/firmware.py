"""Modes, failsafes, an estimator, a rate loop and a mixer. All in NED and FRD, as on a vehicle."""

import numpy as np
from rotorpy.vehicles.multirotor import Multirotor
from rotorpy.vehicles.px4_sihsim_quadx_params import quad_params
from scipy.spatial.transform import Rotation

# RotorPy's world is z-up and its body FLU. Both half-turns are their own inverses.
WORLD = Rotation.from_rotvec(np.pi * np.array([1, 1, 0]) / np.sqrt(2))
BODY = Rotation.from_rotvec([np.pi, 0, 0])

# The motor signal sets the rotor's speed, so thrust is its square.
HOVER_THROTTLE = float(np.sqrt(9.81 / 20))
TORQUE_SCALE = [2.40416, 2.40416, 0.4]
# RotorPy's rotors: front right, back left, front left, back right. Columns: roll, pitch, yaw.
MIXER = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1], [-1, -1, -1]]) * [0.5**0.5, 0.5**0.5, 1]
RATE_P, RATE_I, RATE_D = np.array([[0.15, 0.15, 0.2], [0.2, 0.2, 0.1], [0.003, 0.003, 0.0]])


class Firmware:
    """What PX4 and ArduPilot have in common. In "position" mode the pilot sets a velocity."""

    def __init__(self, heading=0.0):
        self.body = Multirotor(quad_params, enable_ground=True)
        self.truth = dict(
            x=np.zeros(3),
            v=np.zeros(3),
            q=Rotation.from_euler("z", heading).as_quat(),
            w=np.zeros(3),
            wind=np.zeros(3),
            rotor_speeds=np.zeros(4),
        )
        self.time = 0.0
        self.armed, self.mode = False, "position"
        self.stick = np.zeros(3)
        self.origin = np.array([3.0, -7.0, 0.4])  # The estimator's zero is not the take-off point.
        self.resets, self.position_valid = 0, True
        self.thrust, self.rate_setpoint, self.torque = 0.0, np.zeros(3), None
        self.heard = -np.inf  # When the computer last showed that it is alive.
        self.received = []  # (time, mode, thrust, rates or torque) of every setpoint
        self.forbidden = []  # Whatever the computer sent and had no business sending.
        self.throttle = 0.0
        self._integral, self._last_rates = np.zeros(3), np.zeros(3)

    @property
    def position(self):
        return WORLD.apply(self.truth["x"]) + self.origin

    @property
    def velocity(self):
        return WORLD.apply(self.truth["v"])

    @property
    def attitude(self):
        return WORLD * Rotation.from_quat(self.truth["q"]) * BODY

    @property
    def quaternion(self):
        return np.roll(self.attitude.as_quat(), 1)

    @property
    def rates(self):
        return BODY.apply(self.truth["w"])

    def jump(self, shift):
        self.origin = self.origin + shift
        self.resets = (self.resets + 2) % 256

    def step(self, dt):
        thrust, rates, torque = self.demand()
        measured = self.rates
        if torque is None:
            error = rates - measured
            torque = RATE_P * error + self._integral - RATE_D * (measured - self._last_rates) / dt
            flying = self.truth["x"][2] > 0.001
            self._integral = np.clip(self._integral + RATE_I * error * dt, -0.3, 0.3) * flying
        self._last_rates = measured
        self.throttle = thrust * self.armed
        # Roll and pitch come first, at the cost of thrust. Yaw gets the room that is left.
        motors = thrust + MIXER[:, :2] @ torque[:2]
        motors -= max(0.0, motors.max() - 1)
        room = max(0.0, min(motors.min(), 1.15 - motors.max()))
        motors += MIXER[:, 2] * np.clip(torque[2], -room, room)
        speeds = np.clip(motors, 0, 1) * quad_params["rotor_speed_max"] * self.armed
        self.truth = self.body.step(self.truth, {"cmd_motor_speeds": speeds}, dt)
        self.time += dt

    def steer(self, acceleration):
        """Thrust and rates that give an acceleration in NED."""
        if self.truth["x"][2] <= 0.001 and acceleration[2] >= 0:
            return 0.0, np.zeros(3), None
        force = self.attitude.inv().apply(acceleration - [0, 0, 9.81])
        rates = 5 * np.cross([0, 0, -1], force / np.linalg.norm(force))
        return min(1.0, np.sqrt(max(-force[2], 2.0) / 20)), rates, None

    def follow_pilot(self):
        return self.steer(np.clip(2.5 * (self.stick - self.velocity), -4, 4))


class Px4(Firmware):
    """Offboard needs a live keep-alive. Setpoints have no timeout of their own."""

    LOSS_TIME = 1.0

    def __init__(self, heading=0.0):
        super().__init__(heading)
        self.wants_torque = False

    def hand_over(self):
        """The pilot's switch. Returns whether it was accepted."""
        if self.time - self.heard <= self.LOSS_TIME:
            self.mode = "offboard"
        return self.mode == "offboard"

    def demand(self):
        if self.mode == "offboard" and self.time - self.heard > self.LOSS_TIME:
            self.mode = "position"
        if self.mode != "offboard":
            self.thrust, self.rate_setpoint, self.torque = self.follow_pilot()
        return self.thrust, self.rate_setpoint, self.torque if self.wants_torque else None

    @property
    def in_failsafe(self):
        return self.mode == "position"

    def attitude_target(self, mask, rates, thrust):
        """MAVLink's setpoint is also the keep-alive, and is applied in offboard mode alone."""
        self.received.append((self.time, self.mode, thrust, rates))
        if mask != 128:
            self.forbidden.append(f"type_mask {mask}")
            return
        self.heard = self.time
        if self.mode == "offboard":
            self.thrust, self.rate_setpoint = thrust, np.array(rates)


class ArduCopter(Firmware):
    """Guided mode needs no stream, and levels off when one stops. Thrust may be a climb rate."""

    LOSS_TIME = 3.0

    def __init__(self, heading=0.0):
        super().__init__(heading)
        self.parameters = {"GUID_OPTIONS": 8, "ATC_ANGLE_BOOST": 1}

    def hand_over(self):
        self.mode, self.heard = "offboard", -np.inf
        return True

    @property
    def in_failsafe(self):
        return self.time - self.heard > self.LOSS_TIME

    def demand(self):
        if self.mode != "offboard":
            return self.follow_pilot()
        if self.in_failsafe:
            return self.steer(np.array([0, 0, -2.5 * self.velocity[2]]))
        if not self.parameters["GUID_OPTIONS"] & 8:
            climb = 5 * (self.thrust - 0.5)
            thrust = self.steer(np.array([0, 0, -2.5 * (climb + self.velocity[2])]))[0]
            return thrust, self.rate_setpoint, None
        upright = self.attitude.as_matrix()[2, 2] if self.parameters["ATC_ANGLE_BOOST"] else 1.0
        return min(1.0, self.thrust / max(upright, 0.1)), self.rate_setpoint, None

    def attitude_target(self, mask, rates, thrust):
        self.received.append((self.time, self.mode, thrust, rates))
        if mask != 128:
            self.forbidden.append(f"type_mask {mask}")
        elif self.mode == "offboard":
            self.heard, self.thrust, self.rate_setpoint = self.time, thrust, np.array(rates)
