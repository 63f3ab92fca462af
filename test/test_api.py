"""The public Python API. Programs rely on all of it, so it may grow but never change."""

import ast
import dataclasses
from pathlib import Path

from support.signatures import arguments

import mr_vmpc
from mr_vmpc import (
    Command,
    ConfigError,
    Controller,
    DesignError,
    Obstacle,
    Plan,
    Quadrotor,
    QuadrotorCommand,
    Report,
    Runtime,
    Status,
    System,
)


def test_the_names():
    assert mr_vmpc.__all__ == [
        "Command",
        "ConfigError",
        "Controller",
        "DesignError",
        "Obstacle",
        "Plan",
        "Quadrotor",
        "QuadrotorCommand",
        "Report",
        "Runtime",
        "Status",
        "System",
    ]
    assert issubclass(DesignError, ConfigError)
    assert issubclass(ConfigError, ValueError)


def test_the_controller():
    public = [name for name in vars(Controller) if name[0] != "_" and name != "system"]
    methods = {name: arguments(getattr(Controller, name)) for name in public}
    assert isinstance(Controller.system, property)
    assert arguments(Controller) == "(system=None, **parameters)"
    assert methods == {
        "from_yaml": "(path, **overrides)",
        "reset": "()",
        "step": "(x, time=None, *, applied=True, keep_going=None)",
        "set_target": "(q)",
        "set_trajectory": "(times, positions, velocities=None, accelerations=None)",
        "set_obstacles": "(obstacles)",
        "update": "(**parameters)",
    }


def members(kind):
    """The arguments of each public method, and None for each property."""
    public = {name: member for name, member in vars(kind).items() if name[0] != "_"}
    return {n: None if isinstance(m, property) else arguments(m) for n, m in public.items()}


def field_names(kind):
    return " ".join(field.name for field in dataclasses.fields(kind))


def test_the_runtime():
    assert arguments(Runtime) == "(controller, *, background=False, instant=False)"
    assert members(Runtime) == {
        "observe": "(x, now, stamp=None, *, age=None)",
        "command": "(now, *, due=None, solve=True)",
        "plan": "(now, *, due=None)",
        "set_target": "(q)",
        "set_trajectory": "(times, positions, velocities=None, accelerations=None)",
        "follow": "(times, positions, velocities=None, accelerations=None, *, now, start=None, "
        "coordinates=None)",
        "set_obstacles": "(obstacles)",
        "obstacles": None,
        "land": "(now)",
        "on_ground": "(now)",
        "engaged": None,
        "estimator_reset": "(now)",
        "state": "(now)",
        "reference": "(time)",
        "report": "(now)",
        "restart": "()",
        "stop": "()",
        "close": "()",
    }
    assert field_names(Command) == "input status plan step caveat"
    assert field_names(Report) == "plan counts times warning error breaches"


def test_an_obstacle():
    assert (
        arguments(Obstacle) == "(shape, centre, size, quaternion=(1.0, 0.0, 0.0, 0.0), *, name='')"
    )
    assert arguments(Obstacle.sphere) == "(centre, radius, *, name='')"
    assert arguments(Obstacle.cylinder) == "(centre, radius, height, *, name='')"
    assert arguments(Obstacle.box) == "(centre, size, yaw=0.0, *, name='')"


def test_the_quadrotor():
    assert arguments(Quadrotor) == "(controller)"
    assert members(Quadrotor) == {
        "state": "(position, quaternion, velocity=None, rates=None)",
        "coordinates": "(position, yaw=0.0)",
        "command": "(command)",
        "reset": "()",
    }
    assert field_names(QuadrotorCommand) == "thrust moment rates"


def test_the_nodes_and_the_simulator_stay_outside_the_runtime():
    package = Path(mr_vmpc.__file__).parent
    for path in [*package.glob("ros/**/*.py"), package / "sim" / "loop.py"]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and "mr_vmpc.runtime" in (node.module or ""):
                assert {alias.name for alias in node.names} <= set(mr_vmpc.__all__), path
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
                own = ast.unparse(node.value) in ("self", "cls", "super()", "os")
                assert own or node.attr in ("_replace", "_asdict"), f"{path}: {node.attr}"


def test_the_system():
    assert arguments(System) == (
        "(lagrangian, forces, *, coordinates, inputs, fast_coordinates=(), fast_inputs=(), "
        "periodic=(), defaults=<factory>, first_order=(), first_order_rates=None, "
        "parameters=<factory>, units=<factory>, limits=<factory>)"
    )
    assert [name for name, v in vars(System).items() if isinstance(v, property)] == [
        "n_q",
        "n_x",
        "n_u",
        "n_z",
    ]


def test_the_plan():
    fields = "commands states inputs micro_states tube cost status certified iterations disturbance"
    fields += " stop accepted held_back first_order breaches"
    assert {name for name in vars(Plan) if name[0] != "_"} == set(fields.split())
    statuses = "certified tail uncertified failsafe recovery spooling idle"
    assert [str(status) for status in Status] == statuses.split()
