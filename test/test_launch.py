"""The launch files under launch_testing, with the assertions of ``test_closed_loop``.

With the package built and sourced, run it by `launch_test test/test_launch.py`, or by pytest.
"""

import sys
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip("launch_testing", reason="needs an installation of ROS 2")
# launch_test reads none of pytest's settings, which is where `support` is put on the path.
sys.path.insert(0, str(Path(__file__).parent))

from ament_index_python import get_packages_with_prefixes  # noqa: E402
from launch.actions import IncludeLaunchDescription  # noqa: E402
from launch.launch_description import LaunchDescription  # noqa: E402
from launch_testing.actions import ReadyToTest  # noqa: E402
from launch_testing.asserts import assertExitCodes  # noqa: E402
from support.node_rig import PATIENCE, assert_closed_loop  # noqa: E402

from mr_vmpc.files.share import share_folder  # noqa: E402
from mr_vmpc.ros.flight import Flight  # noqa: E402
from mr_vmpc.ros.processes import isolate, recording  # noqa: E402
from mr_vmpc.settings import load  # noqa: E402
from mr_vmpc.sim.loop import checked_problem  # noqa: E402

INSTALLED = "mr_vmpc" in get_packages_with_prefixes()
needs_install = unittest.skipUnless(INSTALLED, "needs mr_vmpc built and sourced")


@pytest.mark.launch_test
@launch_testing.parametrize("config, clock", [("quad", "wall"), ("fpu", "lockstep")])
def generate_test_description(config, clock):
    isolate()
    nodes = IncludeLaunchDescription(
        str(share_folder() / "launch" / f"{config}_sim.launch.py"),
        launch_arguments={"namespace": "launched", "clock": clock}.items(),
    )
    # Posed before the nodes start, so that the recorder is listening when they do.
    context = {"problem": checked_problem(load(config))}
    return LaunchDescription([*[nodes] * INSTALLED, ReadyToTest()]), context


@needs_install
class TestFlight(unittest.TestCase):
    def test_the_loop_closes(self, problem, clock):
        with recording("launched") as recorder:
            flight = Flight(recorder, problem)
            duration = flight.problem.settings["duration"]
            flown = recorder.wait(lambda: flight.elapsed >= duration and flight.figures, PATIENCE)
        assert flown, flight.status
        assert_closed_loop(flight, lockstep=clock == "lockstep")


@needs_install
@launch_testing.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_both_nodes_exit_with_0(self, proc_info):
        assert len(proc_info.processes()) == 2
        assertExitCodes(proc_info)
