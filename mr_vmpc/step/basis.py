"""Which directions serve as the basis in which a tube boxes each step's new errors.

A box loses nothing of a segment that lies along one of its sides. The longest segments are those of
a force, and of an input's error, that lasts a whole macro step. So those take the place of the axis
of the state that they move most directly.
"""

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.step.scales import Setup

_DIRECT = 0.6  # the share of a force's impulse that must remain, unturned, at the step's end


def basis_recipe(setup: Setup, channels: Indices, unit: Array) -> tuple[Array, Array, Array]:
    """The sums of states, of channels' effects and of inputs' effects that make each vector.

    ``channels`` is the component of phi that each channel is, and ``unit`` a size for each state.
    """
    grid, linear, n_q, n_x = setup.problem.grid, setup.linear, setup.problem.system.n_q, len(unit)
    of_states, of_inputs = np.eye(n_x), np.zeros((n_x, grid.n_stacked))
    of_channels = np.zeros((n_x, grid.micro_steps, len(channels)))
    impulses = linear.E[n_q : 2 * n_q, : grid.micro_steps, :n_q].sum(axis=1)
    for k in np.flatnonzero(np.diag(impulses) > _DIRECT * grid.macro_dt):
        of_states[n_q + k], of_channels[n_q + k, :, np.argmax(channels == k)] = 0.0, 1.0

    held = np.zeros((grid.n_stacked, grid.system.n_u))
    held[grid.input_index, np.arange(grid.system.n_u)] = 1.0
    drive = (linear.AB[:, n_x:] @ held / unit[:, None])[2 * n_q :]
    drive = drive * setup.unit[n_x : n_x + grid.system.n_u]
    while drive.size and np.abs(drive).max() > 1e-3:
        z, j = np.unravel_index(np.argmax(np.abs(drive)), drive.shape)
        of_states[2 * n_q + z], of_inputs[2 * n_q + z] = 0.0, held[:, j]
        drive = drive - np.outer(drive[:, j], drive[z]) / drive[z, j]
    return of_states, of_channels.reshape(n_x, -1), of_inputs
