"""The kernels' memory for one problem, filled in from the problem and its terminal design."""

import ctypes
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.problem import Problem, vector
from mr_vmpc.step.compiled import Compiled
from mr_vmpc.step.layout import COST_SPLIT, TOLERANCE
from mr_vmpc.terminal.ingredients import Terminal
from mr_vmpc.terminal.regulator import linear_step

_INPUT_IMPORTANCE = 100.0  # a limit on inputs gives way only after every limit on states
_SMALLEST_LEVEL = 0.05  # a smaller terminal set would be valid, but too hard to reach
_STEP_BOX = 1.25  # by default, as a multiple of the terminal set's extent
_EASED_STAGES = 5
_MOST_BOLDNESS = 27.0
_ALIGNMENT = 64


class Workspace:
    """Views of the kernels' memory, and the call that runs them.

    Attributes:
        w: the header's arrays by name. ``stages`` holds the horizon's.
        scalars, at: all of the header as floats, and the index in it of each scalar by name. This
            is much the quickest way to read and write them.
        out: (N p + 2, 2 n_x + n_u), the state, tube and input at each micro node, then a row that
            begins with the estimate.
    """

    def __init__(self, problem: Problem, terminal: Terminal, code: Compiled) -> None:
        self.problem, self.terminal, self.code = problem, terminal, code
        layout, system = code.layout, problem.system
        dtype = layout.workspace(problem.horizon)
        raw = np.zeros(dtype.itemsize + _ALIGNMENT, dtype=np.uint8)
        memory = raw[-raw.ctypes.data % _ALIGNMENT :][: dtype.itemsize]
        whole: Any = memory.view(dtype).reshape(())
        self.w = {name: whole[name] for name in dtype.names}
        self.stages = whole["stages"]
        self.scalars: Any = memory.view(np.float64).data
        self.at = dict(_offsets(layout.header))
        self.out = np.zeros((problem.horizon * layout.micro_steps + 2, 2 * system.n_x + system.n_u))
        self._result = (ctypes.c_int64 * 2)()
        result = ctypes.addressof(self._result)
        addresses = (result, result + 8, memory.ctypes.data, self.out.ctypes.data)
        self._pointers = tuple(map(ctypes.c_void_p, addresses))
        self._fill_problem()
        self._fill_limits()
        self._fill_terminal()
        self._fill_balance()
        self.forget_seed()

    def forget_seed(self) -> None:
        """Make the next step start afresh, with nothing learnt from the earlier ones."""
        self.set(seeded=0.0, settled=0.0, boldness=1.0, box_scale=1.0, inflation=1.5)

    def run(self, operation: int) -> int:
        """Run one of ``layout.Operation``, with the GIL released. Returns 0 if it failed."""
        self.code.entry(*self._pointers, operation)
        return self._result[0]  # type: ignore[no-any-return]

    def get(self, name: str) -> float:
        """A scalar of the header."""
        return self.scalars[self.at[name]]  # type: ignore[no-any-return]

    def set(self, **values: Any) -> None:
        """Fields of the header."""
        for name, value in values.items():
            self.w[name][...] = value

    def terminal_set(self) -> tuple[Array, float]:
        """The centre and level of the terminal set that the seed was judged against."""
        terminal, rest, place = self.w["terminal"], self.w["rest"], self.w["seed"]["place"]
        values = rest["values"] + place @ terminal["slide_rows"]
        room = np.minimum(terminal["upper"] - values, values - terminal["lower"])
        centre = rest["y"][: self.problem.system.n_x] + place @ terminal["slide"]
        return centre, float(
            np.clip(np.min(room / terminal["support"]), terminal["least_level"], 1)
        )

    def write_tube(self, first: int, ellipsoids: Array) -> None:
        """Widen the result's tube, from a macro node on, by ellipsoids {e : e' C^-1 e <= 1}.

        Their velocities are right to first order.
        """
        change, n_x = self.problem.to_velocity, self.problem.system.n_x
        tube = self.out[: -1 : self.problem.grid.micro_steps, n_x : 2 * n_x][first:]
        tube[: len(ellipsoids)] += np.sqrt(
            np.abs(np.einsum("ai,nij,aj->na", change, ellipsoids, change))
        )

    def _fill_problem(self) -> None:
        problem, terminal, routines = self.problem, self.terminal, self.code.routines
        system, settings, n_x = problem.system, problem.settings, problem.system.n_x
        weight = self.w["weight"]
        weight[:n_x, :n_x], weight[n_x:, n_x:] = problem.stage_Q, problem.stage_R
        cost_scale = np.linalg.eigvals(np.linalg.solve(terminal.V, terminal.P)).real.max()
        step, program = slice(1, 1 + len(weight)), self.w["program_weight"]
        program[step.stop :, step.stop :] = np.eye(len(program) - step.stop)
        program[step, step] = (1 + COST_SPLIT) * weight
        at, causes = self.code.layout.signals, self.stages["causes"]
        causes[:, 0, :n_x, at["state"].slice] = np.eye(n_x)
        for m, index in enumerate(problem.grid.input_index):
            causes[:, m, n_x + index, at["input"].slice] = np.eye(system.n_u)
        channels = routines.channels
        self.set(
            **self.code.addresses,
            horizon=problem.horizon,
            step_tolerance=settings.step_tolerance,
            target_reach=settings.target_reach,
            robust=problem.disturbed and settings.algorithm != "nominal",
            cost_scale=cost_scale,
            input_index=problem.grid.input_index,
            is_slow_input=[name not in system.fast_inputs for name in system.inputs],
            disturbance=np.append(problem.disturbance_bound, np.zeros(system.n_q))[channels],
            is_curved=routines.is_curved,
            twin=[list(channels).index(channel) for channel in channels],
            cloud_valid=1.0,
            most_boldness=_MOST_BOLDNESS,
        )

    def _fill_limits(self) -> None:
        problem, layout, w = self.problem, self.code.layout, self.w
        limits, n_x, n_u = problem.planning_limits, problem.system.n_x, problem.system.n_u
        signals, input_only = layout.limit_signals, ~limits.on_state
        # The first stages can hardly be changed any more, so they give up half of the margin.
        eased = np.maximum(1 - np.arange(len(self.stages)) / _EASED_STAGES, 0.0)[:, None, None]
        inset = (2 * TOLERANCE - eased * problem.settings.limit_margin / 2) * limits.on_state
        held = input_only & ~(limits.rows[:, n_x:] * (1 - w["is_slow_input"])).any(axis=1)
        for name, side, limit in (("lower", -1, limits.lower), ("upper", 1, limits.upper)):
            self.stages[name] = side * np.inf
            self.stages[name][:, :, signals] = limit - side * inset
            self.stages[name][:, 1:, signals[held]] = side * np.inf  # once in a stage is enough
        self.set(unit=1.0, step_box=1.0)

        support = self.terminal.limit_support
        unit = np.maximum(np.minimum(support, (limits.upper - limits.lower) / 2), 1e-9)
        w["unit"][signals] = unit
        w["importance"][signals] = np.where(input_only, _INPUT_IMPORTANCE, 1.0) / unit
        w["is_input_limit"][signals] = input_only
        box = vector(problem.settings, "step_box", n_x + n_u, _STEP_BOX * unit[: n_x + n_u])
        curved = self.code.routines.curved
        w["step_box"][: len(curved)] = box[curved]

        w["input_lower"][problem.grid.input_index] = limits.lower[n_x : n_x + n_u]
        w["input_upper"][problem.grid.input_index] = limits.upper[n_x : n_x + n_u]
        general = self.code.routines.general
        if layout.n_general:
            self.set(
                input_rows=limits.rows[general, n_x:].T,
                input_rows_lower=np.where(input_only, limits.lower, -np.inf)[general],
                input_rows_upper=np.where(input_only, limits.upper, np.inf)[general],
            )

    def _fill_terminal(self) -> None:
        problem, terminal, fields = self.problem, self.terminal, self.w["terminal"]
        limits, movable = problem.planning_limits, problem.movable
        fields["gain"], fields["V"], fields["P"] = terminal.K.T, terminal.V, terminal.P
        fields["P_inverse"] = np.linalg.inv(terminal.P)
        fields["least_level"] = max(terminal.least_level, _SMALLEST_LEVEL)
        fields["stretch"] = np.sqrt(np.linalg.eigvals(fields["P_inverse"] @ terminal.V).real.max())
        slide = np.eye(problem.system.n_x)[movable]
        fields["slide"][: len(movable)] = slide
        nearest = np.linalg.solve(slide @ terminal.V @ slide.T, slide @ terminal.V)
        fields["project"][:, : len(movable)] = nearest.T

        rows = np.vstack([limits.rows, terminal.box_rows])
        centre = terminal.box_rows @ problem.operating_point
        offset = np.concatenate([terminal.limit_offset + 4 * TOLERANCE, terminal.box_offset])
        count = len(rows)
        fields["lower"], fields["upper"], fields["support"] = -np.inf, np.inf, 1.0
        fields["rows"][:, :count] = rows.T
        fields["slide_rows"][: len(movable), :count] = rows[:, movable].T
        fields["lower"][:count] = np.concatenate([limits.lower, centre - terminal.box]) + offset
        fields["upper"][:count] = np.concatenate([limits.upper, centre + terminal.box]) - offset
        fields["support"][:count] = np.concatenate([terminal.limit_support, terminal.box_support])
        fields["support"][:count] += 1e-12
        fields["is_input_limit"][: len(limits.rows)] = ~limits.on_state

    def _fill_balance(self) -> None:
        problem, n_q, n_x = self.problem, self.problem.system.n_q, self.problem.system.n_x
        point = problem.operating_point.copy()
        point[problem.movable] = 0.0
        slopes = problem.model.jacobian(point)

        # A force is balanced by the inputs if they can, and by the positions for what is left.
        by_input = np.linalg.pinv(slopes[:n_q, n_x:])
        left = np.eye(n_q) - slopes[:n_q, n_x:] @ by_input
        stiffness = slopes[:n_q, :n_q]
        by_position = _pseudo_inverse(left @ stiffness, np.abs(stiffness).max()) @ left
        by_input = by_input @ (np.eye(n_q) - stiffness @ by_position)

        # The constant force that best explains a macro step's error, measured by its energy.
        effect = (
            linear_step(problem, problem.grid).E[:, : problem.grid.micro_steps, :n_q].sum(axis=1)
        )
        energy = np.concatenate([np.abs(np.diag(stiffness)), 1 / np.diag(slopes[n_q:, n_q:n_x])])
        self.set(
            operating_point=point,
            is_movable=np.isin(np.arange(n_q), problem.movable),
            balancer=np.vstack([by_position, np.zeros((n_q, n_q)), by_input]).T,
            estimator=(np.linalg.pinv(effect.T * energy @ effect) @ (effect.T * energy)).T,
            estimate_limit=vector(problem.settings, "observer_limit", n_q, np.inf),
        )
        self.w["rest"]["s"] = point


def _pseudo_inverse(matrix: Array, scale: float) -> Array:
    """One that ignores singular values that are rounding error beside ``scale``."""
    top = np.linalg.norm(matrix, 2)
    if top <= 1e-9 * scale:
        return np.zeros(matrix.T.shape)
    return np.linalg.pinv(matrix, rcond=1e-9 * scale / top)


def _offsets(dtype: Any, prefix: str = "", base: int = 0) -> Any:
    for name in dtype.names:
        field, offset = dtype.fields[name][:2]
        if field.names:
            yield from _offsets(field, f"{prefix}{name}.", base + offset)
        else:
            yield prefix + name, (base + offset) // 8
