"""acados: one real-time iteration in each step, plain or with the tube of zoRO."""

import ctypes
import inspect
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from peers import acados_build

_FAR = 1e3  # stands for the missing side of a limit, since this acados takes no infinity
_FIRST_ITERATIONS = 200
_PENALTY = 1e3  # on a metre inside an obstacle's margin, at each stage


class Options(NamedTuple):
    """The defaults are those of acados. The first four are compiled in."""

    integrator: str = "ERK4"  # or RK4, RK2: the same formulas, unrolled by CasADi
    qp_solver: str = "PARTIAL_CONDENSING_HPIPM"
    hpipm_mode: str = "BALANCE"
    riccati: int = 1
    stages: int | None = None  # after partial condensing
    warm_start: int = 0
    tolerance: float | None = None
    first_barrier: float | None = None
    shift: bool = False  # whether the iterate moves on by a stage before each step


class _Call(ctypes.Structure):
    """As in acados_call.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("solver", "given", "found", "tighten", "capsule")),
        *((name, ctypes.c_void_p) for name in ("references", "x", "u")),
        *((name, ctypes.c_long) for name in ("width", "shifts")),
    )


class RealTimeIteration:
    """Gauss-Newton SQP-RTI. Its references are worked out beforehand, and set in C."""

    micro_steps, corrects = 1, False

    def __init__(self, formulation, options, task):
        self.formulation, self.problem = formulation, formulation.problem
        self._pillars, references = task.pillars, task.references
        compiled = options._replace(stages=None)
        ocp, problem = self._describe(compiled), self.problem
        limits, point = problem.limits, problem.operating_point
        numbers = (problem.Q, problem.R, point, limits.rows, limits.lower, limits.upper)
        numbers += (task.pillars, problem.disturbance_bound, problem.estimate_error)
        folder = acados_build.built(
            ocp,
            *(type(self).__name__, _description_source(), compiled[:5], formulation.N),
            *(formulation.dt, problem.model.fingerprint),
            [array.tolist() for array in numbers],
        )
        self.solver = solver = acados_build.with_ctypes(folder, ocp)
        if "PARTIAL" in options.qp_solver:
            solver.update_qp_solver_cond_N(options.stages)
        self._adjust(options)
        self._x, self._u = np.zeros(formulation.n_x), np.zeros(formulation.n_u)
        self._references, self._now = references, 0
        self._call = _Call(
            *(solver.nlp_solver, solver.nlp_in, solver.nlp_out, None, solver.capsule),
            *(None if a is None else a.ctypes.data for a in (references, self._x, self._u)),
            *(len(point), options.shift),
        )
        self._solve, self._pointer = acados_build.one_call(), ctypes.byref(self._call)

    def _describe(self, options):
        f, ocp = self.formulation, acados_build.AcadosOcp()
        model, cost, limits, method = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
        model.name, model.x, model.u = acados_build.NAME, f.x, f.u
        ocp.dims.N, method.tf = f.N, f.N * f.dt
        if options.integrator == "ERK4":
            model.xdot = type(f.x).sym("rate", f.n_x)
            model.f_expl_expr = f.rate(f.x, f.u)
        else:
            method.integrator_type = "DISCRETE"
            model.disc_dyn_expr = f.advanced(int(options.integrator[-1]))

        # acados halves every term, and scales the stages' by the step.
        cost.W, cost.W_e = 2 / f.dt * block_diag(self.problem.Q, self.problem.R), 2 * f.P
        cost.Vx, cost.Vu = np.hsplit(np.eye(f.n_x + f.n_u), [f.n_x])
        cost.Vx_e, cost.yref, cost.yref_e = np.eye(f.n_x), self.problem.operating_point, f.x_rest

        limits.x0 = f.x_rest
        limits.idxbu, limits.lbu, limits.ubu = _finite(f.u_min, f.u_max)
        limits.idxbx, limits.lbx, limits.ubx = _finite(f.x_min, f.x_max)
        limits.idxbx_e, limits.lbx_e, limits.ubx_e = _finite(f.x_min, f.x_max)
        if len(f.F):
            limits.C, limits.D = f.F, f.G
            limits.lg, limits.ug = np.clip([f.g_min, f.g_max], -_FAR, _FAR)
        if (last := f.state_rows).any():
            limits.C_e, limits.lg_e, limits.ug_e = f.F[last], limits.lg[last], limits.ug[last]
        if count := len(self._pillars):  # soft, since a noisy state may seem to be inside one
            keep = self._pillars[:, 2] + self.problem.settings.limit_margin
            distances = ca.vertcat(*(ca.norm_2(f.x[:2] - at) for at in self._pillars[:, :2]))
            for end, scale in (("", 1.0), ("_e", f.dt)):
                setattr(model, "con_h_expr" + end, distances)
                for name, value in (("lh", keep), ("uh", keep + _FAR), ("idxsh", np.arange(count))):
                    setattr(limits, name + end, value)
                for name in ("zl", "zu", "Zl", "Zu"):
                    setattr(cost, name + end, np.full(count, scale * _PENALTY / f.dt))

        method.nlp_solver_type, method.qp_solver = "SQP_RTI", options.qp_solver
        method.hpipm_mode, method.qp_solver_ric_alg = options.hpipm_mode, options.riccati
        method.qp_solver_cond_N = options.stages or f.N
        method.qp_solver_iter_max = 50 if "HPIPM" in options.qp_solver else 1000
        method.ext_fun_compile_flags = "-O3 -march=native"
        return ocp

    def _adjust(self, options):
        solver, f = self.solver, self.formulation
        if options.warm_start:
            solver.options_set("qp_warm_start", options.warm_start)
            solver.options_set("warm_start_first_qp", 1)
        if options.tolerance:
            for residual in ("stat", "eq", "ineq", "comp"):
                solver.options_set(f"qp_tol_{residual}", options.tolerance)
        if options.first_barrier and "HPIPM" in options.qp_solver:
            solver.options_set("qp_mu0", options.first_barrier)
        if f.state_rows.any():
            lower, upper = np.clip([f.g_min, f.g_max], -_FAR, _FAR)
            solver.constraints_set(0, "lg", lower - f.state_rows)
            solver.constraints_set(0, "ug", upper + f.state_rows)

    def start(self, x):
        solver, f = self.solver, self.formulation
        solver.reset()
        for stage in range(f.N + 1):
            solver.set(stage, "x", x)
        for stage in range(f.N):
            solver.set(stage, "u", f.u_rest)
        last, self._x[:], self._now = np.inf, x, 0
        for _ in range(_FIRST_ITERATIONS):
            result = self._u, self._solve(self._pointer, 0, False)
            plan = np.r_[result[0], solver.get(f.N // 2, "x"), solver.get(f.N, "x")]
            if np.abs(plan - last).max() < 1e-6:
                break
            last = plan
        return result

    def step(self, x):
        self._x[:] = x
        self._now += 1
        return self._u, self._solve(self._pointer, self._now, True)

    def read(self, result):
        return result[0][None], result[1] == 0


class Zoro(RealTimeIteration):
    """The same, with every limit backed off by an ellipsoid that is propagated in C.

    It starts as the declared error of the state, and each stage adds the declared disturbance to it
    as it would a covariance. That is narrower than a bound on the sum.
    """

    def __init__(self, formulation, options, task):
        super().__init__(formulation, options, task)
        update = getattr(self.solver.shared_lib, f"{acados_build.NAME}_acados_custom_update")
        self._call.tighten = ctypes.cast(update, ctypes.c_void_p)

    def _describe(self, options):
        f, ocp = self.formulation, super()._describe(options)
        method, limits = ocp.solver_options, ocp.constraints
        tube = acados_build.zoro_description.ZoroDescription()
        tube.fdbk_K_mat = -f.K
        pushed = f.dt * f.by_force * self.problem.disturbance_bound
        error = np.pad(self.problem.estimate_error, (0, f.n_x - len(self.problem.estimate_error)))
        tube.P0_mat, tube.W_mat = np.diag(error**2), np.diag((pushed**2).sum(1))
        for kind in ("bu", "bx", "bx_e", "g", "g_e"):
            for side in "lu":
                setattr(tube, f"idx_{side}{kind}_t", list(range(len(getattr(limits, side + kind)))))
        ocp.zoro_description = acados_build.zoro_description.process_zoro_description(tube)
        method.custom_update_filename = "custom_update_function.c"
        method.custom_update_header_filename = "custom_update_function.h"
        method.custom_update_copy = False
        method.custom_templates = [
            (f"custom_update_function_zoro_template.in.{kind}", f"custom_update_function.{kind}")
            for kind in "ch"
        ]
        return ocp


def acados_for(formulation, options, task):
    """zoRO if the problem declares a bound."""
    return (Zoro if formulation.problem.disturbed else RealTimeIteration)(
        formulation, options, task
    )


def _description_source():
    return [*map(inspect.getsource, (RealTimeIteration._describe, Zoro._describe, _finite))]


def _finite(lower, upper):
    index = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    return index, *np.clip([lower[index], upper[index]], -_FAR, _FAR)
