"""How the `system` parameter finds a system."""

import jax
import pytest

from mr_vmpc import ConfigError
from mr_vmpc.settings import resolve
from mr_vmpc.systems import find_system

SOURCE = """import jax.numpy as jnp
from mr_vmpc import System
from cart_constants import NAME

MASS = jnp.array(0.1)
cart = System(lambda q, v: MASS * v @ v, lambda q, v, u: u, coordinates=[NAME], inputs=["f"],
              defaults={"mass": float(MASS)})
def make(): return cart
def broken():
    return 1 / 0
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_cart.py").write_text(SOURCE)
    (tmp_path / "cart_constants.py").write_text("NAME = 'x'")
    (tmp_path / "typo.py").write_text("\ndef (")
    (tmp_path / "quits.py").write_text("raise SystemExit(0)")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def find(spec):
    return find_system(resolve({"system": spec}))


def test_a_bundled_name_a_file_a_function_and_a_module(folder, monkeypatch):
    assert find("planar_quadrotor").coordinates == ("y", "z", "angle")
    assert find("my_cart.py:cart").coordinates == find("my_cart.py:make").coordinates == ("x",)
    monkeypatch.syspath_prepend(folder)
    assert find("my_cart:cart").inputs == ("f",)


def test_an_edit_is_seen_at_once(folder):
    assert find("my_cart.py:cart").inputs == ("f",)
    (folder / "my_cart.py").write_text(SOURCE.replace('"f"', '"g"'))
    assert find("my_cart.py:cart").inputs == ("g",)


def test_constants_keep_64_bits_when_jax_is_left_at_32(folder):
    jax.config.update("jax_enable_x64", False)
    try:
        assert find("my_cart.py:cart").defaults["mass"] == 0.1
    finally:
        jax.config.update("jax_enable_x64", True)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (None, "system is unset"),
        ("planar_quadrotr", "did you mean 'planar_quadrotor'"),
        ("my_cart.py", "file.py:name"),
        ("missing.py:cart", "missing.py does not exist"),
        ("no_such.module:cart", "No module named 'no_such'"),
        ("my_cart.py:kart", "its systems are cart"),
        ("my_cart.py:NAME", "gives a str"),
        ("my_cart.py:broken", "my_cart.py:10 failed with ZeroDivisionError"),
        ("typo.py:cart", "SyntaxError.*line 2"),
        ("quits.py:cart", "quits.py:1 failed with SystemExit"),
    ],
)
def test_what_went_wrong_is_said_in_one_line(folder, spec, words):
    with pytest.raises(ConfigError, match=words) as caught:
        find(spec)
    assert "\n" not in str(caught.value)
