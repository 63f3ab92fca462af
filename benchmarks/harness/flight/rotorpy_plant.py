"""RotorPy's Crazyflie, under the same mixer, rate loop and gusts as the vehicles in MuJoCo."""

import math

import mujoco
import numpy as np
from rotorpy.vehicles import crazyflie_params, multirotor

from harness.flight.plant import DT, Multirotor

_THEIR_ORDER = [0, 3, 2, 1]


class Crazyflie(Multirotor):
    """RotorPy gives the accelerations, with its rotors' drag. They are summed at every 1 ms."""

    def __init__(self, vehicle, position, **conditions):
        super().__init__(vehicle, position, **conditions)
        self._theirs = multirotor.Multirotor(crazyflie_params.quad_params)

    def advance(self, thrust, turning, seconds):
        data, theirs = self._data, self._theirs
        wind, response = self.wind(data.time + seconds / 2), -math.expm1(-DT / theirs.tau_m)
        for sent in self._asked(thrust, turning, round(seconds / DT)):
            self.sent = sent
            self._speeds += response * (np.sqrt(self.sent) - self._speeds)
            speeds = self._speeds[_THEIR_ORDER] / math.sqrt(theirs.k_eta)
            state = {"x": data.qpos[:3], "q": data.qpos[[4, 5, 6, 3]], "wind": wind}
            state |= {"v": data.qvel[:3], "w": data.qvel[3:], "rotor_speeds": speeds}
            rates = theirs.statedot(state, {"cmd_motor_speeds": speeds}, DT)
            data.qvel += DT * np.concatenate([rates["vdot"], rates["wdot"]])
            mujoco.mj_integratePos(self._model, data.qpos, data.qvel, DT)
        data.time += seconds
