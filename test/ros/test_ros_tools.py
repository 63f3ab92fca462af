"""What `ros2 param` and `launch_test` do to us, through the services and files that they use.

ros2cli is not among the wheels. It reads a value with rclpy's ``get_parameter_value``, loads a file
with rclpy's ``parameter_dict_from_yaml_file``, and dumps with PyYAML, and so do these tests.
"""

import ast
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import rclpy
import yaml
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from support import ROOT
from support.node_rig import running

from mr_vmpc.ros.parameters import declare_settings, show_settings
from mr_vmpc.ros.processes import isolate
from mr_vmpc.settings import bundled_configs, load
from mr_vmpc.systems import find_system

needs_iron = pytest.mark.skipif(
    not hasattr(rclpy.parameter, "get_parameter_value"), reason="Humble keeps it in ros2cli"
)


@contextmanager
def declared(*arguments):
    """A node in this process with these ROS arguments, and the settings that it reads."""
    isolate()
    context = rclpy.Context()
    context.init(["--ros-args", *map(str, arguments)])
    try:
        node = rclpy.create_node(
            "controller", context=context, automatically_declare_parameters_from_overrides=True
        )
        yield node, declare_settings(node)
        node.destroy_node()
    finally:
        context.try_shutdown()


def dump(node, path):
    values = {
        name: parameter_value_to_python(parameter.get_parameter_value())
        for name, parameter in node.get_parameters_by_prefix("").items()
    }
    values["qos_overrides"] = {"/clock": {"subscription": {"depth": 1}}}
    path.write_text(yaml.dump({"/controller": {"ros__parameters": values}}))
    return path


def whole(settings):
    return settings.with_defaults(find_system(settings).defaults)


@pytest.mark.parametrize("config", ["quad", "fpu_robust", "paper_quad", "vehicles/crazyflie"])
def test_a_dump_gives_the_same_settings_again_without_its_config(config, tmp_path):
    original = tmp_path / "original.yaml"
    original.write_bytes(bundled_configs()[config].read_bytes())
    with declared("-p", f"config:={original}", "-p", "horizon:=17") as (node, settings):
        expected = whole(settings)
        show_settings(node, expected)
        path = dump(node, tmp_path / "dump.yaml")
    original.unlink()
    assert expected.horizon == 17 and "null" in path.read_text()
    assert dict(whole(load(path))) == dict(expected)
    for arguments in (["--params-file", path], ["-p", f"config:={path}"]):
        with declared(*arguments) as (_, settings):
            assert dict(whole(settings)) == dict(expected)


@needs_iron
def test_a_dump_is_loaded_into_a_node_and_dumped_again(tmp_path):
    with declared("-p", "config:=quad") as (node, settings):
        path = dump(node, tmp_path / "dump.yaml")
        loaded = rclpy.parameter.parameter_dict_from_yaml_file(str(path), False, ["/controller"])
        for name, message in loaded.items():
            if name in settings:
                assert node.set_parameters([Parameter.from_parameter_msg(message)])[0].successful
        # Anything else would count as a new target, and move the vehicle.
        assert not node.get_parameter("target").value
        assert dict(load(dump(node, path))) == dict(settings)


@needs_iron
def test_a_target_of_integers_and_floats_is_flown_to():
    def set_as_typed(text):
        message = Parameter("target").to_parameter_msg()
        message.value = rclpy.parameter.get_parameter_value(text)
        return rig.call(SetParameters, "controller/set_parameters", parameters=[message]).results[0]

    with running("quad", "controller", "simulator", lockstep=True) as rig:
        rig.fly(0.5)
        refused = set_as_typed("[2, 1.5, north]")
        assert not refused.successful and "entry 3 must be a number" in refused.reason
        assert set_as_typed("[2, 1.5, 0]").successful
        (shown,) = rig.call(GetParameters, "controller/get_parameters", names=["target"]).values
        assert list(shown.double_array_value) == [2.0, 1.5, 0.0]
        deadline = rig.flight.elapsed + 20
        rig.wait(
            lambda: (
                np.allclose(rig.state()[:2], [2, 1.5], atol=0.05) or rig.flight.elapsed > deadline
            )
        )
        assert rig.flight.elapsed <= deadline


def test_a_model_parameter_is_dumped_and_read_again(tmp_path):
    config = ROOT / "examples" / "lagging_torque.yaml"
    with declared("-p", f"config:={config}", "-p", "model.lag:=0.08") as (node, _):
        path = dump(node, tmp_path / "dump.yaml")
    with declared("--params-file", path) as (_, settings):
        assert settings.model == load(path).model == {"payload": 0.0, "lag": 0.08}


def test_a_model_parameter_is_set_while_running():
    config, plant = str(ROOT / "examples" / "lagging_torque.yaml"), {"plant_model.payload": 0.2}
    with running(config, "controller", "simulator", lockstep=True, **plant) as rig:
        rig.fly(1.0)
        assert rig.state()[0] < 0.99
        (shown,) = rig.call(GetParameters, "controller/get_parameters", names=["model.lag"]).values
        assert shown.double_value == 0.05
        assert "mass matrix" in rig.set("model.payload", -1.0).reason
        assert rig.set("model.payload", 0.2).successful
        rig.fly(1.5)
        assert rig.state()[0] == pytest.approx(1.0, abs=1e-3)


def test_the_launch_test_finds_its_imports_without_pytests_settings(tmp_path):
    """Its lines above the first function, less those that need launch, run from elsewhere."""
    path = ROOT / "test" / "test_launch.py"
    source = path.read_text()
    lines = [ast.unparse(line) for line in ast.parse(source[: source.index("\nINSTALLED")]).body]
    code = "\n".join(line for line in lines if "launch" not in line and "ament" not in line)
    assert "support.node_rig" in code
    command = [sys.executable, "-c", f"__file__ = {str(path)!r}\n{code}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
