"""What the nodes need to know of a kind of vehicle: its topics, and their messages as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan
from mr_vmpc.model.system import System
from mr_vmpc.ros.messages import message_type, nanoseconds
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.settings import Settings

if TYPE_CHECKING:
    from mr_vmpc.sim.plant import Plant

MAX_POINTS = 10_000
"""The longest trajectory in a message. Python takes about a second to unpack it."""


class Unusable(ValueError):
    """A message cannot be used. The text says why."""


class Route(NamedTuple):
    """The arguments of ``Runtime.follow``: (n,) seconds from its stamp, and (n, k) arrays."""

    times: Array
    positions: Array
    velocities: Array | None = None
    accelerations: Array | None = None
    coordinates: Sequence[str] | None = None

    @property
    def untimed(self) -> bool:
        """Whether it is one point with no time, so that a stamp need not date it."""
        return len(self.times) == 1 and not self.times[0]


class Topic(NamedTuple):
    """A relative name, a message type, and the function that reads or writes that type."""

    name: str
    type_name: str
    convert: Callable[..., Any]

    @property
    def type(self) -> Any:
        """The message class."""
        return message_type(self.type_name)


class Vehicle(ABC):
    """Readers raise ``Unusable``. Writers take the stamp first.

    Attributes:
        state: read by the controller, message -> (q, v), masked where the message has none.
        reference: the controller's reference, as a whole state.
        state_depth: the states that may wait to be read.
        commands: written at each micro step, (stamp, Command) -> message or None. The first is
            the input itself.
        targets, trajectories: read, message -> ``Route``. A target's stamp means nothing.
        displays: written now and then, (stamp, Plan) -> message.
        manoeuvres: offered as services, by name, (q, v) -> ``Route``.
        lands: whether it has the service `land` and the topic `on_ground`.
        warning: what looks wrong with the states, if anything.
    """

    state: Topic
    reference: Topic
    state_depth = 1
    commands: Sequence[Topic]
    targets: Sequence[Topic] = ()
    trajectories: Sequence[Topic]
    displays: Sequence[Topic]
    lands = False
    warning: str | None = None

    def __init__(self, settings: Settings, system: System) -> None:
        self.settings, self.system = settings, system
        self.manoeuvres: Mapping[str, Callable[[Array], Route]] = {}
        self.macro_dt: float = settings.micro_dt * settings.micro_steps

    @abstractmethod
    def read_state(self, message: Any) -> Array:
        """(q, v)."""

    @abstractmethod
    def write_state(self, stamp: Any, x: Array) -> Any:
        """The simulator's message for (q, v)."""

    def write_reference(self, stamp: Any, x: Array) -> Any:
        """The message on ``reference``."""
        return self.write_state(stamp, x)

    @abstractmethod
    def read_command(self, message: Any, x: Array) -> Array:
        """The finite u that a command amounts to at the state x. Read each once, in order."""

    @abstractmethod
    def write_command(self, stamp: Any, command: Command) -> Any:
        """The message for u."""

    @abstractmethod
    def write_prediction(self, stamp: Any, plan: Plan) -> Any:
        """The plan's states."""

    def actuate(self, plant: "Plant", message: Any) -> Callable[[float], Any]:
        """The function that advances a plant by so many seconds under a command."""
        return partial(plant.advance, self.read_command(message, plant.state))


def filled(system: System, times: Array, states: Sequence[Array]) -> Array:
    """(k, n_x) from states in order of time, with angles unwrapped and what is masked filled in.

    That is by interpolation or, for a velocity that never comes, by differences.
    """
    rows, n_q = np.array([np.ma.filled(x, np.nan) for x in states]), system.n_q
    for k, column in enumerate(rows.T):
        if (known := np.isfinite(column)).any():
            turning = k < n_q and system.coordinates[k] in system.periodic
            values = np.unwrap(column[known]) if turning else column[known]
            column[known] = values
            column[~known] = np.interp(times[~known], times[known], values)
        elif k >= n_q:
            distinct, first = np.unique(times, return_index=True)
            if len(distinct) > 1:
                column[:] = np.interp(times, distinct, np.gradient(rows[first, k - n_q], distinct))
    return rows


def point_times(points: Sequence[Any]) -> Array:
    """The ``time_from_start`` of each point of a trajectory that is neither empty nor too long."""
    if not 1 <= len(points) <= MAX_POINTS:
        raise Unusable(f"it has {len(points)} points; give 1 to {MAX_POINTS}")
    return np.array([nanoseconds(point.time_from_start) for point in points]) / 1e9
