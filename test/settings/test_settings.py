"""Parameters given from Python, and their declarations."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as profile
from hypothesis import strategies as st
from support import ROOT

from mr_vmpc import ConfigError
from mr_vmpc.settings import GROUPS, PARAMETERS, bundled_configs, load, resolve
from mr_vmpc.settings.loading import parse_assignment
from mr_vmpc.settings.manual import COMMAND, manual


def test_each_name_is_declared_once_with_a_default_that_passes_its_own_checks():
    assert len(PARAMETERS) == sum(map(len, GROUPS.values()))
    defaults = {name: parameter.default for name, parameter in PARAMETERS.items()}
    assert dict(resolve(defaults)) == dict(resolve({})) == defaults


def test_every_module_that_declares_parameters_is_in_the_catalogue():
    folder = ROOT / "mr_vmpc" / "settings"
    declaring = {
        p.stem
        for p in folder.glob("*.py")
        if re.search(r" = (Flag|Integer|Number|Text)s?\(", p.read_text())
    }
    assert declaring == {group.__module__.rpartition(".")[2] for group in GROUPS}


def test_each_parameter_is_an_attribute_that_cannot_be_set():
    settings = resolve({"horizon": 7}).with_defaults({"micro_steps": 3})
    assert (settings.horizon, settings.micro_steps, settings.target) == (7, 3, None)
    assert all(getattr(settings, name) == settings[name] for name in PARAMETERS)
    with pytest.raises(AttributeError, match="replace"):
        settings.horizon = 8


def test_the_parameter_page_is_current():
    page = (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8")
    assert page == manual(), f"run: {COMMAND}"
    assert all(f"| `{name}` |" in page for name in PARAMETERS)


@pytest.mark.parametrize(
    "value",
    [
        [1, 0.0, 0, 2],
        ((1, 0), (0, 2)),
        np.diag([1, 2]),
        [np.array([1.0, 0.0]), np.array([0, 2], dtype=np.int8)],
        np.array([1, 0, 0, 2], dtype=np.float32),
        ["1", "0", "0.", "2e0"],
    ],
)
def test_lists_arrays_and_matrices_become_flat_tuples_of_floats(value):
    weights = resolve({"input_weights": value})["input_weights"]
    assert weights == (1.0, 0.0, 0.0, 2.0)
    assert {type(weight) for weight in weights} == {float}


def test_scalars_take_their_declared_types():
    given = {"horizon": np.float64(30), "micro_dt": 1, "terminal_movable": np.False_}
    settings = resolve(given | {"algorithm": " Nominal", "seed": str(2**63 - 1)})
    assert repr([settings[name] for name in given]) == "[30, 1.0, False]"
    assert (settings["algorithm"], settings["seed"]) == ("nominal", 2**63 - 1)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("horizn", 3, "did you mean 'horizon'"),
        ("Micro-Steps", 3, "did you mean 'micro_steps'"),
        ("horizon", 2001, "horizon must be at most 2000"),
        ("horizon", 2.5, "whole number"),
        ("horizon", True, "must be a number"),
        ("horizon", [3], "must be a number"),
        pytest.param("horizon", 10**5000, "too large", id="huge"),
        ("micro_steps", 0, "at least 1"),
        ("micro_dt", float("nan"), "finite"),
        ("duration", 0, "above 0"),
        ("target", [0, np.inf], "target, entry 2 must be a finite"),
        ("state_max", [np.inf, np.nan], "state_max, entry 2"),
        ("state_weights", [[1, 0], [1]], "rows differ"),
        ("state_weights", np.ones((2, 2, 2)), "must be a number"),
        ("state_weights", [1j], "must be a number"),
        ("algorithm", "real_time", "did you mean 'realtime'"),
        ("terminal_movable", 1, "true or false"),
        ("system", "a\nb", "one line"),
    ],
)
def test_a_bad_value_is_named_with_its_cause(name, value, words):
    with pytest.raises(ConfigError, match=words):
        resolve({name: value})


def test_the_user_outranks_the_system_which_outranks_the_declaration():
    settings = resolve({"horizon": 7}).with_defaults({"horizon": 8, "micro_steps": 4})
    assert (settings["horizon"], settings["micro_steps"], settings["micro_dt"]) == (7, 4, 0.01)
    assert settings.given == {"horizon": 7}
    assert settings.replace(horizon=None)["horizon"] == 8
    assert settings["horizon"] == 7
    copy = pickle.loads(pickle.dumps(settings))
    assert (copy, copy.given) == (settings, settings.given)
    with pytest.raises(ConfigError, match="System: defaults: unknown parameter"):
        settings.with_defaults({"horizn": 1})


def test_bundled_configs_go_by_name_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quad").mkdir()
    expected = load(ROOT / "config" / "quad.yaml")
    assert load("quad") == load("quad.yaml") == load("config/quad.yaml") == expected
    (tmp_path / "quad.yaml").write_text("horizon: 3")
    assert load("quad.yaml").given == {"horizon": 3}
    with pytest.raises(ConfigError, match="did you mean 'quad'"):
        load("qaud")
    with pytest.raises(ConfigError, match="neither a file"):
        load("elsewhere/quad.yaml")


def test_every_bundled_config_loads_by_its_short_name():
    configs = bundled_configs()
    assert len(configs) == len(list((ROOT / "config").rglob("*.yaml")))
    for name, path in configs.items():
        assert load(name) == load(path.stem) == load(path)


def test_assignments_are_written_as_in_a_file():
    assert parse_assignment("micro_dt=1e-3") == ("micro_dt", 0.001)
    assert parse_assignment("state_max:=[1, .inf]") == ("state_max", (1.0, np.inf))
    assert parse_assignment("system=my dir/a#1.py:b") == ("system", "my dir/a#1.py:b")
    assert parse_assignment("target=null") == ("target", None)
    for text, words in (("horizon", "NAME=VALUE"), ("target=1,2", "brackets")):
        with pytest.raises(ConfigError, match=words):
            parse_assignment(text)


ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6)


@profile(max_examples=200)
@given(st.sampled_from(sorted(PARAMETERS)), st.recursive(ATOMS, st.lists, max_leaves=5))
def test_any_value_is_refused_in_one_line_or_is_stable(name, value):
    try:
        settings = resolve({name: value})
    except ConfigError as error:
        assert name in str(error) and len(str(error).splitlines()) == 1
    else:
        assert resolve(settings.given) == settings
