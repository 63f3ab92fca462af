"""The sizes that the kernels are compiled for, and the memory that they work in.

Every quantity of one micro step that anything depends on is a *signal*: the state after it, its
implicit unknowns, its input, each general constraint row, and each variable in which phi is curved.
A *channel* is a component of phi at one of the points where the step evaluates it: the way in for a
Taylor remainder or a disturbance. States are (q, p), and y = (x, U) is a state and a stacked input.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.codegen.span import Span, spans

_LINE = 64  # bytes in a cache line
PHASES = ("rollout", "linearisation", "bounds", "tube", "solve", "certificate")
TOLERANCE = 1e-9  # the rounding that a check forgives; limits on states are drawn in by more
COST_SPLIT = 0.05  # eta in 2 d'He <= eta |d|^2 + |e|^2 / eta


class Operation(IntEnum):
    """What the compiled entry point can be asked to do."""

    BEGIN = 0
    ITERATE = 1
    FINISH = 2
    ADOPT = 3
    PREDICT = 4
    RESUME = 5
    STEP = 6


def _record(**fields: Any) -> Any:
    """A structured type. A field is a shape of floats, another type, or (type, count).

    Each field starts where vector instructions can read it without straddling a cache line.
    """
    formats = [_field(spec) for spec in fields.values()]
    offsets, end, widest = [], 0, 8
    for dtype in formats:
        alignment = min(_LINE, 1 << max(dtype.itemsize - 1, 7).bit_length())
        offsets.append(end + -end % alignment)
        end, widest = offsets[-1] + dtype.itemsize, max(widest, alignment)
    layout = {"names": list(fields), "formats": formats, "offsets": offsets}
    return np.dtype({**layout, "itemsize": end + -end % widest})  # type: ignore[call-overload]


def _field(spec: Any) -> Any:
    if isinstance(spec, np.dtype):
        return spec
    shape = spec if isinstance(spec, tuple) else (spec,)
    of_records = shape and isinstance(shape[0], np.dtype)
    return np.dtype((shape[0], shape[1:]) if of_records else (float, shape))


@dataclass(frozen=True)
class Layout:
    """All that the kernels know of a problem when they are compiled. The horizon is not part."""

    n_q: int
    n_u: int
    micro_steps: int
    n_stacked: int
    n_slow: int
    n_unknown: int
    n_general: int
    n_curved: int
    n_channels: int
    n_straight: int  # the channels that have no remainder, and serve only a disturbance
    n_sliding: int
    n_rest_rows: int

    @cached_property
    def signals(self) -> dict[str, Span]:
        """Where each kind of signal lies. ``balance`` is the running sum of the slow equations."""
        sizes = {
            "balance": self.n_slow,
            "state": 2 * self.n_q,
            "slow": self.n_slow,
            "input": self.n_u,
            "unknown": self.n_unknown,
            "general": self.n_general,
            "curved": self.n_curved,
        }
        return dict(zip(sizes, spans(*sizes.values()), strict=True))

    @property
    def n_signals(self) -> int:
        """Their number, rounded up to fill vector registers."""
        return -(-self.signals["curved"].stop // 4) * 4

    @cached_property
    def limit_signals(self) -> Any:
        """The signal of each row of the limits. The unknowns begin with the node's velocity."""
        at = {name: np.arange(span.start, span.stop) for name, span in self.signals.items()}
        return np.concatenate(
            [at["state"][: self.n_q], at["unknown"][: self.n_q], at["input"], at["general"]]
        )

    @property
    def n_program(self) -> int:
        """The convex program's variables in one stage: (radius, z, v)."""
        return 1 + 2 * self.n_q + max(self.n_stacked, self.n_sliding + 1)

    @property
    def n_rows(self) -> int:
        """The most rows that one stage of the convex program can hold."""
        limits = self.micro_steps * len(self.limit_signals)
        return max(min(2 * limits, 4 * self.n_program), 2 * self.n_rest_rows + 3)

    @cached_property
    def program(self) -> Any:
        """One stage of the convex program. See ``kernels.interior``."""
        n, n_state = self.n_program, 1 + 2 * self.n_q
        scalars = "share limit penalty size slack multiplier excess spare residual stiffness offset"
        scalars += " d_slack d_multiplier d_excess"
        row = _record(linear=n, gradient=n, **dict.fromkeys(scalars.split(), ()))
        return _record(
            weight=(n, n),
            curvature=(n, n),
            factor=(n, n),
            dynamics=(n_state, n),
            dynamics_t=(n, n_state),
            linear=n,
            gradient=n,
            point=n,
            direction=n,
            price=(),
            defect=(),
            bend=(),
            count=(),
            rows=(row, self.n_rows),
        )

    @cached_property
    def stage(self) -> Any:
        """One macro step. The stage after the last holds the terminal state."""
        n_x, n_y, p = 2 * self.n_q, 2 * self.n_q + self.n_stacked, self.micro_steps
        micro, n_causes = (p, self.n_signals), self.signals["input"].stop
        path = _record(y=n_y, signals=micro)
        square, gain = (n_x, n_x), (n_x, self.n_stacked)
        return _record(
            seed=path,  # the trajectory being improved
            aim=path,  # what a rollout steers towards, and Newton's first guess
            trial=path,  # that rollout
            goal=(3, self.n_q),  # the position, velocity and acceleration asked for
            reference=n_y,
            lower=micro,
            upper=micro,
            gradient=n_y,  # half the cost's, at the seed
            AB=(n_x, n_y),
            AB_t=(n_y, n_x),
            local=(p, n_causes + self.n_channels, self.n_signals),  # see ``kernels.linearise``
            causes=(p + 1, n_y + self.n_slow, n_causes),
            slow_inverse=(self.n_slow, self.n_slow),
            effect=(p * self.n_channels, n_x),  # of each channel on the next state
            effect_norm=(p, self.n_channels),
            coupling=(self.n_channels, self.n_signals),  # of a channel on a signal, at most
            box=self.n_curved,  # how far the curved signals may move
            curvature=(self.n_curved, self.n_channels),  # |remainder| <= change^2 @ curvature
            price=(),  # first-order cost of a unit of tube growth
            share=self.n_signals,  # how far a signal can move for a unit of it
            costate=n_x,  # half the gradient of the seed's cost to go, under the feedback
            gain=gain,  # K transposed
            feedforward=self.n_stacked,
            shape=square,  # V
            inverse_shape=square,
            leverage=micro,  # how far a signal can move in a tube of unit radius
            push=micro,  # how far this macro step's disturbance can move it
            spread=micro,  # how far all disturbances so far can move it
            cloud=square,  # the ellipsoid that holds their effect on the state
            step=n_y,  # (z, v)
            change=micro,
            margin=micro,
            radius=(),
            open_lower=micro,  # the limits that are not yet rows of the program
            open_upper=micro,
            kept=_record(  # the last certified plan
                y=n_y, gain=gain, radius=(), inverse_shape=square, cloud=square
            ),
            program=self.program,
        )

    @cached_property
    def header(self) -> Any:
        """The problem, the state of the iteration, and scratch space."""
        n_q, n_x, n_u, p = self.n_q, 2 * self.n_q, self.n_u, self.micro_steps
        n_y, n_s, width = n_x + self.n_stacked, n_x + n_u, self.n_signals
        n_in, n_causes = self.signals["slow"].stop, self.signals["input"].stop
        verdict = _record(cost=(), violation=(), feasible=(), place=self.n_sliding)

        def scalars(names: str) -> dict[str, Any]:
            return dict.fromkeys(names.split(), ())

        problem = dict(
            **scalars("advance differentiate curve balance"),  # addresses of the routines
            **scalars("horizon step_tolerance target_reach robust cost_scale"),
            **scalars("most_boldness box_scale inflation solver_limit"),
            input_index=(p, n_u),
            is_slow_input=n_u,
            input_lower=self.n_stacked,
            input_upper=self.n_stacked,
            weight=(n_y, n_y),
            program_weight=(self.n_program, self.n_program),
            unit=width,  # a typical size of each signal
            importance=width,  # the weight of each signal's violation
            is_input_limit=width,
            step_box=self.n_curved,
            disturbance=self.n_channels,
            is_curved=self.n_channels,
            twin=self.n_channels,  # the channel whose effect norm each one takes
            input_rows=(n_u, max(1, self.n_general)),
            input_rows_lower=max(1, self.n_general),
            input_rows_upper=max(1, self.n_general),
            operating_point=n_s,
            is_movable=n_q,
            balancer=(n_q, n_s),
            estimator=(n_x, n_q),
            estimate_limit=n_q,
        )
        terminal = _record(
            gain=(n_x, self.n_stacked),
            V=(n_x, n_x),
            P=(n_x, n_x),
            P_inverse=(n_x, n_x),
            **scalars("least_level stretch"),  # |x|_V <= stretch |x|_P
            slide=(self.n_sliding, n_x),
            project=(n_x, self.n_sliding),
            rows=(n_s, self.n_rest_rows),
            slide_rows=(self.n_sliding, self.n_rest_rows),
            **dict.fromkeys(["lower", "upper", "support"], self.n_rest_rows),
            is_input_limit=self.n_rest_rows,
        )
        state = dict(
            measured=n_x,  # (q, v)
            start=n_x,
            expected=n_x,
            force=n_q,
            **scalars("shift observer_gain moving timed count settled"),
            **scalars("seeded certified bound scale decrease attainable caution damped"),
            **scalars("cloud_valid cloud_level solver_steps examined penalty boldness"),
            **scalars("bounded step_slope step_square"),
            rest=_record(y=n_y, s=n_s, values=self.n_rest_rows),
            seed=verdict,
            trial=verdict,
            place_step=self.n_sliding,
            kept_end=_record(y=n_y, level=(), force=n_q),
            clock=(),
            times=len(PHASES),
        )
        scratch = dict(
            carry=self.signals["state"].stop,
            lone=_record(y=n_y, signals=(p, width)),
            evaluated=(p, self.n_curved),
            largest_local=(n_causes + self.n_channels, width),
            local_slow=(p, n_in, width),
            row_values=(2, max(1, self.n_general)),
            tangent=(p, p + 1, self.n_channels, n_in),
            channel_sizes=(p, self.n_channels, n_in),
            cause_sizes=n_causes,
            tangent_slow=(p, self.n_slow, width),
            slow_inverse=(self.n_slow, self.n_slow),
            slow_response=(n_y, self.n_slow),
            channel_response=(self.n_channels, self.n_slow),
            hull=(2, self.n_curved),
            motion=n_s + n_q,
            phi=n_x,
            asked=n_s,
            slope=n_y,
            channel_values=self.n_channels,
            remainder=self.n_channels,
            allowance=self.n_curved,
            echo=width,
            rest_values=self.n_rest_rows,
            moves=(self.n_program, n_x),
            moves_weighted=(n_x, self.n_program),
            hessian=(n_y, n_y),
            half=(n_x, n_y),
            closed=(n_x, n_causes),
            gain_image=(n_x, self.n_stacked),
            closed_signals=(2, n_x, width),
            row_signals=(2, width),
            square=(3, n_x, n_x),
            weighted=(p * self.n_channels, n_x),
            curved=(n_y, self.n_curved),
            curved_weighted=(self.n_curved, n_y),
            program_half=(1 + n_x, self.n_program),
        )
        return _record(**problem, terminal=terminal, **state, **scratch)

    def workspace(self, horizon: int) -> Any:
        """The header, then the stages. The kernels see the same memory whatever the horizon."""
        fields = {name: self.header[name] for name in self.header.names}
        return _record(**fields, stages=(self.stage, horizon + 1))
