"""The controller that users hold. Its members are public for good; its work is in ``core``."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any

from mr_vmpc.control.core import Core
from mr_vmpc.control.plan import Plan
from mr_vmpc.model.system import System
from mr_vmpc.obstacles import Obstacle


class Controller:
    """Multirate variational tube NMPC. Call ``step`` once for each macro step.

    ``step`` and ``reset`` belong to one thread. The other methods may be called from any.
    """

    def __init__(self, system: System | str | None = None, **parameters: Any) -> None:
        """Compile, or load from the cache. The keywords are the parameters."""
        self._core = Core(system, **parameters)

    @classmethod
    def from_yaml(cls, path: str | PathLike[str], **overrides: Any) -> "Controller":
        """From a parameter file, or a bundled one's name. The keywords override its parameters."""
        controller = cls.__new__(cls)
        controller._core = Core.from_yaml(path, **overrides)
        return controller

    @property
    def system(self) -> System:
        """The system that it controls."""
        return self._core.system

    def reset(self) -> None:
        """Forget the seed, the disturbance estimate, turn counts and the time. The target stays."""
        self._core.reset()

    def step(
        self,
        x: Any,
        time: float | None = None,
        *,
        applied: Any = True,
        keep_going: Callable[[], bool] | None = None,
    ) -> Plan:
        """Plan from the state x = (q, v). Numerical trouble gives a status, never an exception.

        Args:
            x: (n_x,), the state at the instant the plan starts. First-order states that are
                measured may follow it. Any that are left out, None, NaN or masked are estimated.
            time: that instant in seconds, on the axis of ``set_trajectory``. Unset: 0 at first,
                then one macro step after the last.
            applied: True if the last plan's commands were applied since the last step, False if
                the system was not ours to command, or else the (k, n_u) commands that were applied.
            keep_going: asked after each iteration past ``max_iterations``. While it returns True
                and the cost still falls, there is another.
        """
        return self._core.step(x, time, applied=applied, keep_going=keep_going)

    def set_target(self, q: Any) -> None:
        """Come to rest at q, (n_q,), from any distance.

        ConfigError says why if q is no resting point within the limits. This takes milliseconds,
        unless the settings ask for a designed terminal set and the dynamics depend on what moved.
        """
        self._core.set_target(q)

    def set_trajectory(
        self, times: Any, positions: Any, velocities: Any = None, accelerations: Any = None
    ) -> None:
        """Follow (k, n_q) positions at k rising times, then rest on the last as on a target."""
        self._core.set_trajectory(times, positions, velocities, accelerations)

    def set_obstacles(self, obstacles: Iterable[Obstacle]) -> None:
        """Keep clear of these from the next step on, in place of those that were last set.

        The config's own stay. Nothing is compiled. After a ConfigError all is as it was.
        """
        self._core.set_obstacles(obstacles)

    def update(self, **parameters: Any) -> None:
        """Change weights, limits, the ``model`` or other live parameters, from a later step on.

        Nothing is compiled, though a designed terminal set may take seconds. If the change cannot
        be served, ConfigError says why and the problem stays as it was.
        """
        self._core.update(**parameters)


def core_of(controller: Controller | Core) -> Core:
    """The package's own view of a controller. It is no part of the public API."""
    return controller if isinstance(controller, Core) else controller._core
