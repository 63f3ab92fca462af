"""`mr-vmpc doctor` on this installation, and on broken ones."""

import os
import sys
from importlib.util import find_spec

import pytest

from mr_vmpc.cli import doctor, main


def findings(capsys):
    lines = capsys.readouterr().out.splitlines()
    return {line[7:20].strip(): (line[:7].strip(), line[20:]) for line in lines}


def test_a_sound_installation(capsys, monkeypatch):
    for name in ("ROS_DOMAIN_ID", "ROS_AUTOMATIC_DISCOVERY_RANGE"):
        monkeypatch.setenv(name, os.environ.get(name, ""))  # so that they are put back
    status, found = main(["doctor"]), findings(capsys)
    assert status == 0, found
    assert found["controller"][0] == found["libraries"][0] == "ok"
    assert found["ROS 2"][0] == ("ok" if find_spec("rclpy") else "absent")


def test_each_fault_is_named_and_the_later_checks_still_run(capsys, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MR_VMPC_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.setitem(sys.modules, "mr_vmpc.sim.loop", None)
    monkeypatch.setattr(doctor, "find_spec", lambda name: None)
    assert main(["doctor"]) == 1
    found = findings(capsys)
    assert [name for name in found if found[name][0] == "BROKEN"] == [
        "libraries",
        "cache",
        "controller",
    ]
    assert "cvxpy does not import" in found["libraries"][1] and "MR_VMPC_CACHE" in found["cache"][1]
    assert found["rosbags"] == ("absent", "`report` on a recording needs the extra [bags]")


def test_a_library_that_is_too_old(monkeypatch):
    monkeypatch.setattr(doctor.metadata, "requires", lambda _: ["numpy>=99", 'a; extra == "b"'])
    with pytest.raises(doctor.Broken, match="numpy>=99 is needed, not"):
        doctor._libraries()


@pytest.mark.parametrize(
    "library, helper",
    [
        ("import old_helper\nold_helper.types", ""),
        ("from old_helper import types", ""),
        ("import old_helper", "raise ValueError('built for another NumPy')"),
    ],
)
def test_the_package_that_breaks_a_library_is_named(library, helper, monkeypatch, tmp_path):
    (tmp_path / "library.py").write_text(library)
    (tmp_path / "old_helper.py").write_text(helper)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(doctor, "_REQUIRED", {"library"})
    monkeypatch.setattr(doctor.metadata, "packages_distributions", dict)
    with pytest.raises(doctor.Broken) as raised:
        doctor._libraries()
    sys.modules.pop("old_helper", None)
    assert f"because of old_helper at {tmp_path}" in str(raised.value)
    assert "pip install --upgrade old_helper" in str(raised.value)


def test_coverage_need_not_be_there(monkeypatch):
    monkeypatch.setattr(doctor.metadata, "requires", lambda _: ["coverage>=99"])
    monkeypatch.setattr(doctor, "find_spec", lambda name: None)
    assert not doctor._outdated()


def test_wheels_beside_a_sourced_installation(monkeypatch):
    monkeypatch.setattr(doctor, "find_spec", lambda name: name)
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    monkeypatch.setenv("ROS_VERSION", "2")
    with pytest.raises(doctor.Broken, match="are mixed"):
        doctor._ros()
