"""The seam between the controller and a convex step other than the compiled one.

States are (q, p) and inputs are stacked, over a horizon of N macro steps.
"""

from dataclasses import dataclass
from typing import Protocol

from mr_vmpc.arrays import Array


@dataclass(frozen=True, eq=False)
class Seed:
    """The trajectory to improve, which obeys the model, and what it is judged by.

    Attributes:
        states, inputs: (N + 1, n_x) and (N, n_stacked).
        reference_states, reference_inputs: the same shapes. The cost is measured from these.
        centre, level: the terminal set is |x_N - centre|_V <= level.
        force: (n_q,), a constant generalised force added to f.
        cost: the seed's cost.
        feasible: whether it keeps every limit and ends in the terminal set.
    """

    states: Array
    inputs: Array
    reference_states: Array
    reference_inputs: Array
    centre: Array
    level: float
    force: Array
    cost: float
    feasible: bool


@dataclass(frozen=True, eq=False)
class Proposal:
    """The policy U = U_seed + v + K (x - x_seed - z), and the tube |x - x_seed - z|_V <= radius.

    Attributes:
        z, v: (N + 1, n_x) and (N, n_stacked).
        gains: K, (N, n_stacked, n_x).
        radius: (N + 1,).
        shapes: V, (N + 1, n_x, n_x).
        bound: an upper bound on the cost under the policy.
        certified: whether the whole tube was checked to keep every limit.
    """

    z: Array
    v: Array
    gains: Array
    radius: Array
    shapes: Array
    bound: float
    certified: bool


class Stepper(Protocol):
    """One way of taking the convex step."""

    def propose(self, seed: Seed) -> Proposal | None:
        """A step from the seed, or None if the solver gave nothing usable."""
