"""The sizes that the kernels are compiled for.

Every quantity of one micro step that anything depends on is a *signal*: the state after it, its
implicit unknowns, its input, each general constraint row, each nonlinear limit, and each variable
in which phi is curved. So is the state before it, if a nonlinear limit has state and input in it.
A *channel* is a component of phi at one of the points where the step evaluates it: the way in for a
Taylor remainder or a disturbance. States are (q, p, z), and y = (x, U) adds a stacked input.
A *nudge* is a change of a slow input for one micro step, which U cannot express.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mr_vmpc.codegen.span import Span, spans
from mr_vmpc.obstacles import MAX_OBSTACLES

LANES = 8  # the columns that a generated product works on at a time, and a *bundle* of segments
MOST_IN_CHAIN = 24  # on average
BOXES, FINE_BOXES = (0.0, 0.28, 0.58, 1.0), (0.0, 0.13, 0.26, 0.4, 0.56, 0.75, 1.0)


@dataclass(frozen=True)
class Layout:
    """All that the kernels know of a problem when they are compiled."""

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
    n_z: int = 0
    place: int = -1  # the first of the three coordinates that keep clear of solids, if any do
    n_nonlinear: int = 0  # the checks of nonlinear limits in a micro step
    n_at_start: int = 0  # the last of those, which are made at its start
    n_framed: int = 0  # the first curved channels, which turn together: see ``certificate.frame``
    n_stages: int = 1  # indices are not checked, so the kernels for one serve any number

    @cached_property
    def signals(self) -> dict[str, Span]:
        """Where each kind of signal lies. ``balance`` is the running sum of the slow equations."""
        sizes = {
            "balance": self.n_slow,
            "state": self.n_x,
            "slow": self.n_slow,
            "input": self.n_u,
            "unknown": self.n_unknown,
            "general": self.n_general,
            "before": self.n_x if self.n_at_start else 0,
            "nonlinear": self.n_nonlinear,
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
        state = at["state"].copy()
        state[self.n_q : 2 * self.n_q] = at["unknown"][: self.n_q]
        return np.concatenate([state, at["input"], at["general"]])

    @cached_property
    def nonlinear_signals(self) -> Any:
        """The signal of each check of a nonlinear limit."""
        return self.signals["nonlinear"].start + np.arange(self.n_nonlinear)

    @cached_property
    def measured_signals(self) -> Any:
        """Those whose widths count: all but the steps' own working."""
        state, before = self.signals["state"], self.signals["before"]
        later = np.r_[state.slice, before.start : self.signals["curved"].stop]
        return np.union1d(self.limit_signals, later)

    @property
    def n_rows(self) -> int:
        """The most rows that one stage of the quadratic program can hold."""
        limits = self.micro_steps * len(self.limit_signals)
        nonlinear = self.micro_steps * min(self.n_nonlinear, self.n_s) + self.n_cuts
        return min(2 * limits, 5 * self.n_y) + nonlinear

    @property
    def n_cuts(self) -> int:
        """The most of those that are cuts. See ``qp.cuts``."""
        return 12 * self.micro_steps * min(self.n_nonlinear, 2)

    @property
    def n_x(self) -> int:
        """The length of a state."""
        return 2 * self.n_q + self.n_z

    @property
    def n_y(self) -> int:
        """The length of a state and a stacked input."""
        return self.n_x + self.n_stacked

    @property
    def n_s(self) -> int:
        """The length of (q, v, z, u)."""
        return self.n_x + self.n_u

    @property
    def n_nodes(self) -> int:
        """The micro nodes of a macro step."""
        return self.micro_steps + 1

    @property
    def n_carry(self) -> int:
        """The signals that one micro step hands to the next."""
        return self.signals["state"].stop

    @property
    def n_causes(self) -> int:
        """Those, the slow velocities and the input: all that a micro step's signals depend on."""
        return self.signals["input"].stop

    @property
    def n_sources(self) -> int:
        """The causes and the channels."""
        return self.n_causes + self.n_channels

    @property
    def n_y_and_slow(self) -> int:
        """y, and the slow velocities before they answer to it."""
        return self.n_y + self.n_slow

    @property
    def n_columns(self) -> int:
        """Those, rounded up to whole runs of lanes."""
        return -(-self.n_y_and_slow // LANES) * LANES

    @property
    def n_wide(self) -> int:
        """The same, with the effects of the channels and the nudges after them."""
        return -(-(self.n_y_and_slow + self.n_effects + self.n_nudges) // LANES) * LANES

    @property
    def n_nudges(self) -> int:
        """One for each slow input at each micro step, and at least a blank one."""
        slow = (self.micro_steps * self.n_u - self.n_stacked) // max(self.micro_steps - 1, 1)
        return max(1, self.micro_steps * slow)

    @property
    def n_slopes(self) -> int:
        """The most slopes of a micro step that can vary, with those by its channels."""
        return self.n_sources * (self.signals["curved"].stop - self.n_causes + self.n_carry)

    @property
    def n_input_rows(self) -> int:
        """The general rows, of which there is at least a blank one."""
        return max(1, self.n_general)

    @property
    def n_passages(self) -> int:
        """One for each micro step, if there are nonlinear limits to follow through it."""
        return self.micro_steps if self.n_nonlinear else 0

    @property
    def n_solids(self) -> int:
        """The most that a scene can hold."""
        return MAX_OBSTACLES if self.place >= 0 else 1

    @property
    def n_frame(self) -> int:
        """The size of a frame, of which there is at least a blank one."""
        return max(1, self.n_framed)

    @property
    def box_shares(self) -> tuple[float, ...]:
        """The boxes on which curvature is bounded: the best, if it grows evenly along the way.

        A vehicle's remainders are what limits its tube, and its graph is small, so it has more.
        """
        return FINE_BOXES if self.n_framed else BOXES

    @property
    def n_sides(self) -> int:
        """Two for each channel, whose remainder may go up or down."""
        return 2 * self.n_channels

    @property
    def n_bundles(self) -> int:
        """Room for a tube's segments, for one more, and for zeros after the last."""
        return MOST_IN_CHAIN * self.n_x // LANES + 2

    @property
    def n_segments(self) -> int:
        """The rows of those."""
        return self.n_bundles * LANES

    @property
    def n_limit_bundles(self) -> int:
        """Room for every row of the limits."""
        return -(-len(self.limit_signals) // LANES)

    @property
    def n_changes(self) -> int:
        """The bundles for two segments for each state and one for each input, and zeros after."""
        return (self.n_x + self.n_y) // LANES + 2

    @property
    def n_effects(self) -> int:
        """The channels of a macro step."""
        return self.micro_steps * self.n_channels
