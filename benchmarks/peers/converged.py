"""The peers that solve the whole nonlinear program in each step, from the last solution."""

import warnings

import casadi as ca
import numpy as np

warnings.filterwarnings("ignore", module="do_mpc|casadi")  # of optional and legacy features


class Fatrop:
    """Multiple shooting in CasADi, ordered by stage so that fatrop finds the structure."""

    micro_steps = 1

    def __init__(self, formulation):
        f, self.problem = formulation, formulation.problem
        x = [ca.SX.sym(f"x{k}", f.n_x) for k in range(f.N + 1)]
        u = [ca.SX.sym(f"u{k}", f.n_u) for k in range(f.N)]
        measured, cost = ca.SX.sym("measured", f.n_x), f.terminal_cost(x[-1])
        F, G = (ca.sparsify(ca.DM(matrix)) for matrix in (f.F, f.G))
        variables, rows, zero = [], [], np.zeros(f.n_x)  # (expression, lower, upper)
        for k in range(f.N + 1):
            free = np.full(f.n_x, np.inf)
            variables.append((x[k], f.x_min, f.x_max) if k else (x[k], -free, free))
            if k < f.N:
                variables.append((u[k], f.u_min, f.u_max))
                cost += f.stage_cost(x[k], u[k])
                rows.append((x[k + 1] - f.step(x[k], u[k]), zero, zero))
            if k == 0:
                rows.append((x[0] - measured, zero, zero))
            for r in np.flatnonzero(np.where(f.state_rows, k > 0, k < f.N)):
                value = F[r, :] @ x[k] + (G[r, :] @ u[k] if k < f.N else 0)
                rows.append((value, [f.g_min[r]], [f.g_max[r]]))
        (w, lbx, ubx), (g, lbg, ubg) = _stacked(variables), _stacked(rows)
        options = {
            "structure_detection": "auto",
            "equality": (lbg == ubg).tolist(),
            "print_time": False,
            "calc_lam_p": False,
            "oracle_options": {"cse": True},
            "fatrop": {"print_level": 0, "mu_init": 1e-4, "tol": 1e-4},
        }
        program = {"x": w, "p": measured, "f": cost, "g": g}
        self._solver = ca.nlpsol("fatrop", "fatrop", program, options)
        self._bounds = {"lbx": ca.DM(lbx), "ubx": ca.DM(ubx), "lbg": ca.DM(lbg), "ubg": ca.DM(ubg)}
        self._first_input, self._formulation = slice(f.n_x, f.n_x + f.n_u), f

    def start(self, x):
        self._guess = np.r_[np.tile(np.r_[x, self._formulation.u_rest], self._formulation.N), x]
        return self.step(x)

    def step(self, x):
        self._guess = self._solver(x0=self._guess, p=x, **self._bounds)["x"]
        return self._guess[self._first_input].full()

    def read(self, u):
        return u.T, self._solver.stats()["success"]


def _stacked(parts):
    expressions, lower, upper = zip(*parts, strict=True)
    return ca.vertcat(*expressions), np.concatenate(lower), np.concatenate(upper)


class DoMpc:
    """do-mpc's nominal controller on the discrete model, with IPOPT."""

    micro_steps = 1

    def __init__(self, formulation):
        import do_mpc

        f, self.problem = formulation, formulation.problem
        model = do_mpc.model.Model("discrete")
        x, u = model.set_variable("_x", "x", (f.n_x, 1)), model.set_variable("_u", "u", (f.n_u, 1))
        model.set_rhs("x", f.step(x, u))
        model.setup()
        x, u = model.x["x"], model.u["u"]
        mpc = self._mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = f.N, f.dt
        mpc.settings.store_lagr_multiplier, mpc.settings.use_terminal_bounds = False, True
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=f.terminal_cost(x), lterm=f.stage_cost(x, u))
        mpc.set_rterm(u=np.zeros(f.n_u))
        mpc.bounds["lower", "_x", "x"], mpc.bounds["upper", "_x", "x"] = f.x_min, f.x_max
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = f.u_min, f.u_max
        for r in range(len(f.F)):
            value = ca.dot(ca.DM(f.F[r]), x) + ca.dot(ca.DM(f.G[r]), u)
            for sign, limit in ((1, f.g_max[r]), (-1, f.g_min[r])):
                if np.isfinite(limit):
                    mpc.set_nl_cons(f"row {r} {sign}", sign * value, sign * limit)
        mpc.setup()
        self._u_rest, self.step = f.u_rest, mpc.make_step

    def start(self, x):
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = x, self._u_rest
        self._mpc.set_initial_guess()
        return self.step(x)

    def read(self, u):
        return u.T, self._mpc.solver_stats["success"]
