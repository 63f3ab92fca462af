"""The min-max problem (21) as a second-order cone program.

It minimises ``Tube.worst_cost`` subject to ``Tube.holds``, with the recursions of ``Tube.follow``
as inequalities. Every limit is drawn in a little, so that an answer which is only as exact as the
solver's tolerance still passes the certificate in full.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.paper.algorithms.conic import Program
from mr_vmpc.paper.algorithms.polytope import Polytope
from mr_vmpc.paper.algorithms.stages import Rows
from mr_vmpc.paper.algorithms.tube import Tube, root
from mr_vmpc.problem import Problem
from mr_vmpc.terminal.ingredients import Terminal

_BACK_OFF = 1e-6


class MinMax(Program):
    """The program for one problem, whose watched quantities are ``rows``."""

    def __init__(
        self, problem: Problem, terminal: Terminal, polytope: Polytope, rows: Rows
    ) -> None:
        super().__init__()
        N, n_x = problem.horizon, problem.system.n_x
        self._z, self._v = cp.Variable((N + 1, n_x)), cp.Variable((N, problem.grid.n_stacked))
        z, v, beta = self._z, self._v, cp.Variable(N + 1)
        d = cp.hstack([z[:-1], v])
        stray = beta[:-1, None]
        growth = beta[1:] - cp.multiply(self.parameter("contraction", N), beta[:-1])
        constraints = [z[0] == 0, beta[0] == 0, z[1:] == self.each("dynamics", n_x, d)]

        if len(polytope.remainders):
            t = cp.Variable((N, len(polytope.remainders)))
            stray = cp.hstack([stray, t])
            constraints += self._errors(polytope, d, stray, t, growth)
        else:
            constraints.append(growth == 0)

        self._above, self._below = (
            np.flatnonzero(np.isfinite(b)) for b in (rows.upper, rows.lower)
        )
        if count := len(self._above) + len(self._below):
            reach = self.each("rows", count, cp.hstack([d, stray]))
            constraints.append(reach <= self.parameter("room", N, count))

        end = self.parameter("end", n_x) + z[-1]
        constraints.append(cp.norm(root(terminal.V) @ end) + beta[-1] <= self.parameter("level"))

        weighted = cp.vstack([z[:-1] @ root(problem.stage_Q), z[-1:] @ root(terminal.P)])
        costs = []
        for name, change, radius in (
            ("state", weighted, beta),
            ("input", v @ root(problem.stage_R), beta[:-1]),
        ):
            costs.append(cp.Variable(radius.size))
            spread = cp.multiply(self.parameter(f"{name}_spread", radius.size), radius)
            offset = self.parameter(f"{name}_offset", *change.shape)
            constraints.append(cp.SOC(costs[-1] - spread, offset + change, axis=1))
        self.problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.hstack(costs))), constraints)

    def _errors(self, polytope: Polytope, d: Any, stray: Any, t: Any, growth: Any) -> list[Any]:
        """t bounds the remainders, and beta grows by the largest vertex of each group of them."""
        N, (groups, size), corners = t.shape[0], polytope.groups.shape, len(polytope.corners)
        count = len(polytope.arguments)
        reach, largest = cp.Variable((N, count)), cp.Variable((N, groups))
        sides = self.each("arguments", 2 * count, cp.hstack([d, stray]))
        grouped = cp.reshape(t[:, polytope.groups.ravel()], (N * groups, size), order="C")
        height = min(size, polytope.n_x)
        vertices = self.each("vertices", corners * height, grouped)
        return [
            sides <= cp.hstack([reach, reach]),
            t == self.each("slopes", t.shape[1], reach),
            cp.SOC(
                cp.vec(largest, order="C")[np.repeat(np.arange(N * groups), corners)],
                cp.reshape(vertices, (N * groups * corners, height), order="C"),
                axis=1,
            ),
            growth == cp.sum(largest, axis=1),
        ]

    def step(self, tube: Tube, *, refine: bool = False) -> list[Array] | None:
        """The solver's z and v, unchecked."""
        seed, watched = tube.seed, tube.watched

        def sides(linear: Any, spread: Array, above: Any, below: Any) -> Array:
            stray = np.concatenate([spread[..., None], np.abs(linear.by_remainder)], axis=-1)
            up, down = (np.concatenate([s * linear.by_step, stray], axis=-1) for s in (1, -1))
            return np.hstack([up[:, above], down[:, below]])

        room = np.hstack([watched.room_above[:, self._above], -watched.room_below[:, self._below]])
        state_offset, input_offset = tube.offsets()
        return self.solve(
            [self._z, self._v],
            refine=refine,
            dynamics=tube.dynamics,
            contraction=tube.contraction,
            arguments=sides(tube.error.arguments, tube.argument_spread, slice(None), slice(None)),
            slopes=tube.error.slopes,
            vertices=tube.vertices,
            rows=sides(watched.linear, tube.watched_spread, self._above, self._below),
            room=room - _BACK_OFF,
            end=seed.states[-1] - seed.centre,
            level=seed.level * (1 - _BACK_OFF),
            state_offset=state_offset,
            input_offset=input_offset,
            state_spread=tube.state_spread,
            input_spread=tube.input_spread,
        )
