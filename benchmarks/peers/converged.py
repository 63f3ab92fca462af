"""The peers that solve the whole nonlinear program in each step, from the last solution."""

import warnings

import casadi as ca
import numpy as np

warnings.filterwarnings("ignore", module="do_mpc|casadi")  # of optional and legacy features


def _multiple_shooting(f):
    """The program, ordered by stage as (x_0, u_0, ..., x_N), and its bounds."""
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
    bounds = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}
    return {"x": w, "p": measured, "f": cost, "g": g}, {k: ca.DM(v) for k, v in bounds.items()}


def _stacked(parts):
    expressions, lower, upper = zip(*parts, strict=True)
    return ca.vertcat(*expressions), np.concatenate(lower), np.concatenate(upper)


class Fatrop:
    """Multiple shooting in CasADi, in which fatrop finds the structure."""

    micro_steps, corrects = 1, False

    def __init__(self, formulation):
        f, self.problem = formulation, formulation.problem
        program, self._bounds = _multiple_shooting(f)
        options = {
            "structure_detection": "auto",
            "equality": (self._bounds["lbg"].full() == self._bounds["ubg"].full()).ravel().tolist(),
            "print_time": False,
            "calc_lam_p": False,
            "oracle_options": {"cse": True},
            "fatrop": {"print_level": 0, "mu_init": 1e-4, "tol": 1e-4},
        }
        self._solver = ca.nlpsol("fatrop", "fatrop", program, options)
        self._first_input, self._formulation = slice(f.n_x, f.n_x + f.n_u), f

    def start(self, x):
        self._guess = np.r_[np.tile(np.r_[x, self._formulation.u_rest], self._formulation.N), x]
        return self.step(x)

    def step(self, x):
        self._guess = self._solver(x0=self._guess, p=x, **self._bounds)["x"]
        return self._guess[self._first_input].full()

    def read(self, u):
        return u.T, self._solver.stats()["success"]


class Ipopt:
    """The measure of cost: converged tightly at every step, however long that takes.

    The program is not convex, so the first step keeps the better of two guesses, as does any step
    at which the shifted solution leads nowhere. Braking as late as it can, it may be left a hair
    short of feasible by its model's error: the limits on the state then give way, by the least of
    ``GIVES`` that will do.
    """

    micro_steps, corrects = 1, False
    GIVES = (0.0, *np.geomspace(1e-6, 1e-3, 7))

    def __init__(self, formulation):
        f, self.problem = formulation, formulation.problem
        program, self._bounds = _multiple_shooting(f)
        self._on_state = np.tile(np.r_[np.ones(f.n_x), np.zeros(f.n_u)], f.N + 1)[: -f.n_u]
        self._formulation = f
        options = {"print_level": 0, "sb": "yes", "tol": 1e-7, "max_iter": 1000}
        warm = {"warm_start_init_point": "yes", "mu_init": 1e-6, "max_iter": 200}
        warm |= {f"warm_start_{kind}_push": 1e-6 for kind in ("bound", "slack_bound", "mult_bound")}
        common = {"print_time": False, "calc_lam_p": False, "oracle_options": {"cse": True}}
        self._cold, self._warm = (
            ca.nlpsol("ipopt", "ipopt", program, common | {"ipopt": options | more})
            for more in ({}, warm)
        )

    def start(self, x):
        f = self._formulation
        ends = (np.r_[x, f.u_rest], np.r_[f.x_rest, f.u_rest])  # stay, or go straight there
        guesses = [np.linspace(ends[0], end, f.N + 1).ravel()[: -f.n_u] for end in ends]
        tries = [self._solve(self._cold, x0=guess, p=x) for guess in guesses]
        return self._keep(*max(tries, key=lambda pair: (pair[0], -float(pair[1]["f"]))))

    def step(self, x):
        solved, found = self._solve(self._warm, p=x, **self._guess)
        return self._keep(solved, found) if solved else self.start(x)

    def read(self, result):
        return result

    def _solve(self, solver, **arguments):
        lower, upper = self._bounds["lbx"], self._bounds["ubx"]
        for give in np.outer(self.GIVES, self._on_state):
            found = solver(**arguments, **self._bounds | {"lbx": lower - give, "ubx": upper + give})
            if solved := solver.stats()["success"]:
                break
        return solved, found

    def _keep(self, solved, found):
        n_x, stage = self._formulation.n_x, self._formulation.n_x + self._formulation.n_u
        w, on_w = found["x"].full().ravel(), found["lam_x"].full().ravel()
        w_next, on_next = (np.r_[values[stage:], values[-stage:]] for values in (w, on_w))
        self._guess = {"x0": w_next, "lam_x0": on_next, "lam_g0": found["lam_g"]}
        return w[None, n_x:stage], solved


class DoMpc:
    """do-mpc's nominal controller on the discrete model, with IPOPT."""

    micro_steps, corrects = 1, False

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
