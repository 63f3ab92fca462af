"""The model's part of the compiled step, as scalar graphs.

With phi = (a, b, c) at the midpoint s = (q + dt v / 2, v, z + d / 2, u), one micro step is

    q' = q + dt v,    p' = p + dt a,    z' = z + d,
    g = b - p - dt a / 2,    d = dt c,    b(q', w) = p',

where g = 0 for each fast coordinate, and the sum of g over a macro step is 0 for each slow one,
whose v is shared by the whole macro step. w is the velocity at the new node. Given the slow v, a
routine takes one Newton step on the local unknowns, and returns every signal with its derivatives.
The parameters and the general rows' coefficients are *data*, which the routines read as they run.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.codegen import calculus, graph
from mr_vmpc.codegen.emit import Call, Function, Mean, Routine
from mr_vmpc.codegen.intervals import enclose, greatest
from mr_vmpc.codegen.tape import Tape
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.motion import split
from mr_vmpc.obstacles import place_of
from mr_vmpc.problem import Problem
from mr_vmpc.step import limit_routines, tangents
from mr_vmpc.step.layout import Layout

MAX_NODES = 200_000  # in the slopes of a micro step
_UNROLLED = 400  # the most nodes of curvature whose intervals are written out, and not on a tape
_larger = np.frompyfunc(greatest, 2, 1)


@dataclass(frozen=True)
class _Site:
    """A point at which a micro step evaluates some components of phi."""

    components: Any
    channels: Any  # the components that have a channel, the linear ones first
    curved: Any  # the entries of s in which they are not linear


def framed(problem: Problem, curved: Any) -> Any:
    """Of a middle site's curved channels, those that a frame turns: a rigid vehicle's forces."""
    forces = curved[curved < problem.system.n_q]
    free = np.isin(forces, problem.model.cyclic).all() and not problem.model.mass_varies
    return forces if free and len(forces) > 1 else forces[:0]


class Routines:
    """The layout that a problem needs, and the routines that the kernels call for it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        n_q, n_x, limits = problem.system.n_q, problem.n_x, problem.limits
        self.graphs = graphs = problem.model.graphs
        self._bends = calculus.bends(graphs.slopes, graphs.s)
        self.general = slice(len(graphs.s), None)
        self.pattern = limits.rows[self.general] != 0
        mixed = self.pattern[limits.on_input[self.general]]
        mixed = np.vstack([mixed, graphs.limits.reads[graphs.limits.on_input]])
        nodes = 2 if mixed[:, graphs.momenta].any() else 1  # such rows need the start's velocity
        self.sites = [self._site(np.arange(n_x)), *[self._site(np.arange(n_q, 2 * n_q))] * nodes]
        self.channels = np.concatenate([site.channels for site in self.sites])
        self.curved = np.concatenate([site.curved for site in self.sites])
        self.is_curved = self._bends[self.channels].any(axis=1)
        self.framed = framed(problem, self.sites[0].channels[(~self.is_curved).sum() :])

    def data(self, problem: Problem) -> Array:
        """What the routines read for a problem. ConfigError if its rows are of another shape."""
        rows, on_input = problem.limits.rows[self.general], self.problem.limits.on_input
        if (
            rows.shape != self.pattern.shape
            or rows[~self.pattern].any()
            or (problem.limits.on_input != on_input).any()
        ):
            raise ConfigError(
                "constraint_state, constraint_input: while running, the rows keep their number, "
                "their zeros and whether they involve an input; make a new controller"
            )
        return np.concatenate([problem.model.values, rows[self.pattern]])

    def _site(self, components: Any) -> _Site:
        bends = self._bends[components]
        has_channel = bends.any(axis=1) | (components < self.problem.system.n_q)
        order = np.argsort(bends.any(axis=1), kind="stable")
        return _Site(
            components, components[order][has_channel[order]], np.flatnonzero(bends.any(axis=0))
        )

    def layout(self, n_box_rows: int) -> Layout:
        """The sizes, given the number of rows of the terminal box."""
        problem, system = self.problem, self.problem.system
        n_s = problem.n_x + system.n_u
        return Layout(
            n_q=system.n_q,
            n_u=system.n_u,
            micro_steps=problem.grid.micro_steps,
            n_stacked=problem.grid.n_stacked,
            n_slow=len(problem.grid.slow),
            n_unknown=len(problem.grid.fast) + system.n_q * (len(self.sites) - 1) + system.n_z,
            n_general=len(problem.limits.rows) - n_s,
            n_curved=max(1, len(self.curved)),
            n_channels=len(self.channels),
            n_straight=int((~self.is_curved).sum()),
            n_sliding=max(1, len(problem.model.cyclic)),
            n_rest_rows=len(problem.limits.rows) + max(n_s, n_box_rows),
            n_z=system.n_z,
            place=place_of(problem.settings, system.coordinates),
            n_nonlinear=len(problem.nonlinear.checks),
            n_framed=len(self.framed),
            n_at_start=int(problem.nonlinear.at_start.sum()),
        )

    def build(self, layout: Layout) -> dict[str, Function]:
        """Each routine, under the name of its address in the workspace."""
        step = _MicroStep(self, layout)
        signals, slopes = step.solved()
        if (size := len(graph.walk(slopes.flat))) > MAX_NODES:
            raise ConfigError(
                f"System: the slopes of one micro step take {size:,} operations, past the limit of "
                f"{MAX_NODES:,} that can be compiled; use fewer coordinates, or ones that are "
                "less coupled, such as modes"
            )
        earlier, by_slow = tangents.by_slow(layout, slopes, step.count)
        own = {}
        if limits := self.graphs.limits:
            slopes = limit_routines.with_slopes(limits, layout, slopes, step.pair, step.parameters)
            own = limit_routines.build(limits, len(step.parameters))
        return {
            **own,
            **tangents.sparse_slopes(layout, step.inputs, slopes, step.sums()),
            "advance": Routine(
                (*step.inputs, earlier), (signals, by_slow, step.curved), sparse=(1,)
            ),
            "curve": self._curvature(layout),
            "balance": self._balance(),
            "flow": self._flow(),
            "motion": self._motion(),
        }

    def _curvature(self, layout: Layout) -> Routine:
        """[C D] with -ds^2 @ D <= r <= ds^2 @ C within ``sides`` of a hull, by Taylor's theorem.

        It is the mean over the layout's boxes. Each product |ds_a ds_b| is split into squares in
        proportion to the sides. The framed channels are first multiplied by a matrix.
        """
        model, n = self.graphs, layout.n_curved
        counts = np.cumsum([2 * n, n, layout.n_frame**2, len(model.parameters), 1])
        hull, sides, to_frame, data, (share,) = np.split(graph.variables(counts[-1]), counts[:-1])
        lower, upper, taken = hull[:n] - share * sides, hull[n:] + share * sides, int(counts[-1])
        bound = np.zeros((layout.n_curved, 2, layout.n_channels), dtype=object)
        row = column = 0
        calls: list[Call] = []
        for site in self.sites:
            rows = slice(row, row + len(site.curved))
            corners = np.tile(np.concatenate([np.zeros(len(model.s)), data]), (2, 1))
            corners[:, site.curved] = lower[rows], upper[rows]
            hessians = model.curvatures[np.ix_(site.channels, site.curved, site.curved)]
            hessians = np.where(
                np.tri(len(site.curved), dtype=bool), hessians, hessians.swapaxes(1, 2)
            )
            if hessians.size:
                sizes = _sizes(hessians, corners, calls, taken)
                if row == 0 and layout.n_framed:
                    some = slice(layout.n_straight, layout.n_straight + layout.n_framed)
                    sizes[:, some] = _turned(sizes[:, some], to_frame.reshape(layout.n_frame, -1))
                square = np.eye(len(site.curved), dtype=bool)  # a square has one sign
                sizes = np.where(square, sizes, _larger(*sizes))
                parts = 0.5 * _larger(sizes @ sides[rows], graph.ZERO) / sides[rows]
                bound[rows, :, column : column + len(hessians)] = np.moveaxis(parts, 2, 0)
            row, column = rows.stop, column + len(site.channels)
        weights = tuple((1 - a) ** 2 - (1 - b) ** 2 for a, b in pairwise(layout.box_shares))
        mean = Mean(share, layout.box_shares[1:], weights)
        return Routine((hull, sides, to_frame, data), (bound,), calls=tuple(calls), mean=mean)

    def _balance(self) -> Routine:
        """At s and an acceleration: the force left over, the momentum, and the rates of z."""
        model, n_q = self.graphs, self.problem.system.n_q
        taken = len(model.s) + len(model.parameters)
        acceleration, force = graph.variables(2 * n_q, taken).reshape(2, n_q)
        rates = np.concatenate([model.s[model.momenta], acceleration])
        left = model.nodes[:n_q] + force - model.slopes[model.momenta, : 2 * n_q] @ rates
        given = np.concatenate([model.s, acceleration]), force, model.parameters
        return Routine(given, (np.concatenate([left, model.nodes[n_q:]]),))

    def _flow(self) -> Routine:
        """At s, for a state x: the rate of (q, v, z), the x of s, and v's step towards x."""
        model, problem, n_q = self.graphs, self.problem, self.problem.system.n_q
        taken = len(model.s) + len(model.parameters)
        force, x = np.split(graph.variables(n_q + problem.n_x, taken), [n_q])
        rates, step = model.motion(force, x[model.momenta])
        rates, reached = np.concatenate([model.s[model.momenta], rates]), model.s[: len(x)].copy()
        rates[problem.plain.n_x :] = 0.0  # an input's memory means nothing between nodes
        reached[model.momenta] = model.nodes[model.momenta]
        return Routine((model.s, force, model.parameters, x), (rates, reached, step))

    def _motion(self) -> Routine:
        """At s, transposed: the slopes by (q, v, z) of the rate of x, and of x."""
        model, n_x = self.graphs, self.problem.n_x
        rates, N = split(model.slopes, self.problem.system.n_q)
        rates[self.problem.plain.n_x :] = 0.0
        return Routine((model.s, model.parameters), (rates[:, :n_x].T, N.T), sparse=(0, 1))


def _sizes(nodes: Any, corners: Any, calls: list[Call], n_inputs: int) -> Any:
    """(2, ...): the most that each entry of some Hessians, and its negative, is between corners.

    For a large graph both are its size, and they come from a new call.
    """
    if len(graph.walk(nodes.flat)) <= _UNROLLED:
        low, high = enclose(nodes, *corners)
        return np.array([high, -low])
    sizes = {node: graph.call("fabs", node) for node in nodes.flat}
    varying = [node for node in sizes if node.reads]
    tape = Tape([sizes[node] for node in varying], corners.shape[1], intervals=True)
    uppers = graph.variables(len(varying), n_inputs + sum(len(call.results) for call in calls))
    calls.append(Call(tape, corners.T, np.column_stack([[None] * len(uppers), uppers])))
    sizes.update(zip(varying, uppers, strict=True))
    return np.frompyfunc(sizes.get, 1, 1)(np.array([nodes, nodes]))


def _turned(sizes: Any, to_frame: Any) -> Any:
    """The same for channels that are multiplied by a matrix, by middles and radii."""
    middle, radius = 0.5 * (sizes[0] - sizes[1]), 0.5 * (sizes[0] + sizes[1])
    middle = np.tensordot(to_frame.T, middle, 1)
    radius = np.tensordot(_larger(to_frame, -to_frame).T, radius, 1)
    return np.array([radius + middle, radius - middle])


class _MicroStep:
    """The equations above, which are linear once each value of phi is a variable of its own."""

    def __init__(self, routines: Routines, layout: Layout) -> None:
        self.routines, self.layout, self.count = routines, layout, 0
        problem, n_q = routines.problem, layout.n_q
        dt, slow, fast = problem.grid.micro_dt, problem.grid.slow, problem.grid.fast
        balance, x, v_slow, unknown, u, force = map(
            self._fresh,
            (layout.n_slow, layout.n_x, layout.n_slow, layout.n_unknown, layout.n_u, n_q),
        )
        self.parameters = self._fresh(len(routines.graphs.parameters))
        coefficients = self._fresh(int(routines.pattern.sum()))
        q, p, z = np.split(x, [n_q, 2 * n_q])
        w, v_fast, w_start, d = np.split(unknown, [n_q, n_q + len(fast), len(unknown) - len(z)])
        self.values = [self._fresh(len(site.components)) for site in routines.sites]
        a, b, c = np.split(self.values[0], [n_q, 2 * n_q])
        a = a + force

        v = np.empty(n_q, dtype=object)
        v[slow], v[fast] = v_slow, v_fast
        q_next, p_next, z_next, g = q + dt * v, p + dt * a, z + d, b - p - 0.5 * dt * a
        places = [(q + 0.5 * dt * v, v, z + 0.5 * d), (q_next, w, z_next), (q, w_start, z)]
        self.points = [np.concatenate([*place, u]) for place in places[: len(routines.sites)]]
        nodes = zip(self.values[1:], (p_next, p), strict=False)
        at_nodes = [value - target for value, target in nodes]
        self.residuals = np.concatenate([d - dt * c, g[fast], *at_nodes])
        self.unknowns = np.concatenate([d, v_fast, w, w_start])

        self.rows = rows = np.full(routines.pattern.shape, graph.ZERO, dtype=object)
        rows[routines.pattern] = coefficients
        start = np.concatenate([q, w_start if len(w_start) else w, z, u])
        general = np.where(
            problem.limits.on_input[routines.general], rows @ start, rows @ self.points[1]
        )
        self.curved = np.concatenate(
            [point[site.curved] for point, site in zip(self.points, routines.sites, strict=True)]
        )
        carried = [balance + g[slow], q_next, p_next, z_next]
        self.pair, later = (self.points[1], start), [0.0] * layout.n_nonlinear
        signals = [
            *carried,
            v_slow,
            u,
            unknown,
            general,
            start[: layout.signals["before"].size],
            later,
        ]
        signals.append(self.curved)
        self.signals = np.concatenate([*signals, [0.0] * layout.n_signals])[: layout.n_signals]
        self.free = np.concatenate([self.unknowns, balance, x, v_slow, u])  # and the causes
        here = [*[None] * layout.signals["state"].stop, *v_slow, *u, *unknown]
        data = np.concatenate([self.parameters, coefficients])
        self.inputs = (np.concatenate([balance, x]), here, force, data)

    def _fresh(self, count: int) -> Any:
        self.count += count
        return graph.variables(count, self.count - count)

    @cached_property
    def _parts(self) -> tuple[Any, Any, Any, Any]:
        """The residuals and the signals, with their slopes by each of three kinds of variable.

        Those are the unknowns and the causes, the curved signals, and the channels. The first
        leave out what passes through the second.
        """
        model, everything = self.routines.graphs, graph.variables(self.count)
        outputs = np.concatenate([self.residuals, self.signals])
        by_free, by_curved, by_channel = calculus.jacobian(outputs, self.free), [], []
        for site, point, values in zip(self.routines.sites, self.points, self.values, strict=True):
            exact = np.c_[model.nodes, model.slopes][site.components]
            exact = graph.substitute(exact, [*point, *self.parameters])
            everything[[value.value for value in values]] = exact[:, 0]
            by_value = calculus.jacobian(outputs, values)
            by_point, straight = _product(by_value, exact[:, 1:]), np.delete(point, site.curved)
            by_free = by_free + _product(
                np.delete(by_point, site.curved, axis=1), calculus.jacobian(straight, self.free)
            )
            by_curved.append(by_point[:, site.curved])
            by_channel.append(by_value[:, site.channels - site.components[0]])
        outputs = graph.substitute(outputs, everything)
        return outputs, by_free, np.hstack(by_curved), np.hstack(by_channel)

    def solved(self) -> tuple[Any, Any]:
        """The signals after the Newton step, and their slopes by (causes, channels)."""
        (outputs, by_free, by_curved, by_channel), n = self._parts, len(self.unknowns)
        slopes = by_free + _product(by_curved, calculus.jacobian(self.curved, self.free))
        known = np.column_stack([outputs, slopes[:, n:], by_channel])
        total = known[n:] - _product(slopes[n:, :n], calculus.solve(slopes[:n, :n], known[:n]))
        return total[:, 0], total[:, 1:].T

    def sums(self) -> Any:
        """(signals, sources and signals): the same slopes by way of other signals, or else zeros.

        Most go by the unknowns and the curved signals, as the equations do. The rows on the state
        alone go by the state and so, if the mass is constant, does the node's velocity.
        """
        layout, routines, n_q, n = self.layout, self.routines, self.layout.n_q, len(self.unknowns)
        by_free, by_curved, by_channel = (part[n:] for part in self._parts[1:])
        sums = np.full((layout.n_signals, layout.n_sources + layout.n_signals), graph.ZERO)
        by_source, by_signal = np.hsplit(sums, [layout.n_sources])
        by_source[:] = np.hstack([by_free[:, n:], by_channel])
        unknown = np.arange(layout.n_signals)[layout.signals["unknown"].slice]
        by_signal[:, unknown] = by_free[:, np.argsort([node.value for node in self.unknowns])]
        by_signal[:, layout.signals["curved"].start + np.arange(len(self.curved))] = by_curved
        point, general = np.split(layout.limit_signals, [layout.n_s])
        at_end = ~routines.problem.limits.on_input[routines.general]
        sums[unknown] = sums[general[at_end]] = graph.ZERO
        by_signal[np.ix_(general[at_end], point)] = self.rows[at_end]
        if not routines.problem.model.mass_varies:
            model, state = routines.graphs, layout.signals["state"].start + np.arange(2 * n_q)
            slopes = graph.substitute(model.slopes[model.momenta], [*model.s, *self.parameters])
            given = np.hstack([-slopes[:, :n_q], graph.ONE * np.eye(n_q)])
            velocity = calculus.solve(slopes[:, model.momenta], given)
            by_signal[np.ix_(point[model.momenta], state)] = velocity
        return sums


def _product(left: Any, right: Any) -> Any:
    """left @ right, passing over the zeros of which ``left`` is mostly made."""
    result = np.full((len(left), right.shape[1]), graph.ZERO, dtype=object)
    for row, inner in np.argwhere(calculus.nonzero(left)):
        result[row] += right[inner] * left[row, inner]
    return result
