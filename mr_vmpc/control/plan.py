"""The result of one controller step."""

from enum import Enum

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


class Plan:
    """A plan over N macro steps of p micro steps. It owns its arrays. States are (q, v).

    Attributes:
        commands: (p, n_u), the input for each micro step of this macro step.
        cost: the predicted cost. NaN under ``FAILSAFE``.
        status: the rung that this plan came from.
        iterations: the convex steps taken.
    """

    __slots__ = ("_n_x", "_rows", "commands", "cost", "iterations", "status")

    def __init__(
        self, rows: Array, n_x: int, micro_steps: int, cost: float, status: Status, iterations: int
    ) -> None:
        """Only the controller makes plans. ``rows`` is a copy of its workspace's ``out``."""
        self._rows, self._n_x = rows, n_x
        self.commands = rows[:micro_steps, 2 * n_x :]
        self.cost, self.status, self.iterations = cost, status, iterations

    @property
    def certified(self) -> bool:
        """Whether the status is ``CERTIFIED`` or ``TAIL``."""
        return self.status is Status.CERTIFIED or self.status is Status.TAIL

    @property
    def micro_states(self) -> Array:
        """(N p + 1, n_x): the predicted state at each micro node. NaN under ``FAILSAFE``."""
        return self._rows[:-1, : self._n_x]

    @property
    def states(self) -> Array:
        """(N + 1, n_x): the predicted state at each macro node."""
        return self.micro_states[:: len(self.commands)]

    @property
    def inputs(self) -> Array:
        """(N, p, n_u): the input for each micro step of the horizon."""
        return self._rows[:-2, 2 * self._n_x :].reshape(-1, *self.commands.shape)

    @property
    def tube(self) -> Array:
        """(N + 1, n_x): half-widths of the tube's cross-sections."""
        return self._rows[: -1 : len(self.commands), self._n_x : 2 * self._n_x]

    @property
    def disturbance(self) -> Array:
        """(n_q,): the observer's estimate of the unknown generalised force."""
        return self._rows[-1, : self._n_x // 2]

    def __repr__(self) -> str:
        return f"<Plan: {self.status}, cost {self.cost:.6g}, commands {self.commands.tolist()}>"
