"""A rigid body in MuJoCo, with lagging rotors, drag, wind, a mixer and an autopilot's rate loop.

It shares nothing with the controller's model. The body frame is forward, left, up, and z is up.
"""

import math
from typing import NamedTuple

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


class Moment(NamedTuple):
    """A command for the mixer, past the rate loop: (3,) N m in the body frame."""

    values: np.ndarray


def _description(vehicle, inertia, offset, ground):
    """The body's origin is its centre of mass, which is ``offset`` from the rotors' middle."""
    rotors = list(enumerate(zip(vehicle.positions - offset, vehicle.moments, strict=True)))
    sites = "".join(f'<site name="{k}" pos="{x} {y} 0"/>' for k, ((x, y), _) in rotors)
    motors = "".join(f'<motor site="{k}" gear="0 0 1 0 0 {yaw}"/>' for k, (_, yaw) in rotors)
    xx, yy, zz = inertia
    zz = min(zz, 0.9999 * (xx + yy))  # no body has more, though the Crazyflie's figure is 1% over
    diagonal, foot, floor = f"{xx} {yy} {zz}", vehicle.radius / 5, ""
    if ground is not None:
        floor = f'<geom type="plane" size="0 0 1" pos="0 0 {ground - foot}"/>'
        sites += "".join(f'<geom size="{foot}" pos="{x} {y} 0"/>' for _, ((x, y), _) in rotors)
    return f"""
        <mujoco>
          <option timestep="{DT}" gravity="0 0 {-GRAVITY}">
            <flag constraint="{"enable" if floor else "disable"}" sensor="disable"
                  autoreset="disable"/>
          </option>
          <worldbody>
            {floor}
            <body>
              <freejoint/><inertial pos="0 0 0" mass="{vehicle.mass}" diaginertia="{diagonal}"/>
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
    """Starts at rest with its rotors at hover. ``sent`` holds the last thrusts asked of them.

    Its mixer and rate loop are tuned for ``vehicle``, and know nothing of these:

    Args:
        roll, quaternion, rates: the attitude at the start, in either form, and the body rates.
        ground: the height at which it stands, or None. Starting there, its rotors are stopped.
        offset: forward and left, in metres, from the rotors' middle to the centre of mass.
        drop: (time, share). That share of the mass then leaves the centre of mass.
        inertia, lag: factors on the vehicle's.
    """

    def __init__(
        self,
        vehicle,
        position,
        *,
        roll=0.0,
        quaternion=None,
        rates=(0.0, 0.0, 0.0),
        ground=None,
        offset=(0.0, 0.0),
        drop=None,
        inertia=1.0,
        lag=1.0,
        wind=0.0,
        seed=0,
    ):
        self.vehicle, self._lag, self._drop = vehicle, lag * vehicle.lag, drop
        description = _description(vehicle, inertia * np.array(vehicle.inertia), offset, ground)
        self._model = mujoco.MjModel.from_xml_string(description)
        self._data = mujoco.MjData(self._model)
        if quaternion is None:
            quaternion = [math.cos(roll / 2), math.sin(roll / 2), 0.0, 0.0]
        self._data.qpos[:], self._data.qvel[3:] = [*position, *quaternion], rates
        self._mix, self._random = Mixer(vehicle), np.random.default_rng([seed, 0])
        self._wind, self._phases = wind, self._random.uniform(0, 2 * np.pi, (3, 4))
        aloft = ground is None or position[2] > ground
        self.first_thrust = vehicle.mass * GRAVITY * aloft
        self.sent = self._mix([self.first_thrust, 0.0, 0.0, 0.0])
        self._speeds = np.sqrt(self.sent)
        self._gyro, self._integral = np.array(rates, dtype=float), np.zeros(3)

    @property
    def motion(self):
        pose, twist = self._data.qpos.copy(), self._data.qvel.copy()
        return Motion(pose[:3], pose[3:], twist[:3], twist[3:])

    def wind(self, time):
        """The air's velocity: steady along x, with gusts."""
        gusts = np.sin(GUST_FREQUENCIES * time + self._phases).mean(axis=1)
        return self._wind * (np.array([1.0, 0.0, 0.0]) + GUST_SHARES * gusts)

    def advance(self, thrust, turning, seconds):
        """Follow a thrust in newtons, and body rates or a ``Moment``.

        The drag is held meanwhile, so be brief.
        """
        vehicle, data = self.vehicle, self._data
        if self._drop and data.time >= self._drop[0]:
            self._model.body_mass[1] *= 1 - self._drop[1]
            mujoco.mj_setConst(self._model, mujoco.MjData(self._model))
            self._drop = None
        air = self.wind(data.time + seconds / 2) - data.qvel[:3] - seconds / 2 * data.qacc[:3]
        data.qfrc_applied[:3] = (vehicle.drag[0] + vehicle.drag[1] * np.linalg.norm(air)) * air
        response, ctrl = -math.expm1(-DT / self._lag), data.ctrl
        for sent in self._asked(thrust, turning, round(seconds / DT)):
            self.sent = sent
            self._speeds += response * (np.sqrt(self.sent) - self._speeds)
            np.square(self._speeds, out=ctrl)
            mujoco.mj_step(self._model, data)

    def _asked(self, thrust, turning, steps):
        if isinstance(turning, Moment):
            return [self._mix(np.array([thrust, *turning.values]))] * steps
        return self._rate_loop(thrust, turning, steps)

    def _rate_loop(self, thrust, rates, steps):
        """The rotors' thrusts at each step, from the gyro as it then is."""
        smoothing = -math.expm1(-2 * np.pi * GYRO_CUTOFF * DT)
        gains, wrench = self.vehicle.rate_gains * self.vehicle.inertia, np.full(4, float(thrust))
        true_rates, damping = self._data.qvel[3:], RATE_DERIVATIVE / DT
        for noise in self._random.normal(0, GYRO_NOISE, (steps, 3)):
            change = smoothing * (true_rates + noise - self._gyro)
            self._gyro += change
            error = rates - self._gyro
            self._integral += RATE_INTEGRAL * DT * error
            wrench[1:] = gains * (error + self._integral - damping * change)
            yield self._mix(wrench)
        self._integral = self._integral.clip(-MOST_RATE_INTEGRAL, MOST_RATE_INTEGRAL)
