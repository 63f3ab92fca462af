"""acados as a multirotor's planner among upright cylinders, with no tube.

Only the solve is replaced. The model, limits, weights, observer, prediction over the delay and
detours are our own. A stage is a macro step, and each keeps clear of the trunks nearest to it.
"""

import inspect

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from mr_vmpc.control.core import Core
from mr_vmpc.control.plan import Plan, Status
from mr_vmpc.step.records.kinds import Operation
from peers import acados_build
from peers.formulation import to_casadi

NEAR = 4
_FAR, _PENALTY, _SUBSTEPS = 1e3, 1e4, 3


def _describe(problem, last_weight):
    """The parameters are the observer's force, and each trunk's centre and distance to keep."""
    n_q, n_x, n_u = problem.system.n_q, problem.n_x, problem.system.n_u
    x, u, p = ca.SX.sym("x", n_x), ca.SX.sym("u", n_u), ca.SX.sym("p", n_q + 3 * NEAR)
    phi = to_casadi(problem.model.nodes, ca.vertcat(x, u))  # the mass matrix is the identity
    ocp = acados_build.AcadosOcp()
    model, cost, bounds, method = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.x, model.u, model.p = acados_build.NAME, x, u, p
    model.xdot, ocp.parameter_values = ca.SX.sym("rate", n_x), np.ones(p.numel())
    model.f_expl_expr = ca.vertcat(x[n_q : 2 * n_q], phi[:n_q] + p[:n_q], phi[2 * n_q :])
    ocp.dims.N, method.tf = problem.horizon, problem.horizon * problem.grid.macro_dt

    cost.W, cost.W_e = 2 / problem.grid.micro_dt * block_diag(problem.Q, problem.R), 2 * last_weight
    cost.Vx, cost.Vu = np.hsplit(np.eye(n_x + n_u), [n_x])
    cost.Vx_e, cost.yref, cost.yref_e = np.eye(n_x), np.zeros(n_x + n_u), np.zeros(n_x)

    limits = problem.planning_limits
    lower, upper = np.clip([limits.lower, limits.upper], -_FAR, _FAR)
    bounds.x0, bounds.idxbu = problem.operating_point[:n_x], np.arange(n_u)
    bounds.lbu, bounds.ubu = lower[n_x : n_x + n_u], upper[n_x : n_x + n_u]
    soft = (lower > -_FAR) | (upper < _FAR)
    soft[n_x : n_x + n_u] = False
    trunks = ca.reshape(p[n_q:], 3, NEAR)
    gaps = ca.vertcat(*(ca.norm_2(x[:2] - trunks[:2, k]) - trunks[2, k] for k in range(NEAR)))
    for end, rows in (("", soft), ("_e", soft & ~limits.on_input)):
        count, made = rows.sum(), {"lg": lower[rows], "ug": upper[rows]}
        made |= {"C": limits.rows[rows, :n_x], "idxsg": np.arange(count), "idxsh": np.arange(NEAR)}
        for name, value in (made | {"lh": np.zeros(NEAR), "uh": np.full(NEAR, 2 * _FAR)}).items():
            setattr(bounds, name + end, value)
        setattr(model, "con_h_expr" + end, gaps)
        for name in ("zl", "zu", "Zl", "Zu"):
            setattr(cost, name + end, np.full(count + NEAR, _PENALTY))
    bounds.D = limits.rows[soft, n_x:]
    method.nlp_solver_type, method.qp_solver = "SQP_RTI", "PARTIAL_CONDENSING_HPIPM"
    method.sim_method_num_steps, method.qp_solver_iter_max = _SUBSTEPS, 100
    return ocp


class Acados(Core):
    """A controller whose plans are one real-time iteration of acados, from its last, shifted."""

    def _plan(self, planner, state, shift, gain, more):
        problem, engine, scene = planner.problem, planner.engine, self.avoidance.scene
        n_q, n_x, N = problem.system.n_q, problem.n_x, problem.horizon
        planner.aim(self.reference, self._time)
        self.avoidance.prepare(planner, self.reference, self._time, state)
        engine.measured[:] = state
        first = not engine.seeded
        engine.run(Operation.BEGIN, shift, gain)  # for the observer and the references
        if first:
            self._start(problem, engine.w.cost.last_state.copy(), state)
        states, inputs = self._iterate
        later = np.minimum(np.arange(N + 1) + shift * (not first), N)
        states, inputs = states[later], inputs[np.minimum(later[:-1], N - 1)]

        keep = scene.discs + problem.settings.vehicle_radius + problem.settings.limit_margin
        gaps = np.linalg.norm(states[:, None, :2] - scene.centres[:, :2], axis=2) - keep
        trunks = np.c_[scene.centres[:, :2], keep][np.sort(np.argsort(gaps)[:, :NEAR])]
        asked, solver = engine.w.stages.reference, self._solver
        asked = np.c_[asked[:, :n_x], asked[:, n_x + problem.grid.input_index[0]]]
        for i in range(N + 1):
            solver.set(i, "p", np.append(engine.estimate, trunks[i]))
            solver.set(i, "yref", asked[i] if i < N else asked[i, :n_x])
            solver.set(i, "x", states[i])
            if i < N:
                solver.set(i, "u", inputs[i])
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        for _ in range(10 if first else 1):
            self.failures += solver.solve() not in (0, 2)
        states = np.array([solver.get(i, "x") for i in range(N + 1)])
        inputs = np.array([solver.get(i, "u") for i in range(N)])
        self._iterate = states, inputs

        rows, steps = np.zeros_like(engine.out), problem.grid.micro_steps
        places = np.arange(len(rows) - 1) / steps
        rows[:-1, :n_x] = np.transpose([np.interp(places, range(N + 1), c) for c in states.T])
        rows[:-1, 2 * n_x :] = inputs[np.minimum(places.astype(int), N - 1)]
        rows[-1, :n_q], engine.w.observer.expected = engine.estimate, states[1]
        return Plan(rows, planner._shape, Status.UNCERTIFIED, 1)

    def _start(self, problem, last_weight, state):
        limits = problem.planning_limits
        numbers = (problem.Q, problem.R, last_weight, limits.rows, limits.lower, limits.upper)
        folder = acados_build.built(
            _describe(problem, last_weight),
            *(inspect.getsource(_describe), NEAR, _PENALTY, problem.horizon),
            *(problem.model.fingerprint, [array.tolist() for array in numbers]),
        )
        self._solver, self.failures = acados_build.with_cython(folder), 0
        self._iterate = (
            np.tile(state, (problem.horizon + 1, 1)),
            np.tile(problem.steady_input, (problem.horizon, 1)),
        )
