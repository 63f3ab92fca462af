"""The controller as a lifecycle node: configuring compiles, and activating commands.

Transitions and parameter changes arrive on threads of their own (see ``executor``), so that the
commands and diagnostics go on while they work.
"""

import gc
import threading
from typing import TYPE_CHECKING, Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from mr_vmpc.errors import ConfigError
from mr_vmpc.ros.control_loop import ControlLoop
from mr_vmpc.ros.diagnostics import ERROR, OK, Diagnostics
from mr_vmpc.ros.executor import in_executor, steady_timer
from mr_vmpc.ros.parameters import declare_settings, show_settings
from mr_vmpc.settings import PARAMETERS, Settings, resolve

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core

SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE


class ControllerNode(LifecycleNode):
    """Run it with ``executor.spin``."""

    def __init__(self) -> None:
        self._loop: ControlLoop | None = None  # first, since a refused node is destroyed too
        self._group = ReentrantCallbackGroup()
        super().__init__("controller", automatically_declare_parameters_from_overrides=True)
        self.settings = declare_settings(self)
        self._controller: Core | None = None
        self._phase = (OK, "unconfigured")
        self._changing = threading.RLock()
        self._diagnostics = Diagnostics(self)
        self.add_on_set_parameters_callback(self._on_parameters)
        steady_timer(self, 1.0, self._report)
        if self.settings.autostart:
            self._starter = steady_timer(self, 1e-3, self._start_once)

    @property
    def default_callback_group(self) -> Any:
        """A reentrant group: a slow service must not hold up the timers or `/clock`."""
        return self._group

    def on_configure(self, state: Any) -> Any:
        """Compile, or load from the cache, and warm up."""
        with self._changing:
            try:
                self._announce(OK, "configuring")
                # Imported late, so that peers discover the node and hear from it meanwhile.
                from mr_vmpc.control.core import Core
                from mr_vmpc.runtime.runtime import Runtime

                settings = resolve(self.settings.given)
                controller = Core.from_settings(settings, lambda t: self._announce(OK, t))
                runtime, problem = Runtime(controller, background=True), controller.problem
                _warm_up(controller)
                self._loop = in_executor(self, lambda: ControlLoop(self, runtime, problem))
                self._controller = controller
            except Exception as error:  # rclpy would drop it without a word
                self._announce(ERROR, str(error) if isinstance(error, ConfigError) else repr(error))
                return FAILURE
            self.settings = _with_model(controller, controller.problem.settings)
            self._show()
        # A full collection over JAX's objects would outlast a micro step.
        gc.freeze()
        self._phase = (OK, "inactive")
        return SUCCESS

    def on_activate(self, state: Any) -> Any:
        """Command from the first usable state on."""
        if self._loop is not None:
            in_executor(self, self._loop.start)
            self.get_logger().info("ready")
        return SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Send the failsafe input, and fall silent."""
        if self._loop is not None:
            in_executor(self, self._loop.stop)
        return SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        """Drop the controller, so that any parameter may change."""
        with self._changing:
            loop, self._loop, self._controller = self._loop, None, None
            if loop is not None:
                in_executor(self, loop.close)
        gc.unfreeze()
        self._phase = (OK, "unconfigured")
        return SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        """Fall silent for good."""
        self.on_cleanup(state)
        self._phase = (OK, "finalized")
        return SUCCESS

    on_error = on_cleanup

    def destroy_node(self) -> None:
        """On the executor's thread, once it has stopped: part as on deactivation."""
        if self._loop is not None:
            self._loop.stop()
        super().destroy_node()

    def _start_once(self) -> None:
        self.destroy_timer(self._starter)
        threading.Thread(target=self._start, daemon=True).start()

    def _start(self) -> None:
        if self.trigger_configure() == SUCCESS:
            self.trigger_activate()
        elif self.executor is not None:
            self.executor.create_task(self._give_up)

    def _give_up(self) -> None:
        raise ConfigError(self._phase[1])

    def _announce(self, level: bytes, text: str) -> None:
        self._phase = (level, text)
        if level == OK or not self.settings.autostart:
            in_executor(self, self._report)

    def _report(self) -> None:
        loop = self._loop
        if loop is not None and loop.running:
            self._diagnostics.publish_loop(loop)
        else:
            self._diagnostics.publish_phase(*self._phase)

    def _on_parameters(self, parameters: list[Any]) -> Any:
        asked = {p.name: p.value for p in parameters}
        try:
            with self._changing:
                self._change(asked)
        except ConfigError as error:
            self.get_logger().warning(f"refused a parameter change: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _change(self, asked: dict[str, Any]) -> None:
        settings = self.settings.replace(**asked)
        changes = {name: asked[name] for name in asked if settings[name] != self.settings[name]}
        if self._loop is not None and self._controller is not None:
            for name in changes:
                if not PARAMETERS[name.partition(".")[0]].live:
                    raise ConfigError(f"{name} cannot change while configured; clean up first")
            runtime = self._loop.runtime
            aimed = "target" in changes or (asked.get("target") and self._loop.running)
            if aimed and not runtime.engaged:
                raise ConfigError("target follows the vehicle until the controller is engaged")
            if changes.keys() - {"target"}:
                self._controller.update(**changes)
            if aimed:
                at_zero = [0.0] * self._controller.system.n_q
                runtime.set_target(settings.target or at_zero)
        self.settings = self.settings.replace(**changes)
        if self._controller is not None and changes.keys() - {"target"}:
            derived = self._controller.with_new_defaults(self.settings)
            before, self.settings = self.settings, _with_model(self._controller, derived)
            if self.settings != before:  # a parameter cannot be set from within this callback
                threading.Thread(target=self._show, daemon=True).start()

    def _show(self) -> None:
        with self._changing:
            show_settings(self, self.settings)


def _with_model(controller: "Core", settings: Settings) -> Settings:
    """With the system's own value for each of its parameters that has no other."""
    own = controller.system.parameters.items()
    return settings.with_defaults(
        {"model": {k: v for k, v in own if settings[f"model.{k}"] is None}}
    )


def _warm_up(controller: "Core") -> None:
    """Take every path once, so that no import or first call falls into a control step."""
    problem = controller.problem
    rest = problem.operating_point[: problem.n_x]
    controller.phase_times()
    controller.step(controller.predict(rest, problem.steady_input[None]))
    controller.reset()
