"""The result of one controller step."""

from enum import Enum
from typing import NamedTuple

from mr_vmpc.arrays import Array


class Status(str, Enum):
    """The rung of the fallback ladder that a plan came from, best first."""

    CERTIFIED = "certified"
    """A new plan that passed the certificate."""
    TAIL = "tail"
    """The rest of the last certified plan, or its terminal controller: the state is in its tube."""
    UNCERTIFIED = "uncertified"
    """The plan that breaks the state and terminal limits least. Input limits still hold."""
    FAILSAFE = "failsafe"
    """There was no usable state or plan, so the commands are ``failsafe_input``."""

    def __str__(self) -> str:
        return self.value


class Plan(NamedTuple):
    """A plan over N macro steps of p micro steps. It owns its arrays. States are (q, v).

    Read it by attribute: its order and length as a tuple are not part of the API.

    Attributes:
        commands: (p, n_u), the input for each micro step of this macro step.
        states: (N + 1, n_x), the predicted state at each macro node. NaN under ``FAILSAFE``.
        inputs: (N, p, n_u), the input for each micro step of the horizon.
        micro_states: (N p + 1, n_x), the predicted state at each micro node.
        tube: (N + 1, n_x), half-widths of the tube's cross-sections.
        cost: the predicted cost. NaN under ``FAILSAFE``.
        status: the rung that this plan came from.
        certified: whether the status is ``CERTIFIED`` or ``TAIL``.
        iterations: the convex steps taken.
        disturbance: (n_q,), the observer's estimate of the unknown generalised force.
    """

    commands: Array
    states: Array
    inputs: Array
    micro_states: Array
    tube: Array
    cost: float
    status: Status
    certified: bool
    iterations: int
    disturbance: Array
