"""A rigid body in MuJoCo, with lagging rotors, drag, wind, a mixer and an autopilot's rate loop.

It shares nothing with the controller's model. The body frame is forward, left, up, and z is up.
"""

import math

import mujoco
import numpy as np

from harness.flight.vehicles import GRAVITY
from mr_vmpc.quadrotor.attitude import Motion

DT = 0.001
"""Seconds: the step of the physics and of the rate loop."""
GYRO_NOISE, GYRO_CUTOFF = 0.02, 40.0  # rad/s, Hz
RATE_INTEGRAL = 1.0  # per second, relative to the loop's gain
RATE_DERIVATIVE = np.array([0.02, 0.02, 0.0])  # s, likewise
MOST_RATE_INTEGRAL = 0.3  # rad/s
GUST_FREQUENCIES = np.array([0.6, 1.3, 2.9, 6.1])  # rad/s
GUST_SHARES = 0.375 * np.array([1.0, 0.6, 0.3])


def _description(vehicle):
    rotors = list(enumerate(zip(vehicle.positions, vehicle.moments, strict=True)))
    sites = "".join(f'<site name="{k}" pos="{x} {y} 0"/>' for k, ((x, y), _) in rotors)
    motors = "".join(f'<motor site="{k}" gear="0 0 1 0 0 {yaw}"/>' for k, (_, yaw) in rotors)
    inertia = " ".join(map(str, vehicle.inertia))
    return f"""
        <mujoco>
          <option timestep="{DT}" gravity="0 0 {-GRAVITY}">
            <flag constraint="disable" sensor="disable" autoreset="disable"/>
          </option>
          <worldbody>
            <body>
              <freejoint/><inertial pos="0 0 0" mass="{vehicle.mass}" diaginertia="{inertia}"/>
              {sites}
            </body>
          </worldbody>
          <actuator>{motors}</actuator>
        </mujoco>"""


class Mixer:
    """Rotor thrusts for a wrench. Tilt is served first, then thrust, and yaw with what is left."""

    def __init__(self, vehicle):
        x, y = vehicle.positions.T
        self._shares = np.linalg.pinv([np.ones(vehicle.rotors), y, -x, vehicle.moments])
        self._most = vehicle.most_thrust

    def __call__(self, wrench):
        thrusts = self._shares @ wrench
        values = thrusts.tolist()
        if min(values) >= 0 and max(values) <= self._most:
            return thrusts
        parts = self._shares * wrench
        tilt, yaw = parts[:, 1] + parts[:, 2], parts[:, 3]
        tilt *= self._most / max(np.ptp(tilt), self._most)
        thrusts = tilt + min(max(parts[0, 0], -tilt.min()), self._most - tilt.max())
        room = np.where(yaw > 0, self._most - thrusts, thrusts)
        share = min(1.0, (room / np.maximum(np.abs(yaw), 1e-12)).min())
        return np.clip(thrusts + share * yaw, 0.0, self._most)


class Multirotor:
    """Starts at rest with its rotors at hover. ``sent`` holds the last thrusts asked of them."""

    def __init__(self, vehicle, position, *, roll=0.0, wind=0.0, seed=0):
        self.vehicle = vehicle
        self._model = mujoco.MjModel.from_xml_string(_description(vehicle))
        self._data = mujoco.MjData(self._model)
        self._data.qpos[:] = [*position, math.cos(roll / 2), math.sin(roll / 2), 0.0, 0.0]
        self._mix, self._random = Mixer(vehicle), np.random.default_rng([seed, 0])
        self._wind, self._phases = wind, self._random.uniform(0, 2 * np.pi, (3, 4))
        self.sent = self._mix([vehicle.mass * GRAVITY, 0.0, 0.0, 0.0])
        self._speeds = np.sqrt(self.sent)
        self._gyro, self._integral = np.zeros(3), np.zeros(3)

    @property
    def motion(self):
        pose, twist = self._data.qpos.copy(), self._data.qvel.copy()
        return Motion(pose[:3], pose[3:], twist[:3], twist[3:])

    def wind(self, time):
        """The air's velocity: steady along x, with gusts."""
        gusts = np.sin(GUST_FREQUENCIES * time + self._phases).mean(axis=1)
        return self._wind * (np.array([1.0, 0.0, 0.0]) + GUST_SHARES * gusts)

    def advance(self, thrust, rates, seconds):
        """Follow a thrust in newtons and body rates. The drag is held meanwhile, so be brief."""
        vehicle, data = self.vehicle, self._data
        air = self.wind(data.time + seconds / 2) - data.qvel[:3] - seconds / 2 * data.qacc[:3]
        data.qfrc_applied[:3] = (vehicle.drag[0] + vehicle.drag[1] * np.linalg.norm(air)) * air
        smoothing, response = (
            -math.expm1(-2 * np.pi * GYRO_CUTOFF * DT),
            -math.expm1(-DT / vehicle.lag),
        )
        gains, wrench = vehicle.rate_gains * vehicle.inertia, np.full(4, float(thrust))
        true_rates, ctrl, damping = data.qvel[3:], data.ctrl, RATE_DERIVATIVE / DT
        for noise in self._random.normal(0, GYRO_NOISE, (round(seconds / DT), 3)):
            change = smoothing * (true_rates + noise - self._gyro)
            self._gyro += change
            error = rates - self._gyro
            self._integral += RATE_INTEGRAL * DT * error
            wrench[1:] = gains * (error + self._integral - damping * change)
            self.sent = self._mix(wrench)
            self._speeds += response * (np.sqrt(self.sent) - self._speeds)
            np.square(self._speeds, out=ctrl)
            mujoco.mj_step(self._model, data)
        self._integral = self._integral.clip(-MOST_RATE_INTEGRAL, MOST_RATE_INTEGRAL)
