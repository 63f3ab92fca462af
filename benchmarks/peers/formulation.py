"""A problem as the peers take it: single-rate, in CasADi, with a regulator's terminal weight.

The dynamics come from the scalar graph of our own model, so they are the same for any System.
"""

import operator

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from mr_vmpc.codegen import graph

_RENAMED = {
    "add": operator.add,
    "mul": operator.mul,
    "recip": lambda x: 1 / x,
    "min": ca.fmin,
    "max": ca.fmax,
    "positive": lambda x: ca.SX(1),
    "pow": operator.pow,
    "radial": lambda value, *components: value,
}


def to_casadi(outputs, variables):
    """A vector or matrix of graph nodes, in terms of these symbols."""
    made = {}
    for node in graph.walk(outputs.flat):
        args = [made[arg] for arg in node.args]
        if node.op == "const":
            made[node] = ca.SX(node.value)
        elif node.op == "var":
            made[node] = variables[node.value]
        elif node.op == "power":
            made[node] = args[0] ** node.value
        else:
            made[node] = (_RENAMED.get(node.op) or getattr(ca, node.op))(*args)
    rows = outputs.reshape(len(outputs), -1)
    return ca.blockcat([[made[graph.lift(entry)] for entry in row] for row in rows])


class Formulation:
    """N = horizon * micro_steps stages of a micro step, on x = (q, v, z), with no terminal set."""

    def __init__(self, problem):
        self.problem, model, grid = problem, problem.model, problem.grid
        n_q, self.n_x, self.n_u = problem.system.n_q, problem.n_x, problem.system.n_u
        self.N, self.dt = problem.horizon * grid.micro_steps, grid.micro_dt
        self.x_rest, self.u_rest = np.split(problem.operating_point, [self.n_x])
        self.x, self.u = x, u = ca.SX.sym("x", self.n_x), ca.SX.sym("u", self.n_u)

        s, momenta = ca.vertcat(x, u), slice(n_q, 2 * n_q)
        phi, v = to_casadi(model.nodes, s), x[momenta]
        force = phi[:n_q] - to_casadi(model.slopes[momenta, :n_q], s) @ v
        mass = ca.sparsify(to_casadi(model.slopes[momenta, momenta], s))
        rates = ca.vertcat(v, ca.solve(mass, force), phi[momenta.stop :, 0])
        self.rate = ca.Function("rate", [x, u], [ca.cse(rates)])
        self._check_rate()
        self.by_force = np.zeros((self.n_x, n_q))  # the slope of that rate, at rest
        self.by_force[momenta] = np.linalg.inv(model.mass(problem.target, np.zeros(n_q)))
        self.step = ca.Function("step", [x, u], [self.advanced(4)])
        if (pieces := self._pieces()) > 1:
            piece, end = ca.Function("piece", [x, u], [self.advanced(4, pieces)]), x
            for _ in range(pieces):
                end = piece(end, u)
            self.step = ca.Function("step", [x, u], [end])

        slopes = ca.Function("slopes", [x, u], [ca.jacobian(self.step(x, u), s)])
        A, B = np.hsplit(slopes(self.x_rest, self.u_rest).full(), [self.n_x])
        self.P = solve_discrete_are(A, B, problem.Q, problem.R)
        self.K = -np.linalg.solve(problem.R + B.T @ self.P @ B, B.T @ self.P @ A)

        limits, cuts = problem.limits, [self.n_x, self.n_x + self.n_u]
        self.x_min, self.u_min, self.g_min = np.split(limits.lower, cuts)
        self.x_max, self.u_max, self.g_max = np.split(limits.upper, cuts)
        self.F, self.G = np.hsplit(limits.rows[cuts[1] :], [self.n_x])
        self.state_rows = ~self.G.any(axis=1)  # these cannot be asked of the measured state

    def advanced(self, order, pieces=1):
        """The state after dt / pieces, by the Runge-Kutta method of order 2 or 4."""
        x, u, h = self.x, self.u, self.dt / pieces
        k1 = self.rate(x, u)
        k2 = self.rate(x + h / 2 * k1, u)
        if order == 2:
            return ca.cse(x + h * k2)
        k3 = self.rate(x + h / 2 * k2, u)
        return ca.cse(x + h / 6 * (k1 + 2 * (k2 + k3) + self.rate(x + h * k3, u)))

    def stage_cost(self, x, u):
        Q, R = ca.sparsify(ca.DM(self.problem.Q)), ca.sparsify(ca.DM(self.problem.R))
        return ca.bilin(Q, x - self.x_rest) + ca.bilin(R, u - self.u_rest)

    def terminal_cost(self, x):
        return ca.bilin(ca.DM(self.P), x - self.x_rest)

    def _pieces(self):
        """Steps of Runge-Kutta in a micro step: none outlasts the fastest mode at the target."""
        slopes = ca.Function(
            "slopes", [self.x, self.u], [ca.jacobian(self.rate(self.x, self.u), self.x)]
        )
        fastest = np.abs(np.linalg.eigvals(slopes(self.x_rest, self.u_rest).full())).max()
        return int(np.ceil(fastest * self.dt))

    def _check_rate(self):
        point = self.problem.operating_point
        x, u = np.split(point + np.random.default_rng(0).uniform(-0.3, 0.3, len(point)), [self.n_x])
        n_q = self.problem.system.n_q
        expected = np.r_[x[n_q : 2 * n_q], self.problem.model.rates(x, u)]
        np.testing.assert_allclose(self.rate(x, u).full().ravel(), expected, 1e-9, 1e-9)
