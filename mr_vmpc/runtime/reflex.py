"""Laws of a bundled system that command in the planner's place, where its model does not hold."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, Protocol

from mr_vmpc.arrays import Array
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.runtime.goal import Goal
from mr_vmpc.runtime.screen import Sample

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core

# By name, since these packages import this one.
_MODULES = {"quadrotor": "mr_vmpc.quadrotor.reflexes"}


@dataclass(frozen=True, eq=False)
class Override(Command):
    """A reflex's command. It may pass the model's limits, so ``input`` only comes near it."""

    def effect(self, x: Array) -> Array:
        """The input, with no limit, that has this command's effect at the state x."""
        raise NotImplementedError


class Advice(NamedTuple):
    """What a reflex asks of one solve.

    Attributes:
        rest: keep the reference up to date, but plan nothing.
        estimate: (n_q,), to take the place of the observer's.
        nudge: (n_q,), to add to the reference for this plan.
    """

    rest: bool = False
    estimate: Array | None = None
    nudge: Array | None = None


class Reflex(Protocol):
    """It belongs to the thread of the ticks, but for ``land``."""

    @property
    def in_charge(self) -> bool:
        """Whether no plan is wanted."""

    def restart(self) -> None:
        """Forget all that has a time."""

    def watch(self, sample: Sample, now: float, *, engaged: bool, jumping: bool) -> None:
        """At each tick with a fresh state. It is ``jumping`` around an estimator reset."""

    def advise(self) -> Advice:
        """Once for each solve."""

    def command(self, sample: Sample, now: float, planned: Command | None) -> Override | None:
        """Once in each micro step. None lets the planned command, or the failsafe, go out."""

    def failsafe(self) -> Override | None:
        """What takes the place of the failsafe input, if anything."""

    def land(self, x: Array, now: float) -> None:
        """As ``Runtime.land``."""

    def on_ground(self, now: float) -> None:
        """As ``Runtime.on_ground``."""


def find_reflex(controller: "Core", goal: Goal) -> Reflex | None:
    """That of the controller's system, if it has one."""
    module = _MODULES.get(controller.problem.settings.system or "")
    return import_module(module).reflex_for(controller, goal) if module else None
