"""The result of one controller step."""

from collections.abc import Iterable, Mapping
from enum import Enum
from types import MappingProxyType
from typing import Literal, NamedTuple

from mr_vmpc.arrays import Array
from mr_vmpc.obstacles import Obstacle
from mr_vmpc.settings import Settings
from mr_vmpc.step.records.kinds import FIRST_SOLID, NO_OBSTACLE, THE_END


class Status(str, Enum):
    """The rung of the fallback ladder that a plan came from, best first.

    The last three are no plan's: a ``Runtime`` gives them to a multirotor's commands.
    """

    CERTIFIED = "certified"
    """A new plan that passed the certificate."""
    TAIL = "tail"
    """The rest of the last certified plan, or its stop: the state is still in its tube.

    Under ``proof_period`` its first input may be changed, by as much as that tube allows for.
    """
    UNCERTIFIED = "uncertified"
    """The plan that breaks the state limits least and ends nearest to rest. Input limits hold."""
    FAILSAFE = "failsafe"
    """There was no usable state or plan, so the commands are ``failsafe_input``."""
    RECOVERY = "recovery"
    """A law with no certificate is righting it, or stopping its fall."""
    SPOOLING = "spooling"
    """A law with no certificate is lowering it onto the ground, or raising its thrust there."""
    IDLE = "idle"
    """It is on the ground, and its rotors give their least thrust."""

    def __str__(self) -> str:
        return self.value


class Breach(NamedTuple):
    """States that the declared bounds do not allow, and the size of a bound that would have.

    ``parameter`` is ``disturbance_bound`` or ``estimate_error``, and ``size`` its entry for this
    coordinate.
    """

    coordinate: str
    parameter: str
    size: float

    def __str__(self) -> str:
        return f"{self.parameter} of {self.size:.3g} on {self.coordinate}"


def largest(breaches: Iterable[Breach]) -> tuple[Breach, ...]:
    """The largest for each coordinate and parameter."""
    return tuple({breach[:2]: breach for breach in sorted(breaches)}.values())


class Shape(NamedTuple):
    """What the plans of one problem share. ``limit_names`` and ``nonlinear`` are by signal.

    The state that a row holds, of length ``n_x``, is (q, v, z) and then any memory of inputs.
    """

    n_q: int
    n_z: int
    n_x: int
    micro_steps: int
    horizon: int
    limit_names: dict[int, str]
    has_stop: bool
    settings: Settings
    obstacles: tuple[Obstacle, ...] = ()
    nonlinear: Mapping[int, str] = MappingProxyType({})


class Plan:
    """A plan over N macro steps of p micro steps. It owns its arrays. States are (q, v).

    Attributes:
        commands: (p, n_u), the input for each micro step of this macro step.
        cost: the predicted cost of those N steps and their last state. NaN under ``FAILSAFE``.
        status: the rung that this plan came from.
        iterations: the steps that the solver was asked for.
        breaches: what this plan's state, with those before it, shows of a bound being too small.
    """

    __slots__ = ("_rows", "_shape", "breaches", "commands", "cost", "iterations", "status")

    def __init__(self, rows: Array, shape: Shape, status: Status, iterations: int) -> None:
        """Only the controller makes plans. ``rows`` is a copy of its engine's ``out``."""
        self._rows, self._shape = rows, shape
        self.commands = rows[: shape.micro_steps, 2 * shape.n_x :]
        self.cost: float = rows.item(-1, shape.n_q)
        self.status, self.iterations = status, iterations
        self.breaches: tuple[Breach, ...] = ()

    @property
    def certified(self) -> bool:
        """Whether the status is ``CERTIFIED`` or ``TAIL``."""
        return self.status is Status.CERTIFIED or self.status is Status.TAIL

    @property
    def _end(self) -> int:
        return self._shape.horizon * self._shape.micro_steps

    @property
    def micro_states(self) -> Array:
        """(N p + 1, n_x): the predicted state at each micro node. NaN under ``FAILSAFE``."""
        return self._rows[: self._end + 1, : 2 * self._shape.n_q]

    @property
    def first_order(self) -> Array:
        """(N p + 1, n_z): the first-order states at each micro node. NaN under ``FAILSAFE``."""
        return self._rows[: self._end + 1, 2 * self._shape.n_q :][:, : self._shape.n_z]

    @property
    def states(self) -> Array:
        """(N + 1, n_x): the predicted state at each macro node."""
        return self.micro_states[:: len(self.commands)]

    @property
    def inputs(self) -> Array:
        """(N, p, n_u): the input for each micro step of the horizon."""
        return self._rows[: self._end, 2 * self._shape.n_x :].reshape(-1, *self.commands.shape)

    @property
    def stop(self) -> Array:
        """(M p + 1, n_x): the micro nodes by which it would come to rest after the horizon."""
        return self._rows[self._end : -1, : 2 * self._shape.n_q]

    @property
    def tube(self) -> Array:
        """(N + 1, n_x): half-widths of the tube's cross-sections.

        Under ``realtime`` they are zero unless a bound is declared.
        """
        n_x, n_q = self._shape.n_x, self._shape.n_q
        return self._rows[: self._end + 1 : len(self.commands), n_x : n_x + 2 * n_q]

    @property
    def disturbance(self) -> Array:
        """(n_q,): the observer's estimate of the unknown generalised force."""
        return self._rows[-1, : self._shape.n_q]

    @property
    def accepted(self) -> Literal["whole", "shortened", "none"]:
        """How much of the last iteration's step is in the plan.

        With ``none`` it is the plan before, shifted: no step was worth taking, or none passed.
        """
        if self.status is Status.TAIL:
            return "none"
        return ("none", "shortened", "whole")[int(self._rows[-1, self._shape.n_q + 1])]

    @property
    def held_back(self) -> str | None:
        """The limit or obstacle that keeps the plan from tracking much better, or None."""
        obstacle, in_stop = map(int, self._rows[-1, self._shape.n_q + 2 :][:2])
        if obstacle == NO_OBSTACLE or self.status is Status.FAILSAFE:
            return None
        if obstacle == THE_END:
            return (
                "coming to rest within stop_horizon" if self._shape.has_stop else "the terminal set"
            )
        if obstacle <= FIRST_SOLID:
            return str(self._shape.obstacles[FIRST_SOLID - obstacle])
        if own := self._shape.nonlinear.get(obstacle // 2):
            return f"the limit on {own}" + ", in the stop" * in_stop
        side, name = ("upper", "lower")[obstacle % 2], self._shape.limit_names.get(obstacle // 2)
        return f"the {side} limit on {name or 'the model'}" + ", in the stop" * in_stop

    def __repr__(self) -> str:
        return f"<Plan: {self.status}, cost {self.cost:.6g}, commands {self.commands.tolist()}>"


def settings_of(plan: Plan) -> Settings:
    """Those under which a plan was made, which a live change may since have replaced."""
    return plan._shape.settings


def nodes_of(plan: Plan) -> Array:
    """(N p + 1, n_x + n_z): ``micro_states`` and ``first_order`` side by side, as a view."""
    shape = plan._shape
    return plan._rows[: plan._end + 1, : 2 * shape.n_q + shape.n_z]
