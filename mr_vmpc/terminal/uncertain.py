"""The macro step about a resting point, as a linear system with interval uncertainty.

If the slopes of phi lie within ``radius`` of J, then at each of the step's sites (its p midpoints,
then its p + 1 nodes) the deviations obey phi = J s + r with |r| <= radius |s|, and

    x' = AB y + E r,    s = C y + T r,    y = (x, U).

This is linear in the uncertainty of every site at once, so no vertices are enumerated.
"""

from dataclasses import dataclass

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.grid import Grid


@dataclass(frozen=True, eq=False)
class UncertainStep:
    """AB (n_x, n_y), E (n_x, sites, n_x), C (sites, n_s, n_y), T (sites, n_s, sites, n_x)."""

    AB: Array
    E: Array
    C: Array
    T: Array
    radius: Array

    @property
    def micro_steps(self) -> int:
        """p. The first p sites are the midpoints."""
        return len(self.C) // 2

    def excursions(
        self, rows: Array, covariance: Array, disturbance: Array, first_site: int = 0
    ) -> tuple[Array, Array]:
        """Bounds, level * support + offset, on |rows @ s| at every site from ``first_site`` on.

        y lies in the ellipsoid of that covariance times the level. Both are infinite if the
        uncertainty's effect on itself is not a contraction.
        """
        sites, n_s, _, n_x = self.T.shape
        pushed = np.zeros((sites, n_x))
        pushed[: self.micro_steps, : len(disturbance)] = disturbance

        def linear(of: Array) -> tuple[Array, Array]:
            by_y, by_r = of @ self.C, np.abs(np.einsum("ra,samk->srmk", of, self.T))
            sizes = [
                np.sqrt(np.abs(np.einsum("sri,ij,srj->sr", by_y, covariance, by_y))),
                np.einsum("srmk,mk->sr", by_r, pushed),
            ]
            return np.stack(sizes, axis=-1), by_r @ self.radius

        uncertain = np.flatnonzero(self.radius.any(axis=0))
        count = sites * len(uncertain)
        direct, loop = linear(np.eye(n_s)[uncertain])
        loop = loop[..., uncertain].reshape(count, count)
        if count and np.abs(np.linalg.eigvals(loop)).max() >= 1:
            return np.full(len(rows), np.inf), np.full(len(rows), np.inf)
        sizes = np.linalg.solve(np.eye(count) - loop, direct.reshape(count, 2))
        direct, loop = linear(rows)
        reach = direct + loop[..., uncertain].reshape(sites, len(rows), count) @ sizes
        support, offset = reach[first_site:].max(axis=0).T
        return support, offset


def uncertain_step(grid: Grid, lower: Array, upper: Array) -> UncertainStep:
    """The step for slopes between these bounds, each (n_x, n_s)."""
    n_q, n_x, p, dt = grid.system.n_q, grid.n_x, grid.micro_steps, grid.micro_dt
    n_z, momenta = grid.system.n_z, slice(n_q, 2 * n_q)
    J, sites, n_y = (lower + upper) / 2, 2 * p + 1, n_x + grid.n_stacked
    velocity_index = np.empty((p, n_q), dtype=int)
    velocity_index[:, grid.slow] = np.arange(len(grid.slow))
    velocity_index[:, grid.fast] = len(grid.slow) + np.arange(p * len(grid.fast)).reshape(p, -1)

    change_index = velocity_index.max() + 1 + np.arange(p * n_z).reshape(p, n_z)

    # Each quantity is a matrix on (y, r, the unknown velocities, the unknown changes of z).
    known = n_y + sites * n_x
    y, flat, unknown = np.split(np.eye(known + velocity_index.max() + 1 + p * n_z), [n_y, known])
    r = flat.reshape(sites, n_x, -1)
    q, momentum, z = y[:n_q], y[momenta], y[2 * n_q : n_x]
    equations, midpoints, nodes = np.zeros_like(unknown), [], []
    for m in range(p + 1):
        u = y[n_x + grid.input_index[min(m, p - 1)]]
        kinetic = momentum - J[momenta, :n_q] @ q - r[p + m, momenta]
        nodes.append(np.vstack([q, np.linalg.solve(J[momenta, momenta], kinetic), z, u]))
        if m < p:
            v, change = unknown[velocity_index[m]], unknown[change_index[m]]
            midpoints.append(np.vstack([q + dt / 2 * v, v, z + change / 2, u]))
            a, b, g = np.split(J @ midpoints[-1] + r[m], [n_q, 2 * n_q])
            equations[velocity_index[m]] += b - momentum - dt / 2 * a
            equations[change_index[m]] = change - dt * g
            q, momentum, z = q + dt * v, momentum + dt * a, z + change
    solution = np.vstack(
        [np.eye(known), -np.linalg.solve(equations[:, known:], equations[:, :known])]
    )
    end, s = np.vstack([q, momentum, z]) @ solution, np.array(midpoints + nodes) @ solution
    return UncertainStep(
        AB=end[:, :n_y],
        E=end[:, n_y:].reshape(n_x, sites, n_x),
        C=s[..., :n_y],
        T=s[..., n_y:].reshape(sites, -1, sites, n_x),
        radius=(upper - lower) / 2,
    )
