"""The public Python API. Programs rely on all of it, so it may grow but never change."""

import inspect

import mr_vmpc
from mr_vmpc import ConfigError, Controller, DesignError, Plan, Status, System


def arguments(function):
    """Its signature without annotations."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def test_the_names():
    assert mr_vmpc.__all__ == [
        "ConfigError",
        "Controller",
        "DesignError",
        "Plan",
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
        "update": "(**parameters)",
    }


def test_the_system():
    assert arguments(System) == (
        "(lagrangian, forces, *, coordinates, inputs, fast_coordinates=(), fast_inputs=(), "
        "periodic=(), defaults=<factory>)"
    )
    assert [name for name, v in vars(System).items() if isinstance(v, property)] == [
        "n_q",
        "n_x",
        "n_u",
    ]


def test_the_plan():
    fields = "commands states inputs micro_states tube cost status certified iterations disturbance"
    assert {name for name in vars(Plan) if name[0] != "_"} == set(fields.split())
    assert [str(status) for status in Status] == ["certified", "tail", "uncertified", "failsafe"]
