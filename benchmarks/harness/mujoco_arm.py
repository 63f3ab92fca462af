"""The six-joint arm in MuJoCo. It shares the links' data with our model, and no dynamics."""

import mujoco
import numpy as np
from systems import ur5

from mr_vmpc.sim.plant import Plant

TIMESTEP = 0.001


def _description():
    """Each joint turns a body about z, and the link's own frame is a body fixed to that one."""

    def words(values):
        return " ".join(map(str, values))

    chain = ""
    for link in reversed(ur5.LINKS):
        chain = f"""
            <body><joint axis="0 0 1" armature="{ur5.ARMATURE}" damping="{ur5.DAMPING}"/>
              <body pos="{link.length} 0 {link.offset}" euler="{90 * link.twist} 0 0">
                <inertial pos="{words(link.centre)}" mass="{link.mass}"
                          diaginertia="{words(link.inertia)}"/>
                {chain}
              </body>
            </body>"""
    return f"""
        <mujoco>
          <option timestep="{TIMESTEP}" integrator="RK4" gravity="0 0 {-ur5.GRAVITY}">
            <flag autoreset="disable"/>
          </option>
          <worldbody>{chain}</worldbody>
        </mujoco>"""


class MujocoArm(Plant):
    def __init__(self, problem):
        super().__init__(problem)
        self._model = mujoco.MjModel.from_xml_string(_description())
        self._data = mujoco.MjData(self._model)

    def acceleration(self, q, v, u):
        self._data.qpos, self._data.qvel, self._data.qfrc_applied = q, v, u
        mujoco.mj_forward(self._model, self._data)
        return self._data.qacc.copy()

    def mismatch(self, samples=20):
        """The greatest relative difference from our model's accelerations, at random points."""
        points = np.random.default_rng(0).uniform(-3, 3, (samples, 3, len(ur5.LINKS)))
        theirs = np.array([self.acceleration(*point) for point in points])
        ours = np.array([self.problem.model.acceleration(*point) for point in points])
        return float(np.abs(ours - theirs).max() / np.abs(theirs).max())

    def _integrate(self, u, force, dt):
        steps = max(round(dt / TIMESTEP), 1)
        self._model.opt.timestep = dt / steps
        self._data.qpos, self._data.qvel = np.split(self.state, 2)
        self._data.qfrc_applied = u + force
        mujoco.mj_step(self._model, self._data, steps)
        return np.r_[self._data.qpos, self._data.qvel]
