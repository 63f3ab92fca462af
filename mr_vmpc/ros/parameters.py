"""A node's settings: the file that `config` names, under the ROS parameters that it was given."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.parameter import Parameter

from mr_vmpc.errors import ConfigError
from mr_vmpc.settings import PARAMETERS, Settings, load, resolve
from mr_vmpc.settings.checking import checked, declaration_of, may_be_text
from mr_vmpc.settings.loading import is_ros_own, is_whole

_CONFIG = "A parameter file or a bundled config's name. Other parameters override it."


def declare_settings(node: Any, *, read_only: bool = False) -> Settings:
    """Read the settings and declare each parameter with its value and description.

    The node must be made with ``automatically_declare_parameters_from_overrides``, which is how
    a misspelt name comes to light.
    """
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if name != "use_sim_time" and not is_ros_own(name)
    }
    for name in given:
        node.undeclare_parameter(name)
    config = given.pop("config", "")
    if not isinstance(config, str):
        raise ConfigError("config must be a path or a bundled name; put it in quotes")
    settings = load(config, **given) if config and not is_whole(given) else resolve(given)
    simulated = node.get_parameter("use_sim_time").value or settings.use_sim_time
    settings = settings.replace(use_sim_time=simulated or settings.lockstep)
    node.set_parameters([Parameter("use_sim_time", value=settings.use_sim_time)])
    declarations = [("config", config, ParameterDescriptor(description=_CONFIG, read_only=True))]
    for name, value in _by_ros_name(settings).items():
        if name != "use_sim_time":
            declarations.append((name, value, _descriptor(name, read_only=read_only)))
    node.declare_parameters("", declarations, ignore_override=True)
    if hasattr(node, "add_pre_set_parameters_callback"):  # Humble keeps a value as it was sent
        node.add_pre_set_parameters_callback(lambda asked: list(map(_typed, asked)))
    return settings


def show_settings(node: Any, settings: Settings) -> None:
    """Bring the node's parameters up to date, as when a system's defaults have been filled in."""
    changed = []
    for name, value in _by_ros_name(settings).items():
        if not node.has_parameter(name):
            if value is not None:
                node.declare_parameter(name, value, _descriptor(name), ignore_override=True)
        elif value is not None and checked(name, node.get_parameter(name).value) != settings[name]:
            changed.append(Parameter(name, value=value))
    node.set_parameters(changed)


def _by_ros_name(settings: Settings) -> dict[str, Any]:
    """ROS has no mappings, so each number by name is a parameter of its own."""
    values: dict[str, Any] = {}
    for name, parameter in PARAMETERS.items():
        if parameter.kind == "named":
            values |= {f"{name}.{key}": number for key, number in (settings[name] or {}).items()}
        else:
            values[name] = _plain(settings[name])
    return values


def _descriptor(name: str, *, read_only: bool = False) -> Any:
    """Dynamic typing lets 1 stand for 1.0, and a parameter be unset."""
    description = PARAMETERS[name.partition(".")[0]].description
    return ParameterDescriptor(description=description, dynamic_typing=True, read_only=read_only)


def _typed(parameter: Any) -> Any:
    """In its declared type, so that `ros2 param get` does not show a list of numbers as text."""
    name, value = parameter.name, parameter.value
    if (declared := declaration_of(name)) is None or value is None:
        return parameter
    try:
        # `ros2 param load` sends a null as Python prints it.
        unset = isinstance(value, str) and value == "None" and not may_be_text(declared)
        value = None if unset else checked(name, value)
    except ConfigError:
        return parameter  # for the node to refuse, with the reason
    # A parameter with no value would be undeclared.
    return Parameter(name, value="" if value is None else _plain(value))


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
